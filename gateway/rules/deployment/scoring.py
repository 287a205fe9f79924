"""How each edition scores: in which statuses, from which inputs, and against what instruction."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from math import nan

from gateway.rules.deployment import formulas
from gateway.rules.deployment.dispatch import nonspin_deployed, rrs_deployed
from gateway.rules.deployment.events import EventKind
from gateway.rules.deployment.model import Exclusion, Form
from gateway.rules.deployment.sums import Sums
from gateway.rules.model import TOLERANCE_MW, Kind, Resource, Technology
from gateway.rules.status import DSR, IN_SCED, OFFLINE
from gateway.rules.telemetry import FREQUENCY, Telemetry

RESERVE_ROLES = ("rrs", "rrs_schedule", "nonspin", "nonspin_schedule")
# These inputs have a default, so a Resource can be scored without them.
_OPTIONAL = frozenset({"reg_deployed", "curtailed", "frc_high", *RESERVE_ROLES})


class Scoring(ABC):
    title: str
    events: frozenset[EventKind]
    # The name of the map's setting for a governor's gain.
    gain_setting: str
    # Whether the instruction is put together from Base Points, schedules and `reg_deployed`.
    from_schedules: bool

    @abstractmethod
    def released(self, resource: Resource) -> frozenset[str]:
        """The statuses in which a Resource is scored on its own."""

    @abstractmethod
    def inputs(self, resource: Resource) -> tuple[str, ...]:
        """The inputs that must all be VALID for a sample to count."""

    @abstractmethod
    def instructed(self, t: Telemetry, ramped_base_point: float, is_load: bool) -> float:
        """The MW that the Resource is instructed to at one tick, or NaN if that is unknown."""

    @abstractmethod
    def response(self, r: Resource, t: Telemetry, hz: float, gain: float, band: float) -> float:
        """The MW that a governor owes for a deviation of `hz`, given its dead-band."""

    def gain(self, resource: Resource) -> float | None:
        """The governor's gain: 0 if there is no governor, and None if the setting is missing."""
        return resource.frequency_bias

    def exclusion(self, form: Form, sums: Sums) -> Exclusion | None:
        """Why the Resource's own telemetry excludes an interval, if it does."""
        return Exclusion.NOT_CURTAILED if form is Form.IRR and not sums.curtailed() else None

    def obstacles(self, resource: Resource, roles: Collection[str]) -> list[str]:
        """Why a Resource with these inputs cannot be scored. Each reason follows its name."""
        if Form.of(resource) is None:
            return [f"is of kind {resource.kind}, which ERCOT does not score"]
        gain, wanted = self.gain(resource), [r for r in self.inputs(resource) if r not in _OPTIONAL]
        settings = [self.gain_setting] if gain is None else []
        if gain != 0:
            wanted.append(FREQUENCY)
            settings += ["deadband_hz"] if resource.deadband_hz is None else []
        return [
            *(f"needs the setting {setting}" for setting in settings),
            *(f"needs the input {role}" for role in wanted if role not in roles),
        ]


class BasePointScoring(Scoring):
    """Before RTC+B, the instruction is the ramped Base Point or a load's schedule, as deployed."""

    title, gain_setting, from_schedules = "as of NPRR277", "frequency_bias", True
    events = frozenset(EventKind) - {
        EventKind.DERATE, EventKind.WAN_OUTAGE, EventKind.ECRS_DEPLOYMENT, EventKind.ECRS_RECALL
    }  # fmt: skip

    def released(self, resource: Resource) -> frozenset[str]:
        if resource.kind is Kind.CONTROLLABLE_LOAD:
            # ERCOT's later data has ONCLR where the text has ONRRCLR.
            return frozenset({"ONRGL", "ONRRCLR", "ONCLR"})
        return IN_SCED[resource.kind] - OFFLINE - DSR

    def inputs(self, resource: Resource) -> tuple[str, ...]:
        if resource.is_load:
            return ("status", "net_mw", "scheduled_mw", "reg_deployed", *RESERVE_ROLES)
        irr = ("hsl", "curtailed") if resource.is_irr else ()
        return ("status", "net_mw", "base_point", "reg_deployed", *irr)

    def instructed(self, t: Telemetry, ramped_base_point: float, is_load: bool) -> float:
        if not is_load:
            return ramped_base_point + t.reg_deployed
        if t.scheduled_mw is None:
            return nan
        return t.scheduled_mw - nonspin_deployed(t) - rrs_deployed(t) - t.reg_deployed

    def response(self, r: Resource, t: Telemetry, hz: float, gain: float, band: float) -> float:
        return formulas.estimated_governor_response(hz, gain, band)


class SetPointScoring(Scoring):
    """Since RTC+B, the instruction is the Updated Desired Set Point, which includes Regulation."""

    title = "Real-Time Co-optimization plus Batteries (rtcb)"
    gain_setting, from_schedules = "droop", False
    events = frozenset(EventKind)

    def released(self, resource: Resource) -> frozenset[str]:
        # Today's (5) excludes ONTEST and STARTUP, and does not list SHUTDOWN.
        stopping = {"SHUTDOWN"} if resource.kind is Kind.GENERATION else set()
        return IN_SCED[resource.kind] - OFFLINE | stopping

    def inputs(self, resource: Resource) -> tuple[str, ...]:
        used = ["status", "net_mw", "set_point", "hsl"] + ([] if resource.is_load else ["lsl"])
        if resource.technology is Technology.COMBINED_CYCLE:
            used.append("frc_high")
        return (*used, "curtailed") if resource.is_irr else tuple(used)

    def instructed(self, t: Telemetry, ramped_base_point: float, is_load: bool) -> float:
        return nan if t.set_point is None else t.set_point

    def response(self, r: Resource, t: Telemetry, hz: float, gain: float, band: float) -> float:
        range_mw = t.frc_high if r.technology is Technology.COMBINED_CYCLE else t.hsl
        if r.kind is Kind.STORAGE:
            range_mw = abs(t.hsl - t.lsl)
        return formulas.estimated_primary_frequency_response(hz, gain, band, range_mw)

    def gain(self, resource: Resource) -> float | None:
        if resource.frequency_bias == 0 and resource.droop is None:
            return 0
        combined_cycle = resource.technology is Technology.COMBINED_CYCLE
        return formulas.COMBINED_CYCLE_DROOP if combined_cycle else resource.droop

    def exclusion(self, form: Form, sums: Sums) -> Exclusion | None:
        below_lsl = (sums.lsl - sums.instructed) / sums.usable > TOLERANCE_MW
        if below_lsl and form in (Form.GENERATION, Form.IRR):
            return Exclusion.BELOW_LSL
        if form is Form.CONTROLLABLE_LOAD and 0 < sums.base_points == sums.at_net_mw:
            return Exclusion.OWN_CONSUMPTION
        return super().exclusion(form, sums)
