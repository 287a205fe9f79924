"""One task for each host and port: whose turn it is to use the socket, and for what."""

import asyncio
import random
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import cache, partial
from math import ceil, floor, inf
from typing import Protocol

from gateway.clock import monotonic, now_ms
from gateway.door import Reading
from gateway.modbus.channel import Channel
from gateway.modbus.commands import Block, Command
from gateway.modbus.connection import ModbusHealth
from gateway.modbus.decoder import Decoder
from gateway.modbus.faults import DeviceError, NoConnectionError, RefusedError
from gateway.modbus.outbox import Outbox
from gateway.modbus.planner import plan_reads
from gateway.modbus.reader import Reader
from gateway.modbus.settings import ModbusDevice
from gateway.modbus.timers import Timer
from gateway.points.network import Endpoint
from gateway.points.outcome import Outcome
from gateway.points.point import Point
from gateway.points.tls import tls_context

MAX_BACKOFF_S = 10.0
# Links scan in groups spread over the period, so that a large fleet's replies do not queue up.
_LINKS_PER_GROUP = 100
# The first scans are spread over only this much of the period, since the plants wait for them.
_FIRST_SPREAD = 1 / 8


class LinkOwner(Protocol):
    """Whom a running link reports to."""

    gate_is_open: Callable[[], bool]

    def scanned(self, station: "Station", readings: list[Reading]) -> None: ...

    def health_changed(self, station: "Station") -> None: ...

    def address_changed(self, station: "Station") -> None: ...

    def settled(self, station: "Station", command: Command, outcome: str) -> None: ...


class Station:
    """One device of the map, on its link."""

    def __init__(self, link: "Link", health: ModbusHealth, points: Sequence[Point]) -> None:
        self.link, self.health, self.reads = link, health, plan_reads(points, health.device)
        self.reader = Reader(link.channel, health, self.reads)
        self.decoder = Decoder(self.reads, points)
        self.outbox = Outbox(link.channel, health)
        self.identity = health.device.identity
        self.due = 0.0
        self.answered_at = health.endpoint
        self.failures = 0
        self.wrote_since_scan = False
        # Its last scan or write went unanswered, so the next is likely to cost a timeout.
        self.silent = False

    def post(self, block: Block, commands: Sequence[Command]) -> None:
        if commands or block in self.outbox.waiting:
            self.outbox.post(block, commands)
            self.link.wake()


class Link:
    """Writes go first, then scans. A device that is down gets the time that is left over."""

    _owner: LinkOwner

    def __init__(
        self, endpoint: Endpoint, channel: Channel, period_s: float, phase_s: float
    ) -> None:
        self.endpoint, self.channel = endpoint, channel
        self.stations: list[Station] = []
        self._period_s, self._origin = period_s, phase_s
        self._waiter: asyncio.Future[None] | None = None
        self._timer = Timer()
        self._last_scan = -inf
        self._retried_since_scan = False

    def report_to(self, owner: LinkOwner) -> None:
        """Call it before `run`."""
        self._owner = owner
        for station in self.stations:
            station.outbox.settle = partial(owner.settled, station)
            station.outbox.gate_is_open = owner.gate_is_open

    async def run(self, start: float) -> None:
        """Until cancelled, or until its last station is removed."""
        for station in self.stations:
            station.due = start + self._origin * _FIRST_SPREAD
        self._origin += start
        try:
            while self.stations:
                await self._next_turn()
        finally:
            self._timer.cancel()
            self.channel.close()
            for station in self.stations:
                station.outbox.abandon()

    def remove(self, station: Station) -> None:
        self.stations.remove(station)
        self.wake()

    def wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    def _next_turn(self) -> Awaitable[None]:
        now = monotonic()
        first: Station | None = None
        down = []
        for station in self.stations:
            if station.silent:
                down.append(station)
            elif station.outbox.waiting and not (station.wrote_since_scan and station.due <= now):
                return self._write(station)
            elif first is None or station.due < first.due:
                first = station
        scan_at, retry_at = first.due if first else inf, inf
        if down:
            station = min(down, key=_earliest_retry)
            retry_at = self._retry_time(station, now, scan_at)
            if retry_at <= now:
                self._retried_since_scan = True
                return self._scan(station) if station.due <= now else self._write(station)
        if first and scan_at <= now:
            return self._scan(first)
        return self._sleep_until(min(scan_at, retry_at))

    def _retry_time(self, station: Station, now: float, scan_at: float) -> float:
        """Retry a silent device only after the others on this socket have had their limits."""
        if scan_at == inf:
            return _earliest_retry(station)
        if now > station.due + MAX_BACKOFF_S and not self._retried_since_scan:
            return now
        at = max(now, _earliest_retry(station), self._last_scan + min(self._period_s / 4, 0.5))
        fits = at + station.health.device.timeout_s <= scan_at
        first_of_scan = not self._retried_since_scan and at < self._last_scan + self._period_s / 2
        return at if fits or first_of_scan else inf

    async def _scan(self, station: Station) -> None:
        health, started, is_retry = station.health, monotonic(), station.silent
        replies, fault = await station.reader.scan(self._period_s / 2)
        now = monotonic()
        health.scans, health.scan_s = health.scans + 1, now - started
        if not is_retry:
            self._last_scan, self._retried_since_scan = now, False
        next_tick = self._tick_after(now)
        if health.up and not fault:
            health.overruns += max(0, round((next_tick - station.due) / self._period_s) - 1)
        station.due, station.wrote_since_scan = next_tick, False
        if replies:
            if health.up is False and not fault:
                station.outbox.abandon()  # Its writer is about to send everything anew.
            self._judge(station, fault)
        elif health.up is False:
            station.due = self._after_backoff(station)
        else:
            station.silent = False
        self._owner.scanned(station, station.decoder.readings(replies))

    async def _write(self, station: Station) -> None:
        station.wrote_since_scan = True
        requests = station.health.requests
        if fault := await station.outbox.send():
            station.silent = True
        # A station that has no reads is judged by its writes.
        if not station.reads and (fault or station.health.requests > requests):
            self._judge(station, fault)

    def _judge(self, station: Station, fault: DeviceError | None) -> None:
        health = station.health
        # A refusal comes at once, so a device that refuses everything costs its neighbours nothing.
        station.silent = fault is not None and not isinstance(fault, RefusedError)
        station.failures = station.failures + 1 if station.silent else 0
        health.cause = str(fault) if fault else None
        if health.up is not (fault is None):
            health.up, health.since_ms = fault is None, now_ms()
            station.due = min(station.due, self._tick_after(monotonic()))
            self._owner.health_changed(station)
        if fault is None:
            if health.endpoint != station.answered_at:
                station.answered_at = health.endpoint
                self._owner.address_changed(station)
            return
        station.due = self._after_backoff(station)
        if isinstance(fault, NoConnectionError):
            station.outbox.abandon(Outcome.NO_CONNECTION)
        elif not any(other.health.up and not other.silent for other in self.stations):
            self.channel.use_other_address()

    def _after_backoff(self, station: Station) -> float:
        """One miss costs no scan. After that the wait grows, with jitter."""
        now = monotonic()
        if station.failures <= 1:
            return self._tick_after(now)
        longest = max(MAX_BACKOFF_S - station.health.device.timeout_s, MAX_BACKOFF_S / 2)
        wait = min(self._period_s * 1.5 ** min(station.failures - 1, 20), longest)
        return now + wait * random.uniform(0.6, 1.0)

    def _tick_after(self, now: float) -> float:
        """Ticks count from the start, so they do not drift. One that has passed is skipped."""
        return self._origin + (floor((now - self._origin) / self._period_s) + 1) * self._period_s

    def _sleep_until(self, at: float) -> asyncio.Future[None]:
        """A write wakes the link early, and the timer for the next scan then runs on."""
        loop = asyncio.get_running_loop()
        if at != self._timer.at:
            self._timer.set(loop, at, self.wake)
        self._waiter = loop.create_future()
        return self._waiter


def _earliest_retry(station: Station) -> float:
    """A device that does not answer reads may still take the flags that say so."""
    return -inf if station.outbox.waiting and not station.wrote_since_scan else station.due


def plan_links(
    devices: Mapping[str, ModbusDevice], points: Mapping[str, Sequence[Point]], period_s: float
) -> list[Link]:
    """A link for each host and port. Nothing is opened yet."""
    sharing: dict[Endpoint, list[str]] = defaultdict(list)
    for name, device in devices.items():
        sharing[device.endpoint].append(name)

    links = []
    # The cache is this map's, since a reload reads the files again.
    context_of = cache(tls_context)
    groups = ceil(len(sharing) / _LINKS_PER_GROUP)
    for index, (endpoint, names) in enumerate(sharing.items()):
        first = devices[names[0]]
        channel = Channel(first, context_of(first.tls) if first.tls else None)
        # A group's devices are neighbours in the map, so their data are neighbours in memory.
        group = index * groups // len(sharing)
        link = Link(endpoint, channel, period_s, phase_s=group / groups * period_s)
        for name in names:
            health = ModbusHealth(name, devices[name], endpoint, devices[name].unit)
            link.stations.append(Station(link, health, points.get(name, ())))
        links.append(link)
    return links
