"""Entering the drivers' writes in the audit log, and later their outcomes."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from operator import attrgetter

from gateway.audit.step import Step
from gateway.clock import Instant, monotonic
from gateway.door import Driver, Output, Write
from gateway.engine.journal import Journal
from gateway.engine.timings import Histogram
from gateway.points.outcome import Outcome
from gateway.points.point import Subject, Target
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


class Writes:
    """The log numbers the targets of all drivers in one row, driver after driver."""

    def __init__(
        self,
        point_map: PointMap,
        drivers: Iterable[Driver],
        outputs: Mapping[object, Output],
        journal: Journal,
        delay: Histogram,
    ) -> None:
        self._journal, self._delay = journal, delay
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
        if write.changed_at is not None and outcome is Outcome.OK:
            self._delay.add(monotonic() - write.changed_at)

    def withdraw(self, writes: Sequence[Write]) -> None:
        """For writes that are in the log and will never be released."""
        for write in writes:
            self.settled(write, Outcome.UNSENT)
