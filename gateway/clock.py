"""Two clocks: the wall's says when something happened, the monotonic one how long ago."""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

# Python's monotonic clock leaves a suspension out on Linux and macOS, and counts it on Windows.
ticks: Callable[[], float] = time.monotonic
if sys.platform == "linux":
    ticks = partial(time.clock_gettime, time.CLOCK_BOOTTIME)
elif sys.platform == "darwin":
    ticks = partial(time.clock_gettime, time.CLOCK_MONOTONIC)


def now_ms() -> int:
    return int(time.time() * 1000)


def monotonic() -> float:
    """Seconds that count a suspension of the machine too, in which values grow old as ever."""
    return ticks()


class Instant(NamedTuple):
    time_ms: int
    monotonic: float

    @classmethod
    def now(cls) -> "Instant":
        return cls(now_ms(), monotonic())
