"""A thermal unit that follows SCED, Regulation and frequency. Other types subclass it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import copysign, inf
from random import Random

from gateway.rules.editions import RULEBOOKS
from gateway.rules.model import Edition, Kind, Resource, Technology
from gateway.rules.status import OFFLINE
from gateway.rules.telemetry import SERVICES, Value

SCED_S = 300
NOMINAL_HZ = 60.0
_GOVERNOR_LAG_S = 4
# Under RTC+B these capabilities are ramp rates, over so many minutes. The others are MW.
_CAPABILITY_MINUTES = {"regup": 5, "regdown": 5, "ecrs": 10, "nonspin": 30}

MwRange = tuple[float, float]
UNLIMITED = (-inf, inf)


def clamp(value: float, low: float, high: float) -> float:
    return max(low, min(value, high))


@dataclass(slots=True)
class System:
    """What every plant sees of the grid."""

    time_s: int = 0
    deviation_hz: float = 0.0
    # The share of each Regulation responsibility in use, from -1 (down) to 1 (up).
    regulation: float = 0.0
    rrs_deployed: float = 0.0
    # How far up its range SCED wants a generator, from 0 to 1.
    loading: float = 0.5


@dataclass(frozen=True, slots=True)
class Site:
    """What the map says of a Resource."""

    resource: Resource
    edition: Edition
    nameplate: Mapping[str, float]
    constants: Mapping[str, Value]
    # The roles of its inputs, whether they are points or constants.
    roles: Collection[str]
    statuses: Collection[str]
    # Whether an earlier configuration of its train runs instead.
    idle: bool = False


class Plant:
    """A thermal unit. In the subclasses for loads, MW are consumption."""

    # A load answers a call for more power by consuming less.
    direction = 1
    governed_by_default = True

    def __init__(self, site: Site, system: System, random: Random) -> None:
        self.site, self.system, self.random = site, system, random
        self.resource = site.resource
        self.rtcb = not RULEBOOKS[site.edition].scoring.from_schedules
        self.hsl, self.lsl = site.nameplate["hsl"], site.nameplate["lsl"]
        self.services = {service: site.nameplate[service] for service in SERVICES}
        # The share of its telemetered ramp rate that it really has.
        self.ramp_share = 1.0
        # ON, STARTUP, SHUTDOWN, OFF or OUT. `status` turns it into one of the map's statuses.
        self.state = self._first_state()
        self.governor_mw = self.reg_deployed = self._noise = 0.0
        # `_loaded_mw` is the output before the governor's response and the meter's noise.
        self.base_point = self._ramp_from = self._loaded_mw = self.net_mw = self.set_point = 0.0
        self._dispatched_s = 0

    def settle(self) -> None:
        """Put the plant where SCED would have it, without ramping there."""
        mw = self._constant("base_point", self.economic_mw()) if self.state == "ON" else 0.0
        self.base_point = self._ramp_from = self._loaded_mw = self.net_mw = self.set_point = mw

    def dispatch(self, limits: MwRange | None) -> None:
        """Run SCED, within the gateway's LDL and HDL, or else within five minutes of ramp."""
        low, high = limits or self._ramp_range()
        target = clamp(self.economic_mw(), low, high) if self.state == "ON" else self._loaded_mw
        self._ramp_from, self._dispatched_s = self._ramped(), self.system.time_s
        self.base_point = self._constant("base_point", target)

    def advance(self, limits: MwRange | None) -> None:
        """Simulate one second."""
        if self.state != "ON":
            self._advance_outside_sced()
            return
        share = self.system.regulation if self.rtcb or "reg_deployed" in self.site.roles else 0.0
        regulation = share * self.services["regup" if share > 0 else "regdown"]
        self.reg_deployed = self._constant("reg_deployed", regulation)
        ramped, regulation = self._ramped(), self.direction * self.reg_deployed
        self.set_point = self._constant("set_point", ramped + regulation)
        self._move_toward(
            self.target_mw(self.set_point - regulation, limits or UNLIMITED) + regulation
        )
        self.governor_mw += (self._governor() - self.governor_mw) / _GOVERNOR_LAG_S
        self._noise += 0.3 * (self.random.uniform(-1, 1) * 0.002 * self.hsl - self._noise)
        self.net_mw = self.metered_mw(
            self._loaded_mw + self.direction * self.governor_mw + self._noise
        )

    def economic_mw(self) -> float:
        """The Base Point that SCED would choose if the plant could ramp at once."""
        low, high = self.free_range()
        return low + self.system.loading * max(high - low, 0)

    def target_mw(self, ramped_base_point: float, limits: MwRange) -> float:
        """The MW that the plant's controller moves toward, before Regulation."""
        return clamp(ramped_base_point, *limits)

    def metered_mw(self, mw: float) -> float:
        """What the plant really gives when its controller asks for `mw`."""
        return clamp(mw, min(self.lsl, self._loaded_mw), self.hsl)

    def free_range(self) -> MwRange:
        """The range that Ancillary Services leave free for energy."""
        up = sum(self.services.values()) - self.services["regdown"] - self.rrs_deployed
        if self.direction < 0:
            return self.lsl + up, self.hsl - self.services["regdown"]
        return self.lsl + self.services["regdown"], self.hsl - up

    @property
    def rrs_deployed(self) -> float:
        return self.system.rrs_deployed * self.services["rrs"]

    def trip(self) -> None:
        self.state, self._loaded_mw, self.net_mw = "OUT", 0.0, 0.0

    def online_statuses(self) -> tuple[str, ...]:
        regulates = self.services["regup"] or self.services["regdown"]
        return ("ONREG", "ON") if regulates and not self.rtcb else ("ON",)

    def status(self) -> str:
        """The most exact status that the map has a code for."""
        choices = self.online_statuses()
        if self.state == "OFF" and self.services["nonspin"] and not self.rtcb:
            choices = ("OFFNS", "OFF")
        elif self.state in ("OFF", "OUT"):
            choices = ("OUTL",) if self.resource.is_load else (self.state, "OFF", "OUT")
        elif self.state != "ON":
            choices = (self.state, "ON")
        offline = self.state in OFFLINE
        alike = (status for status in self.site.statuses if (status in OFFLINE) == offline)
        return next((s for s in choices if s in self.site.statuses), next(alike, choices[0]))

    def carried(self) -> dict[str, float]:
        """Only Non-Spin can be carried Off-Line, and nothing while starting or stopping."""
        if self.state == "ON":
            return self.services
        nonspin = self.services["nonspin"] if self.state == "OFF" and not self.site.idle else 0.0
        return dict.fromkeys(SERVICES, 0.0) | {"nonspin": nonspin}

    def telemetry(self) -> dict[str, Value]:
        """A value for every input role."""
        carried = self.carried()
        values: dict[str, Value] = {
            **self.site.nameplate, **carried,
            "status": self.status(), "net_mw": self.net_mw, "hsl": self.hsl, "lsl": self.lsl,
            "rrs_schedule": max(carried["rrs"] - self.rrs_deployed, 0.0),
            "nonspin_schedule": carried["nonspin"], "reg_deployed": self.reg_deployed,
            "base_point": self.base_point, "set_point": self.set_point,
            "scheduled_mw": self._ramped(), "output_schedule": self.base_point,
            "frc_high": self.hsl, "frc_output": self.net_mw, "forecast_mw": self.hsl,
            "has_offer": 1.0, "nfrc": 0.0, "dsr_load_mw": 0.0,
            "soc": 0.0, "min_soc": 0.0, "max_soc": 0.0, "efficiency": 1.0, "curtailed": 0.0,
            "augmentation_mw": 0.0, "group_capable": 0.0, "others_online": 0.0,
        }  # fmt: skip
        for service, mw in carried.items():
            values[f"{service}_capability"] = 1.25 * mw / _CAPABILITY_MINUTES.get(service, 1)
        return values

    def _first_state(self) -> str:
        if "status" in self.site.constants:
            return "OFF" if self.site.constants["status"] in OFFLINE else "ON"
        return "OFF" if self.resource.starts_in_30_min or self.site.idle else "ON"

    def _constant(self, role: str, otherwise: float) -> float:
        value = self.site.constants.get(role)
        return value if isinstance(value, float) else otherwise

    def _ramped(self) -> float:
        done = min((self.system.time_s - self._dispatched_s) / SCED_S, 1)
        return self._ramp_from + (self.base_point - self._ramp_from) * done

    def _ramp_range(self) -> MwRange:
        plate = self.site.nameplate
        down = 5 * plate["ramp_down"] - self.services["regdown"]
        up = 5 * plate["ramp_up"] - self.services["regup"]
        return self._loaded_mw - max(down, 0), self._loaded_mw + max(up, 0)

    def _move_toward(self, mw: float) -> None:
        plate, per_second = self.site.nameplate, self.ramp_share / 60
        up, down = plate["emergency_ramp" if self.rrs_deployed else "ramp_up"], plate["ramp_down"]
        if self.direction < 0:
            up, down = down, up
        self._loaded_mw += clamp(mw - self._loaded_mw, -down * per_second, up * per_second)

    def _advance_outside_sced(self) -> None:
        self._move_toward(self.lsl if self.state == "STARTUP" else 0.0)
        self.governor_mw = self.reg_deployed = 0.0
        self.net_mw = self.base_point = self._ramp_from = self.set_point = self._loaded_mw
        if self.state == "STARTUP" and self._loaded_mw >= self.lsl:
            self.state = "ON"
        elif self.state == "SHUTDOWN" and self._loaded_mw <= 0:
            self.state = "OFF"

    def _governor(self) -> float:
        """The governor's MW, by the map's bias or droop, or else by a droop of 5%.

        This repeats the scorer's formulas on purpose, so that the two can test each other.
        """
        resource, deviation = self.resource, self.system.deviation_hz
        deadband = 0.017 if resource.deadband_hz is None else resource.deadband_hz
        bias, droop = resource.frequency_bias, resource.droop
        if abs(deviation) <= deadband:
            return 0.0
        if bias is not None and not (self.rtcb and droop):
            return -10 * abs(bias) * deviation
        if not (droop or self.governed_by_default or resource.frequency_responsive):
            return 0.0
        if resource.technology is Technology.COMBINED_CYCLE:
            droop = 0.0578
        span = self.hsl - self.lsl if resource.kind is Kind.STORAGE else self.hsl
        beyond = deviation - copysign(deadband, deviation)
        return -beyond / (NOMINAL_HZ * (droop or 0.05) - deadband) * span
