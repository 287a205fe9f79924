"""The outputs that the gateway's own Modbus server shows."""

from collections import defaultdict
from collections.abc import Mapping
from operator import attrgetter

from gateway.clock import Instant
from gateway.engine.journal import Alarms
from gateway.engine.outputs import FLAGS, Output, ValueSlot
from gateway.modbus.codec import codec_of
from gateway.modbus.planner import cells_of
from gateway.modbus.requests import Span
from gateway.modbus.server import Registers
from gateway.points.point import SERVER
from gateway.points.point_map import PointMap
from gateway.points.roles import HEARTBEAT, SCORES
from gateway.rules.model import Validity

_placing = attrgetter("identity", "register", "encoding", "quality")


class Served:
    """A step calls `touch`, and `release` once its records are in the audit log."""

    def __init__(
        self, point_map: PointMap, outputs: Mapping[object, Output], alarms: Alarms
    ) -> None:
        self.registers = Registers()
        self._alarms, self._scan = alarms, point_map.settings.scan
        self._points = [point for point in point_map.points if point.device == SERVER]
        self._of_subject: dict[int, list[ValueSlot]] = defaultdict(list)
        self._heartbeat: list[ValueSlot] = []
        self._vouched: list[ValueSlot] = []
        self._touched: set[int] = set()
        self._next_beat = 0.0
        numbers = {subject: number for number, subject in enumerate(point_map.subjects)}
        for point in self._points:
            slot = ValueSlot(point, outputs[point.identity])
            self._show(slot)
            if point.role == HEARTBEAT:
                self._heartbeat.append(slot)
            else:
                self._of_subject[numbers[point.subject]].append(slot)
                self._vouched += [] if point.role in SCORES else [slot]

    def succeed(self, old: "Served") -> None:
        """A point that the new map leaves in place keeps its value until it is calculated anew."""
        kept = set(map(_placing, old._points))
        for point in self._points:
            for span in cells_of(point) if _placing(point) in kept else ():
                self.registers.put(span, old.registers.get(span) or b"")
        self.registers.good_until = old.registers.good_until

    def touch(self, subject: int) -> None:
        if subject in self._of_subject:
            self._touched.add(subject)

    def release(self, now: Instant) -> None:
        self.registers.good_until = now.monotonic + self._scan.stale_s
        while self._touched:
            slots = self._of_subject[self._touched.pop()]
            for slot in slots:
                self._show(slot)
            subject = slots[0].point.subject
            misfits = (f"{s.point.name} on the server: {s.misfit}" for s in slots if s.misfit)
            found = {"does_not_fit": "; ".join(misfits)}
            self._alarms.report((SERVER, subject), str(subject), found)
        if self._heartbeat and now.monotonic >= self._next_beat:
            # Beats keep to the period's own grid, so that they do not drift with the steps.
            self._next_beat = (now.monotonic // self._scan.period_s + 1) * self._scan.period_s
            if all(slot.validity is not Validity.NOTVALID for slot in self._vouched):
                self._heartbeat[0].output.beat(now.time_ms)
            for slot in self._heartbeat:
                self._show(slot)

    def _show(self, slot: ValueSlot) -> None:
        slot.prepare(regardless=True)
        point, validity = slot.point, slot.validity
        usable = validity is not Validity.NOTVALID
        self.registers.put(
            slot.span, slot.registers if usable else codec_of(point.encoding).no_value
        )
        if point.quality:
            self.registers.put(Span.at(point.quality), FLAGS[validity].to_bytes(2))
