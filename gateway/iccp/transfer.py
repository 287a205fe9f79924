"""An enabled transfer set: when its reports are due, and what is in them."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf

from gateway.clock import Instant
from gateway.iccp import mms, objects
from gateway.iccp.ber import integer, tlv
from gateway.iccp.mms import SIGNED, Failure, Name
from gateway.iccp.objects import Condition, Transfer
from gateway.iccp.table import UNAVAILABLE, Receipt, Table, Value, take_receipts

# How long a critical report may go without its acknowledgement.
ACKNOWLEDGE_S = 10.0
# AllChangesReported keeps so many changes a member, on average. After that, each one's latest.
MAX_CHANGES = 16
_REPORT_OVERHEAD = 16
_ABSENT = Failure.NO_SUCH_OBJECT.encode()


class TransferSet:
    def __init__(
        self, name: Name, asked: Transfer, table: Table, receipts: list[Receipt], now: Instant
    ) -> None:
        self._receipts = receipts
        self.name, self.asked, self._table = name, asked, table
        self.members = table.data_sets[asked.data_set]
        self._variables = {member: member.as_variable() for member in self.members}
        specials = (Name(table.domain, item) for item in objects.SPECIAL)
        self._specials = sorted(self._variables.keys() & specials, key=self.members.index)
        self._changes: dict[Name | Value, Value] = {}
        self._starts = now.monotonic + max(0, asked.start_time - now.time_ms / 1000)
        self._periods = {Condition.INTERVAL: asked.interval, Condition.INTEGRITY: asked.integrity}
        self._due = dict.fromkeys(Condition, inf)
        if Condition.INTERVAL in asked.conditions and asked.interval:
            self._due[Condition.INTERVAL] = self._starts
        if Condition.INTEGRITY in asked.conditions and asked.integrity:
            self._due[Condition.INTEGRITY] = self._starts + asked.integrity
        self._owes_first_report = self._due[Condition.INTERVAL] < inf
        self._has_news = False
        self.acknowledge_by = inf

    @property
    def deadline(self) -> float:
        return min(self._due.values())

    def note(self, changed: Mapping[Name, Value]) -> list[Value]:
        """Call it before the table changes. Gives the overtaken values that it may yet report."""
        keeps_all = self.asked.all_changes and len(self._changes) < MAX_CHANGES * len(self.members)
        # This runs within the engine's step, so its cost must not exceed the number of members.
        fewer, more = sorted((changed, self._variables), key=len)
        names = [name for name in fewer if name in more]
        for name in names:
            if (value := changed[name]).data == UNAVAILABLE:
                self._changes.pop(name, None)
            else:
                self._changes[value if keeps_all else name] = value
                self._has_news = True
        overtaken = map(self._table.values.get, names if self.asked.all_changes else ())
        return [value for value in overtaken if value and value in self._changes]

    def reports(self, now: Instant, pdu_size: int) -> Iterator[bytes]:
        """The reports that are due. Call it after `note`, and again at the deadline."""
        due = self._take_due(now.monotonic)
        if not due:
            return
        changes, self._changes = list(self._changes.values()), {}
        self._due[Condition.CHANGE] = inf
        if self.asked.by_exception and not self._owes_first_report:
            # An integrity report has only each point's latest value, so it cannot stand in for all.
            if (others := due & ~Condition.INTEGRITY) or self.asked.all_changes:
                yield from self._listed(changes, others or Condition.CHANGE, now, pdu_size)
            due &= Condition.INTEGRITY
        if due:
            self._owes_first_report = False
            yield from self._complete(due, now, pdu_size)

    def _take_due(self, now: float) -> Condition:
        if self._has_news and Condition.CHANGE in self.asked.conditions:
            ends = max(now, self._starts) + self.asked.buffer_time
            self._due[Condition.CHANGE] = min(self._due[Condition.CHANGE], ends)
        self._has_news = False
        due = Condition(0)
        for condition, at in self._due.items():
            if at <= now:
                # A report past its time limit is dropped. Its changes go with the next one.
                if not 0 < self.asked.time_limit < now - at:
                    due |= condition
                period = self._periods.get(condition)
                self._due[condition] = now + period - (now - at) % period if period else inf
        return due

    def _complete(self, why: Condition, now: Instant, pdu_size: int) -> Iterator[bytes]:
        specials, served = self._special_data(why, now), self._table.values
        values = [served.get(n) or Value(n, specials.get(n, _ABSENT)) for n in self.members]
        report = mms.report(mms.data_set(self.asked.data_set), [value.data for value in values])
        if len(report) <= pdu_size:
            self._sending(values, now)
            yield report
        else:
            yield from self._listed(
                [v for v in values if v.name not in specials], why, now, pdu_size
            )

    def _listed(
        self, values: Sequence[Value], why: Condition, now: Instant, pdu_size: int
    ) -> Iterator[bytes]:
        """Reports that name each of their variables: as many as the PDU size calls for."""
        specials, variables = self._special_data(why, now), self._variables
        names, data = b"".join(map(variables.__getitem__, specials)), b"".join(specials.values())
        sizes = (len(variables[value.name]) + len(value.data) for value in values)
        for some in mms.split(values, sizes, pdu_size - len(names + data) - _REPORT_OVERHEAD):
            self._sending(some, now)
            what = tlv(mms.LIST, names, *(variables[value.name] for value in some))
            yield mms.report(what, (data, *(value.data for value in some)))

    def _special_data(self, why: Condition, now: Instant) -> dict[Name, bytes]:
        data = {
            objects.SET_NAME: objects.reference(self.name),
            objects.CONDITIONS: why.encode(),
            objects.TIME_STAMP: integer(SIGNED, now.time_ms // 1000),
            objects.EVENT_CODE: integer(SIGNED, 0),
        }
        return {name: data[name.item] for name in self._specials}

    def _sending(self, values: Sequence[Value], now: Instant) -> None:
        take_receipts(values, self._receipts)
        if self.asked.critical:
            self.acknowledge_by = min(self.acknowledge_by, now.monotonic + ACKNOWLEDGE_S)
