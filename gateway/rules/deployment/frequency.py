"""The grid's frequency at each tick, from readings that may come in any order."""

from array import array
from math import isnan, nan
from typing import TypeGuard

from gateway.rules.deployment.clock import TICK_MS, TICKS, next_tick
from gateway.rules.deployment.formulas import frequency_deviation

# The age that marks a tick with no reading.
_EMPTY = 0xFFFF


def plausible(hz: float | None) -> TypeGuard[float]:
    """A meter that has lost its voltage reads 0, and the grid does not run outside this range."""
    return hz is not None and 55.0 <= hz <= 65.0


class Frequency:
    """Keeps, for each tick, the last reading of the four seconds before it."""

    def __init__(self, hold_ms: int) -> None:
        # True once a reading has arrived for a tick that was already scored without it.
        self.came_late = False
        self._hold_ms = hold_ms
        # By interval: each tick's reading, and how many milliseconds before its tick that came.
        self._intervals: dict[int, tuple[array[float], array[int]]] = {}
        self._asked, self._answer, self._latest_asked = -1, nan, -1

    def add(self, time_ms: int, hz: float | None) -> None:
        tick = next_tick(time_ms)
        interval, n = divmod(tick, TICKS)
        if interval not in self._intervals:
            self._intervals[interval] = array("d", [nan]) * TICKS, array("H", [_EMPTY]) * TICKS
        readings, ages = self._intervals[interval]
        age = tick * TICK_MS - time_ms
        # A later reading replaces an earlier one. Of two at one time, the first usable one stays.
        if age > ages[n] or (age == ages[n] and not isnan(readings[n])):
            return
        if not plausible(hz):
            if age == ages[n]:
                return
            hz = nan
        readings[n], ages[n] = hz, age
        if tick <= self._latest_asked:
            self.came_late, self._asked = True, -1

    def deviation(self, tick: int) -> float:
        """Hz above 60, or NaN if the last reading is unusable or older than the hold time."""
        if tick != self._asked:
            self._asked, self._answer = tick, self._look_back(tick)
            if tick > self._latest_asked:
                self._latest_asked = tick
        return self._answer

    def forget_before(self, time_ms: int) -> None:
        oldest = (time_ms - self._hold_ms) // TICK_MS // TICKS
        self._intervals = {i: kept for i, kept in self._intervals.items() if i >= oldest}

    def _look_back(self, tick: int) -> float:
        back = 0
        while back * TICK_MS < self._hold_ms:
            interval, n = divmod(tick - back, TICKS)
            if (kept := self._intervals.get(interval)) is None:
                back += n + 1
            elif (age := kept[1][n]) == _EMPTY:
                back += 1
            else:
                holds = back * TICK_MS + age < self._hold_ms
                return frequency_deviation(kept[0][n]) if holds else nan
        return nan
