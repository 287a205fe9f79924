"""What each form needs of a Resource: its status, its inputs and its governor's settings."""

from collections.abc import Callable, Collection
from math import nan

from gateway.rules.deployment import formulas
from gateway.rules.deployment.model import form_of
from gateway.rules.model import TOLERANCE_MW, Edition, Kind, Resource, Technology
from gateway.rules.status import IN_SCED, OFFLINE
from gateway.rules.telemetry import FREQUENCY, Telemetry

DSR_STATUSES = frozenset({"ONDSR", "ONDSRREG"})
REGULATING_STATUSES = frozenset({"ONREG", "ONOSREG", "ONDSRREG"})
RESERVE_ROLES = ("rrs", "rrs_schedule", "nonspin", "nonspin_schedule")
# These count as 0 where they are not mapped.
_OPTIONAL = frozenset({"reg_deployed", *RESERVE_ROLES})

Governor = Callable[[float, Telemetry], float]


def released_statuses(edition: Edition, resource: Resource) -> frozenset[str]:
    """The statuses in which a Resource is scored on its own. (2) and (4)."""
    if edition is Edition.RTCB:
        return IN_SCED[resource.kind] - OFFLINE
    if resource.kind is Kind.CONTROLLABLE_LOAD:
        # ERCOT's later data has ONCLR where the text has ONRRCLR.
        return frozenset({"ONRGL", "ONRRCLR", "ONCLR"})
    if resource.kind is Kind.GENERATION:
        return IN_SCED[Kind.GENERATION] - OFFLINE - DSR_STATUSES
    return frozenset()


def is_regulating(t: Telemetry) -> bool:
    """Whether it is "providing Regulation Service", which (5) leaves undefined."""
    if t.regup > TOLERANCE_MW or t.regdown > TOLERANCE_MW:
        return t.status not in OFFLINE
    return t.status in REGULATING_STATUSES


def inputs_scored(edition: Edition, resource: Resource) -> tuple[str, ...]:
    """The inputs that must all be VALID for a sample to count."""
    if edition is Edition.RTCB:
        limits = ("hsl",) if resource.is_load else ("hsl", "lsl")
        return ("status", "net_mw", "set_point", *limits)
    if resource.is_load:
        return ("status", "net_mw", "scheduled_mw", "reg_deployed", *RESERVE_ROLES)
    return ("status", "net_mw", "base_point", "reg_deployed", *(["hsl"] if resource.is_irr else []))


def governor_of(edition: Edition, resource: Resource) -> Governor | None:
    """MW of response to a frequency deviation: NaN without the settings, None with no governor."""
    gain, deadband = _gain(edition, resource), resource.deadband_hz
    if gain == 0:
        return None
    if gain is None or deadband is None:
        return lambda _deviation, _t: nan
    if edition is not Edition.RTCB:
        return lambda deviation, _t: formulas.estimated_governor_response(deviation, gain, deadband)
    epfr = formulas.estimated_primary_frequency_response
    if resource.kind is Kind.STORAGE:
        return lambda deviation, t: epfr(deviation, gain, deadband, abs(t.hsl - t.lsl))
    return lambda deviation, t: epfr(deviation, gain, deadband, t.hsl)


def obstacles(edition: Edition, resource: Resource, roles: Collection[str]) -> list[str]:
    """Why a Resource cannot be scored, each to follow its name; empty if it can.

    `roles` are the inputs that it has, with `frequency` among them if the fleet has that.
    """
    if form_of(edition, resource) is None:
        return [f"is of kind {resource.kind}, which {edition} does not score"]
    wanted = [role for role in inputs_scored(edition, resource) if role not in _OPTIONAL]
    if _gain(edition, resource) != 0:
        wanted.append(FREQUENCY)
    return [
        *(f"needs the setting {setting}" for setting in missing_settings(edition, resource)),
        *(f"needs the input {role}" for role in wanted if role not in roles),
    ]


def _gain(edition: Edition, resource: Resource) -> float | None:
    """The bias or the droop, whichever the edition uses. A bias of 0 means no governor."""
    if edition is not Edition.RTCB or (resource.frequency_bias == 0 and resource.droop is None):
        return resource.frequency_bias
    if resource.technology is Technology.COMBINED_CYCLE:
        return formulas.COMBINED_CYCLE_DROOP
    return resource.droop


def missing_settings(edition: Edition, resource: Resource) -> list[str]:
    gain = _gain(edition, resource)
    missing = [] if gain is not None else ["droop" if edition is Edition.RTCB else "frequency_bias"]
    return missing + (["deadband_hz"] if gain != 0 and resource.deadband_hz is None else [])
