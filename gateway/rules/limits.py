"""The Resource Limit Calculator, Protocols 6.5.7.2, letter for letter.

Paragraph numbers are NPRR277's. Power is in MW and ramp rates in MW per minute. Nothing here
knows of quality or of implausible telemetry: `guards` and `evaluation` do.
"""

from typing import NamedTuple

from gateway.rules.model import TOLERANCE_MW, Edition, Kind, Resource, Rules
from gateway.rules.telemetry import CAPABILITIES, Telemetry

SCED_MINUTES = 5
LIMITS = ("hasl", "lasl", "suramp", "sdramp", "hdl", "ldl")


def high_ancillary_service_limit(hsl: float, reserved_up: float, lasl: float) -> float:
    """HASL = max(LASL, HSL - (RRS schedule + Reg-Up + Non-Spin schedule)). 6.5.7.2(3)."""
    return max(lasl, hsl - reserved_up)


def low_ancillary_service_limit(lsl: float, regdown: float) -> float:
    """LASL = LSL + Reg-Down. 6.5.7.2(4)."""
    return lsl + regdown


def sced_ramp_rate(ramp_rate: float, regulation: float, regp: float) -> float:
    """SURAMP or SDRAMP = ramp rate - Regulation * REGP / 5. 6.5.7.2(5) and (6)."""
    return ramp_rate - regulation * regp / SCED_MINUTES


def high_dispatch_limit(net_mw: float, suramp: float, hasl: float) -> float:
    """HDL = min(P + 5 * SURAMP, HASL). 6.5.7.2(7)."""
    return min(net_mw + SCED_MINUTES * suramp, hasl)


def low_dispatch_limit(net_mw: float, sdramp: float, lasl: float) -> float:
    """LDL = max(P - 5 * SDRAMP, LASL). 6.5.7.2(8)."""
    return max(net_mw - SCED_MINUTES * sdramp, lasl)


def load_high_ancillary_service_limit(mpc: float, lpc: float, regdown: float) -> float:
    """A load's HASL = max(LPC, MPC - Reg-Down). 6.5.7.2(9)."""
    return max(lpc, mpc - regdown)


def load_low_ancillary_service_limit(lpc: float, reserved_up: float, hasl: float) -> float:
    """A load's LASL = min(HASL, LPC + RRS schedule + Reg-Up + Non-Spin schedule). 6.5.7.2(10)."""
    return min(hasl, lpc + reserved_up)


class Calculated(NamedTuple):
    """What the formulas give. None is a limit that the edition has not for this kind."""

    hasl: float | None = None
    lasl: float | None = None
    suramp: float | None = None
    sdramp: float | None = None
    hdl: float | None = None
    ldl: float | None = None


def limits_of(edition: Edition, kind: Kind) -> tuple[str, ...]:
    """The limits that an edition calculates for a kind of Resource."""
    if edition is Edition.RTCB:
        return ("hdl", "ldl")
    return LIMITS if kind is Kind.GENERATION else ("hasl", "lasl")


def uses_ramps(edition: Edition, kind: Kind) -> bool:
    return kind is not Kind.LOAD if edition is Edition.RTCB else kind is Kind.GENERATION


def deploying_rrs(t: Telemetry) -> bool:
    return t.rrs - t.rrs_schedule > TOLERANCE_MW


def limited_by_forecast(resource: Resource, t: Telemetry) -> bool:
    """Under RTC+B, wind or solar that can carry a service is limited by its forecast, not HSL."""
    return (
        resource.is_irr
        and t.forecast_mw is not None
        and any(getattr(t, capability) for capability in CAPABILITIES)
    )


def calculate(resource: Resource, t: Telemetry, rules: Rules) -> Calculated:
    if rules.edition is Edition.RTCB:
        hdl, ldl = _rtcb(resource, t)
        return Calculated(hdl=hdl, ldl=ldl)
    if resource.kind is Kind.STORAGE:
        raise ValueError(f"storage exists only under rtcb, not {rules.edition}")

    nprr119 = rules.edition is Edition.NPRR119
    reserved_up = t.rrs_schedule + t.regup + t.nonspin_schedule
    if resource.kind is not Kind.GENERATION and not nprr119:
        hasl = load_high_ancillary_service_limit(t.hsl, t.lsl, t.regdown)
        return Calculated(hasl, load_low_ancillary_service_limit(t.lsl, reserved_up, hasl))

    lasl = low_ancillary_service_limit(t.lsl, t.regdown)
    hasl = high_ancillary_service_limit(t.hsl, reserved_up, lasl)
    if resource.kind is not Kind.GENERATION:
        return Calculated(hasl, lasl)

    regp = 1.0 if nprr119 else rules.factors.regp
    suramp = sced_ramp_rate(t.emergency_ramp if deploying_rrs(t) else t.ramp_up, t.regup, regp)
    sdramp = sced_ramp_rate(t.ramp_down, t.regdown, regp)
    hdl = high_dispatch_limit(t.net_mw, suramp, hasl)
    ldl = low_dispatch_limit(t.net_mw, sdramp, lasl)
    # NPRR119 held LDL under HSL. NPRR277 took that out, so that a Base Point is attainable.
    return Calculated(hasl, lasl, suramp, sdramp, hdl, min(ldl, t.hsl) if nprr119 else ldl)


def _rtcb(resource: Resource, t: Telemetry) -> tuple[float, float]:
    """HDL and LDL since RTC+B, where SCED itself sets reserves aside and awards narrow nothing."""
    p = t.net_mw
    if resource.kind is Kind.LOAD:
        return p, p
    if resource.kind is Kind.CONTROLLABLE_LOAD:
        # A load's "up" rate is that of shedding, so the two rates swap.
        return high_dispatch_limit(p, t.ramp_down, t.hsl), low_dispatch_limit(p, t.ramp_up, t.lsl)

    hdl = high_dispatch_limit(p, t.ramp_up, t.hsl)
    ldl = low_dispatch_limit(p, t.ramp_down, t.lsl)
    if resource.kind is Kind.STORAGE:
        if t.status == "ONHOLD":
            hdl = ldl = 0.0
        elif t.status == "ONTEST":
            hdl = ldl = max(min(p, t.hsl), t.lsl)
        return hdl, ldl

    if t.status == "SHUTDOWN":
        hdl = p - SCED_MINUTES * t.ramp_down
    elif t.forecast_mw is not None and limited_by_forecast(resource, t):
        hdl = high_dispatch_limit(p, t.ramp_up, t.forecast_mw)
    if t.status == "STARTUP":
        ldl = p + SCED_MINUTES * t.ramp_up
    return hdl, ldl
