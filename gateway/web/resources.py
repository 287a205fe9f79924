"""Resources: their latest limits, and the explanation of those."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from math import isnan
from operator import itemgetter
from typing import Any, ClassVar, cast

from fastapi import HTTPException

from gateway.engine.journal import Alarm
from gateway.engine.snapshot import Evaluated, PointValue, Snapshot
from gateway.errors import quoted
from gateway.points.point import Subject
from gateway.rules.derivation import derive
from gateway.rules.evaluation import Limits, trouble
from gateway.rules.limits import LIMITS, limits_of
from gateway.rules.model import Edition, Resource
from gateway.rules.status import ONLINE
from gateway.rules.telemetry import REQUIRED, ROLES, Telemetry
from gateway.rules.uses import inputs_used
from gateway.times import iso
from gateway.web import schemas
from gateway.web.health import priority_of
from gateway.web.live import Live
from gateway.web.schemas import VALIDITIES
from gateway.web.tables import Sorts, Table

# An alarm's subject is a bare name, and a device or a QSE may have the same one as a Resource.
_NOT_OF_A_RESOURCE = frozenset({"device_down", "obligation_short", "obligation_unknown"})


def _of_resource(name: str) -> Callable[[Evaluated], Any]:
    return lambda seen: getattr(seen[0], name)


def _of_telemetry(role: str) -> Callable[[Evaluated], Any]:
    return lambda seen: _known(getattr(seen[1], role))


def _of_limits(name: str) -> Callable[[Evaluated], Any]:
    return lambda seen: getattr(seen[2], name)


class Resources(Table[Evaluated]):
    """Those that have been evaluated. Until then a Resource has no row in the log either."""

    sorts: ClassVar[Sorts] = {
        "resource": _of_resource("name"),
        "qse": _of_resource("qse"),
        "kind": _of_resource("kind"),
        "status": lambda seen: seen[1].status or None,
        **{role: _of_telemetry(role) for role in ("net_mw", "hsl", "lsl")},
        **{name: _of_limits(name) for name in (*LIMITS, "validity", "reason")},
        "time": itemgetter(3),
    }

    def __init__(self, snapshot: Snapshot, live: Live) -> None:
        super().__init__(snapshot, live)
        self._alarms: dict[str, dict[str, schemas.Priority]] = defaultdict(dict)

    async def items(self) -> Iterable[Evaluated]:
        async for alarms in self.live.slices(self.snapshot.alarms, 4_000):
            self._take(alarms)
        return self.snapshot.resources.values()

    def row(self, item: Evaluated) -> schemas.ResourceRow:
        resource, t, limits, time_ms = item
        edition = self.snapshot.point_map.rules.edition
        at_hsl, at_lsl = _reserved(resource, t, limits, edition)
        return {
            "time": iso(time_ms),
            "time_ms": time_ms,
            "resource": resource.name,
            "rules": edition,
            "status": t.status or None,
            "net_mw": _known(t.net_mw),
            "hsl": _known(t.hsl),
            "lsl": _known(t.lsl),
            "hasl": limits.hasl,
            "lasl": limits.lasl,
            "suramp": limits.suramp,
            "sdramp": limits.sdramp,
            "hdl": limits.hdl,
            "ldl": limits.ldl,
            "validity": VALIDITIES[limits.validity],
            "reason": limits.reason,
            "qse": resource.qse,
            "kind": resource.kind,
            "technology": resource.technology,
            "online": t.status in ONLINE if t.status else None,
            "telemetry_validity": VALIDITIES[t.validity(REQUIRED)],
            "reserved_at_hsl": at_hsl,
            "reserved_at_lsl": at_lsl,
            "alarms": self._alarms.get(resource.name, {}),
        }

    def text(self, item: Evaluated) -> str:
        r, t, limits, _ = item
        return " ".join((r.name, r.qse or "", r.kind, r.technology, t.status, limits.reason))

    def abnormality(self, item: Evaluated) -> int:
        resource, t, limits, _ = item
        if alarms := self._alarms.get(resource.name):
            return 3 if "high" in alarms.values() else 2
        return 1 if t.impaired and (limits.validity or t.validity(REQUIRED)) else 0

    def qse(self, item: Evaluated) -> str | None:
        return item[0].qse

    def explain(self, name: str) -> schemas.Explanation:
        check_resource(self.snapshot, name)
        if (seen := self.snapshot.resources.get(name)) is None:
            raise HTTPException(503, f"{name} has not been read yet")
        self._take(alarm for alarm in self.snapshot.alarms if alarm.subject == name)
        (resource, t, limits, _), rules = seen, self.snapshot.point_map.rules
        values = self.snapshot.values_of(Subject(name))
        used = set(inputs_used(resource, t, rules))
        return {
            "limits": self.row(seen),
            "trouble": trouble(resource, t, rules, limits),
            "steps": [cast(schemas.Step, s._asdict()) for s in derive(resource, t, rules)],
            "inputs": [_input_row(r, values[r], r in used) for r in ROLES if r in values],
        }

    def _take(self, alarms: Iterable[Alarm]) -> None:
        for alarm in alarms:
            if alarm.kind not in _NOT_OF_A_RESOURCE:
                self._alarms[alarm.subject][alarm.kind] = priority_of(alarm.kind)


def check_resource(snapshot: Snapshot, name: str) -> None:
    if name not in snapshot.point_map.resources:
        raise HTTPException(404, f"unknown Resource {quoted(name)}")


def _known(mw: float) -> float | None:
    return None if isnan(mw) else mw


def _reserved(
    resource: Resource, t: Telemetry, limits: Limits, edition: Edition
) -> tuple[float | None, float | None]:
    """HSL - HASL and LASL - LSL. RTC+B has neither, so there it is the awards, up and down."""
    if "hasl" not in limits_of(edition, resource.kind):
        up, down = _known(t.regup + t.rrs + t.ffr + t.ecrs + t.nonspin), _known(t.regdown)
        return (down, up) if resource.is_load else (up, down)
    return (
        None if limits.hasl is None else _known(t.hsl - limits.hasl),
        None if limits.lasl is None else _known(limits.lasl - t.lsl),
    )


def _input_row(role: str, value: PointValue, used: bool) -> schemas.InputRow:
    return {
        "role": role,
        "value": value.value,
        "validity": VALIDITIES[value.validity],
        "cause": value.cause,
        "used": used,
    }
