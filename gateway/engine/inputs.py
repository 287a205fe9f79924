"""One input: from a device's samples, or from a formula, to a value and its quality."""

from collections.abc import Mapping
from typing import NamedTuple

from gateway.audit.step import Impairment
from gateway.clock import Instant
from gateway.door import Missed, Sample, ScanGroup
from gateway.points.point import Point
from gateway.points.quality import NEVER_READ, Source, source_of_result
from gateway.rules.model import Validity
from gateway.rules.telemetry import Value, implausible

TINY = "below 1e-38 and not 0, as with a wrong order or type"
# Round numbers with their words swapped lie below this, and so do integers read as floats.
# A filtered 0 can end up there too, so such a value is SUSPECT and not thrown away.
_SMALLEST_FLOAT32 = 2.0**-126


class Judged(NamedTuple):
    """An input as the rules get it. A NOTVALID one has no value.

    Any but VALID has a cause, and so has an operator's entry: who made it, when and why.
    """

    value: Value
    validity: Validity
    cause: str | None = None
    source: Source = Source.TELEMETERED


# Looking a member up in its enum is slow, in Python 3.11, for what is done with every formula.
_VALID, _CALCULATED = Validity.VALID, Source.CALCULATED
UNREAD, _NO_SAMPLE = Judged(None, Validity.NOTVALID, NEVER_READ), Sample(None)


def judge(role: str, sample: Sample | Missed, status_names: Mapping[int, str]) -> Judged:
    """What one sample means in its role, with no earlier one to go by."""
    if isinstance(sample, Missed):
        return Judged(None, Validity.NOTVALID, sample.cause)
    number, validity, cause, source, _, _ = sample
    if number is None:
        return Judged(None, Validity.NOTVALID, cause, source)
    if role == "status":
        if number.is_integer() and (status := status_names.get(int(number))):
            return Judged(status, validity, cause, source)
        return Judged(None, Validity.NOTVALID, f"unknown status code {number:g}", source)
    if why := implausible(role, number):
        return Judged(None, Validity.NOTVALID, why, source)
    if 0 < abs(number) < _SMALLEST_FLOAT32:
        return Judged(number, Validity.SUSPECT, TINY, source)
    return Judged(number, validity, cause, source)


class Scan:
    """A scan group's inputs, and when it was last read. They are stale `life_s` after that."""

    __slots__ = ("at", "inputs", "is_overdue", "is_tried", "life_s")

    def __init__(self, group: ScanGroup, stale_s: float) -> None:
        self.inputs: list[ReadInput] = []
        self.life_s = stale_s + (group.scan_s or 0)
        self.at = Instant(0, 0.0)
        self.is_tried = self.is_overdue = False


class Input:
    """An input or a signal. It is `judged` to be its `real` value, unless one is `entered`."""

    __slots__ = ("changes", "entered", "entered_ms", "judged", "point", "real", "subject")

    usual_source: Source

    def __init__(self, point: Point, subject: int) -> None:
        self.point, self.subject = point, subject
        self.real = self.judged = UNREAD
        self.entered: Judged | None = None
        self.entered_ms: int | None = None
        # ICCP's COV counter.
        self.changes = 0

    @property
    def time_ms(self) -> int | None:
        """When its value was entered, or else measured or calculated."""
        raise NotImplementedError

    def settle(self, real: Judged) -> bool:
        """Whether its value, its quality or the cause of that has changed."""
        self.real, judged, before = real, self.entered or real, self.judged
        if judged == before:
            return False
        if judged[:2] != before[:2] or judged.source is not before.source:
            self.changes += 1
        self.judged = judged
        return True


class ReadInput(Input):
    """While its reads are missed it keeps its last sample, and that sample's time."""

    __slots__ = ("doubt", "good_at", "is_stale", "missed", "sample", "scan")

    usual_source = Source.TELEMETERED

    def __init__(self, point: Point, subject: int, scan: Scan) -> None:
        super().__init__(point, subject)
        self.scan = scan
        self.sample = _NO_SAMPLE
        self.missed: str | None = NEVER_READ
        self.good_at: Instant | None = None
        self.is_stale = True
        # Why it is worse than its device says. See gateway/engine/liveness.py.
        self.doubt: Impairment | None = None

    @property
    def read_at(self) -> Instant | None:
        return self.good_at if self.missed else self.scan.at

    @property
    def time_ms(self) -> int | None:
        read_at = self.read_at
        return self.entered_ms or self.sample.time_ms or (read_at.time_ms if read_at else None)

    def take(self, sample: Sample | Missed) -> None:
        """Call this while the scan still has the time of the reading before."""
        if isinstance(sample, Missed):
            self.good_at, self.missed = self.read_at, sample.cause
        else:
            self.sample, self.missed, self.is_stale = sample, None, False

    def judge(self, status_names: Mapping[int, str]) -> Judged:
        if self.is_stale:
            return Judged(None, Validity.NOTVALID, self.missed)
        judged = judge(self.point.role, self.sample, status_names)
        if self.missed and judged.validity is not Validity.NOTVALID:
            judged = Judged(judged.value, Validity.SUSPECT, self.missed, judged.source)
        if self.doubt and self.doubt[0] > judged.validity:
            validity, cause = self.doubt
            value = None if validity is Validity.NOTVALID else judged.value
            judged = Judged(value, validity, cause, judged.source)
        return judged


class CalculatedInput(Input):
    __slots__ = ("calculated_ms", "formula")

    usual_source = Source.CALCULATED

    def __init__(self, point: Point, subject: int) -> None:
        super().__init__(point, subject)
        assert point.formula
        self.formula = point.formula
        self.calculated_ms: int | None = None

    @property
    def time_ms(self) -> int | None:
        return self.entered_ms or self.calculated_ms

    def calculate(
        self,
        values: Mapping[str, Value],
        impaired: Mapping[str, Impairment],
        sources: Mapping[str, Source],
    ) -> Judged:
        role = self.point.role
        if not (impaired or sources) and (value := self.formula.value(values, role)) is not None:
            fields = value, _VALID, None, _CALCULATED
            is_same = fields == self.real
            return self.real if is_same else Judged._make(fields)
        value, validity, cause, used = self.formula.calculate(values, impaired, role)
        source = source_of_result(map(sources.get, used)) if sources else Source.CALCULATED
        return Judged(value, validity, cause, source)
