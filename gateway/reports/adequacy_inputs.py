"""The inputs of an adequacy report taken together, and the check that no hour is missing."""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from gateway.errors import Problem, quoted
from gateway.reports import adequacy_files as files
from gateway.reports.adequacy_files import SYSTEM
from gateway.reports.periods import name_stretches, stretches
from gateway.rules.adequacy import HOUR_MS, trains


@dataclass(frozen=True)
class Sources:
    resources: Path
    outages: Path
    demand: Path
    services: Path
    plan: Path | None = None
    constraints: Path | None = None

    @property
    def paths(self) -> dict[str, Path]:
        return {name: path for name, path in vars(self).items() if path}


class Inputs:
    """The files that both reports read. `fleets` has the system first, then each Forecast Zone."""

    def __init__(self, sources: Sources, *, need_peak_share: bool) -> None:
        self.sources = sources
        self.assets = files.read_resources(sources.resources, need_peak_share=need_peak_share)
        self.outages = files.read_outages(sources.outages, self.assets)
        self.services = files.read_services(sources.services)
        zones = sorted({asset.zone for asset in self.assets.values()})
        self.demand: dict[str, dict[int, float]] = {}
        for (zone, hour), mw in files.read_demand(sources.demand, zones).items():
            self.demand.setdefault(zone, {})[hour] = mw
        fleet = trains(self.assets.values())
        self.fleets = {SYSTEM: fleet} | {z: [t for t in fleet if t[0].zone == z] for z in zones}
        path = sources.constraints
        self.constraints = files.read_constraints(path, zones) if path else []
        if self.demand.keys() - {SYSTEM}:
            # If one zone has a forecast, all need one: a sum of some is not the system's Demand.
            self.demand = {zone: {} for zone in zones} | self.demand
        self.demand = self.demand or {SYSTEM: {}}

    def demand_mw(self, zone: str, hour: int) -> float | None:
        """Returns None for a zone if the forecast is only for the whole system."""
        if zone == SYSTEM and SYSTEM not in self.demand:
            return sum(forecast[hour] for forecast in self.demand.values())
        return self.demand[zone][hour] if zone in self.demand else None

    def constraint_names(self, zone: str, start_ms: int, end_ms: int) -> str:
        names = (each.name for each in self.constraints if each.applies(zone, start_ms, end_ms))
        return "; ".join(dict.fromkeys(names))

    def missing_hours(self, hours: Sequence[int]) -> Iterator[Problem]:
        for zone, forecast in self.demand.items():
            yield from missing(f"Demand of {quoted(zone)}", hours, forecast, self.sources.demand)
        yield from missing("requirements", hours, self.services, self.sources.services)


def missing(what: str, hours: Iterable[int], given: Container[int], path: Path) -> list[Problem]:
    absent = stretches((hour for hour in hours if hour not in given), HOUR_MS)
    return [Problem(f"no {what} for {name_stretches(absent)}", path)] if absent else []
