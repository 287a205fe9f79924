"""What a score is: its form, its thresholds, and why an interval may have none."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from gateway.rules.model import Kind, Resource


class Form(StrEnum):
    """The class of Resource that decides which formula and criterion apply."""

    GENERATION = "generation"
    IRR = "irr"
    DSR_PORTFOLIO = "dsr_portfolio"
    CONTROLLABLE_LOAD = "controllable_load"
    STORAGE = "storage"

    @staticmethod
    def of(resource: Resource) -> "Form | None":
        """Returns None for a load on a relay, which ERCOT does not score."""
        if resource.kind is Kind.GENERATION:
            return Form.IRR if resource.is_irr else Form.GENERATION
        return None if resource.kind is Kind.LOAD else Form(resource.kind)

    @property
    def measure(self) -> str:
        return {Form.CONTROLLABLE_LOAD: "CLREDP", Form.STORAGE: "ESREDP"}.get(self, "GREDP")

    @property
    def required_percent(self) -> int:
        """The share of a month's intervals that must pass. 8.1.1.4.1(7) to (9)."""
        return 95 if self is Form.IRR else 85


@dataclass(frozen=True, slots=True, kw_only=True)
class Thresholds:
    """ERCOT posts these outside the Protocols. Every default is unconfirmed."""

    x_percent: float = 8.0
    y_mw: float = 8.0
    z_percent: float = 10.0
    v_percent: float = 3.0
    w_mw: float = 3.0


class Exclusion(StrEnum):
    """Why an interval neither passes nor fails."""

    NO_DATA = "no_data"
    OFFLINE = "offline"
    ONTEST = "ontest"
    STARTUP = "startup"
    NOT_RELEASED = "not_released"
    DSR_PORTFOLIO = "dsr_portfolio"
    FORCED_OUTAGE = "forced_outage"
    EMERGENCY_BASE_POINTS = "emergency_base_points"
    DSR_OUTAGE = "dsr_outage"
    ABNORMAL = "abnormal"
    RRS_DEPLOYMENT = "rrs_deployment"
    RRS_RECALL = "rrs_recall"
    ECRS_DEPLOYMENT = "ecrs_deployment"
    ECRS_RECALL = "ecrs_recall"
    NONSPIN_DEPLOYMENT = "nonspin_deployment"
    NONSPIN_RECALL = "nonspin_recall"
    DERATE = "derate"
    WAN_OUTAGE = "wan_outage"
    BELOW_LSL = "below_lsl"
    OWN_CONSUMPTION = "own_consumption"
    NOT_CURTAILED = "not_curtailed"


class Interval(NamedTuple):
    """One Resource, DSR portfolio or IRR Group, over one five-minute clock interval.

    Exactly one of `passed` and `excluded` is None. An interval that an event excludes keeps its
    figures; one with no data, or outside SCED, has none.
    """

    start_ms: int
    resource: str
    form: Form
    passed: bool | None = None
    excluded: Exclusion | None = None
    # `percent` is also None when 0 MW was instructed.
    percent: float | None = None
    mw: float | None = None
    # The interval's means. ERCOT calls them ATG or ATPC; ABP + ARI or ASP; and AEGR or AEPFR.
    actual_mw: float | None = None
    instructed_mw: float | None = None
    governor_mw: float | None = None
    released: bool = False
    regulating: bool = False
    ramp_sharing: bool = False

    @property
    def expected_mw(self) -> float | None:
        """The MW that would have scored 0: the instruction and the governor's response."""
        if self.instructed_mw is None or self.governor_mw is None:
            return None
        sign = -1 if self.form is Form.CONTROLLABLE_LOAD else 1
        return self.instructed_mw + sign * self.governor_mw
