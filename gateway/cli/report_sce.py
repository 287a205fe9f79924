"""`rlc-gateway report sce`."""

import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from gateway import console
from gateway.reports import EXAMPLES
from gateway.reports.html import write_page
from gateway.reports.periods import iso_central, name_stretches
from gateway.reports.sce import Month, Period, score
from gateway.reports.sce_file import read_sce
from gateway.reports.sce_page import sce_page
from gateway.rules.sce import Constants

log = logging.getLogger(__name__)
_DEFAULTS = Constants()


def _setting(flag: str, default: float, low: float, high: float, help: str) -> Callable[..., Any]:
    check = console.needs(f"a number from {low:g} to {high:g}", lambda value: low <= value <= high)
    return click.option(flag, default=default, show_default=True, callback=check, help=help)


@click.command()
@click.argument("file", type=console.PATH, required=False)
@click.option("--example", is_flag=True, help="Score the bundled synthetic file instead of FILE.")
@click.option("--intervals", is_flag=True, help="Print ten-minute periods instead of months.")
@_setting("--k", _DEFAULTS.k, 0.01, 10, "The constant K of the ten-minute limit.")
@_setting("--e10", _DEFAULTS.e10, 0.0001, 1, "E10, in Hz.")
@_setting("--epsilon1", _DEFAULTS.epsilon1, 0.0001, 1, "The one-minute frequency bound, in Hz.")
@_setting("--cycle", 4.0, 0.1, 600, "The control cycle of the Regulation limit, in seconds.")
@console.date_order_option
@console.format_option
@console.html_option
def sce(
    file: Path | None,
    example: bool,
    intervals: bool,
    k: float,
    e10: float,
    epsilon1: float,
    cycle: float,
    format: str,
    html: Path | None,
) -> None:
    """Score Schedule Control Error, as the zonal market did until 2010.

    This is history (Protocols 6.10.5.3), and its two equations are reconstructed.
    For today's market, see report deployment.

    FILE has a row per QSE per minute or faster: time, qse, sce_mw, generation_mw, frequency, bias,
    schedule_mw, balancing_mw, regup_mw, regdown_mw. Exit status 1 means that a QSE failed a month
    or could not be scored.
    """
    if example == (file is not None):
        raise click.UsageError("give either FILE or --example")
    if file is None:
        file = EXAMPLES / "sce.csv"
        log.info("reading the synthetic example %s", file)
    with console.progress("Reading") as advance:
        report = score(read_sce(file, advance), Constants(k, e10, epsilon1), cycle)
    if html:
        write_page(sce_page(report), html, [file])
    with console.until_the_pipe_closes():
        if intervals:
            periods = ((iso_central(p.start), *p[1:]) for p in report.periods)
            console.print_rows(Period._fields, periods, format)
        else:
            console.print_rows(Month._fields, report.months, format)
    for note in report.notes:
        log.info("%s", note)
    for gap in report.gaps:
        log.warning("%s: %s for %s", gap.qse, gap.cause, name_stretches(gap.stretches))
    if report.found_a_problem:
        sys.exit(console.FOUND_A_PROBLEM)
