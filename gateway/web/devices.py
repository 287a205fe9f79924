"""Devices and ICCP peers: whether each answers, and its counters."""

from collections.abc import Iterable
from operator import attrgetter
from typing import Any, ClassVar

from gateway.door import Health
from gateway.times import iso
from gateway.web import schemas
from gateway.web.tables import Sorts, Table


class Devices(Table[Health[Any]]):
    sorts: ClassVar[Sorts] = {
        "device": attrgetter("name"),
        "since": attrgetter("since_ms"),
        "errors": lambda health: health.errors.total(),
        **{name: attrgetter(name) for name in ("endpoint", "overruns", "scan_s", "requests")},
    }

    async def items(self) -> Iterable[Health[Any]]:
        return self.snapshot.devices

    def row(self, item: Health[Any]) -> schemas.DeviceRow:
        return {
            "device": item.name,
            "protocol": item.device.protocol,
            "endpoint": item.endpoint and str(item.endpoint),
            "unit": item.unit,
            "up": item.up,
            "cause": item.cause,
            "since": iso(item.since_ms) if item.since_ms else None,
            "scans": item.scans,
            "overruns": item.overruns,
            "scan_s": item.scan_s,
            "requests": item.requests,
            "errors": dict(item.errors),
            "associations": None if item.associations is None else list(item.associations),
        }

    def text(self, item: Health[Any]) -> str:
        return f"{item.name} {item.device.protocol} {item.endpoint or ''} {item.cause or ''}"

    def abnormality(self, item: Health[Any]) -> int:
        if item.up is None:  # A standby leaves most devices alone.
            return int(self.snapshot.standing.role == "active")
        return 0 if item.up else 2
