"""The step between the formulas and the plant: which HDL and LDL are published, and why.

The formulas alone can give an HDL below the LDL, or an LDL to a unit that is off. None of this is
in the Protocols; docs/rules.md says which guards were seen in ERCOT's data and which are ours.
"""

from enum import StrEnum

from gateway.rules.editions.base import Calculated, Rulebook
from gateway.rules.formulas import SCED_MINUTES
from gateway.rules.model import Kind, Resource, Rules, Validity
from gateway.rules.status import OFFLINE
from gateway.rules.telemetry import RAMPS, Telemetry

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


# Python looks an enum's member up slowly, and every Resource needs these two at every scan.
_VALID, _FORMULA = Validity.VALID, Reason.FORMULA


def guard(
    book: Rulebook, resource: Resource, t: Telemetry, rules: Rules, calculated: Calculated
) -> tuple[float | None, float | None, Validity, Reason]:
    """HDL and LDL as they are published, their validity, and the reason."""
    p, hdl, ldl = t.net_mw, calculated.hdl, calculated.ldl
    validity, unusable = _VALID, False
    assert hdl is not None and ldl is not None
    if t.impaired:
        validity = t.validity(book.inputs_of("hdl", resource, t, rules))
        unusable = validity is Validity.NOTVALID
    if unusable and t.lost(["net_mw"]):
        return None, None, validity, Reason.NO_TELEMETRY
    if not rules.guards:
        if unusable:
            return None, None, validity, Reason.BAD_TELEMETRY
        return hdl, ldl, validity, Reason.FORMULA
    if t.status in OFFLINE and (t.status != "OFFQS" or t.idle_configuration):
        if resource.kind is not Kind.GENERATION or (p <= OFFLINE_OUTPUT_MW and t.status != "OFFQS"):
            return 0.0, 0.0, t.validity(["status", "net_mw"]), Reason.OFFLINE
        validity = t.validity(["status", "net_mw", "others_online"])
        if t.idle_configuration:
            return 0.0, 0.0, validity, Reason.OFFLINE
        # A unit that generates while it says that it is Off-Line is led down at its ramp rate.
        rate = book.rate_down(resource)
        ramp = [rate] if rate in RAMPS else book.inputs_of(rate, resource, t, rules)
        if (validity := max(validity, t.validity(ramp))) is Validity.NOTVALID:
            return p, p, Validity.SUSPECT, Reason.STATUS_CONFLICT
        both = max(_lowest_reachable(rate, t, calculated), 0.0)
        return both, both, validity, Reason.STATUS_CONFLICT
    if unusable or book.inconsistency(resource, t):
        # An idle plant draws a little power, which is no limit to give a generator.
        both = max(p, book.least_generation_mw) if resource.kind is Kind.GENERATION else p
        if unusable:
            return both, both, Validity.SUSPECT, Reason.BAD_TELEMETRY
        return both, both, validity, Reason.INCONSISTENT
    if hdl < ldl:
        both = max(hdl, min(ldl, _lowest_reachable(book.rate_down(resource), t, calculated)))
        if resource.kind is Kind.GENERATION:
            both = max(both, 0.0)
        return both, both, validity, Reason.CROSSED
    return hdl, ldl, validity, _FORMULA


def _lowest_reachable(rate: str, t: Telemetry, calculated: Calculated) -> float:
    mw_per_minute: float = getattr(t if rate in RAMPS else calculated, rate)
    return t.net_mw - SCED_MINUTES * mw_per_minute
