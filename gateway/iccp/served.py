"""The outputs that one peer is served. They enter its table only once the audit log has them."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import partial
from math import inf

from gateway.clock import Instant, Ticks
from gateway.door import Door, Output, Write
from gateway.errors import quoted
from gateway.iccp.address import address_of
from gateway.iccp.indications import Indication
from gateway.iccp.peer import Peer
from gateway.iccp.table import Value, encode
from gateway.points.outcome import Outcome
from gateway.points.point import Point, Subject, Target
from gateway.points.quality import NOTVALID_FLAGS, flags
from gateway.points.roles import HEARTBEAT, SCORES

# How long a peer may be associated before it must have asked for a point.
TAKEN_WITHIN_S = 30.0


class _Row:
    """One object of the table, and what it was last given."""

    __slots__ = ("address", "first", "flags", "held", "misfit", "output", "point", "value", "write")

    def __init__(self, point: Point, output: Output, first: int) -> None:
        self.point, self.address, self.output, self.first = point, address_of(point), output, first
        self.value: float | None = None
        self.flags: int | None = None
        # The number and the value that stay in place beside NOTVALID flags.
        self.held = 0.0, self.address.offset
        self.misfit: str | None = None
        # The last write, until the peer is known to have it.
        self.write: Write | None = None

    def is_due(self, deadband: float) -> bool:
        output = self.output
        if output.time_ms is None:
            return False
        if flags(output.validity, output.source) != self.flags or self.value is None:
            return output.value is not None or self.flags is None or self.flags < NOTVALID_FLAGS
        return output.value is not None and abs(output.value - self.value) > deadband

    def prepare(self) -> tuple[Write, bytes]:
        output, of = self.output, self.address.type
        self.value, self.misfit = output.value, None
        self.flags = flags(output.validity, output.source)
        if self.value is not None and self.flags < NOTVALID_FLAGS:
            toggles = self.point.role == HEARTBEAT and of.kind == "State"
            try:
                self.held = self.address.number(self.value % 2 if toggles else self.value)
            except OverflowError:
                self.misfit = f"{self.address.name}: {self.value:g} does not fit a {of.name}"
        octet = self.flags | NOTVALID_FLAGS if self.misfit else self.flags
        number, value = self.held
        logged = [value, octet] if of.has_flags else [value if octet < NOTVALID_FLAGS else None]
        self.write = Write(self.first, logged)
        return self.write, encode(of, Indication(number, octet, output.time_ms, output.changes))

    @property
    def is_notvalid(self) -> bool:
        return self.flags is None or self.flags >= NOTVALID_FLAGS or self.misfit is not None


class Served:
    """Adds its targets to the driver's."""

    def __init__(self, peer: Peer, points: Sequence[Point], door: Door, targets: list[Target]):
        self.peer, self._door = peer, door
        self._rows: list[_Row] = []
        self._of_subject: dict[Subject, list[_Row]] = defaultdict(list)
        for point in points if door.gate.admits(peer.name) else ():
            self._rows.append(row := _Row(point, door.outputs[point.identity], len(targets)))
            self._of_subject[point.subject].append(row)
            targets.append(Target(point, False, point.where, point.how))
            if row.address.type.has_flags:
                targets.append(Target(point, True, point.where, "flags"))
        self._heartbeats = [row for row in self._rows if row.point.role == HEARTBEAT]
        self._vouched = [row for row in self._rows if row.point.role not in (HEARTBEAT, *SCORES)]
        self._planned: dict[_Row, tuple[Write, bytes]] = {}
        self._beats, self._next_refresh = Ticks(door.point_map.settings.scan.period_s), 0.0
        self.misfits: dict[_Row, str] = {}
        self._untaken_since = inf

    def why_not_taken(self, now: Instant) -> str | None:
        """The detail of an alarm, if the peer is associated and asks for none of its points."""
        table = self.peer.table
        if table.is_taken or not self._rows:
            self._untaken_since = inf
        elif self.peer.associations:
            self._untaken_since = min(self._untaken_since, now.monotonic)
            if now.monotonic >= self._untaken_since + TAKEN_WITHIN_S:
                detail = f"it has asked for none of its points: local_domain is {table.domain!r}"
                wrong = table.wrong_domain
                return f"{detail}, and it asked for {quoted(wrong)}" if wrong else detail
        return None

    def plan(self, changed: Collection[Subject], now: Instant) -> list[Write]:
        rows = (row for subject in changed for row in self._of_subject.get(subject, ()))
        due = {row: None for row in rows if row.is_due(row.point.deadband)}
        if now.monotonic >= self._next_refresh:
            # A value that the peer has yet to get is written anew, so that no write stays open.
            self._next_refresh = now.monotonic + self.peer.settings.refresh_s
            due |= {row: None for row in self._rows if row.write or row.is_due(0)}
        self._planned = {row: row.prepare() for row in due}
        is_beat_due = self._heartbeats and self._beats.take(now)
        if is_beat_due and not any(row.is_notvalid for row in self._vouched):
            self._heartbeats[0].output.beat(now.time_ms)
            self._planned |= {row: row.prepare() for row in self._heartbeats}
        return [write for write, _ in self._planned.values()]

    def release(self) -> None:
        planned, self._planned = self._planned, {}
        self.peer.table.put(
            Value(row.address.name, data, partial(self._settle, row, write))
            for row, (write, data) in planned.items()
        )
        self.misfits = {row: row.misfit for row in (*self.misfits, *planned) if row.misfit}

    def _settle(self, row: _Row, write: Write, outcome: Outcome) -> None:
        if outcome is Outcome.UNSENT and not self.peer.associations:
            outcome = Outcome.NO_CONNECTION
        elif outcome is Outcome.OK and row.write is write:
            row.write = None
        self._door.settled(write, outcome)
