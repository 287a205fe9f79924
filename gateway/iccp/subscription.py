"""TASE.2's client: it checks the bilateral table, subscribes, and takes in the reports."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, islice
from math import inf
from typing import NamedTuple

from gateway.clock import Instant
from gateway.errors import quoted
from gateway.iccp import client, mms, objects
from gateway.iccp.ber import Element, elements, first_octet, only, to_int
from gateway.iccp.client import Client, Task
from gateway.iccp.errors import PeerError, RefusedError
from gateway.iccp.indications import Indication, PointType
from gateway.iccp.mms import Error, Failure, Name
from gateway.iccp.objects import Condition, Transfer

# How soon to ask again for what the peer has refused or lacks.
RETRY_S = 30.0
_BLOCK_2 = 0x40
# A data set's name can be in use by another association, such as our last one.
_NAMES_TO_TRY = 300


class Wanted(NamedTuple):
    domain: str
    table_id: str
    points: Mapping[Name, PointType]
    interval_s: int
    on_change: bool


@dataclass(slots=True)
class _DataSet:
    members: Sequence[Name]
    transfer_set: Name
    heard: Instant


def check_table(domain: str, table_id: str) -> Task[tuple[int, bool]]:
    """The peer's edition, and whether it reports by exception."""
    names = [Name(domain, objects.TABLE_ID), objects.VERSIONS[0], objects.FEATURES]
    (tag, content), version, features = yield from client.read(names)
    if tag != mms.STRING:
        raise RefusedError(f"the peer has no bilateral table in domain {domain}")
    if (theirs := mms.to_text(content)) != table_id:
        raise RefusedError(f"the peer's bilateral table is {quoted(theirs)}, not {table_id!r}")
    if version[0] != mms.STRUCTURE:
        (version,) = yield from client.read(objects.VERSIONS[1:])
    numbers = elements(version[1]) if version[0] == mms.STRUCTURE else []
    has_block_2 = features[0] == mms.BITS and bool(first_octet(features[1]) & _BLOCK_2)
    return to_int(numbers[0][1]) if numbers else 2000, has_block_2


def interpret(name: Name, of: PointType, data: Element) -> Indication | str:
    """A point's value, or why there is none."""
    if data[0] == mms.FAILURE:
        return f"the peer says of {name}: {mms.in_words(Failure, int.from_bytes(data[1][:2]))}"
    return of.decode(data) or f"the peer's {name} is not a {of.name}"


class Subscription:
    """`points` has what is known of each point. The owner empties `changed` as it takes them."""

    def __init__(self, link: Client, wanted: Wanted) -> None:
        self._client, self.wanted = link, wanted
        self.points: dict[Name, Indication | str] = {}
        self.changed: set[Name] = set()
        # Why there is no subscription at all, if the peer refuses one.
        self.fault: str | None = None
        self.on_change = False
        self._in_force: Wanted | None = None
        self._edition, self._types = 2000, wanted.points
        self._data: dict[Name, Element] = {}
        self._data_sets: dict[Name, _DataSet] = {}
        self._data_set_of: dict[Name, _DataSet] = {}
        self._spare: list[Name] = []
        self._is_busy, self._retry_at = False, inf

    @property
    def good_at(self) -> Instant | None:
        """The moment at which `points` was last known to be true. None until it is complete."""
        if self._in_force is not self.wanted or self.fault:
            return None
        heard = self._client.heard
        oldest = min((s.heard for s in self._data_sets.values()), key=_monotonic, default=heard)
        if not self.on_change:
            return oldest
        # A peer that answers would have reported a change, until an integrity report is overdue.
        period = self.wanted.interval_s
        due = Instant(oldest.time_ms + 1000 * period, oldest.monotonic + period)
        return min(heard, due, key=_monotonic)

    def report(self, what: Element, results: list[Element], now: Instant) -> None:
        if what[0] == mms.LIST:
            names: Sequence[Name] = mms.to_variables(what[1])
        elif data_set := self._data_sets.get(mms.to_name(only(what[1]))):
            names = data_set.members
        else:
            return
        if len(names) != len(results):
            raise PeerError(f"a report of {len(names)} variables with {len(results)} results")
        self._take(names, results, now)

    def poll(self, now: Instant) -> float:
        """Start what is due, and return the time at which to be called again."""
        if self._is_busy:
            return inf
        heard = min((s.heard.monotonic for s in self._data_sets.values()), default=inf)
        given_up = heard + 2 * self.wanted.interval_s + self._client.timeout_s
        if self._in_force is not self.wanted or now.monotonic >= given_up:
            task = self._subscribe(self.wanted)
        elif now.monotonic >= self._retry_at:
            task = self._retry(self.wanted)
        else:
            return min(given_up, self._retry_at)
        self._is_busy = True
        self._client.start(self._run(task))
        return inf

    def _run(self, task: Task[None]) -> Task[None]:
        wanted = self.wanted
        try:
            yield from task
            self.fault = None
        except RefusedError as refusal:
            self.fault = str(refusal)
        is_whole = not self.fault and len(self._data_set_of) == len(wanted.points)
        self._retry_at = inf if is_whole else self._client.heard.monotonic + RETRY_S
        self._in_force, self._is_busy = wanted, False

    def _retry(self, wanted: Wanted) -> Task[None]:
        """Leave a working subscription alone, unless the peer now has a point that it lacked."""
        lacking = [name for name in wanted.points if name not in self._data_set_of]
        is_worth_it = bool(self.fault)
        for batch in () if self.fault else self._client.batches(lacking):
            is_worth_it |= bool(_present(batch, (yield from client.read(batch))))
        if is_worth_it:
            yield from self._subscribe(wanted)

    def _subscribe(self, wanted: Wanted) -> Task[None]:
        former, self._in_force = self._data_sets, None
        self._data_sets, self._data_set_of, self._data, self.points = {}, {}, {}, {}
        self.changed.clear()
        for name, data_set in former.items():
            self._spare.append(data_set.transfer_set)
            with suppress(RefusedError):
                yield from client.write(data_set.transfer_set, Transfer(name).encode(self._edition))
            yield from client.delete(name)
        if not wanted.points:
            return
        self._edition, has_block_2 = yield from check_table(wanted.domain, wanted.table_id)
        self.on_change, self._types = wanted.on_change and has_block_2, wanted.points
        for batch in self._client.batches(list(wanted.points)):
            try:
                yield from self._subscribe_to(batch, wanted)
            except RefusedError as refusal:
                for name in batch:
                    if name not in self._data_set_of and name not in self.points:
                        self.points[name] = f"the peer will not report {name}: {refusal}"
                        self.changed.add(name)

    def _subscribe_to(self, members: Sequence[Name], wanted: Wanted) -> Task[None]:
        try:
            name = yield from self._define(members, wanted.domain)
        except RefusedError:
            results = yield from client.read(members)
            present = _present(members, results)
            for member, data in zip(members, results, strict=True):
                if member not in present:
                    self.points[member] = interpret(member, wanted.points[member], data)
                    self.changed.add(member)
            if not (members := list(present)):
                return
            name = yield from self._define(members, wanted.domain)
        if not self._spare:
            (data,) = yield from client.read([Name(wanted.domain, objects.NEXT_TRANSFER_SET)])
            if (free := objects.to_reference(data)) is None:
                raise RefusedError("it has no free transfer set")
            self._spare.append(free)
        asked = Transfer(name, interval=wanted.interval_s, conditions=Condition.INTERVAL)
        if self.on_change:
            conditions = Condition.CHANGE | Condition.INTEGRITY
            asked = Transfer(
                name, integrity=asked.interval, conditions=conditions, by_exception=True
            )
        transfer_set = self._spare.pop()
        yield from client.write(transfer_set, asked._replace(enabled=True).encode(self._edition))
        self._data_sets[name] = _DataSet(members, transfer_set, self._client.heard)
        self._data_set_of.update(dict.fromkeys(members, self._data_sets[name]))
        # A report by exception has no point that stays as it is, so each is read once.
        for member in members:
            self.points[member] = f"the peer has not yet reported {member}"
        self.changed.update(members)
        with suppress(RefusedError):
            self._take(members, (yield from client.read(members, name)), self._client.heard)

    def _define(self, members: Sequence[Name], domain: str) -> Task[Name]:
        names = (Name(domain, f"RLC_{number}") for number in count(1))
        for name in islice((name for name in names if name not in self._data_sets), _NAMES_TO_TRY):
            yield from client.delete(name)
            try:
                yield from client.define(name, members)
                return name
            except RefusedError as refusal:
                if str(refusal) != mms.in_words(Error, Error.NAME_EXISTS.value):
                    raise
        raise RefusedError("every name for a data set is in use")

    def _take(self, names: Sequence[Name], results: list[Element], now: Instant) -> None:
        for name, data in zip(names, results, strict=True):
            if data_set := self._data_set_of.get(name):
                data_set.heard = now
                if data != self._data.get(name):
                    self._data[name] = data
                    self.points[name] = interpret(name, self._types[name], data)
                    self.changed.add(name)


def _present(names: Sequence[Name], results: list[Element]) -> dict[Name, None]:
    """The points that exist, whether or not they have a value just now."""
    unavailable = only(Failure.TEMPORARILY_UNAVAILABLE.encode())
    pairs = zip(names, results, strict=True)
    return {name: None for name, data in pairs if data[0] != mms.FAILURE or data == unavailable}


def _monotonic(moment: Instant) -> float:
    return moment.monotonic
