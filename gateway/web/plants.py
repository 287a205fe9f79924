"""Whether each plant has its limits: what its devices last confirmed, against the present ones."""

from collections import Counter

from gateway.clock import monotonic
from gateway.engine.snapshot import Confirmed, Snapshot
from gateway.points.outcome import Outcome
from gateway.points.point import Point, Subject
from gateway.points.quality import validity_in
from gateway.rules.limits import LIMITS
from gateway.times import iso
from gateway.web import schemas
from gateway.web.context import Context
from gateway.web.schemas import VALIDITIES, Delivery

# From the best to the worst.
_STATES: tuple[Delivery, ...] = ("confirmed", "pending", "notvalid", "unconfirmed")
# A list shows the first of these that the device is sent.
_WINDOWS = (("ldl", "hdl"), ("lasl", "hasl"), ("sdramp", "suramp"))


class Plants:
    def __init__(self, snapshot: Snapshot, context: Context) -> None:
        self._snapshot, self._context = snapshot, context
        # What these devices last confirmed says nothing about what they hold now.
        self._doubted = {a.subject: a.kind for a in snapshot.alarms if a.kind == "other_writer"}
        self._doubted |= {h.name: "device_down" for h in snapshot.devices if h.up is False}
        self._peers = {h.name for h in snapshot.devices if h.associations is not None}
        # A write that was only overtaken by a newer one is no fault, until it has waited this long.
        self._overdue = monotonic() - snapshot.point_map.settings.scan.stale_s

    async def count(self) -> dict[Delivery, int]:
        found = Counter[Delivery | None]()
        # A standby sends no limits, so it has nothing to say about any plant.
        is_active = self._snapshot.standing.role == "active"
        resources = self._snapshot.point_map.resources if is_active else ()
        async for names in self._context.slices(resources, 200):
            found.update(map(self.state_of, names))
        return {state: found[state] for state in _STATES}

    def state_of(self, resource: str) -> Delivery | None:
        """The worst of its limits on any device, or None if no device is sent one."""
        if not (rows := self._limits_of(resource)):
            return None
        seen = self._snapshot.resources.get(resource)
        is_sound = seen and not any(seen.limits.validities)
        is_sound = is_sound and self._doubted.keys().isdisjoint(row.device for row in rows)
        if is_sound and rows[0].subject not in self._snapshot.unconfirmed:
            return "confirmed"
        return max(map(self._state, rows), key=_STATES.index)

    def plant(self, resource: str) -> schemas.Plant | None:
        if not (state := self.state_of(resource)):
            return None
        rows = self._limits_of(resource)
        # Among equals, show the plant's own device rather than a control centre.
        rows.sort(key=lambda row: row.device in self._peers)
        worst = rows[0] if state == "confirmed" else max(rows, key=self._badness)
        held = {row.role: row for row in rows if row.device == worst.device}
        pairs = ([held[role] for role in pair if role in held] for pair in _WINDOWS)
        return {"state": state, "limits": [*map(self._row, next(filter(None, pairs)))]}

    def outputs(self, resource: str) -> list[schemas.OutputRow]:
        return [*map(self._row, self._snapshot.sent_to_devices(Subject(resource)))]

    def _limits_of(self, resource: str) -> list[Point]:
        rows = self._snapshot.sent_to_devices(Subject(resource))
        return [row for row in rows if row.role in LIMITS]

    def _badness(self, row: Point) -> int:
        return _STATES.index(self._state(row))

    def _state(self, row: Point) -> Delivery:
        present = self._snapshot.present(row)
        if self._failure(row):
            return "unconfirmed"
        if present.value is None:
            return "notvalid" if present.time_ms else "pending"
        value = self._snapshot.confirmed(row)
        return "pending" if value and value.is_untried else "confirmed"

    def _failure(self, row: Point) -> str | None:
        if row.device in self._doubted:
            return self._doubted[row.device]
        snapshot = self._snapshot
        # A NOTVALID output has no value to send, so only its flags can be missing.
        value = None if snapshot.present(row).value is None else snapshot.confirmed(row)
        for target in filter(None, (value, snapshot.confirmed(row, flags=True))):
            miss = target.miss
            if miss and (miss.outcome != Outcome.UNSENT or miss.since < self._overdue):
                return miss.outcome
        return None

    def _row(self, row: Point) -> schemas.OutputRow:
        snapshot, state = self._snapshot, self._state(row)
        present = snapshot.present(row)
        value, time_ms = self._last(snapshot.confirmed(row), state)
        flags, flags_ms = self._last(snapshot.confirmed(row, flags=True), state)
        return {
            "role": row.role,
            "device": row.device,
            "where": row.where,
            "state": state,
            "failure": self._failure(row),
            "present": present.value,
            "present_validity": VALIDITIES[present.validity],
            "value": value,
            "validity": None if flags is None else VALIDITIES[validity_in(int(flags))],
            "time": iso(ms) if (ms := time_ms or flags_ms) else None,
        }

    def _last(self, last: Confirmed | None, state: Delivery) -> tuple[float | None, int | None]:
        """What the device confirmed, and when. Before this run, only the audit log knows."""
        if last is None:
            return None, None
        # In a pair, the other node may have written since anything that this one's log has.
        if last.time_ms is None and state != "pending" and not self._snapshot.standing.node:
            return self._context.log.confirmed(self._snapshot, last.target)
        return last.value, last.time_ms
