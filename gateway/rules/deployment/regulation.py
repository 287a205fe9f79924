"""How fast Load Frequency Control (LFC) moved each QSE's Regulation. Paragraph (1)."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from gateway.rules.deployment.clock import INTERVAL_MS, TICK_MS, TICKS, next_tick
from gateway.rules.deployment.events import Calendar, EventKind
from gateway.rules.deployment.formulas import DECIMALS, regulation_deployment_limit
from gateway.rules.model import Resource
from gateway.rules.telemetry import Telemetry


class RegulationInterval(NamedTuple):
    start_ms: int
    qse: str | None
    limit_mw: float
    largest_mw: float
    cycles_over: int


class RegulationChanges:
    """The change in each QSE's deployed Regulation in each four-second cycle.

    A change between samples that lie further apart is spread evenly over the cycles between them,
    which is the least that LFC can have done.
    """

    def __init__(self, hold_ms: int) -> None:
        self._hold_ms = hold_ms
        self._last: dict[str, tuple[int, float]] = {}
        self._changes: dict[tuple[int, str], array[float]] = defaultdict(
            lambda: array("d", [0.0]) * TICKS
        )

    def observe(self, time_ms: int, resource: Resource, t: Telemetry) -> None:
        last = self._last.pop(resource.name, None)
        if "reg_deployed" in t.impaired or "status" in t.impaired:
            return
        tick = next_tick(time_ms)
        self._last[resource.name] = tick, t.reg_deployed
        if last and t.reg_deployed != last[1] and (tick - last[0]) * TICK_MS <= self._hold_ms:
            cycles = range(min(last[0] + 1, tick), tick + 1)
            change = (t.reg_deployed - last[1]) / len(cycles)
            for cycle in cycles:
                self._changes[cycle // TICKS, resource.qse or ""][cycle % TICKS] += change

    def intervals(self, calendar: Calendar) -> Iterator[RegulationInterval]:
        """The intervals in which Regulation moved, and for which an event gives ERCOT's total."""
        for (number, qse), changes in sorted(self._changes.items()):
            start_ms = number * INTERVAL_MS
            events = calendar.during(start_ms)
            if totals := [e.mw for e in events if e.kind is EventKind.SYSTEM_REGULATION]:
                limit = round(regulation_deployment_limit(max(totals)), DECIMALS)
                sizes = [round(abs(change), DECIMALS) for change in changes]
                over = sum(size > limit for size in sizes)
                yield RegulationInterval(start_ms, qse or None, limit, max(sizes), over)
