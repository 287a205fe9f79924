"""`rlc-gateway report deployment`."""

import logging
import re
import sys
from pathlib import Path

import click

from gateway import console
from gateway.audit.database import is_sqlite
from gateway.cli.audit_common import timeline_of, with_option
from gateway.errors import bad_input
from gateway.points.deployment import read_events
from gateway.points.loader import load_map
from gateway.reports import EXAMPLES
from gateway.reports.deployment import rows
from gateway.reports.deployment.page import deployment_page
from gateway.reports.deployment.reader import Job
from gateway.reports.deployment.report import Report, score
from gateway.reports.deployment.source import stored_map
from gateway.reports.html import write_page
from gateway.rules.deployment import HOLD_MS, EventKind
from gateway.rules.deployment.clock import TICK_MS

log = logging.getLogger(__name__)
_VIEWS = {"intervals": rows.intervals, "eea": rows.eeas, "regulation": rows.regulation}
_month = console.needs(
    "a month such as 2026-08", re.compile(r"2[01][0-9]{2}-(0[1-9]|1[0-2])").fullmatch
)
_hold = console.needs("a duration from 4s to 1h", lambda ms: TICK_MS <= ms <= 3_600_000)


@click.command()
@click.argument("source", type=console.PATH, required=False)
@with_option
@click.option(
    "--map", "map_path", type=console.PATH, metavar="MAP", help="The rules and the Resources."
)
@click.option("--events", type=console.PATH, metavar="CSV", help="Outages, EEAs and the like.")
@click.option("--month", metavar="YYYY-MM", callback=_month, help="Score this month alone.")
@click.option(
    "--resource", multiple=True, metavar="NAME", help="Only this Resource. May be repeated."
)
@click.option(
    "--hold",
    type=console.DURATION,
    default=f"{HOLD_MS // 1000}s",
    show_default=True,
    callback=_hold,
    help="How long a sample stands while no newer one comes.",
)
@click.option("--intervals", is_flag=True, help="Print five-minute intervals instead of months.")
@click.option("--eea", is_flag=True, help="Print each Energy Emergency Alert instead of months.")
@click.option("--regulation", is_flag=True, help="Print the Regulation limit instead of months.")
@click.option(
    "--example", is_flag=True, help="Score the bundled synthetic fleet instead of SOURCE."
)
@console.date_order_option
@console.format_option
@console.html_option
def deployment(
    source: Path | None,
    other: Path | None,
    map_path: Path | None,
    events: Path | None,
    month: str | None,
    resource: tuple[str, ...],
    hold: int,
    example: bool,
    format: str,
    html: Path | None,
    **views: bool,
) -> None:
    """Score how well each Resource followed dispatch: GREDP, CLREDP and ESREDP (8.1.1.4.1).

    SOURCE is an audit database, or a telemetry file with a --map that needs no devices or points.
    Exit status 1 means that a month or an EEA is not compliant.
    """
    view, *others = [name for name in _VIEWS if views[name]] or [""]
    if others:
        raise click.UsageError("give one of --intervals, --eea and --regulation at a time")
    if example == (source is not None):
        raise click.UsageError("give either SOURCE or --example")
    if source is None:
        source = EXAMPLES / "deployment" / "telemetry.csv"
        map_path = map_path or source.with_name("map.toml")
        log.info("reading the synthetic example in %s", source.parent)

    if other or is_sqlite(source):
        with timeline_of(source, other):
            pass  # Opening refuses logs that are not a pair's, and warns of gaps and overlaps.
    point_map = load_map(map_path, wired=False) if map_path else stored_map(source, other)
    names = console.as_in_map("resource", resource, point_map.resources, map_path or source)
    events = events or point_map.settings.deployment.events
    happened = read_events(events, point_map)
    if view == "regulation" and all(e.kind is not EventKind.SYSTEM_REGULATION for e in happened):
        raise bad_input("--regulation needs ERCOT's total as a system_regulation event", events)

    job = Job(source, point_map, map_path or source, happened, hold, month, frozenset(names), other)
    with console.progress("Scoring") as advance:
        report = score(job, advance, keep_intervals=view == "intervals" or html is not None)
    if html:
        write_page(
            deployment_page(report), html, [p for p in (source, other, map_path, events) if p]
        )
    _print(report, view, format)
    if report.failed:
        sys.exit(console.FOUND_A_PROBLEM)


def _print(report: Report, view: str, format: str) -> None:
    job = report.job
    used = f"{job.edition}, {rows.thresholds_used(job.edition, job.thresholds)}"
    with console.until_the_pipe_closes():
        if not view and format == "table":
            click.echo(f"Scored by {used}")
            for title, table in rows.overview(report):
                click.echo(f"\n{title}")
                console.print_rows(*table, format)
        else:
            console.print_rows(*(_VIEWS[view] if view else rows.months)(report), format)
            log.info("scored by %s", used)
    for warning in report.warnings:
        log.warning("%s", warning)
