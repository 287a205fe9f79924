"""Scores a source, and gathers its months, EEAs, Regulation limit and warnings."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from gateway.errors import bad_input
from gateway.files.records import refuse
from gateway.progress import Progress
from gateway.reports.deployment.reader import Job, Reader
from gateway.reports.periods import readable_time
from gateway.rules.deployment import Event, Exclusion, Form, Interval, MonthTally
from gateway.rules.deployment.clock import INTERVAL_MS, MINUTE_MS, month_of, month_span
from gateway.rules.deployment.dsr import portfolio_name
from gateway.rules.deployment.events import Calendar, eea_instances
from gateway.rules.deployment.regulation import RegulationInterval
from gateway.rules.deployment.tally import EeaTally
from gateway.words import counted, first_few

# Reading starts this long before --month, since ramps and exclusions carry over into the month.
_LEAD_IN_MS = 60 * MINUTE_MS


class Eea(NamedTuple):
    event: Event
    resource: str
    tally: EeaTally


@dataclass
class Report:
    job: Job
    start_ms: int
    end_ms: int
    months: list[MonthTally]
    eeas: list[Eea]
    regulation: list[RegulationInterval]
    absent: list[str]
    cut_off: set[int]
    # Each interval by Resource and start time. Empty unless `keep_intervals` was set.
    kept: dict[str, dict[int, Interval]]
    warnings: list[str] = field(default_factory=list)

    @property
    def failed(self) -> bool:
        tallies: list[MonthTally | EeaTally] = [*self.months, *(eea.tally for eea in self.eeas)]
        return any(tally.compliant is False for tally in tallies)

    def compliant(self, tally: MonthTally, *, recalculated: bool = False) -> bool | None:
        return tally.verdict(self._missing(tally), recalculated=recalculated)

    def undecided(self, tally: MonthTally) -> bool:
        """Whether missing data is the reason that a month has no verdict."""
        return self.compliant(tally) is None and self._missing(tally) > 0

    def _missing(self, tally: MonthTally) -> int:
        """The no_data intervals, less any that are merely cut off by the source's start or end."""
        return tally.no_data - sum(tally.first_ms <= ms < tally.next_ms for ms in self.cut_off)

    def intervals(self, tally: MonthTally) -> Iterator[Interval]:
        """Every interval of a Resource's month, with those of a silence as no_data."""
        kept = self.kept.get(tally.resource, {})
        for start_ms in range(tally.first_ms, tally.next_ms, INTERVAL_MS):
            yield kept.get(start_ms) or Interval(
                start_ms, tally.resource, tally.form, excluded=Exclusion.NO_DATA
            )


@dataclass
class _Tallies:
    instances: list[Event]
    keep: bool
    months: dict[tuple[str, str], MonthTally] = field(default_factory=dict)
    eeas: dict[tuple[Event, str], EeaTally] = field(default_factory=dict)
    kept: dict[str, dict[int, Interval]] = field(default_factory=lambda: defaultdict(dict))

    def count(self, intervals: Iterable[Interval]) -> None:
        declared = [(event.intervals, event) for event in self.instances]
        for interval in intervals:
            start_ms, name = interval.start_ms, interval.resource
            self.month(month_of(start_ms), name, interval.form, start_ms).add(interval)
            for touched, event in declared:
                if start_ms in touched:
                    self.eea(event, name).add(interval)
            if self.keep:
                self.kept[name][start_ms] = interval

    def month(self, month: str, name: str, form: Form, start_ms: int) -> MonthTally:
        if (month, name) not in self.months:
            self.months[month, name] = MonthTally(month, name, form, start_ms, start_ms)
        return self.months[month, name]

    def eea(self, event: Event, name: str) -> EeaTally:
        return self.eeas.setdefault((event, name), EeaTally(len(event.intervals)))


def score(job: Job, progress: Progress, *, keep_intervals: bool = False) -> Report:
    """Raises InputError if a Resource that is due a score lacks a setting or an input."""
    instances = eea_instances(job.events)
    if job.month:
        instances = overlapping(instances, *month_span(job.month))
    window = _window(job, instances)
    reader, tallies = Reader(job), _Tallies(instances, keep_intervals)
    tallies.count(reader.intervals(*window, progress))
    if reader.frequency.came_late:
        # Sorted by Resource, a file may give the frequency after the rows that needed it.
        reader, tallies = Reader(job, reader.frequency), _Tallies(instances, keep_intervals)
        tallies.count(reader.intervals(*window, progress))

    start_ms, end_ms = reader.start_ms, reader.end_ms
    if job.month:
        first_ms, next_ms = month_span(job.month)
        start_ms, end_ms = max(start_ms, first_ms), min(end_ms, next_ms)
    forms = _subjects(reader, tallies)
    if not forms or start_ms >= end_ms:
        raise bad_input(_nothing_to_score(reader), job.source)
    refuse(list(reader.problems()))

    months = list(_months(tallies, forms, start_ms, end_ms))
    eeas = [
        Eea(event, name, tallies.eea(event, name))
        for event in overlapping(instances, start_ms, end_ms)
        for name in forms
    ]
    calendar = Calendar(job.events, job.scoring.events)
    moved = reader.regulation.intervals(calendar) if reader.regulation else ()
    regulation = [interval for interval in moved if start_ms <= interval.start_ms < end_ms]
    absent, cut_off = reader.absent(), reader.cut_off
    report = Report(job, start_ms, end_ms, months, eeas, regulation, absent, cut_off, tallies.kept)
    report.warnings += _warnings(reader, report)
    return report


def overlapping(events: list[Event], start_ms: int, end_ms: int) -> list[Event]:
    return [e for e in events if e.intervals.start < end_ms and e.intervals.stop > start_ms]


def _window(job: Job, instances: list[Event]) -> tuple[int | None, int | None]:
    """The times to read for --month. An EEA that crosses the month's edge is read whole."""
    if not job.month:
        return None, None
    edges = [*month_span(job.month)]
    for event in instances:
        edges += event.intervals[0], event.intervals[-1] + INTERVAL_MS
    return min(edges) - _LEAD_IN_MS - job.hold_ms, max(edges) + job.hold_ms


def _subjects(reader: Reader, tallies: _Tallies) -> dict[str, Form]:
    """The Resources, portfolios and IRR Groups to report on, by name."""
    job, scored = reader.job, {name for _, name in tallies.months}
    forms = {}
    for name, seen in reader.seen.items():
        if job.wants(name) and (form := Form.of(seen.resource)):
            forms[seen.resource.irr_group or name] = form
            if seen.was_dsr and (portfolio := portfolio_name(seen.resource.qse)) in scored:
                forms[portfolio] = Form.DSR_PORTFOLIO
    return dict(sorted(forms.items()))


def _months(
    tallies: _Tallies, forms: dict[str, Form], start_ms: int, end_ms: int
) -> Iterator[MonthTally]:
    """Stretch each tally over all the source's time, so that a Resource's absence is no_data.

    A DSR portfolio is the exception: its tally begins when it is first scored.
    """
    begun = {name for name, form in forms.items() if form is not Form.DSR_PORTFOLIO}
    begun.update(name for month, name in tallies.months if month < month_of(start_ms))
    while start_ms < end_ms:
        month = month_of(start_ms)
        next_ms = min(month_span(month)[1], end_ms)
        for name, form in forms.items():
            if name in begun:
                tallies.month(month, name, form, start_ms).first_ms = start_ms
            if tally := tallies.months.get((month, name)):
                begun.add(name)
                tally.next_ms = next_ms
                yield tally
        start_ms = next_ms


def _nothing_to_score(reader: Reader) -> str:
    job = reader.job
    whose = (
        first_few(sorted(job.resources)) or "a generator, controllable load or storage in the map"
    )
    cause = f"has no telemetry for {whose}" + (f" in {job.month}" if job.month else "")
    return cause + (f"; it has {first_few(sorted(reader.unmapped))}" if reader.unmapped else "")


def _warnings(reader: Reader, report: Report) -> Iterator[str]:
    job = reader.job
    if reader.unmapped and not job.resources:
        yield f"Not in the map, and not scored: {first_few(sorted(reader.unmapped))}."
    if report.absent:
        yield f"No telemetry, and not scored: {first_few(report.absent)}."
    if gaps := [f"{name} ({ms // 1000:,} s)" for name, ms in reader.bridged_gaps().items()]:
        yield (
            f"Gaps between rows, at their longest: {first_few(gaps)}. The row before a gap was"
            f" scored for up to {job.hold_ms // 1000} s of it; --hold 30s would make that no data."
        )
    if names := reader.lacking_regulation():
        yield f"No reg_deployed, so Regulation instructions count as 0: {first_few(names)}."
    for tally in filter(report.undecided, report.months):
        yield (
            f"{tally.resource} has no data for {counted(tally.no_data, 'interval')} of"
            f" {tally.month}, enough to decide the month."
        )
    for event, name, eea in report.eeas:
        if eea.undecided:
            yield (
                f"{name} has no data for {counted(eea.no_data, 'interval')} of the EEA of"
                f" {readable_time(event.start_ms)}, which is undecided."
            )
    first, last = month_of(report.start_ms), month_of(report.end_ms - 1)
    if (report.start_ms, report.end_ms) != (month_span(first)[0], month_span(last)[1]):
        yield "The telemetry covers part of a month. ERCOT judges the whole month."
