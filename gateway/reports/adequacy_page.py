"""The system adequacy reports as a page. It names no Resource."""

from collections.abc import Iterable, Mapping

from gateway.reports.adequacy import AdequacyReport, Figures
from gateway.reports.adequacy_files import SYSTEM
from gateway.reports.html import Page, Row, Section, Table
from gateway.reports.periods import readable_time, stretches
from gateway.reports.plot import Line, Plot, Span, time_series
from gateway.rules.adequacy import HOUR_MS, Deficiency
from gateway.times import central
from gateway.words import counted

_HEADINGS = {
    "online_mw": "On-Line capacity",
    "startable_mw": "Startable Off-Line",
    "generation_mw": "Generation capacity",
    "load_resource_mw": "Load Resources",
    "outage_irr_mw": "Outages: IRRs",
    "outage_other_mw": "Outages: other",
    "demand_mw": "Demand",
    "reserve_mw": "Reserve",
    "reserve_with_load_mw": "Reserve with Load Resources",
}
_SERVICES = {
    "regup_mw": "Reg-Up", "regdown_mw": "Reg-Down", "rrs_mw": "RRS",
    "nonspin_mw": "Non-Spin", "ecrs_mw": "ECRS",
}  # fmt: skip
_CAPACITY = {
    "short": "Capacity is from the Current Operating Plans: On-Line plus startable Off-Line."
    " Accepted and approved Outages are shown at Seasonal HSL, and are not subtracted again.",
    "medium": "Capacity is Seasonal HSL less accepted and approved Outages, at each Resource's"
    " share at peak. A week's row stands at the hour of the system's peak Demand.",
}
_NOTES = (
    "Reserve is generation capacity less Demand; with Load Resources, their capacity reduces"
    " Demand. Mothballed Resources are left out.",
    "An hour is deficient when reserve is below zero. It is short of Ancillary Services (AS) when"
    " reserve with Load Resources is below Reg-Up + RRS + Non-Spin + ECRS. A zone is not judged,"
    " because it can import.",
    "Protocols 3.2.3 (NPRR770) lists what is reported. These definitions are rlc-gateway's own.",
)


def verdict(report: AdequacyReport) -> str:
    if not report.shortfalls:
        return "Capacity covers Demand and Ancillary Services in every forecast hour."
    hours = report.shortfalls.values()
    deficient, with_load, short = (sum(row[flag] for row in hours) for flag in Deficiency._fields)
    sentences = {
        f"Reserve is deficient in {counted(deficient, 'forecast hour')} without Load Resources,"
        f" and in {with_load or 'none'} with them.": deficient,
        f"Ancillary Services are short in {counted(short, 'forecast hour')}.": short,
    }
    return " ".join(sentence for sentence, count in sentences.items() if count)


def adequacy_page(report: AdequacyReport) -> Page:
    system = report.rows[SYSTEM]
    zones = [zone for zone in report.rows if zone != SYSTEM]
    tightest = min(system, key=lambda row: row["reserve_mw"])
    peak = max(system, key=lambda row: row["demand_mw"])
    figures = [
        _figures(report, SYSTEM, _HEADINGS, "System-wide"),
        _figures(report, SYSTEM, _SERVICES, "Ancillary Service requirements"),
        *(_figures(report, zone, _HEADINGS, zone) for zone in zones),
    ]
    sections = [
        Section("System-wide", [_plot(report, SYSTEM), _shortfalls(report)]),
        Section("By Forecast Zone", [_plot(report, zone) for zone in zones]),
        Section("Transmission constraints likely to bind", [_constraints(report)]),
        Section("Figures (MW)", figures),
    ]
    return Page(
        f"{report.term.title()}-Term System Adequacy",
        verdict(report),
        not report.shortfalls,
        sections,
        subtitle=f"{readable_time(report.start_ms)} to {readable_time(report.end_ms)}",
        facts={
            "Peak Demand": f"{peak['demand_mw']:,.0f} MW at {readable_time(peak['time'])}",
            "Lowest reserve" + (" at a peak" if report.term == "medium" else ""): (
                f"{tightest['reserve_mw']:z,.0f} MW at {readable_time(tightest['time'])}"
            ),
            "Sources": ", ".join(path.name for path in report.inputs.sources.paths.values()),
        },
        notes=[_CAPACITY[report.term], *_NOTES],
    )


def _finding(found: Iterable[object]) -> str:
    deficient, with_load, short = found
    if with_load:
        return "Deficient"
    if deficient:
        return "Deficient without Load Resources" + ("; short of AS" if short else "")
    return "Short of AS" if short else ""


def _plot(report: AdequacyReport, zone: str) -> Plot:
    def line(label: str, *columns: str) -> Line:
        return Line(label, [(row["time"], sum(row[name] for name in columns)) for row in rows])

    rows = report.rows[zone]
    lines = [line("Generation capacity", "generation_mw")]
    lines += [line("Demand", "demand_mw")] if "demand_mw" in rows[0] else []
    if any(row["load_resource_mw"] for row in rows):
        lines.append(line("Capacity with Load Resources", "generation_mw", "load_resource_mw"))
    if zone == SYSTEM and any(row.get("startable_mw") for row in rows):
        lines.append(line("On-Line alone", "online_mw"))
    hours = stretches(report.shortfalls, HOUR_MS) if zone == SYSTEM else []
    spans = [Span("Deficient or short of AS", start, end) for start, end in hours]
    title = "Capacity against Demand" + ("" if zone == SYSTEM else f": {zone}")
    return time_series(title, "MW", lines, spans=spans, from_zero=True)


def _shortfalls(report: AdequacyReport) -> Table:
    rows = []
    for start, end in stretches(report.shortfalls, HOUR_MS):
        hours = [report.shortfalls[hour] for hour in range(start, end, HOUR_MS)]
        lowest = [min(row[mw] for row in hours) for mw in ("reserve_mw", "reserve_with_load_mw")]
        required = max(report.inputs.services[row["time"]].upward_mw for row in hours)
        finding = _finding(any(row[flag] for row in hours) for flag in Deficiency._fields)
        rows.append(Row([readable_time(start), len(hours), *lowest, required], finding))
    headings = ["From", "Hours", "Lowest reserve", "With Load Resources", "Upward AS"]
    return Table(headings, rows, "Hours that fall short (MW)")


def _figures(report: AdequacyReport, zone: str, headings: Mapping[str, str], caption: str) -> Table:
    def when(row: Figures) -> list[str]:
        hour = f"{central(row['time']):%a %b %d %H:%M %Z}"
        return [row["week"], hour] if "week" in row else [hour]

    def finding(row: Figures) -> str:
        return _finding(map(row.get, Deficiency._fields)) if headings is _HEADINGS else ""

    rows = report.rows[zone]
    names = [name for name in headings if name in report.columns and rows[0].get(name) is not None]
    first = ["Week of", "Peak hour"] if report.term == "medium" else ["Hour beginning"]
    return Table(
        [*first, *(headings[name] for name in names)],
        [Row([*when(row), *(row[name] for name in names)], finding(row)) for row in rows],
        caption,
    )


def _constraints(report: AdequacyReport) -> Table:
    rows = [
        Row(
            [
                c.name,
                c.zone,
                *(t and readable_time(t) for t in (c.start_ms, c.end_ms)),
                c.description,
            ]
        )
        for c in report.inputs.constraints
        if c.applies(SYSTEM, report.start_ms, report.end_ms)
    ]
    empty = "None in this period." if report.inputs.sources.constraints else "No list was given."
    return Table(["Constraint", "Zone", "From", "To", "Description"], rows, empty=empty)
