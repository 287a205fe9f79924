"""Modbus, as the door knows it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from gateway.door import Door, Finding, Protocol
from gateway.errors import Problem
from gateway.modbus import checks
from gateway.modbus.address import ModbusAddress
from gateway.modbus.driver import ModbusDriver
from gateway.modbus.planner import output_requests, plan_reads
from gateway.modbus.probe import probe_inputs
from gateway.modbus.requests import Request
from gateway.modbus.rows import read_row
from gateway.modbus.settings import ModbusDevice, modbus_devices
from gateway.points.document import Document
from gateway.points.network import Device, Server
from gateway.points.point import Point
from gateway.points.point_list import Row
from gateway.points.point_map import PointMap
from gateway.points.settings import Settings


class Modbus(Protocol):
    device = ModbusDevice

    def address(self, row: Row, device: Device | None, base: int) -> ModbusAddress:
        assert device is None or isinstance(device, ModbusDevice)
        return read_row(row, device, base)

    def driver(self, door: Door) -> ModbusDriver:
        return ModbusDriver(door)

    def faults(self, document: Document, point_map: PointMap) -> Iterator[Problem]:
        yield from checks.shared_sockets(document)
        yield from checks.overlaps(point_map)
        yield from checks.register_offsets(point_map)

    def warnings(self, document: Document, point_map: PointMap) -> Iterator[Problem]:
        return checks.warnings(document, point_map)

    def listeners(self, settings: Settings) -> dict[str, Server]:
        return {"[server]": settings.server} if settings.server else {}

    def requests(self, point_map: PointMap) -> Iterator[dict[str, object]]:
        """Writes have no period: they follow the values."""
        points: dict[tuple[str, bool], list[Point]] = defaultdict(list)
        for point in point_map.points:
            points[point.device, point.is_input].append(point)
        for name, device in modbus_devices(point_map.settings).items():
            about = {"device": name, "unit": device.unit}
            for read in plan_reads(points[name, True] + points[name, False], device):
                every_s = read.scan_s or point_map.settings.scan.period_s
                for request in read.requests:
                    yield about | _described(request, "read") | {"every_s": every_s}
            for request in output_requests(points[name, False], device):
                yield about | _described(request, "read_back" if request.is_read else "write")

    async def probe(self, point_map: PointMap, inputs: Sequence[Point]) -> list[Finding]:
        return await probe_inputs(point_map, inputs)


def _described(request: Request, action: str) -> dict[str, object]:
    columns = ("action", "function", "table", "address", "count")
    return dict(zip(columns, (action, request.pdu[0], *request.span), strict=True))


PROTOCOL = Modbus()
