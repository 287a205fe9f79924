"""One Resource's month on the page: how it followed dispatch, and where it failed."""

from collections.abc import Callable, Iterator
from heapq import nlargest
from itertools import groupby

from gateway.reports.deployment.report import Report
from gateway.reports.html import Row, Section, Table
from gateway.reports.periods import readable_time, stretches
from gateway.reports.plot import Bar, Line, Plot, Span, Threshold, bar_chart, time_series
from gateway.rules.deployment import Exclusion, Interval, MonthTally
from gateway.rules.deployment.clock import INTERVAL_MS, month_span
from gateway.rules.deployment.tally import percent_of
from gateway.times import central
from gateway.words import counted

_WORST = 5
# Two days. More intervals than this cannot be told apart across a page.
_MOST_PLOTTED = 576


def resource_section(report: Report, tally: MonthTally) -> Section:
    intervals = list(report.intervals(tally))
    parts: list[str | Table | Plot] = [_summary(tally)]
    if len(intervals) <= _MOST_PLOTTED:
        parts.append(_averages_plot("Five-minute averages", intervals))
    else:
        days = [list(day) for _, day in groupby(intervals, lambda i: central(i.start_ms).day)]
        worst = max(days, key=lambda day: (_count(day, False), _count(day, True)))
        date = f"{central(worst[0].start_ms):%Y-%m-%d}"
        which = (
            "the day with the most failures" if _count(worst, False) else "a day with no failure"
        )
        parts += (
            _daily(tally, days),
            _averages_plot(f"Five-minute averages on {date}, {which}", worst),
        )
    if tally.passed < tally.scored:
        parts.append(_failures(tally, intervals))
    return Section(f"{tally.resource}, {month_name(tally.month)}", parts)


def month_name(month: str) -> str:
    return f"{central(month_span(month)[0]):%B %Y}"


def _summary(tally: MonthTally) -> str:
    text = (
        f"{tally.form.measure} passed in {tally.passed:,} of {counted(tally.scored, 'interval')}:"
        f" {tally.passed_percent:.2f}%, where {tally.form.required_percent}% is required."
    )
    if not tally.at_risk or not tally.remaining:
        return text
    if tally.can_be_saved:
        return (
            f"{text} {tally.passes_needed:,} more passes with no failure would restore the month."
        )
    return f"{text} Too few intervals remain to restore the month."


def _count(intervals: list[Interval], passed: bool) -> int:
    return sum(interval.passed is passed for interval in intervals)


def _daily(tally: MonthTally, days: list[list[Interval]]) -> Plot:
    required = tally.form.required_percent
    bars = []
    for day in days:
        rate = percent_of(_count(day, True), _count(day, True) + _count(day, False))
        bars.append(
            Bar(str(central(day[0].start_ms).day), rate, rate is not None and rate < required)
        )
    level = Threshold(f"{required}% required over the month", required)
    return bar_chart("Intervals passed, by day", "%", bars, thresholds=[level], decimals=0)


def _averages_plot(title: str, intervals: list[Interval]) -> Plot:
    def line(label: str, value: Callable[[Interval], float | None]) -> Line:
        return Line(label, [(i.start_ms + INTERVAL_MS // 2, value(i)) for i in intervals])

    lines = [line("Actual", lambda i: i.actual_mw), line("Expected", lambda i: i.expected_mw)]
    return time_series(title, "MW", lines, spans=list(_spans(intervals)))


def _spans(intervals: list[Interval]) -> Iterator[Span]:
    shaded: dict[str, Callable[[Interval], bool]] = {
        "Failed": lambda i: i.passed is False,
        "Excluded": lambda i: i.excluded not in (None, Exclusion.NO_DATA),
        "No data": lambda i: i.excluded is Exclusion.NO_DATA,
    }
    for label, applies in shaded.items():
        # Colours are assigned in order, so an empty span for each label keeps red for failures.
        yield Span(label, 0, 0)
        for start, end in stretches((i.start_ms for i in intervals if applies(i)), INTERVAL_MS):
            yield Span(label, start, end)


def _failures(tally: MonthTally, intervals: list[Interval]) -> Table:
    worst = nlargest(_WORST, (i for i in intervals if i.passed is False), key=lambda i: i.mw or 0)
    measure = tally.form.measure
    headings = ["Interval", "Actual (MW)", "Expected (MW)", f"{measure} (MW)", f"{measure} (%)"]
    body = [
        Row([readable_time(i.start_ms), i.actual_mw, i.expected_mw, i.mw, i.percent]) for i in worst
    ]
    return Table(headings, body, "Largest failures")
