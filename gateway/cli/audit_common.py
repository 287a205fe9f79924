"""What the audit commands share: the log, and a range of time."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from gateway.clock import now_ms
from gateway.console import DURATION, PATH, TIME

Command = Callable[..., None]

log_argument = click.argument("path", metavar="DB", type=PATH)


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
