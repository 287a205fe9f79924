"""What can be wrong with a map's Modbus devices and points, though each of them is sound."""

from collections import defaultdict
from collections.abc import Iterator
from operator import itemgetter

from gateway.errors import Problem
from gateway.modbus.address import Addressing, address_of, modbus_points
from gateway.modbus.settings import SOCKET_SETTINGS, modbus_devices
from gateway.points.document import Document
from gateway.points.network import Endpoint
from gateway.points.point import SERVER, Point
from gateway.points.point_map import PointMap
from gateway.points.roles import HEARTBEAT
from gateway.rules.limits import LIMITS
from gateway.rules.model import Kind
from gateway.words import first_few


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
    spans: dict[object, list[tuple[int, int, str, Point]]] = defaultdict(list)
    for point in modbus_points(point_map.points):
        unit, at = units.get(point.device), address_of(point)
        table, start = at.register
        spans[unit, table].append((start, start + at.encoding.registers, "", point))
        if at.quality:
            table, start = at.quality
            spans[unit, table].append((start, start + 1, "the quality_address of ", point))
    for in_table in spans.values():
        in_table.sort(key=itemgetter(0, 1))
        reach = in_table[0]
        for span in in_table[1:]:
            start, end, part, point = span
            shared = span[:3] == reach[:3] and point.is_input and reach[3].is_input
            if start < reach[1] and not shared:
                yield point.problem(
                    f"{part}{point.label} overlaps {reach[2]}{reach[3].label} ({reach[3].origin})"
                    f" at wire address {start} of {point.device}"
                )
            if end > reach[1]:
                reach = span


def register_offsets(point_map: PointMap) -> Iterator[Problem]:
    """Vendors' lists say "offset" for a register's place. Ours would add that to its value."""
    shifted = [p for p in modbus_points(point_map.points) if address_of(p).encoding.offset]
    for trio in zip(shifted, shifted[1:], shifted[2:], strict=False):
        offsets = {at.encoding.offset: at.register.address for at in map(address_of, trio)}
        if len(offsets) == 3 and len({at - offset for offset, at in offsets.items()}) == 1:
            yield trio[0].problem(
                "offset is added to the value, yet from here it follows the addresses: if it is a"
                " register offset, rename the column to have it ignored"
            )
            return


def warnings(document: Document, point_map: PointMap) -> Iterator[Problem]:
    """What is allowed, yet could let a plant act on a wrong value."""
    points, devices = modbus_points(point_map.points), modbus_devices(point_map.settings)
    beating = {p.device for p in points if p.role == HEARTBEAT}
    unmarked = [p.device for p in points if p.role in LIMITS and not address_of(p).quality]
    if names := [name for name in dict.fromkeys(unmarked) if name not in beating | {SERVER}]:
        cause = "limits with neither a heartbeat nor flags, so a frozen one would look live, go to"
        yield document.problem(f"{cause} {first_few(names, 10)}", "devices", names[0])

    wide = [p.device for p in points if not p.is_input and address_of(p).encoding.registers > 1]
    if names := [n for n in dict.fromkeys(wide) if n != SERVER and devices[n].write_function == 6]:
        cause = "function 6 writes a value register by register, so half of one can be seen, at"
        where = "devices", names[0], "write_function"
        yield document.problem(f"{cause} {first_few(names, 10)}", *where)

    modicon = any(device.addressing is Addressing.MODICON for device in devices.values())
    served = (p for p in points if p.device == SERVER)
    numbered = (p for p in served if 30_001 <= address_of(p).register.address <= 49_999)
    if modicon and (point := next(numbered, None)):
        yield point.problem(f"the server takes wire addresses, and this is {point.where}")

    signed = (p for p in points if p.role in ("net_mw", "lsl", "ldl"))
    unsigned = {p.subject.resource for p in signed if _is_never_negative(p)}
    storage = (r.name for r in point_map.resources.values() if r.kind is Kind.STORAGE)
    if names := [name for name in storage if name in unsigned]:
        cause = f"an unsigned type cannot hold the negative MW of storage: {first_few(names, 10)}"
        yield document.problem(cause, "resources", names[0])


def _is_never_negative(point: Point) -> bool:
    encoding = address_of(point).encoding
    return encoding.type.startswith("uint") and encoding.offset >= 0
