"""What can be wrong with a map's Modbus devices and points, though each of them is sound."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

from gateway.errors import Problem
from gateway.modbus.address import Addressing, Register, Table, address_of, modbus_points
from gateway.modbus.planner import plan_reads, read_for
from gateway.modbus.settings import SOCKET_SETTINGS, ModbusDevice, modbus_devices
from gateway.points.document import Document
from gateway.points.network import Endpoint
from gateway.points.point import SERVER, Point
from gateway.points.point_map import PointMap
from gateway.points.roles import HEARTBEAT, SEND
from gateway.rules.limits import LIMITS
from gateway.rules.model import Kind
from gateway.words import first_few

_EXPONENT = "scale_address"
_NEGATIVE_FOR_STORAGE = ("net_mw", "lsl", "ldl", "set_point", "base_point")
_MOST_ROWS = 10


class _Use(NamedTuple):
    """Registers that a point uses: for its value, or as one of its other columns says."""

    start: int
    end: int
    column: str
    point: Point

    def __str__(self) -> str:
        return f"the {self.column} of {self.point.label}" if self.column else self.point.label

    def can_share(self, other: "_Use") -> bool:
        is_read = all(use.point.is_input or use.column == _EXPONENT for use in (self, other))
        # A signal may log another point's exponent.
        is_alike = self.column == other.column or (
            {self.column, other.column} == {"", _EXPONENT} and self.point is not other.point
        )
        return is_read and is_alike and self[:2] == other[:2]


def shared_sockets(document: Document) -> Iterator[Problem]:
    devices = modbus_devices(document.settings)
    first_at: dict[Endpoint, str] = {}
    for name, device in devices.items():
        first = first_at.setdefault(device.endpoint, name)
        if document.is_broken("devices", name) or document.is_broken("devices", first):
            continue
        for key in SOCKET_SETTINGS:
            if getattr(device, key) != getattr(devices[first], key):
                cause = f"{name} shares a socket with {first}, so both need the same {key}"
                yield document.problem(cause, "devices", name, key)


def overlaps(point_map: PointMap) -> Iterator[Problem]:
    """Two inputs may read the very same registers. No other sharing can be meant."""
    # A map may give one unit two names, and they share its registers.
    units = {name: d.identity for name, d in point_map.settings.devices.items()}
    uses: dict[tuple[object, Table], list[_Use]] = defaultdict(list)
    for point in modbus_points(point_map.points):
        unit, at = units.get(point.device), address_of(point)
        table, start, length = at.spans[0]
        uses[unit, table].append(_Use(start, start + length, "", point))
        for column, register in (("quality_address", at.quality), (_EXPONENT, at.exponent)):
            if register:
                table, start = register
                uses[unit, table].append(_Use(start, start + 1, column, point))
    for (_, table), in_table in uses.items():
        in_table.sort(key=itemgetter(0, 1))
        reach = in_table[0]
        for use in in_table[1:]:
            if use.start < reach.end and not use.can_share(reach):
                number = address_of(use.point).number(Register(table, use.start))
                yield use.point.problem(
                    f"{use} overlaps {reach} ({reach.point.origin}) at wire address {use.start}"
                    f"{f' ({number})' if number else ''} of {use.point.device}"
                )
            if use.end > reach.end:
                reach = use


def register_offsets(point_map: PointMap) -> Iterator[Problem]:
    """Vendors' lists say "offset" for a register's place. Ours would add that to its value."""
    shifted = [p for p in modbus_points(point_map.points) if address_of(p).encoding.offset]
    for trio in zip(shifted, shifted[1:], shifted[2:], strict=False):
        offsets = {at.encoding.offset: at.register.address for at in map(address_of, trio)}
        if len(offsets) == 3 and len({at - offset for offset, at in offsets.items()}) == 1:
            yield trio[0].problem(
                "offset is added to the value, yet from here it follows the addresses: if it is a"
                ' register offset, declare the column "ignore" in [columns]'
            )
            return


def warnings(document: Document, point_map: PointMap) -> Iterator[Problem]:
    """What is allowed, yet could let a plant act on a wrong value."""
    points, devices = modbus_points(point_map.points), modbus_devices(point_map.settings)
    beating = {p.device for p in points if p.role == HEARTBEAT}
    acted_on = (p for p in points if p.role in LIMITS or p.role.startswith(SEND))
    unmarked = [p.device for p in acted_on if not address_of(p).quality]
    if names := [name for name in dict.fromkeys(unmarked) if name not in beating | {SERVER}]:
        cause = "values with neither a heartbeat nor flags, so a frozen one would look live, go to"
        yield document.problem(f"{cause} {first_few(names, 10)}", "devices", names[0])

    singly = {name for name, device in devices.items() if device.write_function == 6}
    written = (p for p in points if p.device in singly and not p.is_input)
    if names := [*dict.fromkeys(p.device for p in written if address_of(p).encoding.registers > 1)]:
        cause = "function 6 writes a value register by register, so half of one can be seen, at"
        where = "devices", names[0], "write_function"
        yield document.problem(f"{cause} {first_few(names, 10)}", *where)

    modicon = any(device.addressing is Addressing.MODICON for device in devices.values())
    served = (p for p in points if p.device == SERVER)
    numbered = (p for p in served if 30_001 <= address_of(p).register.address <= 49_999)
    if modicon and (point := next(numbered, None)):
        yield point.problem(f"the server takes wire addresses, and this is {point.where}")

    storage = {r.name for r in point_map.resources.values() if r.kind is Kind.STORAGE}
    signed = (p for p in points if p.role in _NEGATIVE_FOR_STORAGE)
    unsigned = (
        p
        for p in signed
        if p.subject.resource in storage and address_of(p).encoding.is_never_negative
    )
    yield from _by_row("an unsigned type cannot hold the negative MW of storage", unsigned)

    yield from _by_row(
        "value and exponent cannot share a request, so each scan takes four, and the value is"
        " used only if its exponent stood still",
        _read_apart(points, devices),
    )


def _by_row(cause: str, points: Iterable[Point]) -> Iterator[Problem]:
    """One warning for each row, however many Resources its template serves."""
    rows: dict[str, list[Point]] = defaultdict(list)
    for point in points:
        rows[point.origin].append(point)
    for its in islice(rows.values(), _MOST_ROWS):
        yield its[0].problem(f"{cause}: {first_few([point.label for point in its])}")


def _read_apart(points: list[Point], devices: dict[str, ModbusDevice]) -> Iterator[Point]:
    scaled = {p.device for p in points if p.is_input and address_of(p).exponent}
    on_device: dict[str, list[Point]] = defaultdict(list)
    for point in points:
        if point.device in scaled:
            on_device[point.device].append(point)
    for name, its in on_device.items():
        apart = {read.spans[0] for read in plan_reads(its, devices[name]) if read.is_apart}
        yield from (p for p in its if p.is_input and read_for(p)[0] in apart)
