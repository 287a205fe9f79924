"""The other types of plant, each as it differs from a thermal unit."""

from math import pi, sin
from random import Random

from gateway.rules import Kind, Rules, Technology, Telemetry, evaluate
from gateway.rules.editions import rulebook
from gateway.rules.storage import base_point_range
from gateway.rules.telemetry import SERVICES, Value
from simulators.grid.plant import MwRange, Plant, Site, System, clamp

# Every run begins at this hour, so that a seed gives the same day whenever it is played.
FIRST_HOUR = 10


def hour_of(time_s: float) -> float:
    return (FIRST_HOUR + time_s / 3600) % 24


class Nuclear(Plant):
    governed_by_default = False

    def economic_mw(self) -> float:
        low, high = self.free_range()
        return max(low, high - 0.003 * self.hsl)


class Condenser(Plant):
    """Hydro that spins in air, drawing a little power, and generates when RRS is deployed."""

    governed_by_default = False

    def economic_mw(self) -> float:
        return self.lsl + self.rrs_deployed if self.rrs_deployed else self.lsl - 0.01 * self.hsl

    def target_mw(self, ramped_base_point: float, limits: MwRange) -> float:
        return self.economic_mw()

    def online_statuses(self) -> tuple[str, ...]:
        return ("ONSC", "ONRR") if self.rtcb else ("ONRR", "ONSC")


class Wind(Plant):
    """HSL is what the weather allows. It runs free, unless a Base Point curtails it."""

    governed_by_default = False
    mean_share = 0.55

    def __init__(self, site: Site, system: System, random: Random) -> None:
        super().__init__(site, system, random)
        self._capacity, self._curtailed = self.hsl, False
        self._weather = self._drift = self.mean_share + random.uniform(-0.1, 0.1)
        self._follow_weather()

    def daylight(self) -> float:
        return 1.0

    def economic_mw(self) -> float:
        return max(self.lsl, min(self._available, self.free_range()[1]))

    def dispatch(self, limits: MwRange | None) -> None:
        super().dispatch(limits)
        self._curtailed = self.base_point <= self.hsl - 2

    def advance(self, limits: MwRange | None) -> None:
        self._drift += (self.mean_share - self._drift) / 1800 + self.random.gauss(0, 0.0025)
        self._weather += (clamp(self._drift, 0.1, 1) - self._weather) / 120
        self._follow_weather()
        super().advance(limits)

    def target_mw(self, ramped_base_point: float, limits: MwRange) -> float:
        return min(ramped_base_point if self._curtailed else self.economic_mw(), limits[1])

    def metered_mw(self, mw: float) -> float:
        return clamp(mw, 0.0, self._available)

    def telemetry(self) -> dict[str, Value]:
        return {**super().telemetry(), "curtailed": float(self._curtailed)}

    def _follow_weather(self) -> None:
        self._available = max(self.lsl, self._capacity * self._weather * self.daylight())
        if "hsl" not in self.site.constants:
            self.hsl = self._available


class Solar(Wind):
    mean_share = 0.9

    def daylight(self) -> float:
        return max(sin(pi * (hour_of(self.system.time_s) - 6.5) / 13), 0.0)


class ControllableLoad(Plant):
    """Follows SCED under RTC+B. Before that, it follows its own schedule less deployments."""

    direction = -1

    def economic_mw(self) -> float:
        if not self.rtcb and isinstance(mw := self.site.constants.get("scheduled_mw"), float):
            return mw
        low, high = self.free_range()
        low += 0 if self.rtcb else self.rrs_deployed
        return high - self.system.loading * max(high - low, 0)

    def target_mw(self, ramped_base_point: float, limits: MwRange) -> float:
        if self.rtcb:
            return super().target_mw(ramped_base_point, limits)
        return ramped_base_point - self.rrs_deployed

    def online_statuses(self) -> tuple[str, ...]:
        if self.rtcb:
            return ("ONL", "ONCLR")
        regulates = self.services["regup"] or self.services["regdown"]
        return ("ONRGL", "ONCLR") if regulates else ("ONRRCLR", "ONCLR")


class RelayLoad(Plant):
    """A steady load. When RRS is deployed, a breaker sheds that many MW at once."""

    direction = -1
    governed_by_default = False

    def economic_mw(self) -> float:
        return self.lsl + 0.9 * (self.hsl - self.lsl)

    def target_mw(self, ramped_base_point: float, limits: MwRange) -> float:
        return self.economic_mw()

    def metered_mw(self, mw: float) -> float:
        return super().metered_mw(mw - self.rrs_deployed)

    def online_statuses(self) -> tuple[str, ...]:
        return ("ONL", "ONRL") if self.rtcb else ("ONRL", "ONL")


class Battery(Plant):
    """Two hours of storage. SCED charges it when demand is low, and keeps it near half full."""

    _ONE_WAY_EFFICIENCY = 0.93

    def __init__(self, site: Site, system: System, random: Random) -> None:
        super().__init__(site, system, random)
        self.max_soc = self._constant("max_soc", 2 * self.hsl)
        self.min_soc = self._constant("min_soc", 0.05 * self.max_soc)
        self.soc = self._constant("soc", self.min_soc + 0.55 * (self.max_soc - self.min_soc))
        self._efficiency = self._constant("efficiency", self._ONE_WAY_EFFICIENCY)

    def settle(self) -> None:
        super().settle()
        self._award()

    def dispatch(self, limits: MwRange | None) -> None:
        super().dispatch(limits)
        self._award()

    def _award(self) -> None:
        """Like SCED, award only the services that the charge can sustain with the Base Point."""
        offered = {service: self.site.nameplate[service] for service in SERVICES}
        self.services = offered
        t = Telemetry(self.telemetry() | {"status": "ON", "net_mw": self.base_point})
        rules = Rules(self.site.edition)
        battery = rulebook(rules).member(
            self.resource, t, evaluate(self.resource, t, rules), rules.factors
        )
        self.services = {s: self._constant(s, battery.capacity(s)) for s in SERVICES}

    def economic_mw(self) -> float:
        charge = (self.soc - self.min_soc) / ((self.max_soc - self.min_soc) or 1)
        mw = self.hsl * (self.system.loading - 0.5 + 2 * (charge - 0.55))
        low, high = self.free_range()
        mw = clamp(mw, low + 0.05 * self.hsl, high - 0.05 * self.hsl)
        return clamp(mw, *base_point_range(self.soc, Telemetry(self._charge())))

    def metered_mw(self, mw: float) -> float:
        low = self.lsl if self.soc < self.max_soc else 0.0
        mw = clamp(mw, low, self.hsl if self.soc > self.min_soc else 0.0)
        drawn = mw / self._efficiency if mw > 0 else mw * self._efficiency
        self.soc = self._constant("soc", clamp(self.soc - drawn / 3600, self.min_soc, self.max_soc))
        return mw

    def telemetry(self) -> dict[str, Value]:
        return super().telemetry() | self._charge()

    def _charge(self) -> dict[str, Value]:
        limits = {"min_soc": self.min_soc, "max_soc": self.max_soc}
        return {"soc": self.soc, "efficiency": self._efficiency, **limits}


_BY_KIND = {Kind.LOAD: RelayLoad, Kind.CONTROLLABLE_LOAD: ControllableLoad, Kind.STORAGE: Battery}
_BY_TECHNOLOGY = {Technology.NUCLEAR: Nuclear, Technology.WIND: Wind, Technology.SOLAR: Solar}


def model_of(site: Site) -> type[Plant]:
    resource = site.resource
    if resource.kind in _BY_KIND:
        return _BY_KIND[resource.kind]
    dispatched = "base_point" in site.roles or "set_point" in site.roles
    if resource.technology is Technology.HYDRO and site.nameplate["rrs"] and not dispatched:
        return Condenser
    return _BY_TECHNOLOGY.get(resource.technology, Plant)
