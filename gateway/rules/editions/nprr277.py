"""The editions before RTC+B, in which HASL and LASL set the Ancillary Services aside."""

from collections.abc import Iterator
from math import isnan

from gateway.rules import formulas as f
from gateway.rules.deployment.scoring import BasePointScoring
from gateway.rules.editions.base import Calculated, Formula, Rulebook
from gateway.rules.model import TOLERANCE_MW, Kind, Resource, Rules
from gateway.rules.monitor import nprr770
from gateway.rules.telemetry import SCHEDULES, Telemetry

_RESERVED_UP = ("rrs_schedule", "regup", "nonspin_schedule")
_RESERVED = f"({' + '.join(_RESERVED_UP)})"


class Nprr277(Rulebook):
    limits = dict.fromkeys((Kind.LOAD, Kind.CONTROLLABLE_LOAD), Calculated._fields[:2])
    limits[Kind.GENERATION] = Calculated._fields
    ramping = (Kind.GENERATION,)
    limit_factors: tuple[str, ...] = ("regp",)
    monitor, scoring = nprr770.MONITOR, BasePointScoring()
    # NPRR277 gave loads paragraphs (9) and (10), and let LDL exceed HSL so that it is attainable.
    load_paragraphs, ldl_under_hsl = True, False

    def calculate(self, resource: Resource, t: Telemetry, rules: Rules) -> Calculated:
        if resource.kind is Kind.STORAGE:
            raise ValueError(f"storage exists only under rtcb, not {rules.edition}")
        reserved_up, is_load = t.rrs_schedule + t.regup + t.nonspin_schedule, resource.is_load
        if is_load and self.load_paragraphs:
            hasl = f.load_high_ancillary_service_limit(t.hsl, t.lsl, t.regdown)
            return Calculated(hasl, f.load_low_ancillary_service_limit(t.lsl, reserved_up, hasl))
        lasl = f.low_ancillary_service_limit(t.lsl, t.regdown)
        hasl = f.high_ancillary_service_limit(t.hsl, reserved_up, lasl)
        if is_load:
            return Calculated(hasl, lasl)
        regp = rules.factors.regp if self.limit_factors else 1.0
        ramp_up = t.emergency_ramp if f.deploying_rrs(t) else t.ramp_up
        suramp = f.sced_ramp_rate(ramp_up, t.regup, regp)
        sdramp = f.sced_ramp_rate(t.ramp_down, t.regdown, regp)
        hdl = f.high_dispatch_limit(t.net_mw, suramp, hasl)
        ldl = f.low_dispatch_limit(t.net_mw, sdramp, lasl)
        ldl = min(ldl, t.hsl) if self.ldl_under_hsl else ldl
        return Calculated(hasl, lasl, suramp, sdramp, hdl, ldl)

    def formulas(self, resource: Resource, t: Telemetry) -> Iterator[Formula]:
        if resource.is_load and self.load_paragraphs:
            yield "hasl", "max(LPC, MPC - regdown)", "6.5.7.2(9)"
            yield "lasl", f"min(HASL, LPC + {_RESERVED})", "6.5.7.2(10)"
            return
        yield "lasl", "LSL + regdown", "6.5.7.2(4)"
        yield "hasl", f"max(LASL, HSL - {_RESERVED})", "6.5.7.2(3)"
        if resource.is_load:
            return
        # With either RRS input lost, nothing tells which of the two ramp rates applies.
        rate = "RAMPRATE" if isnan(t.rrs - t.rrs_schedule) else _rate_up(t)
        regp, ldl = " * REGP" if self.limit_factors else "", "max(P - 5 * SDRAMP, LASL)"
        yield "suramp", f"{rate} - regup{regp} / 5", "6.5.7.2(5)"
        yield "sdramp", f"ramp_down - regdown{regp} / 5", "6.5.7.2(6)"
        yield "hdl", "min(P + 5 * SURAMP, HASL)", "6.5.7.2(7)"
        yield "ldl", f"min({ldl}, HSL)" if self.ldl_under_hsl else ldl, "6.5.7.2(8)"

    def inputs_of(self, limit: str, r: Resource, t: Telemetry, rules: Rules) -> tuple[str, ...]:
        as_load, suramp = r.is_load and self.load_paragraphs, ("regup", "rrs", "rrs_schedule")
        match limit:
            case "hasl" if as_load:
                return ("hsl", "lsl", "regdown")
            case "lasl" if not as_load:
                return ("lsl", "regdown")
            case "hasl" | "lasl":
                return ("hsl", "lsl", "regdown", *_RESERVED_UP)
            case "suramp":
                return (_rate_up(t), *suramp)
            case "sdramp":
                return ("ramp_down", "regdown")
        guarded = ("nonspin",) if rules.guards else ()
        return (*t.required, "regdown", *_RESERVED_UP, _rate_up(t), *suramp, "ramp_down", *guarded)

    def rate_down(self, resource: Resource) -> str:
        return "sdramp"

    def inconsistency(self, resource: Resource, t: Telemetry) -> str | None:
        if (crossed := super().inconsistency(resource, t)) or resource.is_load:
            return crossed
        if t.hsl <= 0:
            return "HSL is not above 0"
        if t.lsl < 0:
            return "LSL is below 0"
        if t.hsl - t.lsl < t.regup + t.regdown + t.rrs + t.nonspin - TOLERANCE_MW:
            return "the responsibilities do not fit between LSL and HSL"
        return None

    def monitor_inputs(self, resource: Resource) -> tuple[str, ...]:
        # A controllable load's responsibilities, of any kind, decide between PRC5 and PRC6.
        own = {Kind.GENERATION: ("nfrc",), Kind.CONTROLLABLE_LOAD: ("ecrs", "ffr")}
        return ("regup", "regdown", "rrs", "nonspin", *SCHEDULES, *own.get(resource.kind, ()))


class Nprr119(Nprr277):
    limit_factors = ()
    load_paragraphs, ldl_under_hsl = False, True


def _rate_up(t: Telemetry) -> str:
    return "emergency_ramp" if f.deploying_rrs(t) else "ramp_up"
