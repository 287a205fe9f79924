"""The drivers' writes: entering them in the audit log, and keeping what became of them."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from math import inf
from operator import attrgetter
from typing import NamedTuple

from gateway.audit.step import Step
from gateway.clock import Instant, monotonic, now_ms
from gateway.door import Driver, Output, Write
from gateway.engine.journal import Journal
from gateway.engine.timings import Histogram
from gateway.points.outcome import Outcome
from gateway.points.point import DROPPED, Point, Subject, Target
from gateway.points.point_map import PointMap
from gateway.points.quality import Source, flags
from gateway.rules.limits import LIMITS
from gateway.rules.model import Validity


class _Fixed:
    """Stands in for an output where a record implies a constant, or implies nothing."""

    def __init__(self, value: object) -> None:
        self.value = value


_VALID_FLAGS, _NOTHING = _Fixed(flags(Validity.VALID, Source.CALCULATED)), _Fixed(object())
_VALUE, _FIRST = attrgetter("value"), attrgetter("first")


class Miss(NamedTuple):
    """A target's last write was not confirmed. `since` is the monotonic time of the first such."""

    outcome: str
    since: float


# No write to the target has had an outcome under this map.
NOT_YET = Miss(Outcome.UNSENT, inf)


class Writes:
    """The log numbers the targets of all drivers in one sequence, driver after driver."""

    def __init__(
        self,
        point_map: PointMap,
        drivers: Iterable[Driver],
        outputs: Mapping[object, Output],
        journal: Journal,
        delay: Histogram,
    ) -> None:
        self._journal, self._delay = journal, delay
        self._devices = point_map.settings.devices
        self.targets: list[Target] = []
        self._offsets: dict[Driver, int] = {}
        for driver in drivers:
            self._offsets[driver] = len(self.targets)
            self.targets += driver.targets
        numbers = {subject: number for number, subject in enumerate(point_map.subjects)}
        self._subjects = [numbers[target.point.subject] for target in self.targets]
        # A write of a record's own limits with VALID flags is logged without its values.
        self._implied: list[Output | _Fixed] = [
            _VALID_FLAGS if is_flags else outputs[p.identity] if p.role in LIMITS else _NOTHING
            for p, is_flags, _, _ in self.targets
        ]
        # How many writes have no outcome yet.
        self.pending = 0
        # For each target: the last value that its device confirmed, when, and any miss since then.
        self.confirmed: list[float | None] = [None] * len(self.targets)
        self.confirmed_ms: list[int | None] = [None] * len(self.targets)
        self.misses: list[Miss | None] = [NOT_YET] * len(self.targets)

    @cached_property
    def numbers(self) -> dict[Subject, dict[Point, dict[bool, int]]]:
        """The numbers of each output row's targets, by `is_flags`."""
        numbers: dict[Subject, dict[Point, dict[bool, int]]] = {}
        for number, (point, is_flags, _, how) in enumerate(self.targets):
            if how != DROPPED:
                numbers.setdefault(point.subject, {}).setdefault(point, {})[is_flags] = number
        return numbers

    def take_over(self, old: "Writes") -> None:
        """A device keeps what it holds through a reload, whatever the new map calls it."""
        before = {place: number for number, place in old._places()}
        for number, place in self._places():
            if (was := before.get(place)) is not None:
                self.confirmed[number] = old.confirmed[was]
                self.confirmed_ms[number] = old.confirmed_ms[was]
                self.misses[number] = old.misses[was] or NOT_YET

    def plan(
        self, step: Step, changed: Collection[Subject], recorded: Mapping[int, float], now: Instant
    ) -> list[Write]:
        """`recorded` has the Resources with new limits in this step, and their readings' times."""
        planned: list[Write] = []
        last_of_limits: dict[tuple[int, str], Write] = {}
        for driver, offset in self._offsets.items():
            writes = sorted(driver.plan(changed, now), key=_FIRST)
            for write in writes:
                first, values = offset + write.first, write.values
                end, subject = first + len(values), self._subjects[first]
                implied = False
                if subject in recorded:
                    implied = values == [*map(_VALUE, self._implied[first:end])]
                    last_of_limits[subject, self.targets[first].point.device] = write
                write.log_id = step.write(subject, first, end - 1, None if implied else values)
            planned += writes
        for (subject, _), write in last_of_limits.items():
            write.changed_at = recorded[subject]
        self.pending += len(planned)
        return planned

    def settled(self, write: Write, outcome: str) -> None:
        self.pending -= 1
        self._journal.outcomes.append((write.log_id, outcome))
        first, count = write.log_id[1], len(write.values)
        targets = slice(first, first + count)
        if outcome is Outcome.OK:
            self.confirmed[targets], self.confirmed_ms[targets] = write.values, [now_ms()] * count
            self.misses[targets] = [None] * count
            if write.changed_at is not None:
                self._delay.add(monotonic() - write.changed_at)
        else:
            self.misses[targets] = [_missed(before, outcome) for before in self.misses[targets]]

    def withdraw(self, writes: Sequence[Write]) -> None:
        """For writes that are in the log and will never be released."""
        for write in writes:
            self.settled(write, Outcome.UNSENT)

    def _places(self) -> Iterator[tuple[int, object]]:
        identities = {name: device.identity for name, device in self._devices.items()}
        for number, (point, _, where, how) in enumerate(self.targets):
            if how != DROPPED:
                yield number, (identities[point.device], where, how)


def _missed(before: Miss | None, outcome: str) -> Miss:
    """A write that never left says nothing new, so an earlier failure stays as the cause."""
    if before is None or before is NOT_YET:
        return Miss(outcome, monotonic())
    return before if outcome is Outcome.UNSENT else Miss(outcome, before.since)
