"""ERCOT's rules as pure functions. What `__all__` lists is public; docs/rules.md has an example."""

from gateway.rules.evaluation import Limits, evaluate
from gateway.rules.guards import Reason
from gateway.rules.model import Edition, Factors, Kind, Resource, Rules, Technology, Validity
from gateway.rules.monitor.summary import Summary, summarize
from gateway.rules.telemetry import Telemetry

__all__ = [
    "Edition",
    "Factors",
    "Kind",
    "Limits",
    "Reason",
    "Resource",
    "Rules",
    "Summary",
    "Technology",
    "Telemetry",
    "Validity",
    "evaluate",
    "summarize",
]
