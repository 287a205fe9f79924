"""`rlc-gateway report availability`."""

import logging
import sys
from pathlib import Path

import click

from gateway import console
from gateway.cli.audit_common import log_argument, range_options, timeline_of
from gateway.reports.availability.page import availability_page
from gateway.reports.availability.report import Result, measure
from gateway.reports.html import write_page
from gateway.reports.periods import readable_time

log = logging.getLogger(__name__)


@click.command()
@log_argument
@range_options
@click.option(
    "--important", multiple=True, metavar="POINT", help="Hold this point to 90%. May be repeated."
)
@console.format_option
@console.html_option
def availability(
    path: Path,
    other: Path | None,
    from_ms: int | None,
    to_ms: int | None,
    important: tuple[str, ...],
    format: str,
    html: Path | None,
) -> None:
    """Measure each point's and each link's availability (3.10.7.5), the worst first.

    ERCOT judges points by the quarter and links by the month: choose one with --from and --to.
    Time with no record counts as unavailable. Exit status 1 means that a link is below 98%, or
    that fewer than 92% of the points reach their percentage.
    """
    with (
        timeline_of(path, other, from_ms, to_ms) as timeline,
        console.progress("Measuring") as advance,
    ):
        report = measure(timeline, from_ms, to_ms, important, advance)
    if html:
        write_page(availability_page(report), html, report.sources)
    with console.until_the_pipe_closes():
        console.print_rows(Result._fields, report.results, format)
    log.info("from %s to %s", readable_time(report.from_ms), readable_time(report.to_ms))
    for criterion in report.criteria:
        log.log(logging.INFO if criterion.passed else logging.WARNING, "%s", criterion)
    if not report.passed:
        sys.exit(console.FOUND_A_PROBLEM)
