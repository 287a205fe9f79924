"""The Short-Term and Medium-Term System Adequacy Reports, as rows."""

import logging
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

from gateway.errors import Problem, quoted
from gateway.files.records import refuse
from gateway.reports.adequacy_files import SYSTEM, read_plan
from gateway.reports.adequacy_inputs import Inputs, Sources, missing
from gateway.rules import adequacy as rules
from gateway.rules.adequacy import HOUR_MS, Balance, Deficiency, Planned, Services
from gateway.rules.status import ONLINE
from gateway.times import CENTRAL, central, to_ms
from gateway.words import first_few

log = logging.getLogger(__name__)

_BALANCE = ("demand_mw", "reserve_mw", "reserve_with_load_mw")
_SHARED = (*_BALANCE, *Services._fields, *Deficiency._fields)
SHORT_COLUMNS = (
    "time", "zone", "online_mw", "startable_mw", "load_resource_mw",
    "outage_irr_mw", "outage_other_mw", *_SHARED, "constraints",
)  # fmt: skip
MEDIUM_COLUMNS = (
    "week", "time", "zone", "generation_mw", "load_resource_mw",
    *_SHARED, "deficient_hours", "constraints",
)  # fmt: skip
HOUR_COLUMNS = ("time", "generation_mw", "load_resource_mw", *_SHARED)

# One row's values by column, less those that do not apply. `time` is in Unix milliseconds.
Figures = dict[str, Any]


@dataclass(frozen=True)
class AdequacyReport:
    term: str
    inputs: Inputs
    start_ms: int
    end_ms: int
    columns: Sequence[str]
    rows: dict[str, list[Figures]]
    # The system's row for each hour that falls short, whether or not it is a week's peak.
    shortfalls: dict[int, Figures]


def short_term(sources: Sources, plan_path: Path, start_ms: int | None) -> AdequacyReport:
    """168 hours from `start_ms`, or from the plan's first hour."""
    inputs = Inputs(sources, need_peak_share=False)
    plan = read_plan(plan_path, inputs.assets)
    start = min(plan) if start_ms is None else start_ms
    hours = range(start, start + rules.SHORT_TERM_HOURS * HOUR_MS, HOUR_MS)
    refuse([*inputs.missing_hours(hours), *_missing_plans(inputs, plan, hours, plan_path)])
    rows: dict[str, list[Figures]] = {zone: [] for zone in inputs.fleets}
    report = AdequacyReport("short", inputs, start, hours.stop, SHORT_COLUMNS, rows, {})
    for hour in hours:
        for zone, fleet in inputs.fleets.items():
            online, startable, load = rules.planned_capacity(fleet, plan[hour])
            row = _row(inputs, zone, hour, online + startable, load)
            row |= {"online_mw": online, "startable_mw": startable}
            row["constraints"] = inputs.constraint_names(zone, hour, hour + HOUR_MS)
            rows[zone].append(row)
        # 3.2.3(3)(b) has Outages system-wide only, since a zone's total could identify a unit.
        system, limits = rows[SYSTEM][-1], rules.outage_limits(inputs.outages, hour)
        outages = rules.outage_capacity(inputs.fleets[SYSTEM], _season(hour), limits)
        system["outage_irr_mw"], system["outage_other_mw"] = outages
        system |= _judge(report, system)._asdict()
    _warn_of_conflicts(inputs, plan, hours)
    return report


def medium_term(sources: Sources, first_day: date) -> AdequacyReport:
    """Each week's row shows the system's peak hour, but every forecast hour is judged."""
    inputs = Inputs(sources, need_peak_share=True)
    days, last = rules.medium_term(first_day)
    weeks = _forecast_hours(inputs, days, _midnight(last))
    rows: dict[str, list[Figures]] = {zone: [] for zone in inputs.fleets}
    period = _midnight(days[0]), _midnight(last)
    report = AdequacyReport("medium", inputs, *period, MEDIUM_COLUMNS, rows, {})

    # Cached, because capacity changes in few of an hourly forecast's 26,000 hours.
    @lru_cache(maxsize=16)
    def capacity(zone: str, season: str, *limits: tuple[str, float]) -> tuple[float, float]:
        return rules.peak_capacity(inputs.fleets[zone], season, dict(limits))

    def row_at(zone: str, hour: int) -> Figures:
        limits = rules.outage_limits(inputs.outages, hour)
        return _row(inputs, zone, hour, *capacity(zone, _season(hour), *limits.items()))

    for day, hours in weeks.items():
        hourly = [row_at(SYSTEM, hour) for hour in hours]
        peak = max(hourly, key=lambda row: row["demand_mw"])["time"]
        for zone in inputs.fleets:
            names = inputs.constraint_names(zone, _midnight(day), _midnight(day + timedelta(7)))
            rows[zone].append(row_at(zone, peak) | {"week": str(day), "constraints": names})
        found = [_judge(report, row) for row in hourly]
        rows[SYSTEM][-1] |= Deficiency(*map(any, zip(*found, strict=True)))._asdict()
        rows[SYSTEM][-1]["deficient_hours"] = sum(each.deficient for each in found)
    return report


def _row(inputs: Inputs, zone: str, hour: int, generation_mw: float, load_mw: float) -> Figures:
    row = {"time": hour, "zone": zone, "generation_mw": generation_mw, "load_resource_mw": load_mw}
    if (demand_mw := inputs.demand_mw(zone, hour)) is not None:
        balance = Balance(generation_mw, load_mw, demand_mw)
        row |= {name: getattr(balance, name) for name in _BALANCE}
    return row | inputs.services[hour]._asdict() if zone == SYSTEM else row


def _judge(report: AdequacyReport, row: Figures) -> Deficiency:
    """Records the system's hour if it falls short. A zone is not judged: it can import."""
    balance = Balance(*(row[name] for name in Balance._fields))
    found = rules.deficiency(balance, report.inputs.services[row["time"]])
    if any(found):
        report.shortfalls[row["time"]] = row | found._asdict()
    return found


def _missing_plans(
    inputs: Inputs, plan: Mapping[int, Mapping[str, Planned]], hours: Sequence[int], path: Path
) -> Iterator[Problem]:
    yield from missing("plan of any Resource", hours, plan, path)
    planned = [hour for hour in hours if hour in plan]
    for name in (asset.resource.name for asset in inputs.assets.values() if not asset.mothballed):
        given = {hour for hour in planned if name in plan[hour]}
        yield from missing(f"plan of {quoted(name)}", planned, given, path)


def _warn_of_conflicts(
    inputs: Inputs, plan: Mapping[int, Mapping[str, Planned]], hours: Sequence[int]
) -> None:
    """Warn of Resources planned during an Outage. The report itself must name no Resource."""
    names = {
        name
        for hour in hours
        for name, available_mw in rules.outage_limits(inputs.outages, hour).items()
        if available_mw == 0 and not inputs.assets[name.upper()].mothballed
        if plan[hour][name].status in ONLINE | rules.STARTABLE and plan[hour][name].hsl > 0
    }
    if names:
        listed = first_few(list(map(quoted, sorted(names))))
        log.warning("planned as available during an Outage, and counted as planned: %s", listed)


def _forecast_hours(inputs: Inputs, days: Sequence[date], end_ms: int) -> dict[date, list[int]]:
    """Each week's hours. A forecast with two consecutive hours is hourly, and needs every hour."""
    given = sorted(set[int]().union(*inputs.demand.values()))
    bounds = {day: (_midnight(day), _midnight(day + timedelta(7))) for day in days}
    weeks = {
        day: given[bisect_left(given, start) : bisect_left(given, end)]
        for day, (start, end) in bounds.items()
    }
    if any(b - a == HOUR_MS for hours in weeks.values() for a, b in pairwise(hours)):
        for day, (start, end) in bounds.items():
            weeks[day] = list(range(start, min(end, end_ms), HOUR_MS))
    problems = list(inputs.missing_hours([hour for hours in weeks.values() for hour in hours]))
    if empty := [str(day) for day, hours in weeks.items() if not hours]:
        cause = f"no Demand for the week of {first_few(empty)}"
        problems.append(Problem(cause, inputs.sources.demand))
    refuse(problems)
    return weeks


def _midnight(day: date) -> int:
    return to_ms(datetime.combine(day, time(), CENTRAL))


def _season(time_ms: int) -> str:
    return rules.season_of(central(time_ms))
