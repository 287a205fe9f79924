"""Where a plot's ticks fall: on round numbers, and on round times of the Central clock."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from math import ceil, floor, log10

from gateway.times import CENTRAL, central, to_ms

_MOST_TIME_TICKS = 10
_STEP_MINUTES = (1, 5, 15, 30, 60, 120, 180, 360, 720, *(days * 1440 for days in (1, 2, 4, 7, 14)))
_STEP_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120, 600)


def value_ticks(values: Iterable[float]) -> list[float]:
    """Round numbers, evenly spaced, from at or below the least value to the greatest or above."""
    ordered = sorted(values) or [0.0]
    low, high = ordered[0], ordered[-1]
    if high - low <= 1e-6 * max(abs(high), 1):
        high = low + max(abs(low) / 10, 1)
    rough = (high - low) / 6
    step = next(s for m in (1, 2, 5, 10) if (s := m * 10.0 ** floor(log10(rough))) >= rough)
    return [n * step for n in range(floor(low / step), ceil(high / step) + 1)]


def time_ticks(start_ms: int, end_ms: int) -> list[tuple[int, str]]:
    """Each tick's time and label. Days and months start at Central midnight in every season."""
    first, last = (central(time_ms).replace(tzinfo=None) for time_ms in (start_ms, end_ms))
    midnight = datetime.combine(first, datetime.min.time())
    least = (last - first) / _MOST_TIME_TICKS
    if step := next((s for m in _STEP_MINUTES if (s := timedelta(minutes=m)) >= least), None):
        clock = [midnight + n * step for n in range((last - midnight) // step + 1)]
        labels = [f"{t:%H:%M}" if t.hour or t.minute else f"{t:%b} {t.day}" for t in clock]
    else:
        months = next(m for m in _STEP_MONTHS if timedelta(days=31 * m) >= least)
        clock = [
            midnight.replace(year=n // 12, month=n % 12 + 1, day=1)
            for n in range(first.year * 12, (last.year + 1) * 12, months)
        ]
        labels = [f"{t:%b %Y}" for t in clock]
    # March's skipped 02:00 falls on 03:00, whose label comes later and replaces it.
    ticks = {to_ms(t.replace(tzinfo=CENTRAL)): text for t, text in zip(clock, labels, strict=True)}
    return [(time_ms, text) for time_ms, text in ticks.items() if start_ms <= time_ms <= end_ms]
