"""`rlc-gateway audit export` and `audit prune`."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import TextIO

import click

from gateway.audit import prune as pruning
from gateway.audit import queries
from gateway.audit.database import is_sqlite, side_files
from gateway.audit.export import as_telemetry
from gateway.audit.merged import view_of
from gateway.audit.timeline import open_timeline
from gateway.cli.audit_common import log_argument, range_options, timeline_of
from gateway.clock import now_ms
from gateway.console import (
    PATH,
    TIME,
    format_option,
    progress,
    progress_beside_rows,
    until_the_pipe_closes,
)
from gateway.errors import bad_input
from gateway.files.output import printable, write_rows
from gateway.files.text import reason
from gateway.times import iso
from gateway.words import counted


@click.command()
@log_argument
@click.option("--view", type=click.Choice(list(queries.VIEWS)), help="Write this view instead.")
@click.option("--resource", metavar="NAME", help="This Resource alone.")
@range_options
@click.option("--output", type=PATH, metavar="FILE", help="Write to this file instead of stdout.")
@partial(format_option, default="csv")
def export(
    path: Path,
    other: Path | None,
    view: str | None,
    resource: str | None,
    from_ms: int | None,
    to_ms: int | None,
    output: Path | None,
    format: str,
) -> None:
    """Write a range as a telemetry file, which calc, report and rlc-sim run --replay read.

    With --view it writes that view. The CSV of either is safe to open in a spreadsheet.
    """
    if view and resource is not None and "resource" not in queries.VIEWS[view].filters:
        raise click.UsageError(f"the view {view} has no Resources to choose from")
    with (
        until_the_pipe_closes(),
        _whole_or_not_at_all(output, path, other or path)
        if output
        else nullcontext(sys.stdout) as out,
        timeline_of(path, other, from_ms, to_ms) as timeline,
        (progress if output else progress_beside_rows)("Exporting") as advance,
    ):
        if view:
            rows = view_of(timeline, view, from_ms, to_ms, {"resource": resource}, advance)
        else:
            name = None if resource is None else timeline.spelled("resource", resource)
            rows = as_telemetry(timeline, from_ms, to_ms, name, advance)
        write_rows(*rows, format, out)


@contextmanager
def _whole_or_not_at_all(output: Path, *logs: Path) -> Iterator[TextIO]:
    real = Path(os.path.realpath(output))
    if any(real in side_files(log) for log in logs) or (
        os.path.lexists(real) and is_sqlite(output)
    ):
        raise bad_input("belongs to a database, which an export never replaces", output)
    unfinished = real.with_name(f".{os.getpid()}.export.partial")
    try:
        with unfinished.open("x", encoding="utf-8", errors="backslashreplace", newline="") as file:
            yield file
        unfinished.replace(real)
    except OSError as error:
        raise bad_input(f"cannot be written: {reason(error)}", output) from None
    finally:
        with suppress(OSError):
            unfinished.unlink()


@click.command()
@log_argument
@click.option("--before", type=TIME, required=True, help="Delete what is older than this time.")
@click.option(
    "--archive",
    type=PATH,
    metavar="PATH",
    help="Save it first: in this new file, or in this folder.",
)
def prune(path: Path, other: Path | None, before: int, archive: Path | None) -> None:
    """Delete the old end of the log. The gateway may run on, and the rest still verifies.

    With --with it prunes both logs.
    """
    if before > now_ms():
        # A mistyped year would otherwise cost the whole log.
        raise click.BadParameter(f"{iso(before)} is in the future", param_hint="--before")
    if other is None:
        _prune(path, before, archive)
        return
    if archive and not archive.is_dir():
        raise bad_input("must be a folder, since each of two logs has its own archive", archive)
    with open_timeline(path, other):
        pass  # It refuses logs that are no pair's, before either is changed.
    for log in (path, other):
        click.echo(f"{printable(str(log))}: ", nl=False)
        _prune(log, before, archive)


def _prune(path: Path, before: int, archive: Path | None) -> None:
    with progress("Pruning") as advance:
        pruned = pruning.prune(path, before, archive, progress=advance)
    kept = f", and kept in {printable(str(pruned.archive))}" if pruned.archive else ""
    click.echo(f"{counted(pruned.steps, 'step')} before {iso(before)} removed{kept}")
    if pruned.spared:
        why = "a step that is dated later comes before them, since the clock was set back"
        click.echo(f"{counted(pruned.spared, 'older step')} kept: {why}", err=True)
