"""Timers for links. A fleet sets a thousand in each scan, and many of them fall due together."""

import asyncio
from collections.abc import Callable
from functools import lru_cache
from math import inf

from gateway.clock import monotonic

_GRAIN_S = 0.002

# The timers that share one timer of the loop, each with its callback.
_Group = dict["Timer", Callable[[], None]]


class Timer:
    """It rings once, a little after `at`, which is a time of `clock.monotonic`."""

    __slots__ = ("_group", "at")

    def __init__(self) -> None:
        self.at = inf
        self._group: _Group = {}

    def set(self, loop: asyncio.AbstractEventLoop, at: float, callback: Callable[[], None]) -> None:
        """This replaces what it was set to before."""
        self.cancel()
        groups, number = _groups_of(loop), at // _GRAIN_S + 1
        if number not in groups:
            groups[number] = {}
            # The loop counts whole milliseconds, and a link that was woken early would spin.
            loop.call_later(number * _GRAIN_S - monotonic() + 0.001, _ring, groups, number)
        self.at, self._group = at, groups[number]
        self._group[self] = callback

    def cancel(self) -> None:
        self._group.pop(self, None)
        self.at = inf


@lru_cache(1)
def _groups_of(_loop: asyncio.AbstractEventLoop) -> dict[float, _Group]:
    return {}


def _ring(groups: dict[float, _Group], number: float) -> None:
    for timer, callback in list(groups.pop(number).items()):
        timer.cancel()
        callback()
