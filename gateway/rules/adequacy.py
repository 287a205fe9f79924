"""System adequacy: Nodal Protocols 3.2.3, as in NPRR770.

The text lists what the two reports must contain, and gives no formula. The docstrings cite the
paragraph that asks for each figure, but the way in which it is calculated is ours.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

from gateway.rules.model import TOLERANCE_MW, Resource
from gateway.rules.status import ONLINE

HOUR_MS = 3_600_000
SHORT_TERM_HOURS = 168
SEASONS = ("winter", "spring", "summer", "fall")
STARTABLE = frozenset({"OFF", "OFFNS", "OFFQS"})
COUNTED_OUTAGES = frozenset({"accepted", "approved"})


@dataclass(frozen=True, slots=True)
class Asset:
    """A Resource with its registered capacity and its Forecast Zone."""

    resource: Resource
    zone: str
    seasonal_hsl: Mapping[str, float]
    # The share of that HSL which can be counted on at peak Demand.
    peak_share: float = 1.0
    mothballed: bool = False
    # A combined-cycle plant registers each configuration as a Resource, and runs one at a time.
    train: str | None = None


class Planned(NamedTuple):
    """A Resource's hour in its Current Operating Plan. A load's limits are its MPC and LPC."""

    status: str
    hsl: float
    lsl: float


class Outage(NamedTuple):
    resource: str
    start_ms: int
    end_ms: int | None
    status: str
    # What a derated Resource can still give.
    available_mw: float = 0.0


class Services(NamedTuple):
    """An hour's Ancillary Service requirements. ECRS did not exist when 3.2.3 was written."""

    regup_mw: float
    regdown_mw: float
    rrs_mw: float
    nonspin_mw: float
    ecrs_mw: float | None = None

    @property
    def upward_mw(self) -> float:
        return self.regup_mw + self.rrs_mw + self.nonspin_mw + (self.ecrs_mw or 0.0)


class Balance(NamedTuple):
    """Capacity against Demand in one hour."""

    generation_mw: float
    load_resource_mw: float
    demand_mw: float

    @property
    def reserve_mw(self) -> float:
        """3.2.3(2)(d): without Load Resources."""
        return self.generation_mw - self.demand_mw

    @property
    def reserve_with_load_mw(self) -> float:
        """3.2.3(2)(e): with Load Resources as a reduction in Demand."""
        return self.generation_mw - (self.demand_mw - self.load_resource_mw)


class Deficiency(NamedTuple):
    deficient: bool
    deficient_with_load: bool
    short_of_services: bool


# Resources of which one runs at a time: a train's configurations, or any other Resource alone.
Train = Sequence[Asset]


def deficiency(balance: Balance, services: Services) -> Deficiency:
    """A reserve below zero is deficient. Load Resources may carry the upward services."""
    return Deficiency(
        balance.reserve_mw < -TOLERANCE_MW,
        balance.reserve_with_load_mw < -TOLERANCE_MW,
        balance.reserve_with_load_mw < services.upward_mw - TOLERANCE_MW,
    )


def season_of(day: date) -> str:
    """Each season has three months, and winter begins in December."""
    return SEASONS[day.month % 12 // 3]


def medium_term(first_day: date) -> tuple[list[date], date]:
    """The first day of each week from the second on, and the day after 36 months. 3.2.3(2)."""
    end = date(first_day.year + 3, first_day.month, 1) + timedelta(first_day.day - 1)
    return [first_day + timedelta(days) for days in range(7, (end - first_day).days, 7)], end


def trains(assets: Iterable[Asset]) -> list[Train]:
    """Group the Resources into trains, leaving out those that are Mothballed."""
    groups: dict[tuple[str, str], list[Asset]] = {}
    for asset in assets:
        if not asset.mothballed:
            key = ("train", asset.train) if asset.train else ("alone", asset.resource.name)
            groups.setdefault(key, []).append(asset)
    return list(groups.values())


def planned_capacity(
    fleet: Iterable[Train], plan: Mapping[str, Planned]
) -> tuple[float, float, float]:
    """On-Line, startable Off-Line and Load Resource MW in one hour. 3.2.3(3)(a), (g) and (c).

    A train can start only what its largest startable configuration adds to the one On-Line.
    """
    online = startable = load = 0.0
    for train in fleet:
        running = largest = 0.0
        for asset in train:
            status, hsl, lsl = plan[asset.resource.name]
            if asset.resource.is_load:
                load += max(hsl - lsl, 0.0) if status in ONLINE else 0.0
            elif status in ONLINE:
                running = max(running, hsl)
            elif status in STARTABLE:
                largest = max(largest, hsl)
        online += running
        startable += max(largest - running, 0.0)
    return online, startable, load


def outage_limits(outages: Iterable[Outage], time_ms: int) -> dict[str, float]:
    """What each Resource with an accepted or approved Outage can give at that moment.

    Outages that overlap do not add up: the deepest one counts.
    """
    limits: dict[str, float] = {}
    for name, start_ms, end_ms, status, available_mw in outages:
        under_way = start_ms <= time_ms and (end_ms is None or time_ms < end_ms)
        if under_way and status in COUNTED_OUTAGES:
            limits[name] = min(available_mw, limits.get(name, available_mw))
    return limits


def outage_capacity(
    fleet: Iterable[Train], season: str, limits: Mapping[str, float]
) -> tuple[float, float]:
    """MW on Outage at Seasonal HSL: IRRs, then all other Resources. 3.2.3(3)(b)."""
    irr = other = 0.0
    for train in fleet:
        whole = max(asset.seasonal_hsl[season] for asset in train)
        lost = whole - max(_available(asset, season, limits) for asset in train)
        if train[0].resource.is_irr:
            irr += lost
        else:
            other += lost
    return irr, other


def peak_capacity(
    fleet: Iterable[Train], season: str, limits: Mapping[str, float]
) -> tuple[float, float]:
    """Generation and Load Resource MW at peak Demand, less Outages. 3.2.3(2)(a) and (b)."""
    generation = load = 0.0
    for train in fleet:
        mw = max(_available(asset, season, limits) * asset.peak_share for asset in train)
        if train[0].resource.is_load:
            load += mw
        else:
            generation += mw
    return generation, load


def _available(asset: Asset, season: str, limits: Mapping[str, float]) -> float:
    hsl = asset.seasonal_hsl[season]
    return min(hsl, limits.get(asset.resource.name, hsl))
