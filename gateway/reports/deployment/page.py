"""The report as a page for a compliance manager: the findings first, and then the evidence."""

from collections.abc import Iterator

from gateway.reports.deployment import rows
from gateway.reports.deployment.report import Report, overlapping
from gateway.reports.deployment.resource_section import month_name, resource_section
from gateway.reports.html import Page, Row, Section, Table
from gateway.reports.periods import readable_time
from gateway.reports.plot import Bar, Plot, Threshold, bar_chart
from gateway.rules.deployment import Exclusion, Form, MonthTally
from gateway.rules.deployment.events import exclusion_by
from gateway.rules.deployment.formulas import criterion
from gateway.words import counted, first_few

# The most results to plot. Each takes a printed page, and those nearest to failing come first.
_MOST_PLOTTED = 24
_FORMS = {
    Form.GENERATION: "generation",
    Form.IRR: "curtailed wind and solar",
    Form.DSR_PORTFOLIO: "a DSR portfolio",
    Form.CONTROLLABLE_LOAD: "a controllable load",
    Form.STORAGE: "storage",
}
_REASONS = {
    Exclusion.OFFLINE: "Off-Line",
    Exclusion.ONTEST: "On test",
    Exclusion.STARTUP: "Starting up",
    Exclusion.NOT_RELEASED: "Not released to SCED",
    Exclusion.DSR_PORTFOLIO: "Scored in its DSR portfolio",
    Exclusion.FORCED_OUTAGE: "Within 20 minutes of a Forced Outage in ERCOT, (6)(a)",
    Exclusion.EMERGENCY_BASE_POINTS: "Emergency Base Points, (6)(b)",
    Exclusion.DSR_OUTAGE: "After a Forced Outage in the portfolio, (6)(c)",
    Exclusion.ABNORMAL: "Abnormal operations, (6)(d)",
    Exclusion.RRS_DEPLOYMENT: "After a deployment of Responsive Reserve, (9)(a)",
    Exclusion.RRS_RECALL: "After a recall of Responsive Reserve, (9)(b)",
    Exclusion.ECRS_DEPLOYMENT: "After a deployment of ECRS",
    Exclusion.ECRS_RECALL: "After a recall of ECRS",
    Exclusion.NONSPIN_DEPLOYMENT: "After a deployment of Non-Spin, (9)(c)",
    Exclusion.NONSPIN_RECALL: "After a recall of Non-Spin, (9)(d)",
    Exclusion.DERATE: "Documented derate",
    Exclusion.WAN_OUTAGE: "Both WAN links down",
    Exclusion.BELOW_LSL: "Set point below LSL",
    Exclusion.OWN_CONSUMPTION: "Base Point equal to its own consumption",
    Exclusion.NOT_CURTAILED: "Not curtailed, (8)",
}


def deployment_page(report: Report) -> Page:
    job = report.job
    months = sorted({tally.month for tally in report.months})
    verdict, passed = _verdict(report)
    return Page(
        "Energy deployment performance",
        verdict,
        passed,
        list(_sections(report)),
        subtitle=" to ".join(map(month_name, dict.fromkeys((months[0], months[-1])))),
        facts={
            "Period": f"{readable_time(report.start_ms)} to {readable_time(report.end_ms)}",
            "Telemetry": " and ".join(path.name for path in (job.source, job.other) if path),
            "Events": counted(len(job.events), "event") if job.events else "None given",
            "Rules": f"Nodal Protocols 8.1.1.4.1, {job.scoring.title}",
            "Thresholds": rows.thresholds_used(job.edition, job.thresholds),
        },
        notes=list(_notes(report)),
    )


def _verdict(report: Report) -> tuple[str, bool | None]:
    failing = list(dict.fromkeys(t.resource for t in report.months if t.compliant is False))
    in_eea = list(dict.fromkeys(e.resource for e in report.eeas if e.tally.compliant is False))
    findings = [
        f"{which} criterion not met by {first_few(names)}."
        for which, names in (("Monthly", failing), ("EEA", in_eea))
        if names
    ]
    if findings:
        return " ".join(findings), False
    if not any(tally.scored for tally in report.months):
        return "No interval could be scored.", None
    open_eea = any(eea.tally.undecided for eea in report.eeas)
    if report.absent or open_eea or any(map(report.undecided, report.months)):
        return "No criterion was missed, but missing data could change that.", None
    return "Every Resource that was scored meets its criteria.", True


def _notes(report: Report) -> Iterator[str]:
    yield from report.warnings
    yield (
        "An interval that lacks over 10% of its samples counts as no data: it never passes, and is"
        " left out of the pass rate."
    )
    if not report.job.scoring.from_schedules:
        yield "Paragraph numbers are those of NPRR277. Today's Protocols number them differently."


def _sections(report: Report) -> Iterator[Section]:
    scored = sorted((t for t in report.months if t.scored), key=_margin)
    if scored:
        yield Section("Pass rates", [_pass_rates(scored[:_MOST_PLOTTED])])
    yield Section("Monthly criteria", list(_months(report)))
    if report.eeas:
        yield _eeas(report)
    if shared := [tally for tally in report.months if tally.ramp_sharing]:
        yield _recalculation(report, shared)
    if report.regulation:
        yield _regulation(report)
    yield _postings(report)
    for tally in scored[:_MOST_PLOTTED]:
        yield resource_section(report, tally)
    if rest := scored[_MOST_PLOTTED:]:
        more = f"Plots of the {len(rest):,} results with the widest margin are left out."
        yield Section("Other Resources", [more])


def _margin(tally: MonthTally) -> float:
    return (tally.passed_percent or 0) - tally.form.required_percent


def _pass_rates(tallies: list[MonthTally]) -> Plot:
    several = len({t.month for t in tallies}) > 1
    bars = [
        Bar(f"{t.resource} {t.month}" if several else t.resource, t.passed_percent, t.at_risk)
        for t in tallies
    ]
    required = sorted({t.form.required_percent for t in tallies})
    levels = [Threshold(f"{percent}% required", percent) for percent in required]
    return bar_chart("Intervals passed, nearest to failing first", "%", bars, thresholds=levels)


def _months(report: Report) -> Iterator[str | Table]:
    headings = ["Month", "Resource", "Scored", "Failed", "Passed (%)", "Required (%)"]
    body = [
        Row(
            [
                t.month, t.resource, t.scored, t.scored - t.passed, t.passed_percent,
                t.form.required_percent, report.compliant(t), t.no_data, sum(t.excluded.values()),
            ],
            "Not met" if t.at_risk else "Data missing" if report.undecided(t) else "",
        )
        for t in report.months
    ]  # fmt: skip
    yield Table([*headings, "Compliant", "No data", "Excluded"], body, "Results", decimals=2)
    thresholds, forms = report.job.thresholds, {t.form for t in report.months if t.scored}
    tests = [f"{criterion(f, thresholds)} for {who}" for f, who in _FORMS.items() if f in forms]
    if tests:
        yield f"A five-minute interval passes with {'; '.join(tests)}."
    reasons = [
        Row([t.month, t.resource, _REASONS.get(Exclusion(reason), reason), count])
        for t in report.months
        for reason, count in sorted(t.excluded.items())
    ]
    yield Table(["Month", "Resource", "Reason", "Intervals"], reasons, "Excluded intervals")
    if events := list(_excluding_events(report)):
        yield Table(["Event", "Start", "End", "Concerns"], events, "Events given as exclusions")


def _excluding_events(report: Report) -> Iterator[Row]:
    """The QSE supplies these events itself, so the page lists them for its reader to check."""
    for event in overlapping(report.job.events, report.start_ms, report.end_ms):
        if (reason := exclusion_by([event])) and event.intervals:
            end = readable_time(event.end_ms) if event.end_ms else None
            whom = event.resource or event.qse or "All"
            yield Row([_REASONS[reason], readable_time(event.start_ms), end, whom])


def _eeas(report: Report) -> Section:
    body = [
        Row(
            [
                readable_time(event.start_ms), readable_time(event.end_ms or event.start_ms), name,
                t.scored, t.failed, t.compliant, t.no_data,
            ],
            "Not met" if t.compliant is False else "Data missing" if t.undecided else "",
        )
        for event, name, t in report.eeas
    ]  # fmt: skip
    headings = ["Declared", "Ended", "Resource", "Scored", "Failed", "Compliant", "No data"]
    rule = "A Resource may fail no more than three intervals of each EEA."
    return Section("Energy Emergency Alerts", [rule, Table(headings, body, "Results by EEA")])


def _recalculation(report: Report, tallies: list[MonthTally]) -> Section:
    headings = ["Month", "Resource", "Intervals left out", "Passed (%)", "Recalculated (%)"]
    body = [
        Row([
            t.month, t.resource, t.ramp_sharing, t.passed_percent, t.recalculated_percent,
            report.compliant(t, recalculated=True),
        ])
        for t in tallies
    ]  # fmt: skip
    rule = (
        "Under paragraph (11), a QSE may ask for GREDP without the intervals in which energy and"
        " Regulation together exceeded a unit's ramp rate. The QSE must supply the evidence."
    )
    table = Table([*headings, "Would comply"], body, decimals=2)
    return Section("Recalculation without ramp sharing", [rule, table])


def _regulation(report: Report) -> Section:
    headings = ["Month", "QSE", "Cycles over", "Worst interval", "Step (MW)", "Limit (MW)"]
    body = [Row(row, "Exceeded" if row[2] else "") for row in rows.regulation(report).rows]
    rule = (
        "Paragraph (1) limits how far ERCOT moves a QSE's Regulation in one four-second cycle."
        " It binds ERCOT, and is no criterion for the QSE."
    )
    return Section("Regulation deployment limit", [rule, Table(headings, body, decimals=2)])


def _postings(report: Report) -> Section:
    bands = ["< 2.5%", "2.5 to 5%", "> 5%", "< 2.5 MW", "2.5 to 5 MW", "> 5 MW"]
    body = [Row(row) for row in rows.postings(report.months)]
    rule = (
        "The figures of paragraph (5), in percent: the share of the period's intervals spent"
        " released to SCED or providing Regulation, and how the scores were spread in those."
    )
    table = Table(["Month", "Resource", "While", "Share", *bands], body, "Shares of intervals")
    return Section("Postings", [rule, table])
