"""What every edition of the Protocols must say."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from gateway.rules.deployment.scoring import Scoring
from gateway.rules.model import TOLERANCE_MW, Kind, Resource, Rules
from gateway.rules.monitor.item import Member, Monitor
from gateway.rules.status import STATUSES
from gateway.rules.telemetry import Telemetry

# A limit, its formula as we print it, and its Protocol paragraph or its standing.
Formula = tuple[str, str, str]
SEEN, OURS = "seen in ERCOT's data", "ours"


class Calculated(NamedTuple):
    """What the formulas give. None is a limit that the edition has not for this kind."""

    hasl: float | None = None
    lasl: float | None = None
    suramp: float | None = None
    sdramp: float | None = None
    hdl: float | None = None
    ldl: float | None = None


class Rulebook(ABC):
    # The limits of each kind of Resource that the edition knows, and the kinds that need ramps.
    limits: dict[Kind, tuple[str, ...]]
    ramping: tuple[Kind, ...]
    # The factors that its limits use, as opposed to its monitor.
    limit_factors: tuple[str, ...] = ()
    # The statuses that each kind may telemeter, where we have the edition's list.
    statuses: dict[Kind, frozenset[str]] = dict.fromkeys(Kind, STATUSES)
    # No guard gives generation a lower limit than this.
    least_generation_mw = 0.0
    monitor: Monitor
    member: type[Member] = Member
    # For how many seconds what a Resource can deliver may lag behind what it carries.
    settling_s = 0
    scoring: Scoring

    @property
    def has_storage(self) -> bool:
        return Kind.STORAGE in self.limits

    def has_margin(self, resource: Resource, t: Telemetry) -> bool:
        return t.soc is not None and resource.kind is Kind.STORAGE

    @abstractmethod
    def calculate(self, resource: Resource, t: Telemetry, rules: Rules) -> Calculated: ...

    @abstractmethod
    def formulas(self, resource: Resource, t: Telemetry) -> Iterator[Formula]:
        """What `calculate` does, in print. A test holds each text to its value."""

    @abstractmethod
    def inputs_of(self, limit: str, r: Resource, t: Telemetry, rules: Rules) -> tuple[str, ...]:
        """HDL and LDL share their inputs, because the guards judge each by the other."""

    @abstractmethod
    def rate_down(self, resource: Resource) -> str:
        """The input or the limit that says how fast net MW can fall. The guards ramp at it."""

    def inconsistency(self, resource: Resource, t: Telemetry) -> str | None:
        """What is impossible about the telemetered range, if anything is."""
        return "HSL is below LSL" if t.hsl < t.lsl - TOLERANCE_MW else None

    @abstractmethod
    def monitor_inputs(self, resource: Resource) -> tuple[str, ...]:
        """The inputs that its monitor uses, beyond those that every edition's does."""
