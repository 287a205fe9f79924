"""Deployment performance, Protocols 8.1.1.4.1. One scorer serves the gateway and the report.

Paragraph numbers in this package, such as (2), are those of that section in NPRR277.
"""

from gateway.rules.deployment.events import Event, EventKind
from gateway.rules.deployment.model import Exclusion, Form, Interval, Thresholds
from gateway.rules.deployment.scorer import HOLD_MS, Scorer
from gateway.rules.deployment.tally import MonthTally, month_to_date

__all__ = [
    "HOLD_MS",
    "Event",
    "EventKind",
    "Exclusion",
    "Form",
    "Interval",
    "MonthTally",
    "Scorer",
    "Thresholds",
    "month_to_date",
]
