"""The report as rows. Their columns are part of the command's interface."""

from collections.abc import Iterable, Iterator, Sequence
from heapq import merge
from itertools import groupby
from typing import NamedTuple

from gateway.reports.deployment.report import Report
from gateway.reports.periods import iso_central
from gateway.rules.deployment import MonthTally, Thresholds
from gateway.rules.deployment.clock import month_of
from gateway.rules.deployment.formulas import criterion
from gateway.rules.deployment.tally import percent_of
from gateway.rules.editions import RULEBOOKS
from gateway.rules.model import Edition

BANDS = tuple(
    f"{unit}_{band}" for unit in ("percent", "mw") for band in ("below_2_5", "2_5_to_5", "above_5")
)
_SCORE = (
    "month", "resource", "scored", "passed", "passed_percent", "required_percent", "compliant",
    "no_data", "excluded",
)  # fmt: skip
_DETAIL = (
    "measure", "criterion", "intervals", "exclusions", "worst_case_percent", "ramp_sharing",
    "recalculated_percent", "recalculated_compliant", "released_percent", "regulating_percent",
    *BANDS, *(f"regulating_{band}" for band in BANDS),
)  # fmt: skip
_POSTING = (
    "month", "resource", "while", "share", "<2.5%", "2.5-5%", ">5%", "<2.5MW", "2.5-5MW", ">5MW",
)  # fmt: skip
_INTERVAL = (
    "start", "resource", "percent", "mw", "passed", "excluded", "actual_mw", "instructed_mw",
    "governor_mw", "regulating", "ramp_sharing",
)  # fmt: skip


class Rows(NamedTuple):
    columns: Sequence[str]
    rows: Iterable[Sequence[object]]


def thresholds_used(edition: Edition, thresholds: Thresholds) -> str:
    used = (
        f"X = {thresholds.x_percent:g}%, Y = {thresholds.y_mw:g} MW, Z = {thresholds.z_percent:g}%"
    )
    if RULEBOOKS[edition].has_storage:
        used += f", V = {thresholds.v_percent:g}%, W = {thresholds.w_mw:g} MW"
    return used + (" (unconfirmed defaults)" if thresholds == Thresholds() else "")


def months(report: Report) -> Rows:
    rows = ((*_score(report, t), *_detail(report, t)) for t in report.months)
    return Rows(_SCORE + _DETAIL, rows)


def overview(report: Report) -> Iterator[tuple[str, Rows]]:
    """The month rows are too wide for a terminal, so there they are several titled tables."""
    tallies = report.months
    yield "Months", Rows(_SCORE, (_score(report, t) for t in tallies))
    if report.eeas:
        yield "Energy Emergency Alerts", eeas(report)
    if shared := [t for t in tallies if t.ramp_sharing]:
        columns = ("month", "resource", "ramp_sharing", "passed_percent", "compliant")
        rows = ((t.month, t.resource, *_recalculated(report, t)) for t in shared)
        yield "Recalculated without ramp sharing", Rows(columns, rows)
    if excluded := [(t.month, t.resource, exclusions(t)) for t in tallies if t.excluded]:
        yield "Excluded intervals", Rows(("month", "resource", "exclusions"), excluded)
    if report.regulation:
        yield "Regulation deployment limit", regulation(report)
    yield "Postings, % of intervals", Rows(_POSTING, postings(tallies))


def postings(tallies: Iterable[MonthTally]) -> Iterator[tuple[object, ...]]:
    """Paragraph (5): the share of the month in SCED and on Regulation, with the bands."""
    for t in tallies:
        for when, count, bands in (
            ("in SCED", t.released, t.bands),
            ("regulating", t.regulating, t.regulating_bands),
        ):
            shares = (percent_of(count, t.intervals), *bands.percentages())
            yield t.month, t.resource, when, *(s and round(s, 2) for s in shares)


def intervals(report: Report) -> Rows:
    def rows() -> Iterator[tuple[object, ...]]:
        for _, tallies in groupby(report.months, lambda tally: tally.month):
            for i in merge(*map(report.intervals, tallies), key=lambda i: i.start_ms):
                terms = (
                    mw and round(mw, 4) + 0.0
                    for mw in (i.actual_mw, i.instructed_mw, i.governor_mw)
                )
                yield (
                    iso_central(i.start_ms), i.resource, i.percent, i.mw, i.passed, i.excluded,
                    *terms, i.regulating, i.ramp_sharing,
                )  # fmt: skip

    return Rows(_INTERVAL, rows())


def eeas(report: Report) -> Rows:
    columns = ("start", "end", "resource", "scored", "failed", "compliant", "no_data", "excluded")
    rows = (
        (
            iso_central(event.start_ms), iso_central(event.end_ms or event.start_ms), name,
            t.scored, t.failed, t.compliant, t.no_data, t.excluded,
        )
        for event, name, t in report.eeas
    )  # fmt: skip
    return Rows(columns, rows)


def regulation(report: Report) -> Rows:
    """For each QSE and month, the interval that came nearest to its limit or went furthest past."""
    by_month = sorted(report.regulation, key=lambda i: (month_of(i.start_ms), i.qse or ""))
    rows = []
    for (month, qse), group in groupby(by_month, lambda i: (month_of(i.start_ms), i.qse)):
        found = list(group)
        worst = max(found, key=lambda i: i.largest_mw - i.limit_mw)
        over = sum(i.cycles_over for i in found)
        rows.append(
            (month, qse, over, iso_central(worst.start_ms), worst.largest_mw, worst.limit_mw)
        )
    return Rows(("month", "qse", "cycles_over", "worst_interval", "step_mw", "limit_mw"), rows)


def exclusions(tally: MonthTally) -> str:
    return " ".join(f"{reason}={count}" for reason, count in sorted(tally.excluded.items()))


def _score(report: Report, t: MonthTally) -> tuple[object, ...]:
    return (
        t.month, t.resource, t.scored, t.passed, t.passed_percent, t.form.required_percent,
        report.compliant(t), t.no_data, sum(t.excluded.values()),
    )  # fmt: skip


def _recalculated(report: Report, t: MonthTally) -> tuple[object, ...]:
    return t.ramp_sharing, t.recalculated_percent, report.compliant(t, recalculated=True)


def _detail(report: Report, t: MonthTally) -> tuple[object, ...]:
    return (
        t.form.measure, criterion(t.form, report.job.thresholds), t.intervals, exclusions(t),
        t.worst_case_percent, *_recalculated(report, t),
        percent_of(t.released, t.intervals), percent_of(t.regulating, t.intervals),
        *t.bands.percentages(), *t.regulating_bands.percentages(),
    )  # fmt: skip
