"""How the gateway itself is doing: its health, its devices and its alarms."""

from collections import Counter
from collections.abc import Iterable
from importlib.metadata import version
from operator import attrgetter
from typing import Any, ClassVar

from gateway.clock import now_ms
from gateway.door import Health
from gateway.engine.gateway import Gateway
from gateway.engine.journal import Alarm
from gateway.engine.snapshot import Snapshot
from gateway.points.point import FLEET
from gateway.rules.telemetry import FREQUENCY
from gateway.times import iso
from gateway.web import schemas
from gateway.web.schemas import VALIDITIES
from gateway.web.tables import Sorts, Table

VERSION = version("rlc-gateway")
# With these, every limit still reaches its plant and its log. Any other kind is of high priority.
LOW_PRIORITY = frozenset({
    "crossed", "left_out", "map_refused", "month_at_risk", "month_failed", "negative_service",
    "no_frequency", "obligation_unknown", "prune_failed", "sdramp", "suramp",
})  # fmt: skip


def priority_of(kind: str) -> schemas.Priority:
    return "low" if kind in LOW_PRIORITY else "high"


def health_of(gateway: Gateway) -> schemas.Health:
    """It waits for nothing, so that it can tell of an engine that hangs."""
    audit = gateway.audit
    causes = {
        "scanning has stopped": gateway.stall,
        "the audit log cannot be written": audit.failure,
        "the audit log has a gap": audit.gap and audit.gap.cause,
    }
    problems = [f"{what}: {cause}" for what, cause in causes.items() if cause]
    return {"ok": not problems, "scanning": not gateway.stall, "problems": problems}


def status_of(gateway: Gateway, snapshot: Snapshot) -> schemas.Status:
    point_map, time_ms = snapshot.point_map, now_ms()
    up = Counter(health.up for health in snapshot.devices)
    kinds = Counter(map(attrgetter("kind"), snapshot.alarms))
    low = sum(kinds[kind] for kind in LOW_PRIORITY)
    return {
        "time": iso(time_ms),
        "time_ms": time_ms,
        "version": VERSION,
        "started": iso(gateway.started_ms),
        "rules": point_map.rules.edition,
        "writing": gateway.gate.write,
        "period_s": point_map.settings.scan.period_s,
        "monitor_s": point_map.settings.scan.monitor_s,
        "health": health_of(gateway),
        "qses": point_map.qses,
        "frequency": _frequency(snapshot),
        "resources": {"total": len(point_map.resources), "evaluated": len(snapshot.resources)},
        "devices": {"up": up[True], "down": up[False], "untried": up[None]},
        "alarms": {"high": kinds.total() - low, "low": low},
    }


def _frequency(snapshot: Snapshot) -> schemas.Reading | None:
    if (hz := snapshot.values_of(FLEET).get(FREQUENCY)) is None:
        return None
    value = hz.value if isinstance(hz.value, float) else None
    return {"value": value, "validity": VALIDITIES[hz.validity]}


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
        }

    def text(self, item: Health[Any]) -> str:
        return f"{item.name} {item.endpoint or ''} {item.cause or ''}"

    def abnormality(self, item: Health[Any]) -> int:
        return 0 if item.up else 1 if item.up is None else 2


class Alarms(Table[Alarm]):
    sorts: ClassVar[Sorts] = {
        "since": attrgetter("since_ms"),
        "kind": attrgetter("kind"),
        "subject": attrgetter("subject"),
    }

    async def items(self) -> Iterable[Alarm]:
        return sorted(self.snapshot.alarms, key=attrgetter("since_ms"), reverse=True)

    def row(self, item: Alarm) -> schemas.AlarmRow:
        return {
            "since": iso(item.since_ms),
            "priority": priority_of(item.kind),
            "kind": item.kind,
            "subject": item.subject,
            "detail": item.detail,
        }

    def text(self, item: Alarm) -> str:
        return f"{item.kind} {item.subject} {item.detail}"

    def abnormality(self, item: Alarm) -> int:
        # A dead device goes before the alarms that it causes.
        return 1 if item.kind in LOW_PRIORITY else 3 if item.kind == "device_down" else 2
