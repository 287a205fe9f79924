"""Outputs that a new map leaves behind in a device, where they would freeze and look live."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from pathlib import Path

from gateway.door import Door, Former
from gateway.modbus.address import ModbusAddress, Register, Table, address_of, modbus_points
from gateway.modbus.commands import Block, Command
from gateway.modbus.encoding import FLAGS
from gateway.modbus.setpoints import Flags
from gateway.modbus.settings import ModbusDevice, modbus_devices
from gateway.points.outcome import Outcome
from gateway.points.point import FLEET, SERVER, Point
from gateway.points.point_map import PointMap
from gateway.points.roles import HEARTBEAT

# These say that the register is gone, and with it whatever it held.
_GONE = (Outcome.refused(1), Outcome.refused(2))


class Dropped:
    """One device's. Their flags are set to NOTVALID, however many tries that takes."""

    def __init__(
        self, name: str, device: ModbusDevice, values: Sequence[Former], flags: Sequence[Former]
    ) -> None:
        self.name, self.device = name, device
        self.unflagged = {_flags_of(former, name): former for former in flags}
        self.block = Block(device, (), list(self.unflagged))
        self.block.has_values = True
        # The event names an output by its value's place, or by its flags' if the value stays.
        names = {former.name for former in flags}
        self._flagged = _listed({f.name: f for f in (*flags, *values) if f.name in names}.values())
        self._frozen = _listed(former for former in values if former.name not in names)
        self._is_noted = False

    def learn(self, command: Command, outcome: str, door: Door) -> None:
        if outcome is Outcome.OK or (outcome in _GONE and len(command.parts) == 1):
            self.unflagged = {f: v for f, v in self.unflagged.items() if f not in command.parts}
            self.block.keep_flags(self.unflagged)
            if not self.unflagged:
                self.report(door)
        elif outcome is not Outcome.UNSENT and not self._is_noted:
            self.report(door)

    def forget(self) -> None:
        """For a device that turns out never to have been written."""
        self.unflagged = {}
        self.block.keep_flags(())

    def report(self, door: Door) -> None:
        fate = "not yet flagged NOTVALID" if self.unflagged else "flagged NOTVALID"
        fates = {fate: self._flagged, "frozen, with nothing to say so": self._frozen}
        door.note(
            "outputs_dropped", self.name, "; ".join(f"{f}: {n}" for f, n in fates.items() if n)
        )
        detail = f"it may still hold as VALID what the map no longer writes: {self._flagged}"
        found = {"outputs_unflagged": detail} if self.unflagged else {}
        door.alarm(("dropped", self.device.identity), self.name, found)
        self._is_noted = True


def find_dropped(former: Iterable[Former], point_map: PointMap) -> Iterator[Dropped]:
    devices = modbus_devices(point_map.settings)
    names = {device.identity: name for name, device in devices.items()}
    points: dict[Hashable, list[Point]] = defaultdict(list)
    for point in modbus_points(point_map.points) if former else ():
        if point.device != SERVER:
            points[devices[point.device].identity].append(point)
    targets: dict[Hashable, list[Former]] = defaultdict(list)
    for target in former:
        if isinstance(target.device, ModbusDevice) and target.role != HEARTBEAT:
            targets[target.device.identity].append(target)

    for identity, before in targets.items():
        written = {address_of(p).register for p in points[identity] if not p.is_input}
        # A flags register that has a new use is no longer ours to set.
        in_use = {
            Register(span.table, address)
            for point in points[identity]
            for span in address_of(point).spans
            for address in range(span.address, span.end)
        }
        values = [f for f in before if not f.is_flags and _register(f) not in written]
        flags = {_register(f): f for f in before if f.is_flags and _register(f) not in in_use}
        if values or flags:
            name, device = before[0].device_name, before[0].device
            if identity in names:
                name, device = names[identity], devices[names[identity]]
            elif name in point_map.settings.devices:
                name += " (former)"
            assert isinstance(device, ModbusDevice)
            yield Dropped(name, device, values, list(flags.values()))


def _register(former: Former) -> Register:
    table, address = former.where.split()
    return Register(Table(table), int(address))


def _flags_of(former: Former, device: str) -> Flags:
    address = ModbusAddress(_register(former), FLAGS)
    point = Point(FLEET, former.role, former.name, device, address, 0.0, None, "", Path(), 0)
    return Flags(point, address.register, None)


def _listed(targets: Iterable[Former]) -> str:
    return ", ".join(f"{former.name} at {former.where}" for former in targets)
