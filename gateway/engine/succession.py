"""What a new map may not change, and what it leaves behind in the devices."""

from collections.abc import Iterator

from gateway.modbus.planner import cells_of
from gateway.points.point import SERVER, Point
from gateway.points.point_map import PointMap
from gateway.points.roles import HEARTBEAT
from gateway.points.settings import Settings


def needing_a_restart(old: Settings, new: Settings) -> list[str]:
    before, after = _opened_for_good(old), _opened_for_good(new)
    return [name for name in before if before[name] != after[name]]


def left_behind(old: PointMap, new: PointMap) -> dict[Point, bool]:
    """Outputs that would freeze, perhaps beside a heartbeat that goes on.

    With each, whether it has flags that are still ours to write: the new map has no use for them.
    """
    written = {(unit, p.register) for unit, p in _on_devices(new) if not p.is_input}
    dropped = [
        (unit, p)
        for unit, p in _on_devices(old)
        if not p.is_input and p.role != HEARTBEAT and (unit, p.register) not in written
    ]
    units = {unit for unit, _ in dropped}
    in_use = {
        (unit, (span.table, address))
        for unit, point in _on_devices(new)
        if unit in units
        for span in cells_of(point)
        for address in range(span.address, span.end)
    }
    return {p: p.quality is not None and (unit, p.quality) not in in_use for unit, p in dropped}


def _on_devices(point_map: PointMap) -> Iterator[tuple[object, Point]]:
    """Each point with its unit in the field, which no renaming changes."""
    units = {name: d.identity for name, d in point_map.settings.devices.items()}
    return ((units[p.device], p) for p in point_map.points if p.device != SERVER)


def _opened_for_good(settings: Settings) -> dict[str, object]:
    server = settings.server
    return {
        "[audit] path": settings.audit.path,
        "[server] listen or tls": server and (server.listen, server.tls),
        "[web]": settings.web,
    }
