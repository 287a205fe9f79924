"""Resources: their latest limits, the explanation of those, and their scores."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import chain
from math import isnan
from operator import attrgetter
from typing import Any, ClassVar, cast

from fastapi import HTTPException

from gateway.engine.engine import Engine
from gateway.engine.image import State
from gateway.errors import quoted
from gateway.rules.deployment import form_of
from gateway.rules.deployment.dsr import portfolio_name
from gateway.rules.derivation import derive
from gateway.rules.evaluation import Limits, trouble
from gateway.rules.limits import LIMITS
from gateway.rules.model import Edition, Resource, Validity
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
_Alarms = dict[str, dict[str, schemas.Priority]]


def _input(role: str) -> Callable[[State], Any]:
    return lambda state: state.values.get(role)


class Resources(Table[State]):
    """Those that have been evaluated. Until then a Resource has no row in the log either."""

    sorts: ClassVar[Sorts] = {
        "resource": attrgetter("resource.name"),
        "qse": attrgetter("resource.qse"),
        "kind": attrgetter("resource.kind"),
        "time": attrgetter("time_ms"),
        **{role: _input(role) for role in REQUIRED},
        **{name: attrgetter(f"limits.{name}") for name in (*LIMITS, "validity", "reason")},
    }

    def __init__(self, engine: Engine, live: Live) -> None:
        super().__init__(engine, live)
        self._alarms: _Alarms = {}

    async def items(self) -> Iterable[State]:
        self._alarms = await self.live.shared("alarms by Resource", self._gather_alarms)
        return (state for state in self.engine.image.states if state.limits)

    def row(self, item: State) -> schemas.ResourceRow:
        resource, t, limits = _evaluated(item)
        edition, time_ms = self.engine.point_map.rules.edition, item.time_ms or 0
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

    def text(self, item: State) -> str:
        r, t, limits = _evaluated(item)
        return " ".join((r.name, r.qse or "", r.kind, r.technology, t.status, limits.reason))

    def abnormality(self, item: State) -> int:
        if alarms := self._alarms.get(item.subject.resource or ""):
            return 3 if "high" in alarms.values() else 2
        if not item.impaired:
            return 0
        _, t, limits = _evaluated(item)
        return 1 if limits.validity or t.validity(REQUIRED) else 0

    def qse(self, item: State) -> str | None:
        return item.resource.qse if item.resource else None

    async def explain(self, name: str) -> schemas.Explanation:
        await self.items()
        await self.live.gateway.settled()
        state, rules = state_of(self.engine, name), self.engine.point_map.rules
        if state.limits is None:
            raise HTTPException(503, f"{name} has not been read yet")
        resource, t, limits = _evaluated(state)
        used = set(inputs_used(resource, t, rules))
        return {
            "limits": self.row(state),
            "trouble": trouble(resource, t, rules, limits),
            "steps": [cast(schemas.Step, s._asdict()) for s in derive(resource, t, rules)],
            "inputs": [_input_row(state, r, r in used) for r in ROLES if r in state.values],
        }

    async def _gather_alarms(self, _engine: Engine) -> _Alarms:
        found: _Alarms = defaultdict(dict)
        async for alarms in self.live.slices(list(self.live.gateway.alarms), 4_000):
            for alarm in alarms:
                if alarm.kind not in _NOT_OF_A_RESOURCE:
                    found[alarm.subject][alarm.kind] = priority_of(alarm.kind)
        return found


def state_of(engine: Engine, name: str) -> State:
    if resource := engine.point_map.resources.get(name):
        return next(state for state in engine.image.states if state.resource is resource)
    raise HTTPException(404, f"unknown Resource {quoted(name)}")


def _evaluated(state: State) -> tuple[Resource, Telemetry, Limits]:
    assert state.resource and state.telemetry and state.limits
    return state.resource, state.telemetry, state.limits


def _known(mw: float | None) -> float | None:
    return None if mw is None or isnan(mw) else mw


def _reserved(
    resource: Resource, t: Telemetry, limits: Limits, edition: Edition
) -> tuple[float | None, float | None]:
    """HSL - HASL and LASL - LSL. RTC+B has neither, so there it is the awards, up and down."""
    if edition is Edition.RTCB:
        up, down = _known(t.regup + t.rrs + t.ffr + t.ecrs + t.nonspin), _known(t.regdown)
        return (down, up) if resource.is_load else (up, down)
    return (
        None if limits.hasl is None else _known(t.hsl - limits.hasl),
        None if limits.lasl is None else _known(limits.lasl - t.lsl),
    )


def _input_row(state: State, role: str, used: bool) -> schemas.InputRow:
    validity, cause = state.impaired.get(role, (Validity.VALID, None))
    return {
        "role": role,
        "value": state.values[role],
        "validity": VALIDITIES[validity],
        "cause": cause,
        "used": used,
    }


def _of_score(path: str) -> Callable[[tuple[Engine, str]], Any]:
    get = attrgetter(path)
    return lambda item: (score := item[0].scores.latest.get(item[1])) and get(score)


class Scores(Table[tuple[Engine, str]]):
    """Every Resource of a kind that ERCOT scores, and any DSR portfolio."""

    sorts: ClassVar[Sorts] = {
        "resource": lambda item: item[1],
        "percent": _of_score("percent"),
        "mw": _of_score("mw"),
        "month_passed_percent": _of_score("month.passed_percent"),
    }

    async def items(self) -> Iterable[tuple[Engine, str]]:
        resources, edition = self.engine.point_map.resources, self.engine.point_map.rules.edition
        portfolios = [name for name in self.engine.scores.latest if name not in resources]
        scored = (name for name, resource in resources.items() if form_of(edition, resource))
        return ((self.engine, name) for name in chain(portfolios, scored))

    def row(self, item: tuple[Engine, str]) -> schemas.ScoreRow:
        engine, name = item
        score, resource = engine.scores.latest.get(name), engine.point_map.resources.get(name)
        month = score.month if score else None
        form = (
            month.form if month else resource and form_of(engine.point_map.rules.edition, resource)
        )
        return {
            "resource": name,
            "qse": self.qse(item),
            "measure": form.measure if form else None,
            "start": iso(score.start_ms) if score else None,
            "percent": score.percent if score else None,
            "mw": score.mw if score else None,
            "passed": score.passed if score else None,
            "excluded": score.excluded if score else None,
            "month": month.month if month else None,
            "month_scored": month.scored if month else None,
            "month_passed_percent": month.passed_percent if month else None,
            "required_percent": form.required_percent if form else None,
            "compliant": month.compliant if month else None,
            "obstacles": engine.scores.obstacles.get(name, []),
        }

    def text(self, item: tuple[Engine, str]) -> str:
        return f"{item[1]} {self.qse(item) or ''}"

    def abnormality(self, item: tuple[Engine, str]) -> int:
        score = self.engine.scores.latest.get(item[1])
        return 0 if score is None else 2 if score.month.at_risk else int(score.passed is False)

    def qse(self, item: tuple[Engine, str]) -> str | None:
        point_map, name = self.engine.point_map, item[1]
        if resource := point_map.resources.get(name):
            return resource.qse
        return next((qse for qse in point_map.qses if name == portfolio_name(qse)), None)
