"""Times and stretches of time, as the reports print them."""

from collections.abc import Iterable, Sequence

from gateway.times import central
from gateway.words import first_few


def iso_central(time_ms: int) -> str:
    """ISO 8601 in Central time, whose offset tells November's two 01:00 hours apart."""
    return central(time_ms).isoformat()


def readable_time(time_ms: int) -> str:
    return f"{central(time_ms):%Y-%m-%d %H:%M %Z}"


def stretches(starts_ms: Iterable[int], length_ms: int) -> list[tuple[int, int]]:
    """Periods in time order, joined where they touch, as (start, end)."""
    joined: list[tuple[int, int]] = []
    for start in starts_ms:
        touches = joined and joined[-1][1] == start
        joined.append((joined.pop()[0] if touches else start, start + length_ms))
    return joined


def name_stretches(spans: Sequence[tuple[int, int]]) -> str:
    return first_few([f"{readable_time(start)} to {readable_time(end)}" for start, end in spans])
