"""`rlc-gateway report adequacy`."""

import logging
import sys
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import Any

import click

from gateway import console
from gateway.reports import EXAMPLES
from gateway.reports.adequacy import HOUR_COLUMNS, AdequacyReport, Figures, medium_term, short_term
from gateway.reports.adequacy_inputs import Sources
from gateway.reports.adequacy_page import adequacy_page, verdict
from gateway.reports.html import write_page
from gateway.reports.periods import iso_central
from gateway.rules.adequacy import HOUR_MS
from gateway.times import central, parse_time

log = logging.getLogger(__name__)
_EXAMPLE_START = "2026-08-03"


def _file(flag: str, help: str) -> Callable[..., Any]:
    return click.option(flag, type=console.PATH, metavar="FILE", help=help)


@click.command()
@click.option(
    "--term",
    type=click.Choice(["short", "medium"], case_sensitive=False),
    required=True,
    help="Each of 168 hours, or each week of 36 months from the second.",
)
@_file("--resources", "The fleet: resource, kind, technology, zone, seasonal_hsl.")
@_file("--plan", "Current Operating Plans, short term only: time, resource, status, hsl, lsl.")
@_file("--outages", "Outages: resource, start, end, status.")
@_file("--demand", "The Demand forecast: time, zone, demand_mw.")
@_file("--services", "Requirements: time, regup_mw, regdown_mw, rrs_mw, nonspin_mw.")
@_file("--constraints", "Optional. Constraints likely to bind: constraint, zone, start, end.")
@click.option(
    "--start",
    type=console.TIME,
    help="The first hour (short term; by default the plan's), or the first day (medium term).",
)
@click.option("--intervals", is_flag=True, help="Print each hour that falls short instead.")
@click.option("--example", is_flag=True, help="Use bundled synthetic files instead of your own.")
@console.date_order_option
@console.format_option
@console.html_option
def adequacy(
    term: str,
    start: int | None,
    intervals: bool,
    example: bool,
    format: str,
    html: Path | None,
    **files: Any,
) -> None:
    """Compare capacity with forecast Demand, system-wide and by Forecast Zone (3.2.3).

    Exit status 1 means that the system is deficient, or short of Ancillary Services, in some hour.
    """
    if example:
        if any(files.values()):
            raise click.UsageError("give either your own files or --example")
        folder = EXAMPLES / "adequacy"
        log.info("reading the synthetic example in %s", folder)
        files = {n: folder / f"{n}.csv" for n in files if term == "short" or n != "plan"}
        start = parse_time(_EXAMPLE_START) if start is None else start
    report = _report(term, files, start)
    if html:
        write_page(adequacy_page(report), html, list(report.inputs.sources.paths.values()))
    columns = HOUR_COLUMNS if intervals else report.columns
    rows = report.shortfalls.values() if intervals else chain(*report.rows.values())
    cells = ([_cell(row, name) for name in columns] for row in rows)
    with console.until_the_pipe_closes():
        console.print_rows(columns, cells, format)
    log.info("%s", verdict(report))
    if report.shortfalls:
        sys.exit(console.FOUND_A_PROBLEM)


def _report(term: str, files: dict[str, Any], start: int | None) -> AdequacyReport:
    needed = ["resources", "outages", "demand", "services", "plan" if term == "short" else "start"]
    given = files | {"start": start}
    if absent := [f"--{name}" for name in needed if given.get(name) is None]:
        raise click.UsageError(f"--term {term} needs {', '.join(absent)}; or try --example")
    if start is not None and start % HOUR_MS:
        raise click.UsageError("--start needs the start of an hour")
    if term == "short":
        return short_term(Sources(**files), files["plan"], start)
    assert start is not None
    if files.get("plan"):
        raise click.UsageError("--term medium takes no --plan: a plan covers only the first week")
    return medium_term(Sources(**files), central(start).date())


def _cell(row: Figures, column: str) -> object:
    if column == "time":
        return iso_central(row[column])
    # Rounded, because a sum of thousands of floats ends in digits that mean nothing.
    value = row.get(column)
    return round(value, 6) + 0.0 if isinstance(value, float) else value
