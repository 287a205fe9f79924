"""Two clocks: the wall's says when something happened, the monotonic one how long ago."""

import time
from typing import NamedTuple


def now_ms() -> int:
    return int(time.time() * 1000)


def monotonic() -> float:
    return time.monotonic()


class Instant(NamedTuple):
    time_ms: int
    monotonic: float

    @classmethod
    def now(cls) -> "Instant":
        return cls(now_ms(), monotonic())
