"""How the gateway itself is doing: its health, and its status at a glance."""

from collections import Counter
from importlib.metadata import version
from operator import attrgetter

from gateway.clock import now_ms
from gateway.engine.snapshot import Snapshot
from gateway.points.point import FLEET
from gateway.rules.model import Kind
from gateway.rules.telemetry import FREQUENCY
from gateway.times import iso
from gateway.web import schemas
from gateway.web.alarms import LOW_PRIORITY
from gateway.web.context import Gateway
from gateway.web.schemas import VALIDITIES

VERSION = version("rlc-gateway")


def health_of(gateway: Gateway) -> schemas.Health:
    """This takes no snapshot, so it can answer while the engine hangs."""
    problems = gateway.problems
    return {"ok": not problems, "scanning": not gateway.stall, "problems": problems}


def status_of(gateway: Gateway, snapshot: Snapshot) -> schemas.Status:
    point_map, standing, time_ms = snapshot.point_map, snapshot.standing, now_ms()
    up = Counter(health.up for health in snapshot.devices)
    kinds = Counter(map(attrgetter("kind"), snapshot.alarms))
    low = sum(kinds[kind] for kind in LOW_PRIORITY)
    return {
        "time": iso(time_ms),
        "time_ms": time_ms,
        "version": VERSION,
        "started": iso(snapshot.started_ms),
        "rules": point_map.rules.edition,
        "writing": snapshot.is_writing,
        "period_s": point_map.settings.scan.period_s,
        "monitor_s": point_map.settings.scan.monitor_s,
        "health": health_of(gateway),
        "qses": point_map.qses,
        "frequency": _frequency(snapshot),
        "resources": {"total": len(point_map.resources), "evaluated": len(snapshot.resources)},
        "devices": {"up": up[True], "down": up[False], "untried": up[None]},
        "alarms": {"high": kinds.total() - low, "low": low},
        "entries": len(snapshot.entries),
        "storage": any(r.kind is Kind.STORAGE for r in point_map.resources.values()),
        "role": standing.role,
        "node": standing.node,
        "term": standing.term,
        "active_node": standing.active_node,
        "standby_node": standing.standby_node,
    }


def _frequency(snapshot: Snapshot) -> schemas.Reading | None:
    if (hz := snapshot.values_of(FLEET).get(FREQUENCY)) is None:
        return None
    value = hz.value if isinstance(hz.value, float) else None
    return {"value": value, "validity": VALIDITIES[hz.validity]}
