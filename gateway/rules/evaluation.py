"""The one evaluation behind the live gateway, `calc` and `audit replay`."""

from typing import NamedTuple

from gateway.rules import storage
from gateway.rules.editions import rulebook
from gateway.rules.guards import Reason, guard
from gateway.rules.limits import LIMITS
from gateway.rules.model import TOLERANCE_MW, Kind, Resource, Rules, Validity
from gateway.rules.status import GENERATING, OFFLINE, ONLINE
from gateway.rules.telemetry import Telemetry
from gateway.rules.uses import limit_inputs

_ALL_VALID = (Validity.VALID,) * len(LIMITS)
# ERCOT alarms on a unit that is On-Line and generates less than this.
_NO_OUTPUT_MW = 0.1


class _Fields(NamedTuple):
    hasl: float | None
    lasl: float | None
    suramp: float | None
    sdramp: float | None
    hdl: float | None
    ldl: float | None
    reason: Reason
    # One for each limit above, in that order. Without dispatch limits, those two repeat HASL's.
    validities: tuple[Validity, ...]


class Limits(_Fields):
    """Limits as published. One that is NOTVALID, or that the edition has not, is None."""

    # In MWh, for storage. Callers unpack the eight fields, so this one is by name only.
    soc_margin: float | None = None
    _margin_validity = Validity.NOTVALID

    @property
    def validity(self) -> Validity:
        """HDL's validity, or HASL's where there is no HDL."""
        return self.validities[4]

    def validity_of(self, limit: str) -> Validity:
        if limit == storage.SOC_MARGIN:
            return self._margin_validity
        return self.validities[LIMITS.index(limit)]


def evaluate(resource: Resource, t: Telemetry, rules: Rules) -> Limits:
    """Apply the formulas, carry the inputs' quality over to their results, then guard them."""
    book = rulebook(rules)
    calculated = book.calculate(resource, t, rules)
    hasl, lasl, suramp, sdramp, hdl, ldl = calculated
    validities = _ALL_VALID
    if t.impaired and hasl is not None:
        validities = tuple(
            t.validity(() if value is None else book.inputs_of(limit, resource, t, rules))
            for limit, value in zip(LIMITS[:4], calculated, strict=False)
        )
        hasl, lasl, suramp, sdramp = (
            None if validity is Validity.NOTVALID else value
            for value, validity in zip(calculated, validities, strict=False)
        )

    if hdl is not None:
        hdl, ldl, validity, reason = guard(book, resource, t, rules, calculated)
    else:
        validity, reason = validities[0], Reason.FORMULA
        if Validity.NOTVALID in validities:
            reason = Reason.NO_TELEMETRY if t.lost(["net_mw"]) else Reason.BAD_TELEMETRY
    if t.impaired:
        validities = (*validities[:4], validity, validity)
    limits = Limits(hasl, lasl, suramp, sdramp, hdl, ldl, reason, validities)

    if t.soc is not None and book.has_margin(resource, t):
        validity = t.validity(storage.margin_inputs(t)) if t.impaired else Validity.VALID
        if validity is not Validity.NOTVALID:
            limits.soc_margin, limits._margin_validity = storage.soc_margin(t.soc, t), validity
    return limits


def alarms(resource: Resource, t: Telemetry, rules: Rules, limits: Limits) -> dict[str, str]:
    """The alarms that this evaluation calls for: their kind, and what to tell the operator."""
    found: dict[str, str] = {}
    status, kind = t.status, resource.kind
    if t.negative:
        found["negative_service"] = f"{', '.join(t.negative)} below 0, counted as 0"
    if status not in rulebook(rules).statuses[kind] and status:
        found["wrong_status"] = f"{status} is no status of {kind} under 3.9.1(5)(b)"
    if t.others_online and status in ONLINE and not t.lost(["others_online"]):
        found["train_conflict"] = f"{status}, while another configuration of its train is On-Line"
    if t.soc is not None and kind is Kind.STORAGE:
        if t.soc < t.min_soc - storage.TOLERANCE_MWH:
            found["soc_out_of_range"] = "soc is below min_soc"
        elif t.soc > t.max_soc + storage.TOLERANCE_MWH:
            found["soc_out_of_range"] = "soc is above max_soc"
    if t.hsl == 0 == t.lsl and resource.is_irr:
        return found  # Night, or no wind.
    if t.net_mw < _NO_OUTPUT_MW <= t.lsl and status in GENERATING and kind is Kind.GENERATION:
        found["no_output"] = f"{status}, but generating nothing"
    if limits.reason is not Reason.FORMULA:
        # The formulas cross whenever a unit is on its way between 0 and its LSL.
        between = "no_output" in found or status in ("STARTUP", "SHUTDOWN") or status in OFFLINE
        ordinary = between and limits.reason is Reason.CROSSED
        if not ordinary and (detail := trouble(resource, t, rules, limits)):
            found[limits.reason.value] = detail
        if limits.reason is Reason.OFFLINE:
            return found
    if limits.suramp is not None and limits.suramp <= 0:
        found["suramp"] = "SURAMP is not above 0: no ramp is left for SCED"
    if limits.sdramp is not None and limits.sdramp <= 0:
        found["sdramp"] = "SDRAMP is not above 0: no ramp is left for SCED"
    return found


def trouble(resource: Resource, t: Telemetry, rules: Rules, limits: Limits) -> str | None:
    """What made a guard step in, unless it is ordinary."""
    match limits.reason:
        case Reason.NO_TELEMETRY:
            return "net MW is NOTVALID"
        case Reason.STATUS_CONFLICT:
            return f"generating while {t.status}"
        case Reason.BAD_TELEMETRY:
            return f"NOTVALID: {', '.join(t.lost(limit_inputs(resource, t, rules)))}"
        case Reason.INCONSISTENT:
            return rulebook(rules).inconsistency(resource, t)
        case Reason.CROSSED:
            *_, hdl, ldl = rulebook(rules).calculate(resource, t, rules)
            if hdl is not None and ldl is not None and ldl - hdl > TOLERANCE_MW:
                return "the formulas put HDL below LDL"
    return None
