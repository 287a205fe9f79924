"""Four-second ticks, five-minute clock intervals and Central months.

A tick is a moment at which telemetry is sampled. Ticks and intervals are counted from the Unix
epoch. Central time differs from UTC by whole hours, so they line up with its clock in every season.
"""

from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

MINUTE_MS = 60_000
TICK_MS = 4_000
INTERVAL_MS = 5 * MINUTE_MS
TICKS = INTERVAL_MS // TICK_MS
# Ours: an interval is scored only if it has 90% of its 75 samples.
ENOUGH_TICKS = 68

_CENTRAL = ZoneInfo("America/Chicago")


def next_tick(time_ms: int) -> int:
    """The first tick at or after a time, which is the first to see a value that arrived then."""
    return -(-time_ms // TICK_MS)


def interval_start(time_ms: int) -> int:
    return time_ms - time_ms % INTERVAL_MS


def interval_end(time_ms: int) -> int:
    """The first interval boundary at or after a time."""
    return time_ms + -time_ms % INTERVAL_MS


@lru_cache(maxsize=64)
def month_of(time_ms: int) -> str:
    return f"{datetime.fromtimestamp(time_ms // 1000, _CENTRAL):%Y-%m}"


@lru_cache(maxsize=64)
def month_span(month: str) -> tuple[int, int]:
    """When a month such as 2026-03 begins, and when the next does."""
    year, number = map(int, month.split("-"))
    first = datetime(year, number, 1, tzinfo=_CENTRAL)
    following = datetime(year + number // 12, number % 12 + 1, 1, tzinfo=_CENTRAL)
    return int(first.timestamp()) * 1000, int(following.timestamp()) * 1000
