"""A Resource's inputs at one moment, with our rules for those that are absent or impossible."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from math import hypot, inf, nan
from operator import itemgetter
from typing import Any, NamedTuple

from gateway.rules.model import Validity
from gateway.rules.status import OFFLINE, OUTPUT_SCHEDULE, STATUSES

# An input is a number, or a name for `status`. None is an input that is mapped but NOTVALID.
Value = float | str | None

REQUIRED = ("status", "net_mw", "hsl", "lsl")
RAMPS = ("ramp_up", "ramp_down", "emergency_ramp")
SERVICES = ("regup", "regdown", "rrs", "nonspin", "ecrs", "ffr")
SCHEDULES = ("rrs_schedule", "nonspin_schedule")
CAPABILITIES = tuple(f"{service}_capability" for service in SERVICES)
# Each is true when it is not 0.
TWO_STATE = ("has_offer", "curtailed", "group_capable", "others_online")

# An absent input on the left takes the value and validity of the one on the right.
STAND_INS = {
    "ramp_down": "ramp_up",
    "emergency_ramp": "ramp_up",
    "rrs": "rrs_schedule",
    "rrs_schedule": "rrs",
    "nonspin": "nonspin_schedule",
    "nonspin_schedule": "nonspin",
    "frc_high": "hsl",
    "frc_output": "net_mw",
}
_NO_DEFAULT = frozenset({*REQUIRED, *RAMPS})
_NEVER_NEGATIVE = frozenset((*SERVICES, *SCHEDULES, *CAPABILITIES, "augmentation_mw"))
# `implausible` has a rule of its own for each of these.
_OWN_RULE = ("status", "efficiency")
# Devices use the largest float32 for "no data", and sums of such numbers would overflow.
_LARGEST = 1e30


def implausible(role: str, value: Value) -> str | None:
    """Why an input cannot be used whatever its source says, or None if it can."""
    if role == "status":
        return None if value in STATUSES else f"unknown status {value}"
    if value is None or isinstance(value, str) or not abs(value) < _LARGEST:
        return f"{value} is not a measurement"
    if value < 0 and role in RAMPS:
        return "a ramp rate is never negative"
    if role == "efficiency" and not 0 < value <= 1:
        return "an efficiency is above 0 and at most 1"
    return None


class _Mapping(NamedTuple):
    """What follows from which roles are mapped."""

    # The roles that get a stand-in, each with that, and the roles that are left with no value.
    stand_ins: list[tuple[str, str]]
    lacking: frozenset[str]
    # These pick the inputs that are numbers, and those of them that should never be negative.
    numbers: Callable[[Any], tuple[float, ...]]
    unsigned: Callable[[Any], tuple[float, ...]]

    def has_ordinary_numbers(self, values: Mapping[str, Value]) -> bool:
        """A quick test of all of them at once. If it fails, each is looked at by itself."""
        try:
            return hypot(*self.numbers(values)) < _LARGEST and min(self.unsigned(values)) >= 0
        except TypeError:
            return False


@lru_cache(256)
def _mapping(mapped: tuple[str, ...]) -> _Mapping:
    if unknown := set(mapped).difference(ROLES):
        raise ValueError(f"unknown input roles: {sorted(unknown)}")
    stand_ins = {r: other for r, other in STAND_INS.items() if r not in mapped and other in mapped}
    return _Mapping(
        list(stand_ins.items()),
        _NO_DEFAULT.difference(mapped, stand_ins),
        picker([role for role in mapped if role != "status"]),
        picker([role for role in mapped if role in _NEVER_NEGATIVE or role in RAMPS]),
    )


def picker(roles: list[str]) -> Callable[[Any], tuple[float, ...]]:
    """Like itemgetter, but it gives a tuple with a number in it for one role or none, too."""
    return itemgetter(*roles, roles[0]) if roles else lambda _: (0.0,)


class Telemetry:
    """Inputs by role. MW, MW per minute for ramps, MWh for charge.

    For a load, `net_mw` is consumption, `hsl` is MPC and `lsl` is LPC. A NOTVALID input holds
    NaN here, so ask `validity` before trusting anything calculated from it.
    """

    status: str = ""
    net_mw: float = nan
    hsl: float = nan
    lsl: float = nan
    ramp_up: float = nan
    ramp_down: float = nan
    emergency_ramp: float = nan
    regup: float = 0.0
    regdown: float = 0.0
    rrs: float = 0.0
    nonspin: float = 0.0
    ecrs: float = 0.0
    ffr: float = 0.0
    rrs_schedule: float = 0.0
    nonspin_schedule: float = 0.0
    reg_deployed: float = 0.0
    nfrc: float = 0.0
    has_offer: float | None = None
    base_point: float | None = None
    set_point: float | None = None
    scheduled_mw: float | None = None
    output_schedule: float | None = None
    dsr_load_mw: float | None = None
    soc: float | None = None
    min_soc: float = 0.0
    max_soc: float = inf
    frc_high: float = nan
    frc_output: float = nan
    forecast_mw: float | None = None
    regup_capability: float = 0.0
    regdown_capability: float = 0.0
    rrs_capability: float = 0.0
    nonspin_capability: float = 0.0
    ecrs_capability: float = 0.0
    ffr_capability: float = 0.0
    efficiency: float = 1.0
    curtailed: float = 0.0
    augmentation_mw: float = 0.0
    # `gateway.rules.groups` calculates these two from other Resources' inputs.
    group_capable: float | None = None
    others_online: float | None = None

    def __init__(
        self, values: Mapping[str, Value], validities: Mapping[str, Validity] | None = None
    ) -> None:
        """`values` has the inputs that are mapped, and `validities` any that are not VALID."""
        mapping = _mapping(tuple(values))
        inputs: dict[str, object] = dict(values)
        impaired = {r: Validity(v) for r, v in validities.items() if v} if validities else {}
        negative = []
        for role in _OWN_RULE if mapping.has_ordinary_numbers(values) else values:
            if role not in values:
                continue
            if implausible(role, value := values[role]):
                impaired[role] = Validity.NOTVALID
            elif role in _NEVER_NEGATIVE and isinstance(value, float | int) and value < 0:
                inputs[role] = 0.0
                negative.append(role)
        for role, stand_in in mapping.stand_ins:
            inputs[role] = inputs[stand_in]
            if stand_in in impaired:
                impaired[role] = impaired[stand_in]
        for role in mapping.lacking:
            impaired[role] = Validity.NOTVALID
        for role, validity in impaired.items():
            if validity is Validity.NOTVALID:
                inputs[role] = "" if role == "status" else nan
        self.__dict__ = inputs
        self.impaired = impaired
        self.negative = negative

    def validity(self, roles: Iterable[str]) -> Validity:
        """The worst validity among these inputs."""
        worst = Validity.VALID
        if self.impaired:
            for role in roles:
                worst = max(worst, self.impaired.get(role, worst))
        return worst

    def lost(self, roles: Iterable[str]) -> list[str]:
        """Those of these inputs that are NOTVALID."""
        return [role for role in roles if self.impaired.get(role) is Validity.NOTVALID]

    @property
    def required(self) -> tuple[str, ...]:
        """The inputs on which every dispatch limit and every share of the monitor rests."""
        return REQUIRED if self.others_online is None else (*REQUIRED, "others_online")

    @property
    def idle_configuration(self) -> bool:
        """Whether it is Off-Line in a train that runs, whose MW its meter may well show."""
        return self.status in OFFLINE and abs(self.others_online or 0) > 0

    @property
    def offers(self) -> bool:
        """Whether it has an Energy Offer Curve. Where that is not mapped, the status tells."""
        return self.status not in OUTPUT_SCHEDULE if self.has_offer is None else self.has_offer != 0


ROLES = tuple(Telemetry.__annotations__)

# Inputs that belong to no Resource: the grid's frequency, and what a QSE owes of each service.
FREQUENCY = "frequency"
OBLIGATIONS = tuple(f"{service}_obligation" for service in SERVICES)
