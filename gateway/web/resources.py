"""Resources: their latest limits, and the explanation of those."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from math import isnan
from operator import attrgetter
from typing import Any, ClassVar, cast

from fastapi import HTTPException

from gateway.engine.journal import Alarm
from gateway.engine.snapshot import Evaluated, Snapshot
from gateway.errors import quoted
from gateway.points.point import FLEET, Subject
from gateway.points.quality import Source
from gateway.points.roles import SIGNAL
from gateway.rules.derivation import derive
from gateway.rules.evaluation import Limits, trouble
from gateway.rules.limits import LIMITS, limits_of
from gateway.rules.model import Edition, Resource
from gateway.rules.status import ONLINE
from gateway.rules.telemetry import RAMPS, REQUIRED, ROLES, Telemetry
from gateway.rules.uses import inputs_used
from gateway.times import iso
from gateway.web import schemas
from gateway.web.alarms import OF_A_DEVICE, OF_A_QSE, priority_of
from gateway.web.context import Context
from gateway.web.entries import entry_row
from gateway.web.plants import Plants
from gateway.web.schemas import VALIDITIES
from gateway.web.tables import Sorts, Table

_NOT_OF_A_RESOURCE = OF_A_DEVICE | OF_A_QSE


def _of_telemetry(role: str) -> Callable[[Evaluated], Any]:
    return lambda seen: _known(getattr(seen.telemetry, role))


class Resources(Table[Evaluated]):
    """A Resource has no row until it has been evaluated, here as in the audit log."""

    sorts: ClassVar[Sorts] = {
        "resource": attrgetter("resource.name"),
        "qse": attrgetter("resource.qse"),
        "kind": attrgetter("resource.kind"),
        "status": lambda seen: seen.telemetry.status or None,
        **{role: _of_telemetry(role) for role in ("net_mw", "hsl", "lsl", "soc")},
        "set_point": lambda seen: _set_point(seen.telemetry),
        **{n: attrgetter(f"limits.{n}") for n in (*LIMITS, "validity", "reason", "soc_margin")},
        "time": attrgetter("time_ms"),
    }

    def __init__(self, snapshot: Snapshot, context: Context) -> None:
        super().__init__(snapshot, context)
        self._alarms: dict[str, dict[str, schemas.Priority]] = defaultdict(dict)
        self._plants = Plants(snapshot, context)

    async def items(self) -> Iterable[Evaluated]:
        async for alarms in self.context.slices(self.snapshot.alarms, 4_000):
            self._index(alarms)
        return self.snapshot.resources.values()

    def row(self, item: Evaluated) -> schemas.ResourceRow:
        resource, t, limits, time_ms = item
        edition = self.snapshot.point_map.rules.edition
        at_hsl, at_lsl = _reserved(resource, t, limits, edition)
        points = self.snapshot.inputs_of(Subject(resource.name))
        inputs = {point.role: self.snapshot.input(index) for index, point in points}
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
            "soc_margin": limits.soc_margin,
            "qse": resource.qse,
            "kind": resource.kind,
            "technology": resource.technology,
            "online": t.status in ONLINE if t.status else None,
            "telemetry_validity": VALIDITIES[t.validity(REQUIRED)],
            "reserved_at_hsl": at_hsl,
            "reserved_at_lsl": at_lsl,
            "alarms": self._alarms.get(resource.name, {}),
            "set_point": _set_point(t),
            "soc": _known(t.soc),
            "impaired": {role: VALIDITIES[v.validity] for role, v in inputs.items() if v.validity},
            "entered": [role for role, v in inputs.items() if v.source is Source.ENTERED],
            "plant": self._plants.plant(resource.name),
        }

    def text(self, item: Evaluated) -> str:
        r, t, limits, _ = item
        return " ".join((r.name, r.qse or "", r.kind, r.technology, t.status, limits.reason))

    def abnormality(self, item: Evaluated) -> int:
        resource, t, limits, _ = item
        alarms = self._alarms.get(resource.name, {})
        if "tripped" in alarms:
            return 4
        if "high" in alarms.values() or self._plants.state_of(resource.name) == "unconfirmed":
            return 3
        if alarms:
            return 2
        # A ramp rate that the map lacks is NOTVALID, which matters only if the limits need it.
        return 1 if t.impaired and (limits.validity or t.impaired.keys() - RAMPS) else 0

    def qse(self, item: Evaluated) -> str | None:
        return item.resource.qse

    def explain(self, name: str) -> schemas.Explanation:
        check_resource(self.snapshot, name)
        if (seen := self.snapshot.resources.get(name)) is None:
            raise HTTPException(503, f"{name} has not been read yet")
        self._index(alarm for alarm in self.snapshot.alarms if alarm.subject == name)
        (resource, t, limits, _), rules = seen, self.snapshot.point_map.rules
        inputs = _inputs(self.snapshot, Subject(name), inputs_used(resource, t, rules))
        return {
            "limits": self.row(seen),
            "trouble": trouble(resource, t, rules, limits),
            "steps": [cast(schemas.Equation, s._asdict()) for s in derive(resource, t, rules)],
            "inputs": [inputs[role] for role in ROLES if role in inputs],
            "signals": [row for role, row in inputs.items() if role.startswith(SIGNAL)],
            "outputs": self._plants.outputs(name),
        }

    def _index(self, alarms: Iterable[Alarm]) -> None:
        for alarm in alarms:
            if alarm.kind not in _NOT_OF_A_RESOURCE:
                self._alarms[alarm.subject][alarm.kind] = priority_of(alarm.kind)


def check_resource(snapshot: Snapshot, name: str) -> None:
    if name not in snapshot.point_map.resources:
        raise HTTPException(404, f"unknown Resource {quoted(name)}")


def _known(number: float | None) -> float | None:
    return None if number is None or isnan(number) else number


def _set_point(t: Telemetry) -> float | None:
    return _known(t.base_point if t.set_point is None else t.set_point)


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


def _inputs(
    snapshot: Snapshot, subject: Subject, used: Iterable[str]
) -> dict[str, schemas.InputRow]:
    """The Resource's inputs and signals, and the fleet's signals that its formulas name."""
    own = snapshot.values_of(subject)
    values = snapshot.values_of(FLEET) | own
    calculated = (p for s in (FLEET, subject) for p in snapshot.point_map.calculated.get(s, ()))
    operands = {p.role: p.formula.roles for p in calculated if p.formula}
    formulas = snapshot.formulas_of(FLEET) | snapshot.formulas_of(subject)
    entries = {e.entry.role: e for e in snapshot.entries if e.entry.subject in (FLEET, subject)}
    # An entry replaces its formula, so the limits do not rest on that formula's operands.
    in_use = {role: found for role, found in operands.items() if role not in entries}
    used, rows = _with_operands(used, in_use), {}
    for role in _with_operands(own, operands):
        value, entered = values[role], entries.get(role)
        formula, filled = formulas.get(role, (None, None))
        rows[role] = schemas.InputRow(
            role=role, value=value.value, validity=VALIDITIES[value.validity],
            source=value.source.name, cause=value.cause, used=role in used, formula=formula,
            filled=filled, entry=entry_row(entered) if entered else None,
        )  # fmt: skip
    return rows


def _with_operands(roles: Iterable[str], operands: Mapping[str, Iterable[str]]) -> list[str]:
    """These roles, then all that their formulas name, however indirectly."""
    found = list(roles)
    for role in found:
        found += [operand for operand in operands.get(role, ()) if operand not in found]
    return found
