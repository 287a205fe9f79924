"""What one peer's subscription and associations mean to the engine: readings and health."""

from collections.abc import Sequence
from math import inf

from gateway.clock import Instant
from gateway.door import Door, Health, Missed, Reading, Sample, ScanGroup
from gateway.iccp.address import address_of
from gateway.iccp.mms import Name
from gateway.iccp.peer import Peer
from gateway.iccp.subscription import Subscription
from gateway.points.point import Point


class Received:
    def __init__(self, peer: Peer, inputs: Sequence[Point], door: Door) -> None:
        self.peer, self._door, device = peer, door, peer.settings
        self.health = Health(peer.name, device, next(iter(device.endpoints), None), associations=())
        self._addresses = [address_of(point) for point in inputs]
        self._indexes: dict[Name, list[int]] = {}
        for index, address in enumerate(self._addresses):
            self._indexes.setdefault(address.name, []).append(index)
        scan_s = door.point_map.settings.scan.period_s
        period_s = scan_s if device.on_change else device.interval(scan_s)
        self.group = ScanGroup(inputs, period_s if period_s > scan_s else None)
        # A report may be late by its own period, and by a second at least, before it is missed.
        self._missed_after_s = period_s + min(max(period_s, 1), device.timeout_s)
        # A peer gets this long at a start, during which the limits of its Resources wait.
        self._first_wait_s = max(scan_s, 1)
        self._missed_at = inf
        # The subscription whose points the engine has, and when they were last known to be good.
        self._source: Subscription | None = None
        self._good_at: Instant | None = None
        self._fault: str | None = None

    def update(self, now: Instant) -> None:
        """Pass on whatever is new. It is called in every step too, so that silence is noticed."""
        main, subscription = self.peer.main, self.peer.subscription
        self.health.associations = tuple(
            f"{'to' if association.is_our_call else 'from'} {association.endpoint}"
            for association in self.peer.associations
        )
        good_at = subscription.good_at if subscription and self._addresses else None
        if good_at:
            self._missed_at = good_at.monotonic + self._missed_after_s
        elif self._missed_at == inf:
            self._missed_at = now.monotonic + self._first_wait_s
        is_late = now.monotonic >= self._missed_at
        if main is None:
            never = "no association yet" if self.peer.settings.host else "it has not called"
            fault = self.peer.cause or (never if is_late else None)
        else:
            silent = "its reports are overdue" if good_at else "no subscription yet"
            fault = (subscription and subscription.fault) or (
                silent if is_late and self._addresses else None
            )
            self.health.endpoint = main.endpoint
        if fault:
            self._miss(fault, now)
        elif subscription and good_at:
            self._read(subscription, good_at)
        if fault or good_at or (main and not self._addresses):
            self._show(fault, now)

    def _miss(self, fault: str, now: Instant) -> None:
        if fault != self._fault and self._addresses:
            missed = Missed(fault)
            self._pass_on(now, [(index, missed) for index in range(len(self._addresses))])
        self._source, self._fault = None, fault

    def _read(self, subscription: Subscription, good_at: Instant) -> None:
        names = subscription.changed if subscription is self._source else self._indexes
        if names or good_at != self._good_at:
            points, addresses = subscription.points, self._addresses
            indexes = (index for name in names for index in self._indexes[name])
            changes = [(n, addresses[n].sample(points[addresses[n].name])) for n in indexes]
            self._pass_on(good_at, changes)
            self.health.scans += good_at != self._good_at
        subscription.changed.clear()
        self._source, self._good_at, self._fault = subscription, good_at, None

    def _pass_on(self, at: Instant, changes: Sequence[tuple[int, Sample | Missed]]) -> None:
        self._door.received(self.health, [Reading(self.group, at, changes)])

    def _show(self, fault: str | None, now: Instant) -> None:
        health = self.health
        health.cause, health.requests = fault, self.peer.messages
        if health.up is not (up := fault is None):
            health.up, health.since_ms = up, now.time_ms
            if not up:
                health.errors["silent" if self.peer.main else "no_association"] += 1
            self._door.health_changed(health)
