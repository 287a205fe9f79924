"""The Schedule Control Error report: each QSE's months and ten-minute periods."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from typing import NamedTuple

from gateway.reports.periods import stretches
from gateway.reports.sce_file import CHANGES, REGULATION, SceFile
from gateway.rules import sce
from gateway.rules.sce import MINUTE_MS, PERIOD_MS, Constants, Exclusion, Interval, Series
from gateway.times import CENTRAL, central, to_ms
from gateway.words import counted, first_few


class Month(NamedTuple):
    month: str
    qse: str
    scps1: float | None
    scps2: float | None
    passed: bool | None
    failed_measure: bool
    review: bool | None
    # The month's ten-minute periods: scored, excluded below 1 MW, and all the rest.
    scored: int
    excluded: int
    no_data: int


class Period(NamedTuple):
    start: int
    qse: str
    sce_mw: float
    participation: float | None
    limit_mw: float | None
    passed: bool | None
    excluded: str | None
    regup_limit_mw: float | None
    regdown_limit_mw: float | None


class Gap(NamedTuple):
    qse: str
    cause: str
    stretches: list[tuple[int, int]]


@dataclass(frozen=True)
class SceReport:
    file: SceFile
    constants: Constants
    cycle_s: float
    months: list[Month]
    periods: list[Period]
    gaps: list[Gap]

    @property
    def found_a_problem(self) -> bool:
        """Whether a QSE failed a month, or generated and yet has no month with a verdict."""
        decided = {m.qse for m in self.months if m.passed is not None or m.excluded}
        return any(m.passed is False for m in self.months) or decided != self.file.minutes.keys()

    @property
    def notes(self) -> list[str]:
        notes = [
            "This is history: the rule of the zonal market (Protocols 6.10.5.3, PRR787), which"
            " ended in 2010. SCPS1 and SCPS2 are reconstructed from NERC's CPS1 and CPS2."
        ]
        if CHANGES[0] not in self.file.totals:
            notes.append(
                "ERCOT's total scheduled change is taken as the sum over the file's"
                f" {counted(len(self.file.minutes), 'QSE')}. Unless the file holds every QSE,"
                " participation factors and limits are too high."
            )
        if lines := self.file.incomplete:
            where = first_few([f"line {line}" for line in lines])
            notes.append(
                f"Left out {counted(len(lines), 'row')} with a blank or lost value: {where}."
            )
        up = _range(period.regup_limit_mw for period in self.periods)
        down = _range(period.regdown_limit_mw for period in self.periods)
        whose = "ERCOT's" if REGULATION[0] in self.file.totals else "the file's QSEs'"
        return [
            *notes,
            f"Regulation limit per {self.cycle_s:g} s control cycle, from {whose} Regulation:"
            f" up {up}, down {down}.",
        ]


def score(file: SceFile, constants: Constants, cycle_s: float) -> SceReport:
    tens = {qse: sce.ten_minute_averages(minutes) for qse, minutes in file.minutes.items()}
    if CHANGES[0] in file.totals:
        totals_1, totals_10 = (file.totals[column] for column in CHANGES)
    else:
        totals_1 = sce.total_changes(file.minutes.values(), MINUTE_MS)
        totals_10 = sce.total_changes(tens.values(), PERIOD_MS)
    up, down = (
        {start: sce.regulation_limit(mw, cycle_s) for start, mw in total.items()}
        for total in _regulation(file, tens)
    )
    report = SceReport(file, constants, cycle_s, [], [], [])
    for qse, minutes in file.minutes.items():
        periods = list(sce.intervals(tens[qse], PERIOD_MS, totals_10))
        by_month = _by_month(sce.intervals(minutes, MINUTE_MS, totals_1))
        report.months.extend(_months(qse, by_month, _by_month(periods), constants))
        report.periods.extend(_period(qse, period, constants, up, down) for period in periods)
        report.gaps.extend(_gaps(qse, minutes, periods))
    report.months.sort(key=lambda month: month.month)
    return report


def _regulation(file: SceFile, tens: Mapping[str, Series]) -> list[dict[int, float]]:
    """ERCOT's total Reg-Up and Reg-Down by period, or the sums where every QSE has the period."""
    if REGULATION[0] in file.totals:
        return [file.totals[column] for column in REGULATION]
    spans = [(series, min(series), max(series)) for series in tens.values() if series]
    up, down = {}, {}
    for start in set[int]().union(*tens.values()):
        members = [series for series, first, last in spans if first <= start <= last]
        if all(start in series for series in members):
            up[start] = sum(series[start].regup_mw for series in members)
            down[start] = sum(series[start].regdown_mw for series in members)
    return [up, down]


def _months(
    qse: str,
    minutes: Mapping[int, list[Interval]],
    periods: Mapping[int, list[Interval]],
    constants: Constants,
) -> Iterator[Month]:
    failures = []
    for month in minutes:
        tens = periods.get(month, [])
        scps1, scps2 = sce.scps1(minutes[month], constants), sce.scps2(tens, constants)
        passed = sce.passes(scps1, scps2)
        if passed is False:
            failures.append(month)
        kinds = Counter(period.excluded for period in tens)
        scored, excluded = kinds[None], kinds[Exclusion.LOW_GENERATION]
        yield Month(
            f"{central(_start_of(month)):%Y-%m}",
            qse,
            scps1,
            scps2,
            passed,
            review=None if scps2 is None else scps2 < sce.SCPS2_PASSES,
            failed_measure=sce.failed_measure(month, failures),
            scored=scored,
            excluded=excluded,
            no_data=(_start_of(month + 1) - _start_of(month)) // PERIOD_MS - scored - excluded,
        )


def _period(
    qse: str,
    period: Interval,
    constants: Constants,
    up: Mapping[int, float],
    down: Mapping[int, float],
) -> Period:
    start, average, share, excluded = period
    limit = None if share is None else sce.sce10_limit(average.bias, share, constants)
    passed = sce.within_limit(period, constants)
    return Period(
        start, qse, average.sce_mw, share, limit, passed, excluded, up.get(start), down.get(start)
    )


def _gaps(qse: str, minutes: Series, periods: Iterable[Interval]) -> Iterator[Gap]:
    """What is missing between the start of the QSE's first month and the end of its last."""
    first, last = _month_of(min(minutes)), _month_of(max(minutes))
    whole = range(_start_of(first), _start_of(last + 1), MINUTE_MS)
    if absent := stretches((start for start in whole if start not in minutes), MINUTE_MS):
        yield Gap(qse, "no data", absent)
    starts = (period.start_ms for period in periods if period.excluded is Exclusion.NO_TOTAL)
    if unscored := stretches(starts, PERIOD_MS):
        yield Gap(qse, "no total scheduled change", unscored)


def _by_month(intervals: Iterable[Interval]) -> dict[int, list[Interval]]:
    months = groupby(intervals, key=lambda interval: _month_of(interval.start_ms))
    return {month: list(group) for month, group in months}


def _month_of(time_ms: int) -> int:
    """Months are counted from the year 0, so that December and January are neighbours."""
    moment = central(time_ms)
    return moment.year * 12 + moment.month - 1


def _start_of(month: int) -> int:
    return to_ms(datetime(month // 12, month % 12 + 1, 1, tzinfo=CENTRAL))


def _range(values: Iterable[float | None]) -> str:
    known = [value for value in values if value is not None]
    if not known:
        return "unknown"
    return " to ".join(dict.fromkeys(f"{mw:.2f}" for mw in (min(known), max(known)))) + " MW"
