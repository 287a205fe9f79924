"""The units in which vendors give values, and what each is in the gateway's own."""

import re
from decimal import Decimal

from gateway.errors import quoted
from gateway.points.roles import HEARTBEAT, INPUTS, OUTPUTS
from gateway.rules.telemetry import FREQUENCY

_PREFIXES = {"": Decimal("1e-6"), "k": Decimal("1e-3"), "m": Decimal(1)}
# Each of our units, with what others of its kind come to in it.
_KINDS = {
    "MW": {f"{prefix}w": size for prefix, size in _PREFIXES.items()},
    "MWh": {f"{prefix}wh": size for prefix, size in _PREFIXES.items()},
    "MW/min": {
        f"{prefix}w/{time}": size * per_minute
        for prefix, size in _PREFIXES.items()
        for time, per_minute in (("min", 1), ("s", 60))
    },
    "Hz": {"hz": Decimal(1)},
}
_ANY_KIND = {unit: size for units in _KINDS.values() for unit, size in units.items()}
_CODES = ("status", "has_offer", "curtailed", "watchdog", HEARTBEAT)


def size_of(unit: str, role: str) -> Decimal:
    """What one of this unit is in ours: 0.001 for kW. Raises ValueError if it cannot be right."""
    role = role.removeprefix("send:")
    if role in _CODES:
        return Decimal(1)
    if unit.startswith("mW"):
        raise ValueError(f"{quoted(unit)} would be milliwatts: write MW if that is meant")
    spelled = "".join(unit.lower().split())
    if (ours := _ours(role)) is None:
        # A signal may be in volts or percent. A unit such as 0.1kW must not pass unconverted.
        if spelled in _ANY_KIND or not re.search(r"\d|w|hz", spelled):
            return _ANY_KIND.get(spelled, Decimal(1))
        raise ValueError(f"cannot convert {quoted(unit)}: give a scale, and no unit")
    if spelled not in _KINDS.get(ours, {ours: 1}):
        raise ValueError(f"{role} is in {ours}, and {quoted(unit)} cannot be converted to that")
    return _ANY_KIND.get(spelled, Decimal(1))


def _ours(role: str) -> str | None:
    if role not in INPUTS and role not in OUTPUTS:
        return None
    if role == FREQUENCY:
        return "Hz"
    if role.endswith("percent") or role == "efficiency":
        return "%" if role.endswith("percent") else "p.u."
    if "soc" in role.split("_"):
        return "MWh"
    is_rate = "ramp" in role or re.fullmatch("(regup|regdown|nonspin|ecrs)_capability", role)
    return "MW/min" if is_rate else "MW"
