"""When one device is written: on change, on refresh, after a failure, and with a heartbeat."""

from collections import defaultdict
from collections.abc import Iterable

from gateway.clock import Instant
from gateway.door import Door
from gateway.modbus.address import Span, address_of
from gateway.modbus.commands import Block, Command
from gateway.modbus.dropped import Dropped
from gateway.modbus.exponents import ScaledSetpoint
from gateway.modbus.heartbeat import HeartbeatCheck
from gateway.modbus.link import Station
from gateway.modbus.setpoints import Flags, Setpoint
from gateway.points.outcome import Outcome
from gateway.points.point import Point, Subject
from gateway.points.roles import HEARTBEAT, SCORES
from gateway.rules.model import Validity

_OK = Outcome.OK


class Writer:
    """The driver tells it what has happened. Then a step calls `plan`, and later `release`."""

    def __init__(
        self, station: Station, outputs: Iterable[Point], dropped: Dropped | None, door: Door
    ) -> None:
        self.station, self.dropped, self._door = station, dropped, door
        self._scan = door.point_map.settings.scan
        setpoints: dict[Subject | None, list[Setpoint]] = defaultdict(list)
        for point in outputs:
            subject = None if point.role == HEARTBEAT else point.subject
            kind = ScaledSetpoint if address_of(point).exponent else Setpoint
            setpoints[subject].append(kind(point, door.outputs[point.identity]))
        beats = setpoints.pop(None, None)
        self.blocks = {s: self._block_of(its) for s, its in setpoints.items() if s is not None}
        self.heartbeat = self._block_of(beats) if beats else None
        parts = [part for block in self.blocks.values() for part in block.parts]
        station.outbox.parts = parts
        self._scaled = [(block, s) for block in self.blocks.values() for s in block.scaled]
        if self._scaled:
            station.outbox.exponent_lost = self._lose_exponent
        # The heartbeat vouches for all outputs but scores, since no plant steers by a score.
        self._vouched = [part for part in parts if part.point.role not in SCORES]
        self._setpoints = [part for part in self._vouched if isinstance(part, Setpoint)]
        self._check = None
        if self.heartbeat:
            self.update_vouched()
            if station.health.device.check_heartbeat:
                self._check = station.outbox.heartbeat = HeartbeatCheck(
                    self.heartbeat.setpoints[0], door
                )
        # The blocks to plan in the next step, and for each whether all of its registers are due.
        self._due: dict[Block, bool] = {dropped.block: False} if dropped else {}
        # The blocks to plan after the next scan, because a write of theirs did not succeed.
        self._unfinished: set[Block] = set()
        self._planned: list[tuple[Block, list[Command]]] = []
        self._is_scanned = False
        self.refresh_at = 0.0

    @property
    def all_blocks(self) -> list[Block]:
        extra = (self.dropped.block if self.dropped else None, self.heartbeat)
        return [*self.blocks.values(), *filter(None, extra)]

    @property
    def has_work(self) -> bool:
        return bool(self._due or (self._check and self._check.owes_a_beat))

    def changed(self, block: Block) -> None:
        block.has_values = True
        self._due.setdefault(block, False)

    def scanned(self) -> None:
        self._is_scanned = True
        for block, setpoint in self._scaled:
            exponent = self.station.decoder.content_of(setpoint.exponent_at)
            # A missed scan leaves a known exponent standing, since each write checks it again.
            is_missed = isinstance(exponent, str) and isinstance(setpoint.exponent, bytes)
            if not is_missed and setpoint.take(exponent):
                self._due.setdefault(block, False)

    def _lose_exponent(self, span: Span, cause: str) -> None:
        for block, setpoint in self._scaled:
            if setpoint.exponent_at == span and setpoint.take(cause):
                self._due.setdefault(block, False)

    def learn(self, command: Command, outcome: str) -> None:
        block = command.block
        if outcome is _OK:
            is_urgent = block.confirm(command)
        else:
            is_urgent = block.fail(command, outcome, self.station.health.up is False)
            self._unfinished.add(block)
        if is_urgent:
            self._due.setdefault(block, False)
        if self.dropped and block is self.dropped.block:
            self.dropped.learn(command, outcome, self._door)

    def plan(self, now: Instant) -> list[Command]:
        if self._scaled and not self.station.health.scans:
            return []
        is_scanned, self._is_scanned = self._is_scanned, False
        if is_scanned:
            self._after_scan(now.monotonic)
        if now.monotonic >= self.refresh_at:
            self._refresh(now.monotonic)
        due, self._due = self._due, {}
        heartbeat, commands = self.heartbeat, []
        for block, everything in due.items():
            if block is not heartbeat:
                commands += self._plan(block, everything)
        wants_a_beat = is_scanned
        if self._check and self._check.owes_a_beat:
            wants_a_beat, self._check.owes_a_beat = True, False
        # The heartbeat is planned last, because planning a value decides its validity.
        if heartbeat and (wants_a_beat or heartbeat in due):
            if Validity.NOTVALID in [setpoint.validity for setpoint in self._setpoints]:
                self._planned.append((heartbeat, []))
            else:
                if wants_a_beat:
                    heartbeat.setpoints[0].output.beat(now.time_ms)
                    heartbeat.has_values = True
                beats = self._plan(heartbeat, due.get(heartbeat, False))
                if check := self._check:
                    check.planned += (beat for beat in beats if beat.parts[0] is check.setpoint)
                commands += beats
        return commands

    def release(self) -> None:
        for block, commands in self._planned:
            self.station.post(block, commands)
        self._planned.clear()

    def _plan(self, block: Block, everything: bool) -> list[Command]:
        if not block.has_values:
            return []
        commands = block.plan(everything)
        self._planned.append((block, commands))
        if block.may_be_alarmed and block.setpoints:
            point = block.setpoints[0].point
            # The owner is not the block itself, so that an alarm stands through a change of map.
            owner = point.device, point.subject, block is self.heartbeat
            name = point.subject.resource or point.subject.qse or point.device
            self._door.alarm(owner, name, block.alarms())
        return commands

    def _after_scan(self, now: float) -> None:
        outbox = self.station.outbox
        outbox.notice_lapses()
        # A refresh that is a little early can share its requests with this scan's new values.
        if now + self._scan.period_s >= self.refresh_at:
            self._refresh(now)
        elif outbox.may_be_blank:
            self._unfinished.update(self.blocks.values())
        outbox.may_be_blank = False
        while self._unfinished:
            self._due.setdefault(self._unfinished.pop(), False)

    def _refresh(self, now: float) -> None:
        self.refresh_at = now + self.station.health.device.refresh_s - self._scan.step_s
        self._due.update(dict.fromkeys(self.all_blocks, True))
        if self._check:
            self._check.refresh()

    def update_vouched(self) -> None:
        """A dropped output must be flagged before the heartbeat goes on beside it."""
        if self.heartbeat:
            unflagged = self.dropped.unflagged if self.dropped else ()
            self.heartbeat.vouched = [*self._vouched, *unflagged]

    def _block_of(self, setpoints: list[Setpoint]) -> Block:
        flags = [Flags(s.point, at, s) for s in setpoints if (at := address_of(s.point).quality)]
        return Block(self.station.health.device, setpoints, flags)
