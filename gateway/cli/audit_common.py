"""What the audit commands share: the log, and a range of time."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Any

import click

from gateway.audit.timeline import Timeline, open_timeline
from gateway.clock import now_ms
from gateway.console import DURATION, PATH, TIME

Command = Callable[..., None]

log = logging.getLogger(__name__)

with_option = click.option(
    "--with", "other", type=PATH, metavar="DB2", help="The other log of a standby pair, as well."
)


def log_argument(command: Command) -> Command:
    """Passes `path` and `other`."""
    return click.argument("path", metavar="DB", type=PATH)(with_option(command))


@contextmanager
def timeline_of(
    path: Path, other: Path | None, from_ms: int | None = None, to_ms: int | None = None
) -> Iterator[Timeline]:
    """Open the logs, and say on stderr where a pair's record of the range is not continuous."""
    with open_timeline(path, other) as timeline:
        if other:
            for seam in timeline.seams(from_ms, to_ms):
                log.log(logging.INFO if seam.kind == "gap" else logging.WARNING, "%s", seam)
        elif timeline.is_paired:
            log.warning("%s is one log of a pair: add the other with --with", path)
        yield timeline


def range_options(command: Command) -> Command:
    """Passes `from_ms` and `to_ms`."""

    @click.option("--from", "from_ms", type=TIME, help='From this time, as in "2026-08-05 14:00".')
    @click.option("--to", "to_ms", type=TIME, help="Up to, and not including, this time.")
    @click.option("--last", type=DURATION, help="So long before now, or before --to, as in 15m.")
    @wraps(command)
    def ranged(from_ms: int | None, to_ms: int | None, last: int | None, **others: Any) -> None:
        if last is not None:
            if from_ms is not None:
                raise click.UsageError("give either --from or --last")
            from_ms = max(0, (now_ms() if to_ms is None else to_ms) - last)
        if from_ms is not None and to_ms is not None and from_ms >= to_ms:
            raise click.UsageError("the range is empty: --to must be later than its start")
        command(from_ms=from_ms, to_ms=to_ms, **others)

    return ranged
