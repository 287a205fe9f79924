"""The roles that a point can have: which way each flows, and whom it belongs to."""

import re
from functools import lru_cache
from keyword import iskeyword

from gateway.errors import quoted
from gateway.points.model import chooser
from gateway.rules.limits import LIMITS, SOC_MARGIN
from gateway.rules.model import Edition
from gateway.rules.monitor.summary import items_of
from gateway.rules.status import STATUSES
from gateway.rules.telemetry import FREQUENCY, OBLIGATIONS, ROLES

HEARTBEAT, WATCHDOG = "heartbeat", "watchdog"
# Each of these begins a role, and a name follows.
SIGNAL, SEND = "signal:", "send:"
SCORES = ("score_percent", "score_mw", "month_passed_percent")
MONITOR_ITEMS = frozenset(item for edition in Edition for item in items_of(edition))

INPUTS = frozenset({*ROLES, FREQUENCY, *OBLIGATIONS, WATCHDOG})
OUTPUTS = frozenset({*LIMITS, SOC_MARGIN, *SCORES, *MONITOR_ITEMS, HEARTBEAT})
OF_A_RESOURCE = frozenset({*ROLES, *LIMITS, SOC_MARGIN, *SCORES})

ALIASES = {"mpc": "hsl", "lpc": "lsl"}

_NAME = re.compile("[a-z_][a-z0-9_]{0,31}")
_fixed_role = chooser("role", sorted(INPUTS | OUTPUTS), **ALIASES)


@lru_cache(1024)
def is_input(role: str) -> bool:
    return role in INPUTS or role.startswith(SIGNAL)


def name_of(role: str) -> str:
    """What a formula calls it."""
    return role.removeprefix(SIGNAL)


def role_named(name: str) -> str:
    """The input or signal that a formula means by a name. Raises ValueError."""
    name = ALIASES.get(name, name)
    if name in OUTPUTS or name == WATCHDOG:
        raise ValueError(f"{name} is neither an input nor a signal")
    return name if name in INPUTS else SIGNAL + name


@lru_cache(1024)
def sent_by(role: str) -> str | None:
    """The input or signal that a `send:` role repeats."""
    return role_named(role.removeprefix(SEND)) if role.startswith(SEND) else None


def read_role(text: str) -> str:
    """A point list's role, in any case and with any spacing. Raises ValueError."""
    prefix, colon, name = (part.strip() for part in text.lower().partition(":"))
    if prefix + colon == SEND:
        name = name_of(name)
        return SEND + name_of(role_named(_signal_name(name)))
    if prefix + colon != SIGNAL:
        return _fixed_role(text)
    if name in INPUTS or name in OUTPUTS or name in ALIASES or name.upper() in STATUSES:
        raise ValueError(f"{name} is a role or a status already: give the signal another name")
    return SIGNAL + _signal_name(name)


def _signal_name(name: str) -> str:
    if iskeyword(name):
        raise ValueError(f"{name} is a reserved word in formulas: give the signal another name")
    if not _NAME.fullmatch(name):
        raise ValueError(
            f"{quoted(name)} is not a name: up to 32 letters, digits and _, and no digit first"
        )
    return name
