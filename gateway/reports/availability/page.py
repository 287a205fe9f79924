"""The availability report as a page."""

from gateway.reports.availability.report import Report, Result
from gateway.reports.html import Page, Row, Section, Table
from gateway.reports.periods import readable_time

_WORST = 20
_NOTES = (
    "ERCOT judges points by the calendar quarter and links by the month, at its own end of the"
    " link. This report judges the period above, as this gateway saw it.",
    "A point is an input or a signal. It is available while it is VALID, whether it was"
    " telemetered, calculated or entered. Time with no record counts as unavailable.",
    "ERCOT asks 98% of ICCP associations, less approved Planned Outages. Asking it of every"
    " device, with no outage excused, is our choice.",
)


def availability_page(report: Report) -> Page:
    criteria = Table(
        ["Of", "Protocols", "Required (%)", "Judged", "Reach it", "Share required (%)", "Passed"],
        [Row([*c, c.passed], "" if c.passed else "Fails") for c in report.criteria],
    )
    links = [result for result in report.results if result.kind == "link"]
    points = [result for result in report.results if result.kind == "point"]
    lacking = [point for point in points if point.unavailable_s]
    causes = Table(
        ["Cause", "Point-hours lost"],
        [Row([cause, ms / 3.6e6]) for cause, ms in report.causes_ms.most_common(_WORST)],
        "What cost the most time",
        decimals=3,
    )
    worst = f"The worst {min(len(lacking), _WORST)} of {len(lacking):,} that lost any time"
    sections = [
        Section("Criteria", [criteria]),
        Section(
            "Worst points", [_table(lacking[:_WORST], worst), causes] if lacking else ["None."]
        ),
        Section("Links", [_table(links, "Every link, the worst first")]),
        Section("Points", [_table(points, "Every point, the worst first")]),
    ]
    deciding = [criterion for criterion in report.criteria if criterion.passed is report.passed]
    return Page(
        "Telemetry availability",
        f"{'Passed' if report.passed else 'Failed'}: {'; '.join(map(str, deciding))}.",
        report.passed,
        sections,
        subtitle=f"{readable_time(report.from_ms)} to {readable_time(report.to_ms)}",
        facts={"Source": " and ".join(source.name for source in report.sources)},
        notes=_NOTES,
    )


def _table(results: list[Result], caption: str) -> Table:
    headings = ["Name", "Device", "Available (%)", "Required (%)", "Minutes lost", "Main cause"]
    rows = [
        Row([name, device, percent, required, lost_s / 60, cause], "" if passed else "Fails")
        for _, name, percent, required, passed, device, lost_s, cause in results
    ]
    return Table(headings, rows, caption, decimals=3)
