"""What the audit commands share: the log, a range of time, and a reader that may hang up."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import wraps
from typing import Any

import click

from gateway.cli.common import DURATION, PATH, TIME, progress
from gateway.clock import now_ms

Command = Callable[..., None]
Advance = Callable[[float], None]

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


def progress_beside_rows(label: str) -> AbstractContextManager[Advance]:
    """Rows on the terminal are progress enough, and a bar would tear them."""
    return nullcontext(lambda _done: None) if sys.stdout.isatty() else progress(label)


@contextmanager
def until_the_pipe_closes() -> Iterator[None]:
    """`| head` has seen all that it wants, which is no fault and must not set the status."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        # Or Python would try the rest of its buffer again as it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
