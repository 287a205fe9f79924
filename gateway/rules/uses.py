"""Which inputs each limit rests on, and so whose quality it carries."""

from gateway.rules.limits import deploying_rrs, limited_by_forecast, limits_of, uses_ramps
from gateway.rules.model import Edition, Kind, Resource, Rules
from gateway.rules.telemetry import CAPABILITIES, REQUIRED, ROLES, Telemetry

_RESERVED_UP = ("rrs_schedule", "regup", "nonspin_schedule")


def inputs_of(limit: str, resource: Resource, t: Telemetry, rules: Rules) -> tuple[str, ...]:
    as_load = resource.is_load and rules.edition is Edition.NPRR277
    match limit:
        case "hasl" if as_load:
            return ("hsl", "lsl", "regdown")
        case "lasl" if not as_load:
            return ("lsl", "regdown")
        case "hasl" | "lasl":
            return ("hsl", "lsl", "regdown", *_RESERVED_UP)
        case "suramp":
            rate = "emergency_ramp" if deploying_rrs(t) else "ramp_up"
            return (rate, "regup", "rrs", "rrs_schedule")
        case "sdramp":
            return ("ramp_down", "regdown")
        case _:
            return dispatch_inputs(resource, t, rules)


def dispatch_inputs(resource: Resource, t: Telemetry, rules: Rules) -> tuple[str, ...]:
    """HDL and LDL share their inputs, because the guards judge each by the other."""
    if rules.edition is not Edition.RTCB:
        return (
            *REQUIRED,
            *inputs_of("hasl", resource, t, rules),
            *inputs_of("suramp", resource, t, rules),
            *inputs_of("sdramp", resource, t, rules),
            *(("nonspin",) if rules.guards else ()),
        )
    used: tuple[str, ...] = REQUIRED
    held = resource.kind is Kind.STORAGE and t.status in ("ONHOLD", "ONTEST")
    if uses_ramps(rules.edition, resource.kind) and not held:
        used += ("ramp_up", "ramp_down")
    if resource.kind is Kind.GENERATION and resource.is_irr and t.forecast_mw is not None:
        used += CAPABILITIES + (("forecast_mw",) if limited_by_forecast(resource, t) else ())
    return used


def inputs_used(resource: Resource, t: Telemetry, rules: Rules) -> list[str]:
    """Every input behind any of the Resource's limits."""
    limits = limits_of(rules.edition, resource.kind)
    used = {role for limit in limits for role in inputs_of(limit, resource, t, rules)}
    return [role for role in ROLES if role in used]
