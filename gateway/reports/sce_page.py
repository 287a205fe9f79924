"""The Schedule Control Error report as a page."""

from gateway.reports.html import Page, Row, Section, Table
from gateway.reports.periods import readable_time
from gateway.reports.plot import Bar, Threshold, bar_chart
from gateway.reports.sce import Month, SceReport
from gateway.rules.sce import MINUTE_MS, SCPS1_PASSES, SCPS2_PASSES
from gateway.words import counted, first_few

_WORST_PERIODS = 10
# The page calls a month's score incomplete if it has less of its data than this.
_COMPLETE_PERCENT = 90


def sce_page(report: SceReport) -> Page:
    months, constants = report.months, report.constants
    headings = ["Month", "QSE", "SCPS1 (%)", "SCPS2 (%)", "Passed"]
    headings += ["Periods scored", "Periods below 1 MW", "Month covered (%)"]
    rows = [Row([*m[:5], m.scored, m.excluded, _covered(m)], _finding(m)) for m in months]
    criteria = (
        f"A month passes with SCPS1 at {SCPS1_PASSES:g}% or more and SCPS2 at {SCPS2_PASSES:g}% or"
        f" more. SCPS2 below {SCPS2_PASSES:g}% starts a review. Three failing months within six"
        " consecutive months fail the measure."
    )
    sections = [Section("Monthly scores", [criteria, Table(headings, rows, decimals=2)])]
    sections += [_qse_section(report, qse) for qse in dict.fromkeys(m.qse for m in months)]
    sections.append(Section("Missing data", [_gaps(report)]))
    return Page(
        "Schedule Control Error",
        *_verdict(report),
        sections,
        subtitle=" to ".join(dict.fromkeys((months[0].month, months[-1].month))),
        facts={
            "Source": report.file.path.name,
            "Constants": f"K {constants.k:g}, E10 {constants.e10:g} Hz,"
            f" epsilon1 {constants.epsilon1:g} Hz",
        },
        notes=report.notes,
    )


def _verdict(report: SceReport) -> tuple[str, bool | None]:
    months = report.months
    partial = sum(_covered(month) < _COMPLETE_PERCENT for month in months)
    caveat = f" Data is incomplete for {counted(partial, 'score')}." if partial else ""
    if failures := [month for month in months if month.passed is False]:
        qses = first_few(list(dict.fromkeys(month.qse for month in failures)))
        verdict = f"Failed: {len(failures)} of {counted(len(months), 'monthly score')} ({qses})."
        if measure := list(dict.fromkeys(month.qse for month in months if month.failed_measure)):
            verdict += f" {first_few(measure)} failed the measure: three failures in six months."
        return verdict + caveat, False
    if partial or report.found_a_problem or not any(month.passed for month in months):
        return "No failure in the periods that could be scored." + caveat, None
    return "Every QSE passed every month that was scored.", True


def _covered(month: Month) -> float:
    known = month.scored + month.excluded
    return 100 * known / (known + month.no_data)


def _finding(month: Month) -> str:
    findings = {
        "Fails SCPS1": month.passed is False and _below(month.scps1, SCPS1_PASSES),
        "Fails SCPS2: review": month.review,
        "Measure failed": month.failed_measure,
    }
    return ". ".join(text for text, found in findings.items() if found)


def _below(score: float | None, passing: float) -> bool:
    return score is not None and score < passing


def _gaps(report: SceReport) -> Table:
    rows = [
        Row(
            [
                gap.qse,
                readable_time(start),
                readable_time(end),
                (end - start) // MINUTE_MS,
                gap.cause,
            ]
        )
        for gap in report.gaps
        for start, end in gap.stretches
    ]
    return Table(["QSE", "From", "To", "Minutes", "Cause"], rows)


def _qse_section(report: SceReport, qse: str) -> Section:
    months = [month for month in report.months if month.qse == qse]
    charts = [
        bar_chart(
            f"{name} by month",
            "%",
            [
                Bar(month.month, score, _below(score, passing))
                for month, score in zip(months, scores, strict=True)
            ],
            thresholds=[Threshold(f"Passes at {passing:g}%", passing)],
            decimals=2,
        )
        for name, passing, scores in (
            ("SCPS1", SCPS1_PASSES, [month.scps1 for month in months]),
            ("SCPS2", SCPS2_PASSES, [month.scps2 for month in months]),
        )
    ]
    over = [
        (abs(p.sce_mw) - p.limit_mw, p.start, p.sce_mw, p.limit_mw, 100 * p.participation)
        for p in report.periods
        if p.qse == qse and p.passed is False and p.limit_mw and p.participation
    ]
    worst = sorted(over, reverse=True)[:_WORST_PERIODS]
    which = f": the worst {len(worst)} of {len(over):,}" if len(over) > len(worst) else ""
    table = Table(
        ["Start", "SCE (MW)", "Limit (MW)", "Participation (%)", "Over by (MW)"],
        [Row([readable_time(start), *figures, excess]) for excess, start, *figures in worst],
        f"Ten-minute periods over the limit{which}",
    )
    return Section(qse, [*charts, table])
