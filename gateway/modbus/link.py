"""One task for each host and port: whose turn it is to use the socket, and for what."""

import asyncio
import random
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from math import ceil, floor, inf
from typing import Protocol

from gateway.clock import monotonic, now_ms
from gateway.modbus.channel import Channel, Health
from gateway.modbus.faults import DeviceError, NoConnectionError
from gateway.modbus.outbox import Outbox, Write
from gateway.modbus.planner import Read, plan_reads
from gateway.modbus.reader import Reader, Reading
from gateway.points.network import Endpoint
from gateway.points.outcome import Outcome
from gateway.points.point import SERVER, Point
from gateway.points.point_map import PointMap
from gateway.points.tls import tls_context

MAX_BACKOFF_S = 10.0
# Links scan in groups spread over the period, so that a large fleet's replies do not queue up.
_LINKS_PER_GROUP = 100


class Listener(Protocol):
    def scanned(self, unit: "Unit", readings: list[Reading]) -> None: ...

    def health_changed(self, health: Health) -> None: ...

    def is_current(self) -> bool: ...


class Unit:
    """One device of the map, on its link."""

    def __init__(self, link: "Link", health: Health, reads: list[Read]) -> None:
        self.link, self.health, self.reads = link, health, reads
        self.reader = Reader(link.channel, health, reads)
        self.outbox = Outbox(link.channel, health)
        self.due = 0.0
        self.failures = 0
        self.wrote_since_scan = False
        # Its last scan or write went unanswered, so the next is likely to cost a timeout.
        self.silent = False

    def post(self, source: object, writes: Sequence[Write]) -> None:
        self.outbox.post(source, writes)
        self.link.wake()


class Link:
    """Writes go first, then scans. A device that is down gets the time that is left over."""

    def __init__(self, channel: Channel, period_s: float, phase_s: float) -> None:
        self.channel = channel
        self.units: list[Unit] = []
        self._period_s, self._origin = period_s, phase_s
        self._waiter: asyncio.Future[None] | None = None
        self._last_scan = -inf
        self._retried_since_scan = False

    async def run(self, listener: Listener, start: float) -> None:
        self._listener = listener
        self._origin += start
        for unit in self.units:
            unit.due = self._origin
        try:
            while True:
                await self._take_turn()
        finally:
            self.channel.close()
            for unit in self.units:
                unit.outbox.abandon()

    def wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    async def _take_turn(self) -> None:
        now = monotonic()
        first: Unit | None = None
        down = []
        for unit in self.units:
            if unit.silent:
                down.append(unit)
            elif unit.outbox.waiting and not (unit.wrote_since_scan and unit.due <= now):
                return await self._write(unit)
            elif first is None or unit.due < first.due:
                first = unit
        scan_at, retry_at = first.due if first else inf, inf
        if down:
            unit = min(down, key=_retry_wish)
            retry_at = self._retry_time(unit, now, scan_at)
            if retry_at <= now:
                self._retried_since_scan = True
                return await (self._scan(unit) if unit.due <= now else self._write(unit))
        if first and scan_at <= now:
            await self._scan(first)
            self._last_scan, self._retried_since_scan = monotonic(), False
            return None
        return await self._sleep(min(scan_at, retry_at) - now)

    def _retry_time(self, unit: Unit, now: float, scan_at: float) -> float:
        """When a likely timeout hurts least: after the others' limits have gone out."""
        if scan_at == inf:
            return _retry_wish(unit)
        if now > unit.due + MAX_BACKOFF_S and not self._retried_since_scan:
            return now
        at = max(now, _retry_wish(unit), self._last_scan + min(self._period_s / 4, 0.5))
        fits = at + unit.health.device.timeout_s <= scan_at
        first_of_scan = not self._retried_since_scan and at < self._last_scan + self._period_s / 2
        return at if fits or first_of_scan else inf

    async def _scan(self, unit: Unit) -> None:
        health, started = unit.health, monotonic()
        readings, fault = await unit.reader.scan(self._period_s / 2)
        now = monotonic()
        health.scans, health.scan_s = health.scans + 1, now - started
        next_tick = self._tick_after(now)
        if health.up and not fault:
            health.overruns += max(0, round((next_tick - unit.due) / self._period_s) - 1)
        unit.due, unit.wrote_since_scan, unit.silent = next_tick, False, health.up is False
        if readings:
            if health.up is False and not fault:
                unit.outbox.abandon()  # The engine is about to send everything anew.
            self._judge(unit, fault)
        elif health.up is False:
            unit.due = self._after_backoff(unit)
        self._listener.scanned(unit, readings)

    async def _write(self, unit: Unit) -> None:
        unit.wrote_since_scan = True
        requests = unit.health.requests
        if fault := await unit.outbox.send(self._listener.is_current):
            unit.silent = True
        # Without reads, its writes are all that we know of it.
        if not unit.reads and (fault or unit.health.requests > requests):
            self._judge(unit, fault)

    def _judge(self, unit: Unit, fault: DeviceError | None) -> None:
        health = unit.health
        unit.failures, unit.silent = unit.failures + 1 if fault else 0, fault is not None
        health.cause = str(fault) if fault else None
        if health.up is not (fault is None):
            health.up, health.since_ms = fault is None, now_ms()
            unit.due = min(unit.due, self._tick_after(monotonic()))
            self._listener.health_changed(health)
        if fault is None:
            return
        unit.due = self._after_backoff(unit)
        if isinstance(fault, NoConnectionError):
            unit.outbox.abandon(Outcome.NO_CONNECTION)
        elif all(other.silent for other in self.units if other.reads or other.health.up):
            self.channel.use_other_address()

    def _after_backoff(self, unit: Unit) -> float:
        """One miss costs no scan. After that the wait grows, with jitter."""
        now = monotonic()
        if unit.failures <= 1:
            return self._tick_after(now)
        longest = max(MAX_BACKOFF_S - unit.health.device.timeout_s, MAX_BACKOFF_S / 2)
        wait = min(self._period_s * 1.5 ** min(unit.failures - 1, 20), longest)
        return now + wait * random.uniform(0.6, 1.0)

    def _tick_after(self, now: float) -> float:
        """Ticks count from the start, so they do not drift. One that has passed is skipped."""
        return self._origin + (floor((now - self._origin) / self._period_s) + 1) * self._period_s

    async def _sleep(self, seconds: float) -> None:
        loop = asyncio.get_running_loop()
        self._waiter = loop.create_future()
        # Timers count whole milliseconds, and one that fired early would have us spin.
        timer = loop.call_later(seconds + 0.001, self.wake)
        try:
            await self._waiter
        finally:
            timer.cancel()


def _retry_wish(unit: Unit) -> float:
    """A device that does not answer reads may still take the flags that say so."""
    return -inf if unit.outbox.waiting and not unit.wrote_since_scan else unit.due


def plan_links(point_map: PointMap) -> list[Link]:
    """A link for each host and port that has points. Nothing is opened yet."""
    inputs: dict[str, list[Point]] = {}
    for point in point_map.points:
        if point.device != SERVER:
            inputs.setdefault(point.device, []).extend([point] if point.is_input else [])
    devices, period_s = point_map.settings.devices, point_map.settings.scan.period_s
    sharing: dict[Endpoint, list[str]] = defaultdict(list)
    for name in filter(inputs.__contains__, devices):
        sharing[devices[name].endpoint].append(name)

    links = []
    context_of = cache(tls_context)  # For this map alone: a reload reads the files again.
    groups = ceil(len(sharing) / _LINKS_PER_GROUP)
    for index, (endpoint, names) in enumerate(sharing.items()):
        first = devices[names[0]]
        channel = Channel(first, context_of(first.tls) if first.tls else None)
        link = Link(channel, period_s, phase_s=index % groups / groups * period_s)
        for name in names:
            health = Health(name, devices[name], endpoint)
            link.units.append(Unit(link, health, plan_reads(inputs[name], devices[name])))
        links.append(link)
    return links
