"""The one evaluation behind the live gateway, `calc` and `audit replay`."""

from typing import NamedTuple

from gateway.rules.editions import rulebook
from gateway.rules.guards import Reason, guard
from gateway.rules.limits import LIMITS
from gateway.rules.model import TOLERANCE_MW, Resource, Rules, Validity
from gateway.rules.telemetry import Telemetry
from gateway.rules.uses import inputs_used

_ALL_VALID = (Validity.VALID,) * 4


class Limits(NamedTuple):
    """Limits as published. One that is NOTVALID, or that the edition has not, is None."""

    hasl: float | None
    lasl: float | None
    suramp: float | None
    sdramp: float | None
    hdl: float | None
    ldl: float | None
    reason: Reason
    # One for each limit above, in that order. Without dispatch limits, those two repeat HASL's.
    validities: tuple[Validity, ...]

    @property
    def validity(self) -> Validity:
        """HDL's validity, or HASL's where there is no HDL."""
        return self.validities[4]

    def validity_of(self, limit: str) -> Validity:
        return self.validities[LIMITS.index(limit)]


def evaluate(resource: Resource, t: Telemetry, rules: Rules) -> Limits:
    """Apply the formulas, carry the inputs' quality over to their results, then guard them."""
    book = rulebook(rules)
    calculated = book.calculate(resource, t, rules)
    values: tuple[float | None, ...] = calculated[:4]
    validities: tuple[Validity, ...] = _ALL_VALID
    if t.impaired:
        validities = tuple(
            t.validity(() if value is None else book.inputs_of(limit, resource, t, rules))
            for limit, value in zip(LIMITS, values, strict=False)
        )
        values = tuple(
            None if validity is Validity.NOTVALID else value
            for value, validity in zip(values, validities, strict=True)
        )

    if calculated.hdl is not None:
        hdl, ldl, validity, reason = guard(book, resource, t, rules, calculated)
    else:
        hdl, ldl, validity, reason = None, None, validities[0], Reason.FORMULA
        if Validity.NOTVALID in validities:
            reason = Reason.NO_TELEMETRY if t.lost(["net_mw"]) else Reason.BAD_TELEMETRY
    hasl, lasl, suramp, sdramp = values
    return Limits(hasl, lasl, suramp, sdramp, hdl, ldl, reason, (*validities, validity, validity))


def alarms(resource: Resource, t: Telemetry, rules: Rules, limits: Limits) -> dict[str, str]:
    """The alarms that this evaluation calls for: their kind, and what to tell the operator."""
    found: dict[str, str] = {}
    if t.negative:
        found["negative_service"] = f"{', '.join(t.negative)} below 0, counted as 0"
    if resource.is_irr and t.hsl == t.lsl == 0:
        return found  # Night, or no wind.
    if limits.reason is not Reason.FORMULA and (detail := trouble(resource, t, rules, limits)):
        found[limits.reason.value] = detail
    if limits.reason is not Reason.OFFLINE:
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
            return f"NOTVALID: {', '.join(t.lost(inputs_used(resource, t, rules)))}"
        case Reason.INCONSISTENT:
            return rulebook(rules).inconsistency(resource, t)
        case Reason.CROSSED:
            *_, hdl, ldl = rulebook(rules).calculate(resource, t, rules)
            if hdl is not None and ldl is not None and ldl - hdl > TOLERANCE_MW:
                return "the formulas put HDL below LDL"
    return None
