"""The operating system's signals, for a command that runs until it is stopped.

The handlers are Python's own, since the event loop's do not exist on Windows. This module is loaded
before all others, so it imports nothing that is slow.
"""

import os
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

STOP = (signal.SIGINT, signal.SIGTERM)
RELOAD = (signal.SIGHUP,) if hasattr(signal, "SIGHUP") else ()

_held: set[int] = set()


def while_starting(hold: Sequence[signal.Signals] = ()) -> None:
    """Exit at once on a stop signal, and keep the signals in `hold` until `caught` takes them.

    Imports and a large map take seconds, during which nothing is open that needs closing. Raising
    an exception would be unreliable, because a library may swallow it or wrap it.
    """
    for number in STOP:
        signal.signal(number, lambda *_: os._exit(0))
    for number in hold:
        signal.signal(number, lambda received, _frame: _held.add(received))


@contextmanager
def caught(numbers: Sequence[signal.Signals], react: Callable[[str], object]) -> Iterator[None]:
    """Within the block, the running loop calls `react` with each arriving signal's name."""
    import asyncio

    loop = asyncio.get_running_loop()

    def handle(number: int, _frame: object = None) -> None:
        loop.call_soon_threadsafe(react, signal.Signals(number).name)

    former = {number: signal.signal(number, handle) for number in numbers}
    for held in _held.intersection(numbers):
        _held.remove(held)
        handle(held)
    try:
        yield
    finally:
        for number, handler in former.items():
            signal.signal(number, handler)
