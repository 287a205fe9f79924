"""One input: from the samples that a device gave, or did not give, to a value and its quality."""

from collections.abc import Mapping
from typing import NamedTuple

from gateway.clock import Instant
from gateway.door import Missed, Sample, ScanGroup
from gateway.points.point import Point
from gateway.rules.model import Validity
from gateway.rules.telemetry import Value, implausible

NEVER_READ = "not read yet"
TINY = "below 1e-38 and not 0, as with a wrong order or type"
# Round numbers with their words swapped lie below this, and so do integers read as floats.
# A filtered 0 can end up there too, so such a value is SUSPECT and not thrown away.
_SMALLEST_FLOAT32 = 2.0**-126


class Judged(NamedTuple):
    """An input as the rules get it. A NOTVALID one has no value; any but VALID has a cause."""

    value: Value
    validity: Validity
    cause: str | None = None


UNREAD = Judged(None, Validity.NOTVALID, NEVER_READ)


def judge(role: str, sample: Sample | Missed, status_names: Mapping[int, str]) -> Judged:
    """What one sample means in its role, with no earlier one to go by."""
    if isinstance(sample, Missed) or (number := sample.value) is None:
        return Judged(None, Validity.NOTVALID, sample.cause)
    if role == "status":
        if number.is_integer() and (status := status_names.get(int(number))):
            return Judged(status, sample.validity, sample.cause)
        return Judged(None, Validity.NOTVALID, f"unknown status code {number:g}")
    if why := implausible(role, number):
        return Judged(None, Validity.NOTVALID, why)
    if 0 < abs(number) < _SMALLEST_FLOAT32:
        return Judged(number, Validity.SUSPECT, TINY)
    return Judged(number, sample.validity, sample.cause)


class Scan:
    """A scan group's inputs, and when it was last read. They are stale `life_s` after that."""

    __slots__ = ("at", "inputs", "is_overdue", "is_tried", "life_s")

    def __init__(self, group: ScanGroup, stale_s: float) -> None:
        self.inputs: list[Input] = []
        self.life_s = stale_s + (group.scan_s or 0)
        self.at = Instant(0, 0.0)
        self.is_tried = self.is_overdue = False


class Input:
    """While its reads are missed it keeps its last sample, and that sample's time."""

    __slots__ = (
        "changes", "good_at", "is_stale", "judged", "missed", "point", "sample", "scan", "subject",
    )  # fmt: skip

    def __init__(self, point: Point, subject: int, scan: Scan) -> None:
        self.point, self.subject, self.scan = point, subject, scan
        self.sample = Sample(None)
        self.missed: str | None = NEVER_READ
        self.good_at: Instant | None = None
        self.is_stale = True
        self.judged = UNREAD
        # ICCP's COV counter.
        self.changes = 0

    @property
    def read_at(self) -> Instant | None:
        return self.good_at if self.missed else self.scan.at

    def take(self, sample: Sample | Missed) -> None:
        """Call this while the scan still has the time of the reading before."""
        if isinstance(sample, Missed):
            self.good_at, self.missed = self.read_at, sample.cause
        else:
            self.sample, self.missed, self.is_stale = sample, None, False

    def judge(self, status_names: Mapping[int, str]) -> bool:
        """Whether its value, its quality or the cause of that has changed."""
        if self.is_stale:
            judged = Judged(None, Validity.NOTVALID, self.missed)
        else:
            judged = judge(self.point.role, self.sample, status_names)
            if self.missed and judged.validity is not Validity.NOTVALID:
                judged = Judged(judged.value, Validity.SUSPECT, self.missed)
        if judged == self.judged:
            return False
        self.changes += judged[:2] != self.judged[:2]
        self.judged = judged
        return True
