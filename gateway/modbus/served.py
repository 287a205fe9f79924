"""The outputs that the gateway's own Modbus server shows."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from operator import attrgetter

from gateway.clock import Instant, Ticks
from gateway.door import Door
from gateway.modbus.address import Span, address_of
from gateway.modbus.codec import codec_of
from gateway.modbus.server import Registers
from gateway.modbus.setpoints import Setpoint
from gateway.points.point import SERVER, Point, Subject
from gateway.points.quality import flags
from gateway.points.roles import HEARTBEAT, SCORES
from gateway.rules.model import Validity

_placing = attrgetter("identity", "address")


class Served:
    """The registers change only in `release`, when the audit log has what they are to show."""

    def __init__(self, points: Sequence[Point], door: Door) -> None:
        self.registers = Registers()
        self._points, self._door = points, door
        self._of_subject: dict[Subject, list[Setpoint]] = defaultdict(list)
        self._heartbeats: list[Setpoint] = []
        self._vouched: list[Setpoint] = []
        self._changed: Collection[Subject] = ()
        self._beats = Ticks(door.point_map.settings.scan.period_s)
        for point in points:
            setpoint = Setpoint(point, door.outputs[point.identity])
            self._show(setpoint)
            if point.role == HEARTBEAT:
                self._heartbeats.append(setpoint)
            else:
                self._of_subject[point.subject].append(setpoint)
                self._vouched += [] if point.role in SCORES else [setpoint]

    def take_over(self, old: "Served") -> None:
        """A point that the new map leaves in place keeps its value until it is calculated anew."""
        kept = set(map(_placing, old._points))
        for point in self._points:
            for span in address_of(point).spans if _placing(point) in kept else ():
                self.registers.put(span, old.registers.get(span) or b"")

    def changed(self, subjects: Collection[Subject]) -> None:
        self._changed = [s for s in subjects if s in self._of_subject] if self._points else ()

    def release(self, now: Instant) -> None:
        for subject in self._changed:
            setpoints = self._of_subject[subject]
            for setpoint in setpoints:
                self._show(setpoint)
            misfits = (f"{s.point.name} on the server: {s.misfit}" for s in setpoints if s.misfit)
            self._door.alarm((SERVER, subject), str(subject), {"does_not_fit": "; ".join(misfits)})
        if self._heartbeats and self._beats.take(now):
            if all(setpoint.validity is not Validity.NOTVALID for setpoint in self._vouched):
                self._heartbeats[0].output.beat(now.time_ms)
            for setpoint in self._heartbeats:
                self._show(setpoint)

    def _show(self, setpoint: Setpoint) -> None:
        setpoint.prepare(regardless=True)
        address, validity = address_of(setpoint.point), setpoint.validity
        if validity is Validity.NOTVALID:
            self.registers.put(setpoint.span, codec_of(address.encoding).no_value)
        else:
            self.registers.put(setpoint.span, setpoint.registers)
        if address.quality:
            octet = flags(validity, setpoint.output.source)
            self.registers.put(Span.at(address.quality), octet.to_bytes(2))
