"""`rlc-gateway audit limits`, the commands of the other views, and `audit sql`."""

from itertools import chain, islice
from pathlib import Path

import click

from gateway.audit import queries
from gateway.audit.merged import run_sql_on, view_of
from gateway.cli.audit_common import log_argument, range_options, timeline_of
from gateway.console import (
    format_option,
    print_rows,
    progress_beside_rows,
    until_the_pipe_closes,
)
from gateway.times import iso


def _command_for(view: str) -> click.Command:
    def show(
        path: Path,
        other: Path | None,
        from_ms: int | None,
        to_ms: int | None,
        format: str,
        **filters: str | None,
    ) -> None:
        with (
            until_the_pipe_closes(),
            timeline_of(path, other, from_ms, to_ms) as timeline,
            progress_beside_rows(view) as advance,
        ):
            columns, rows = view_of(timeline, view, from_ms, to_ms, filters, advance)
            first = list(islice(rows, 1))
            print_rows(columns, chain(first, rows), format)
        # Rows are printed in UTC, and a time copied from one without its Z is hours off.
        ends = {"from": from_ms, "to": to_ms}
        if not first and (asked := [f"{end} {iso(ms)}" for end, ms in ends.items() if ms]):
            click.echo(f"no rows {' '.join(asked)}; a time without an offset is Central", err=True)

    command = log_argument(range_options(format_option(show)))
    for name in reversed(queries.VIEWS[view].filters):
        does = f"Only the rows of this {name}."
        if (view, name) == ("summaries", "resource"):
            does = "This Resource's share of each item, instead of the fleet's sum."
        command = click.option(f"--{name}", metavar="NAME", help=does)(command)
    return click.command(view, help=queries.VIEWS[view].about)(command)


limits = _command_for("limits")
telemetry = _command_for("telemetry")
summaries = _command_for("summaries")
qse_summaries = _command_for("qse_summaries")
postings = _command_for("postings")
writes = _command_for("writes")
events = _command_for("events")
scores = _command_for("scores")


@click.command()
@log_argument
@click.argument("query")
@format_option
def sql(path: Path, other: Path | None, query: str, format: str) -> None:
    """Run one SELECT of your own. Nothing can be changed by it."""
    with until_the_pipe_closes(), timeline_of(path, other) as timeline:
        print_rows(*run_sql_on(timeline, query), format)
