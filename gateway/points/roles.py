"""The roles that a point can have: which way each flows, and whom it belongs to."""

from gateway.rules.limits import LIMITS, SOC_MARGIN
from gateway.rules.model import Edition
from gateway.rules.monitor.summary import items_of
from gateway.rules.telemetry import FREQUENCY, OBLIGATIONS, ROLES

HEARTBEAT = "heartbeat"
SCORES = ("score_percent", "score_mw", "month_passed_percent")
MONITOR_ITEMS = frozenset(item for edition in Edition for item in items_of(edition))

INPUTS = frozenset({*ROLES, FREQUENCY, *OBLIGATIONS})
OUTPUTS = frozenset({*LIMITS, SOC_MARGIN, *SCORES, *MONITOR_ITEMS, HEARTBEAT})
OF_A_RESOURCE = frozenset({*ROLES, *LIMITS, SOC_MARGIN, *SCORES})

ALIASES = {"mpc": "hsl", "lpc": "lsl"}
