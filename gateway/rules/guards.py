"""The step between the formulas and the plant: which HDL and LDL are published, and why.

The formulas alone can give an HDL below the LDL, or an LDL to a unit that is off. None of this is
in the Protocols; docs/rules.md says which guards were seen in ERCOT's data and which are ours.
"""

from enum import StrEnum
from typing import NamedTuple

from gateway.rules.limits import SCED_MINUTES, Calculated
from gateway.rules.model import TOLERANCE_MW, Edition, Kind, Resource, Rules, Validity
from gateway.rules.status import OFFLINE
from gateway.rules.telemetry import Telemetry
from gateway.rules.uses import dispatch_inputs

OFFLINE_OUTPUT_MW = 2.0


class Reason(StrEnum):
    """Why HDL and LDL are what they are. The first that applies is the one recorded."""

    NO_TELEMETRY = "no_telemetry"
    STATUS_CONFLICT = "status_conflict"
    OFFLINE = "offline"
    BAD_TELEMETRY = "bad_telemetry"
    INCONSISTENT = "inconsistent"
    CROSSED = "crossed"
    FORMULA = "formula"


class Dispatch(NamedTuple):
    hdl: float | None
    ldl: float | None
    validity: Validity
    reason: Reason


def guard(resource: Resource, t: Telemetry, rules: Rules, calculated: Calculated) -> Dispatch:
    p, hdl, ldl = t.net_mw, calculated.hdl, calculated.ldl
    assert hdl is not None and ldl is not None
    validity = t.validity(dispatch_inputs(resource, t, rules)) if t.impaired else Validity.VALID
    unusable = validity is Validity.NOTVALID

    if unusable and t.validity(["net_mw"]) is Validity.NOTVALID:
        return Dispatch(None, None, validity, Reason.NO_TELEMETRY)
    if not rules.guards:
        if unusable:
            return Dispatch(None, None, validity, Reason.BAD_TELEMETRY)
        return Dispatch(hdl, ldl, validity, Reason.FORMULA)
    if t.status in OFFLINE and t.status != "OFFQS":
        if resource.kind is Kind.GENERATION and p > OFFLINE_OUTPUT_MW:
            return _ramp_off(resource, t, calculated)
        return Dispatch(0.0, 0.0, t.validity(["status", "net_mw"]), Reason.OFFLINE)
    if unusable:
        return Dispatch(p, p, Validity.SUSPECT, Reason.BAD_TELEMETRY)
    if inconsistency(resource, t, rules):
        return Dispatch(p, p, validity, Reason.INCONSISTENT)
    if hdl < ldl:
        both = max(hdl, min(ldl, ramp_floor(resource, t, calculated)))
        if resource.kind is Kind.GENERATION:
            both = max(both, 0.0)
        return Dispatch(both, both, validity, Reason.CROSSED)
    return Dispatch(hdl, ldl, validity, Reason.FORMULA)


def ramp_floor(resource: Resource, t: Telemetry, calculated: Calculated) -> float:
    """The lowest MW that five minutes of ramp can reach."""
    if calculated.sdramp is not None:
        rate = calculated.sdramp
    else:
        rate = t.ramp_up if resource.kind is Kind.CONTROLLABLE_LOAD else t.ramp_down
    return t.net_mw - SCED_MINUTES * rate


def inconsistency(resource: Resource, t: Telemetry, rules: Rules) -> str | None:
    """What is impossible about the telemetered range, if anything is."""
    if t.hsl < t.lsl - TOLERANCE_MW:
        return "HSL is below LSL"
    if rules.edition is Edition.RTCB or resource.kind is not Kind.GENERATION:
        return None
    if t.hsl <= 0:
        return "HSL is not above 0"
    if t.lsl < 0:
        return "LSL is below 0"
    if t.hsl - t.lsl < t.regup + t.regdown + t.rrs + t.nonspin - TOLERANCE_MW:
        return "the responsibilities do not fit between LSL and HSL"
    return None


def _ramp_off(resource: Resource, t: Telemetry, calculated: Calculated) -> Dispatch:
    """A unit that generates while it says that it is Off-Line is led down at its ramp rate."""
    ramp = ["ramp_down"] if calculated.sdramp is None else ["ramp_down", "regdown"]
    validity = t.validity(["status", "net_mw", *ramp])
    if validity is Validity.NOTVALID:
        return Dispatch(t.net_mw, t.net_mw, Validity.SUSPECT, Reason.STATUS_CONFLICT)
    both = max(ramp_floor(resource, t, calculated), 0.0)
    return Dispatch(both, both, validity, Reason.STATUS_CONFLICT)
