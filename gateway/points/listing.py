"""A map's points as one point list again, with templates placed and wire addresses."""

from collections.abc import Iterator

from gateway.points.address import Addressing, table_of_flags
from gateway.points.point_list import COLUMNS
from gateway.points.point_map import PointMap


def listing(point_map: PointMap) -> Iterator[list[object]]:
    """Each row states its own addressing, so it means the same whatever its device's is."""
    for point in point_map.points:
        encoding, flags = point.encoding, point.quality
        cells = encoding.model_dump() | {
            "resource": point.subject.resource,
            "qse": point_map.domain_of(point.subject),
            "role": point.role,
            "device": point.device,
            "table": point.register.table,
            "address": point.register.address,
            "addressing": Addressing.ZERO,
            "deadband": None if point.is_input else point.deadband,
            "scan_s": point.scan_s,
            "name": point.name,
            "description": point.description or None,
        }
        if encoding.invalid is not None:
            cells["invalid"] = f"0x{encoding.invalid:0{encoding.type.bits // 4}X}"
        if flags:
            cells["quality_address"] = flags.address
            if flags.table is not table_of_flags(point.register.table):
                cells["quality_table"] = flags.table
        yield [cells.get(column) for column in COLUMNS.names]
