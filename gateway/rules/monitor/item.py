"""The vocabulary in which the monitor's items are defined: who counts, and with how much."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import inf
from typing import TYPE_CHECKING, Literal

from gateway.rules.formulas import plus
from gateway.rules.model import Factors, Kind, Resource, Technology
from gateway.rules.status import IN_SCED, OFFLINE, ONLINE
from gateway.rules.telemetry import Telemetry

if TYPE_CHECKING:
    from gateway.rules.evaluation import Limits


class Member:
    """A Resource as the monitor saw it before RTC+B. For a load, "up" is less consumption."""

    def __init__(self, r: Resource, t: Telemetry, limits: "Limits", factors: Factors) -> None:
        self.resource, self.t, self.limits, self.factors = r, t, limits, factors
        above, below = plus(t.hsl - t.net_mw), plus(t.net_mw - t.lsl)
        self.room, self.room_down = (below, above) if r.is_load else (above, below)
        if t.status in OFFLINE:
            self.room = plus(t.hsl)  # A unit that starts can give its whole HSL.
        # Under RTC+B there is no HASL or LASL, and HSL and LSL stand for them.
        self.high = t.hsl if limits.hasl is None else limits.hasl
        self.low = t.lsl if limits.lasl is None else limits.lasl
        self.least, self.most = self.dispatch_range()

    def dispatch_range(self) -> tuple[float, float]:
        """What limits a Base Point, other than the Resource's power and ramp rates."""
        return -inf, inf

    def deployed(self, service: str) -> float:
        """The MW of Reg-Up or Reg-Down that are deployed. It is 0 for any other service."""
        if service == "regup":
            return min(plus(self.t.reg_deployed), self.t.regup)
        return min(plus(-self.t.reg_deployed), self.t.regdown) if service == "regdown" else 0.0

    def capacity(self, service: str) -> float:
        """The MW of a service that the Resource holds ready."""
        return min(self._schedule(service), self.room_down if service == "regdown" else self.room)

    def deliverable(self, service: str) -> float:
        """What is deployed is being delivered, so it counts beside the room that is left."""
        carried: float = getattr(self.t, service)
        deployed = self.deployed(service) + plus(carried - self._schedule(service))
        return min(carried, deployed + self.capacity(service))

    def between_sced_runs(self) -> None:
        """From now on, overlook what ordinarily falls short from one SCED run to the next."""

    def sustainable(self, hours: float, *, charging: bool = False) -> float:
        """The MW that storage can hold for so long. Nothing else is limited by its charge."""
        t = self.t
        if self.resource.kind is not Kind.STORAGE or t.soc is None:
            return inf
        return plus(t.max_soc - t.soc if charging else t.soc - t.min_soc) / hours

    def nonspin_held(self) -> float:
        return self.t.nonspin_schedule

    def on_relay(self) -> float:
        """The reserves that make a load's room count as On-Line reserve."""
        return self.t.rrs_schedule

    def augmented(self) -> float:
        """The Non-Spin that an On-Line unit carries on power augmentation that is not running."""
        return 0.0

    def _schedule(self, service: str) -> float:
        role = f"{service}_schedule" if service in ("rrs", "nonspin") else service
        return float(getattr(self.t, role))


class Category:
    """All that decides which items a Resource counts in. A large fleet has few distinct ones."""

    def __init__(
        self, kind: Kind, technology: Technology, status: str, offers: bool,
        quick_start: bool, frequency_responsive: bool, starts_in_30_min: bool,
    ) -> None:  # fmt: skip
        self.technology, self.status, self.offers = technology, status, offers
        self.frequency_responsive, self.starts_in_30_min = frequency_responsive, starts_in_30_min
        self.online, self.in_sced = status in ONLINE, status in IN_SCED[kind]
        self.generation = kind is Kind.GENERATION
        self.gen = self.online and self.generation
        self.load = self.online and kind is Kind.LOAD
        self.clr = self.online and kind is Kind.CONTROLLABLE_LOAD
        self.esr = self.online and kind is Kind.STORAGE
        self.startable = self.generation and status in ("OFF", "OFFNS", "OFFQS")
        self.quick_start = (self.gen or self.startable) and (quick_start or status == "OFFQS")


_shared = cache(Category)


def category_of(r: Resource, t: Telemetry) -> Category:
    flags = r.quick_start, r.frequency_responsive, r.starts_in_30_min
    # A configuration cannot start while another of its train runs, so it is no reserve.
    status = "" if t.others_online and t.idle_configuration and "OFF" in t.status else t.status
    return _shared(r.kind, r.technology, status, t.offers, *flags)


@dataclass(frozen=True, slots=True)
class Item:
    """One line of the monitor: the sum of `share` over the Resources that are `among` it."""

    name: str
    label: str
    among: Callable[[Category], bool]
    share: Callable[[Member], float]
    # "text": the Protocols give the formula. "ours": they name the quantity and we define it.
    source: Literal["text", "ours"] = "ours"


@dataclass(frozen=True, slots=True)
class Total:
    """A line that adds up other lines."""

    name: str
    label: str
    parts: tuple[Item, ...]
    source: Literal["text", "ours"] = "text"


# An edition's monitor: its lines under the headings that ERCOT shows them under.
Monitor = dict[str, tuple[Item | Total, ...]]
