"""Which inputs a Resource's limits rest on, and so whose quality they carry."""

from gateway.rules.editions import rulebook
from gateway.rules.model import Resource, Rules
from gateway.rules.storage import margin_inputs
from gateway.rules.telemetry import ROLES, Telemetry


def limit_inputs(resource: Resource, t: Telemetry, rules: Rules) -> list[str]:
    book = rulebook(rules)
    limits = book.limits[resource.kind]
    used = {role for limit in limits for role in book.inputs_of(limit, resource, t, rules)}
    return [role for role in ROLES if role in used]


def inputs_used(resource: Resource, t: Telemetry, rules: Rules) -> list[str]:
    """Every input behind the Resource's limits and its `soc_margin`."""
    used = set(limit_inputs(resource, t, rules))
    used.update(margin_inputs(t) if rulebook(rules).has_margin(resource, t) else ())
    return [role for role in ROLES if role in used]
