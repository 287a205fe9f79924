"""The edition since RTC+B, in which SCED itself sets reserves aside and awards narrow nothing."""

from collections.abc import Iterator

from gateway.rules.deployment.scoring import SetPointScoring
from gateway.rules.editions.base import SEEN, Calculated, Formula, Rulebook
from gateway.rules.formulas import SCED_MINUTES, high_dispatch_limit, low_dispatch_limit
from gateway.rules.model import Kind, Resource, Rules
from gateway.rules.monitor import rtcb
from gateway.rules.monitor.awards import AwardedMember
from gateway.rules.status import RTCB_STATUSES
from gateway.rules.telemetry import CAPABILITIES, SERVICES, Telemetry

_CAPABLE = (*CAPABILITIES, "group_capable")
_CAPABILITIES_UP = tuple(role for role in CAPABILITIES if role != "regdown_capability")


class Rtcb(Rulebook):
    limits = dict.fromkeys(Kind, ("hdl", "ldl"))
    ramping = (Kind.GENERATION, Kind.CONTROLLABLE_LOAD, Kind.STORAGE)
    monitor, scoring = rtcb.MONITOR, SetPointScoring()
    member, statuses, settling_s = AwardedMember, RTCB_STATUSES, 60 * SCED_MINUTES

    def calculate(self, resource: Resource, t: Telemetry, rules: Rules) -> Calculated:
        p, kind, up, down = t.net_mw, resource.kind, t.ramp_up, t.ramp_down
        if kind is Kind.CONTROLLABLE_LOAD:
            up, down = down, up  # A load's "up" rate is that of shedding.
        hdl, ldl = high_dispatch_limit(p, up, t.hsl), low_dispatch_limit(p, down, t.lsl)
        if kind is Kind.GENERATION:
            if t.status == "SHUTDOWN":
                hdl = p - SCED_MINUTES * down
            elif t.forecast_mw is not None and _limited_by_forecast(resource, t):
                hdl = high_dispatch_limit(p, up, t.forecast_mw)
            if t.status == "STARTUP":
                ldl = p + SCED_MINUTES * up
        elif kind is Kind.LOAD:
            hdl = ldl = p
        elif t.status == "ONHOLD" and kind is Kind.STORAGE:
            hdl = ldl = 0.0
        elif t.status == "ONTEST" and kind is Kind.STORAGE:
            hdl = ldl = max(min(p, t.hsl), t.lsl)
        return Calculated(None, None, None, None, hdl, ldl)

    def formulas(self, resource: Resource, t: Telemetry) -> Iterator[Formula]:
        high = "forecast_mw" if _limited_by_forecast(resource, t) else "HSL"
        hdl, ldl = f"min(P + 5 * ramp_up, {high})", "max(P - 5 * ramp_down, LSL)"
        source = "6.5.7.2 under RTC+B"
        match resource.kind, t.status:
            case Kind.GENERATION, "SHUTDOWN":
                hdl = "P - 5 * ramp_down"
            case Kind.GENERATION, "STARTUP":
                ldl = "P + 5 * ramp_up"
            case Kind.LOAD, _:
                hdl, ldl, source = "P", "P", SEEN
            case Kind.CONTROLLABLE_LOAD, _:
                hdl, ldl = "min(P + 5 * ramp_down, MPC)", "max(P - 5 * ramp_up, LPC)"
            case Kind.STORAGE, "ONHOLD":
                hdl = ldl = "0"
            case Kind.STORAGE, "ONTEST":
                hdl = ldl = "max(min(P, HSL), LSL)"
        yield from (("hdl", hdl, source), ("ldl", ldl, source))

    def inputs_of(self, limit: str, r: Resource, t: Telemetry, rules: Rules) -> tuple[str, ...]:
        used = t.required
        held = r.kind is Kind.STORAGE and t.status in ("ONHOLD", "ONTEST")
        if r.kind in self.ramping and not held:
            used += ("ramp_up", "ramp_down")
        if _has_forecast(r, t):
            used += CAPABILITIES if t.group_capable is None else _CAPABLE
            used += ("forecast_mw",) if _limited_by_forecast(r, t) else ()
        return used

    def rate_down(self, resource: Resource) -> str:
        return "ramp_up" if resource.kind is Kind.CONTROLLABLE_LOAD else "ramp_down"

    def monitor_inputs(self, resource: Resource) -> tuple[str, ...]:
        own = {
            Kind.GENERATION: ("frc_high", "frc_output", "augmentation_mw"),
            Kind.STORAGE: ("soc", "min_soc", "max_soc", "base_point", "efficiency"),
        }
        return (*SERVICES, *_CAPABILITIES_UP, *own.get(resource.kind, ()))


def _has_forecast(resource: Resource, t: Telemetry) -> bool:
    return t.forecast_mw is not None and resource.is_irr and resource.kind is Kind.GENERATION


def _limited_by_forecast(resource: Resource, t: Telemetry) -> bool:
    """Wind or solar is limited by its forecast if it, or its IRR Group, can carry a service."""
    return _has_forecast(resource, t) and any(getattr(t, role) for role in _CAPABLE)
