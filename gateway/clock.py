"""Two clocks: the wall's says when something happened, the monotonic one how long ago."""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

# Seconds that count a suspension of the machine too, in which values grow old as ever. Python's
# own monotonic clock does that only on Windows.
monotonic: Callable[[], float] = partial(time.monotonic)
if sys.platform == "linux":
    monotonic = partial(time.clock_gettime, time.CLOCK_BOOTTIME)
elif sys.platform == "darwin":
    monotonic = partial(time.clock_gettime, time.CLOCK_MONOTONIC)


def now_ms() -> int:
    return int(time.time() * 1000)


class Instant(NamedTuple):
    time_ms: int
    monotonic: float

    @classmethod
    def now(cls) -> "Instant":
        return cls(now_ms(), monotonic())


class Ticks:
    """The multiples of a period on the monotonic clock. What is done at each does not drift."""

    def __init__(self, period_s: float) -> None:
        self._period_s, self._next = period_s, 0.0

    def take(self, now: Instant) -> bool:
        """Whether one has passed since the last was taken."""
        if is_due := now.monotonic >= self._next:
            self._next = (now.monotonic // self._period_s + 1) * self._period_s
        return is_due
