"""ICCP at work on one map: for each peer, what it is served and what is received from it."""

import asyncio
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Self

from gateway.clock import Instant
from gateway.door import Door, Driver, Write
from gateway.iccp.address import types_of
from gateway.iccp.mms import Name
from gateway.iccp.peer import Peer
from gateway.iccp.received import Received
from gateway.iccp.served import Served
from gateway.iccp.settings import our_end, peers_in
from gateway.iccp.station import Station
from gateway.points.network import Endpoint
from gateway.points.point import Point, Subject, Target
from gateway.words import first_few

# A change to these alone costs a peer none of its associations.
_CHANGEABLE = {"interval_s", "on_change", "refresh_s", "status_codes"}


class _Link:
    def __init__(self, peer: Peer, points: Sequence[Point], door: Door, targets: list[Target]):
        self.peer, self._door = peer, door
        self._inputs = [point for point in points if point.is_input]
        self._outputs = [point for point in points if not point.is_input]
        self.received = Received(peer, self._inputs, door)
        self.served = Served(peer, self._outputs, door, targets)

    def take_over(self, old: "_Link") -> None:
        """An object that stands for the same output keeps its value until there is a new one."""
        before = {(point.identity, point.address) for point in old._outputs}
        peer, new = old.peer, self.peer
        peer.table.offer(types_of(p for p in self._outputs if (p.identity, p.address) in before))
        peer.name, peer.settings, peer.tls = new.name, new.settings, new.tls
        self.peer = self.received.peer = self.served.peer = peer
        was, health = old.received.health, self.received.health
        health.errors, health.scans = was.errors, was.scans
        if was.up:
            health.up, health.since_ms = True, was.since_ms

    def attach(self) -> None:
        self.peer.on_news = lambda: self.received.update(Instant.now())
        self.peer.on_denied = self._denied
        self.peer.table.offer(types_of(self._outputs))
        self.peer.ask(types_of(self._inputs), self._door.point_map.settings.scan.period_s)

    def raise_alarms(self, now: Instant) -> None:
        peer, subscription = self.peer, self.peer.subscription
        late = [str(t.name) for t in peer.table.running if t.acknowledge_by < now.monotonic]
        found = {
            "not_subscribed": subscription.fault if subscription else None,
            "not_taken": self.served.why_not_taken(now),
            "not_acknowledged": f"critical reports of {first_few(late, 5)}" if late else None,
            "does_not_fit": first_few(list(self.served.misfits.values()), 5),
        }
        self._door.alarm(("iccp", peer.name), peer.name, found)

    def _denied(self, name: Name) -> None:
        self._door.refused("write_refused", self.peer.name, f"an ICCP write of {str(name)[:65]!r}")


class IccpDriver(Driver):
    def __init__(self, door: Door) -> None:
        self._door, settings = door, door.point_map.settings
        self._station: Station | None = None
        points: dict[str, list[Point]] = defaultdict(list)
        for point in door.point_map.points:
            points[point.device].append(point)
        self.targets: list[Target] = []
        self._links = [
            _Link(Peer(name, device), points[name], door, self.targets)
            for name, device in peers_in(settings).items()
        ]
        self.devices = [link.received.health for link in self._links]
        self.groups = [link.received.group for link in self._links if link.received.group.inputs]

    def open(self) -> Mapping[str, Endpoint]:
        door, gate = self._door, self._door.gate
        if us := our_end(door.point_map.settings):
            self._station = Station(us, lambda: gate.is_open(), door.refused)
        for link in self._links:
            link.attach()
        listener = self._station.listener if self._station else None
        return {"ICCP": listener.endpoint} if listener else {}

    def take_over(self, old: Self) -> None:
        us, station = our_end(self._door.point_map.settings), old._station
        if not station:
            self.open()
            return
        is_same_end = us is not None and us.address == station.settings.address
        kept = {
            link.peer.settings.model_dump_json(exclude=_CHANGEABLE): link for link in old._links
        }
        for link in self._links:
            key = link.peer.settings.model_dump_json(exclude=_CHANGEABLE)
            if is_same_end and key in kept:
                link.take_over(kept.pop(key))
            link.attach()
        for link in kept.values():
            link.peer.on_news = lambda: None
            link.peer.table.offer({})
        self._station = station
        station.reconfigure(us or station.settings)

    async def run(self) -> None:
        await (
            self._station.run(k.peer for k in self._links) if self._station else asyncio.Future()
        )

    def plan(self, changed: Collection[Subject], now: Instant) -> list[Write]:
        for link in self._links:
            link.received.update(now)
            link.raise_alarms(now)
        return [write for link in self._links for write in link.served.plan(changed, now)]

    def release(self, now: Instant) -> None:
        for link in self._links:
            link.served.release()
            link.peer.wake()  # This is also when an idle association notices a shut gate.

    def hang_up(self) -> None:
        for link in self._links:
            link.peer.wake()

    async def close(self) -> None:
        for link in self._links:
            link.peer.on_news = lambda: None
            link.peer.table.withdraw()
        if self._station:
            await self._station.close()
