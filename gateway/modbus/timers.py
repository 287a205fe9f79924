"""Timers for links. A fleet sets a thousand in each scan, and many of them fall due together."""

import asyncio
from collections.abc import Callable
from functools import lru_cache

from gateway.clock import monotonic

_TICK_S = 0.002

# The callbacks that share one timer of the loop. To cancel one, pop it.
Tick = dict[Callable[[], None], None]


def call_at(loop: asyncio.AbstractEventLoop, at: float, callback: Callable[[], None]) -> Tick:
    """It is called at the first tick after this time of `clock.monotonic`."""
    ticks, number = _ticks_of(loop), at // _TICK_S + 1
    if (tick := ticks.get(number)) is None:
        tick = ticks[number] = {}
        # The loop counts whole milliseconds, and a link that was woken early would spin.
        loop.call_later(number * _TICK_S - monotonic() + 0.001, _ring, ticks, number)
    tick[callback] = None
    return tick


@lru_cache(1)
def _ticks_of(_loop: asyncio.AbstractEventLoop) -> dict[float, Tick]:
    return {}


def _ring(ticks: dict[float, Tick], number: float) -> None:
    for callback in list(ticks.pop(number)):
        callback()
