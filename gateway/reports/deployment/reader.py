"""Reads a source's rows into the scorer, and notes what each Resource's rows lack."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from gateway.audit.database import is_sqlite
from gateway.errors import Problem, bad_input
from gateway.points.deployment import thresholds_of
from gateway.points.point_map import PointMap
from gateway.progress import Progress
from gateway.reports.deployment.source import read_batches
from gateway.reports.deployment.template import RowTemplate
from gateway.reports.periods import iso_central
from gateway.rules.deployment import Event, EventKind, Form, Interval, Scorer, Thresholds
from gateway.rules.deployment.clock import ENOUGH_TICKS, INTERVAL_MS, interval_start, next_tick
from gateway.rules.deployment.dispatch import is_regulating
from gateway.rules.deployment.frequency import Frequency, plausible
from gateway.rules.deployment.regulation import RegulationChanges
from gateway.rules.deployment.scoring import Scoring
from gateway.rules.editions import RULEBOOKS
from gateway.rules.model import Edition, Resource, Validity
from gateway.rules.status import DSR, REGULATING
from gateway.rules.telemetry import FREQUENCY, Telemetry, Value
from gateway.times import NEVER

_ROWS_PER_TEMPLATE = 16
# A gap is ten times the mean spacing of the rows, and longer than the 10% an interval may lack.
_GAP_SPACINGS, _GAP_MS = 10, INTERVAL_MS // 10


@dataclass(frozen=True)
class Job:
    """What to score."""

    source: Path
    point_map: PointMap
    map_path: Path
    events: list[Event]
    hold_ms: int
    month: str | None = None
    resources: frozenset[str] = frozenset()
    # The other log of a standby pair.
    other: Path | None = None

    @property
    def edition(self) -> Edition:
        return self.point_map.rules.edition

    @property
    def scoring(self) -> Scoring:
        return RULEBOOKS[self.edition].scoring

    @property
    def thresholds(self) -> Thresholds:
        return thresholds_of(self.point_map)

    def wants(self, name: str) -> bool:
        """Whether to report on a Resource. Asking for one member of an IRR Group selects all."""
        if not self.resources or name in self.resources:
            return True
        known = self.point_map.resources
        group = known[name].irr_group
        return group is not None and any(known[n].irr_group == group for n in self.resources)


@dataclass(slots=True)
class ResourceRows:
    """What one Resource's rows have shown so far."""

    resource: Resource
    constants: dict[str, Value]
    first_ms: int
    last_ms: int
    # The spacings between its rows in time: their number, the latest and the longest.
    spacings: int = 0
    spacing_ms: int = 0
    longest_ms: int = 0
    last_status: str = ""
    roles: set[str] = field(default_factory=set)
    statuses: set[str] = field(default_factory=set)
    template: RowTemplate | None = None
    _slow_rows: int = 0

    def read(self, row: dict[str, Value], validities: dict[str, Validity]) -> Telemetry:
        values = self.constants | row
        values.pop(FREQUENCY, None)
        telemetry = Telemetry(values, validities)
        self.roles.update(values)
        self.statuses.add(telemetry.status)
        if "reg_deployed" in self.roles and "reg_deployed" not in values:
            # If a lost instruction counted as 0, a unit that ignored it would pass.
            self.template = None
            lost = is_regulating(telemetry)
            return Telemetry(values | {"reg_deployed": None}, validities) if lost else telemetry
        # A template costs as much as two rows, so make few while the rows keep changing.
        if self._slow_rows % _ROWS_PER_TEMPLATE == 0 and not validities:
            self.template = RowTemplate(self.constants, row)
        self._slow_rows += 1
        return telemetry

    @property
    def mean_spacing_ms(self) -> int:
        return (self.last_ms - self.first_ms) // max(self.spacings, 1)

    @property
    def was_dsr(self) -> bool:
        return not self.statuses.isdisjoint(DSR)


class Reader:
    """One pass over the source. A second pass is given the `frequency` that the first read."""

    def __init__(self, job: Job, frequency: Frequency | None = None) -> None:
        self.job = job
        self.frequency = frequency or Frequency(job.hold_ms)
        self.seen: dict[str, ResourceRows] = {}
        self.unmapped: set[str] = set()
        self.has_frequency = False
        self.start_ms = self.end_ms = 0
        # The first and last intervals, if the source covers too little of them for a score.
        self.cut_off: set[int] = set()
        has_total = any(event.kind is EventKind.SYSTEM_REGULATION for event in job.events)
        self.regulation = RegulationChanges(job.hold_ms) if has_total else None
        self._reads_frequency = frequency is None
        # A portfolio and the Regulation limit need all of a QSE's Resources, wanted or not.
        resources = job.point_map.resources
        qses = {resource.qse for name, resource in resources.items() if job.wants(name)}
        self._spellings = {name.casefold(): name for name in resources}
        self._needed = {name: r for name, r in resources.items() if r.qse in qses}
        self._scorer = Scorer(
            job.scoring, job.thresholds, job.events,
            resources=self._needed, hold_ms=job.hold_ms, frequency=self.frequency,
        )  # fmt: skip

    def intervals(
        self, from_ms: int | None, to_ms: int | None, progress: Progress
    ) -> Iterator[Interval]:
        low, high = from_ms or 0, to_ms or NEVER
        first_ms, last_ms, frequency_ms = high, -1, -1
        job, again = self.job, not self._reads_frequency
        for samples in read_batches(job.source, job.other, from_ms, to_ms, progress, again=again):
            for line, time_ms, named, values, validities, _ in samples:
                if not low <= time_ms < high:
                    continue
                if time_ms > last_ms:
                    last_ms = time_ms
                if time_ms < first_ms:
                    first_ms = time_ms
                # Each Resource's row may repeat the frequency. The first usable one counts.
                if time_ms != frequency_ms and FREQUENCY in values:
                    hz = None if validities.get(FREQUENCY) else values[FREQUENCY]
                    frequency_ms = time_ms if self._take_frequency(time_ms, hz) else -1
                if named and (seen := self.seen.get(named.name) or self._begin(named, time_ms)):
                    self._take(line, time_ms, seen, values, validities)
            yield from self._scorer.take()
        if self.seen:
            self.start_ms = interval_start(first_ms)
            self.end_ms = interval_start(last_ms) + INTERVAL_MS
            yield from self._finish(first_ms, last_ms)

    def _take_frequency(self, time_ms: int, hz: Value) -> bool:
        self.has_frequency = True
        usable = None if isinstance(hz, str) or not plausible(hz) else hz
        if self._reads_frequency:
            self.frequency.add(time_ms, usable)
        return usable is not None

    def _take(
        self,
        line: int,
        time_ms: int,
        seen: ResourceRows,
        values: dict[str, Value],
        validities: dict[str, Validity],
    ) -> None:
        if time_ms > seen.last_ms:
            seen.spacing_ms, seen.last_ms = time_ms - seen.last_ms, time_ms
            seen.spacings += 1
            if seen.spacing_ms > seen.longest_ms:
                seen.longest_ms = seen.spacing_ms
        elif time_ms < seen.last_ms:
            cause = (
                f"{seen.resource.name} goes back in time, from {iso_central(seen.last_ms)} to"
                f" {iso_central(time_ms)}: sort the rows by time, or by Resource and then time"
            )
            raise bad_input(cause, self.job.source, line)
        telemetry = seen.template.telemetry(values) if seen.template and not validities else None
        telemetry = telemetry or seen.read(values, validities)
        seen.last_status = telemetry.status
        self._scorer.observe(time_ms, seen.resource, telemetry)
        if self.regulation:
            self.regulation.observe(time_ms, seen.resource, telemetry)

    def _begin(self, named: Resource, time_ms: int) -> ResourceRows | None:
        """For a Resource's first row, and for each that spells its name in another case."""
        name = self._spellings.get(named.name.casefold())
        if name is None:
            self.unmapped.add(named.name)
        elif name in self._needed and name not in self.seen:
            constants = self.job.point_map.constants[name]
            self.seen[name] = ResourceRows(self._needed[name], constants, time_ms, time_ms)
        return self.seen.get(name) if name else None

    def _finish(self, first_ms: int, last_ms: int) -> list[Interval]:
        """Score the last intervals. A last row holds only as long as the rows before it did."""
        reach_ms = last_ms
        for seen in self.seen.values():
            spacing_ms = min(seen.spacing_ms, seen.mean_spacing_ms)
            until_ms = min(max(last_ms + 1, seen.last_ms + spacing_ms), self.end_ms)
            self._scorer.observe(until_ms, seen.resource, Telemetry({}))
            if seen.last_status:  # The blank rows that end a log do not extend it.
                reach_ms = max(reach_ms, until_ms)
        for start_ms in (self.start_ms, self.end_ms - INTERVAL_MS):
            from_ms, to_ms = max(first_ms, start_ms), min(reach_ms, start_ms + INTERVAL_MS)
            if next_tick(to_ms) - next_tick(from_ms) < ENOUGH_TICKS:
                self.cut_off.add(start_ms)
        return self._scorer.advance(self.end_ms)

    def problems(self) -> Iterator[Problem]:
        """What is missing for each Resource that would have been scored."""
        job = self.job
        for name, seen in sorted(self.seen.items()):
            released = job.scoring.released(seen.resource)
            in_portfolio = seen.was_dsr and job.scoring.from_schedules
            due = (
                in_portfolio
                or seen.statuses & released
                or (released and "status" not in seen.roles)
            )
            if not job.wants(name) or not due:
                continue
            roles = seen.roles | ({FREQUENCY} if self.has_frequency else set())
            causes = job.scoring.obstacles(seen.resource, roles)
            for cause in causes + (self._portfolio_needs(seen) if in_portfolio else []):
                yield Problem(f"{name} {cause}", job.map_path if "setting" in cause else job.source)

    def _portfolio_needs(self, seen: ResourceRows) -> list[str]:
        causes = [] if "output_schedule" in seen.roles else ["needs the input output_schedule"]
        same_qse = (s for s in self.seen.values() if s.resource.qse == seen.resource.qse)
        if not any("dsr_load_mw" in other.roles for other in same_qse):
            causes.append("needs the input dsr_load_mw, on any one Resource of its QSE")
        return causes + [
            f"needs telemetry of {name}, which is in its DSR Load"
            for name, r in self._needed.items()
            if r.in_dsr_load and r.is_load and r.qse == seen.resource.qse and name not in self.seen
        ]

    def absent(self) -> list[str]:
        """Resources that ERCOT scores, and of which the source has no row."""
        job = self.job
        return [
            name
            for name, resource in job.point_map.resources.items()
            if job.wants(name) and name not in self.seen and Form.of(resource)
        ]

    def bridged_gaps(self) -> dict[str, int]:
        """Each Resource's longest gap in a file. An audit log has none: it records its outages."""
        job = self.job
        if job.hold_ms <= _GAP_MS or is_sqlite(job.source):
            return {}
        return {
            name: seen.longest_ms
            for name, seen in sorted(self.seen.items())
            if job.wants(name)
            and seen.longest_ms > max(_GAP_MS, _GAP_SPACINGS * seen.mean_spacing_ms)
        }

    def lacking_regulation(self) -> list[str]:
        """Resources that may carry Regulation, and whose instructions we were not given."""
        if not self.job.scoring.from_schedules:
            return []
        return sorted(
            name
            for name, seen in self.seen.items()
            if self.job.wants(name)
            and "reg_deployed" not in seen.roles
            and (seen.roles & {"regup", "regdown"} or seen.statuses & REGULATING)
        )
