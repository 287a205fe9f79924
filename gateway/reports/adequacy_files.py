"""The adequacy reports' input files. A duplicate row or an unknown name is refused."""

from collections.abc import Callable, Collection, Hashable, Mapping
from pathlib import Path
from typing import NamedTuple, TypeVar

from gateway.errors import bad_input, quoted, unknown
from gateway.files.columns import Columns, named
from gateway.files.records import TIME_ALIASES, LostSampleError, Record, read_records
from gateway.reports.periods import readable_time
from gateway.rules.adequacy import (
    COUNTED_OUTAGES,
    HOUR_MS,
    SEASONS,
    STARTABLE,
    Asset,
    Outage,
    Planned,
    Services,
)
from gateway.rules.model import Kind, Resource, Technology
from gateway.rules.status import ONLINE, STATUSES

SYSTEM = "SYSTEM"
_SYSTEM_NAMES = ("", SYSTEM, "ERCOT", "TOTAL")
_OUTAGE_STATUSES = (
    *sorted(COUNTED_OUTAGES),
    *("submitted", "received", "proposed", "study"),
    *("rejected", "withdrawn", "cancelled", "canceled"),
)
_LOAD_STATUSES = frozenset({"ONRGL", "ONCLR", "ONRRCLR", "ONRL", "ONECL", "ONL", "ONFFRRRSL"})
_HSLS = ("seasonal_hsl", *(f"{season}_hsl" for season in SEASONS))
_NAME = {"Resource Name": "resource", "Forecast Zone": "zone"}
_Key = TypeVar("_Key", bound=Hashable)
_Value = TypeVar("_Value")


class Constraint(NamedTuple):
    name: str
    zone: str
    start_ms: int | None
    end_ms: int | None
    description: str

    def applies(self, zone: str, start_ms: int, end_ms: int) -> bool:
        begun = self.start_ms is None or self.start_ms < end_ms
        ended = self.end_ms is not None and self.end_ms <= start_ms
        return zone in (SYSTEM, self.zone) and begun and not ended


def read_resources(path: Path, *, need_peak_share: bool) -> dict[str, Asset]:
    """The Resources by name in upper case, so that the other files may use any case."""
    zones: dict[str, str] = {}

    def parse(record: Record) -> tuple[str, Asset]:
        asset = _asset(record)
        name = asset.resource.name
        counts = need_peak_share and not asset.mothballed
        if counts and asset.resource.is_irr and not record.cell("peak_percent"):
            raise ValueError(
                f"{quoted(name)} is {asset.resource.technology}, so the medium term needs its"
                " peak_percent: the part of its HSL that can be counted on at peak Demand"
            )
        if asset.train and zones.setdefault(asset.train, asset.zone) != asset.zone:
            raise ValueError(f"train {quoted(asset.train)} lies in two zones")
        return name.upper(), asset

    numbers = (*_HSLS, "peak_percent")
    required = ("resource", "kind", "technology", "zone")
    columns = _columns(required, ("mothballed", "train", *numbers), numbers)
    assets = _read_unique(path, columns, parse, quoted)
    if all(asset.mothballed for asset in assets.values()):
        raise bad_input("has no Resource that is not mothballed", path)
    return assets


def read_plan(path: Path, assets: Mapping[str, Asset]) -> dict[int, dict[str, Planned]]:
    """Each hour's rows by Resource."""
    plan: dict[int, dict[str, Planned]] = {}
    running: set[tuple[str, int]] = set()

    def take(record: Record) -> None:
        asset, hour = _look_up(record, assets), _hour(record)
        name, rows = asset.resource.name, plan.setdefault(hour, {})
        if name in rows:
            raise ValueError(f"duplicate row for {quoted(name)} at {readable_time(hour)}")
        rows[name] = _planned(record, asset.resource)
        if asset.train and rows[name].status in ONLINE:
            if (asset.train, hour) in running:
                raise ValueError(f"train {quoted(asset.train)} has two configurations On-Line")
            running.add((asset.train, hour))

    aliases = {"Resource Status": "status", "mpc": "hsl", "lpc": "lsl"}
    columns = _columns(("time", "resource", "status", "hsl"), ["lsl"], ("hsl", "lsl"), aliases)
    read_records(path, columns, take)
    if not plan:
        raise bad_input("has no rows", path)
    return plan


def read_outages(path: Path, assets: Mapping[str, Asset]) -> list[Outage]:
    def parse(record: Record) -> tuple[Outage, None]:
        name, start_ms = _look_up(record, assets).resource.name, record.time("start")
        status = named(_OUTAGE_STATUSES, "Outage status", record.text("status"))
        available_mw = record.number("available_mw", 0) if record.cell("available_mw") else 0.0
        return Outage(name, start_ms, _end(record, start_ms), status, available_mw), None

    def describe(outage: Outage) -> str:
        return f"{quoted(outage.resource)} from {readable_time(outage.start_ms)}"

    columns = _columns(("resource", "start", "end", "status"), ["available_mw"], ["available_mw"])
    return list(_read_unique(path, columns, parse, describe))


def read_demand(path: Path, zones: Collection[str]) -> dict[tuple[str, int], float]:
    """MW by zone and hour."""
    return _read_unique(
        path,
        _columns(("time", "demand_mw"), ["zone"], ["demand_mw"], {"demand": "demand_mw"}),
        lambda row: ((_known_zone(row, zones), _hour(row)), row.number("demand_mw", 0)),
        lambda key: f"zone {quoted(key[0])} at {readable_time(key[1])}",
    )


def read_services(path: Path) -> dict[int, Services]:
    def parse(record: Record) -> tuple[int, Services]:
        given = (name for name in Services._fields if name in record.table.index)
        return _hour(record), Services(*(record.number(name, 0) for name in given))

    names = Services._fields
    aliases = {name.removesuffix("_mw"): name for name in names}
    columns = _columns(("time", *names[:-1]), names[-1:], names, aliases)
    return _read_unique(path, columns, parse, readable_time)


def read_constraints(path: Path, zones: Collection[str]) -> list[Constraint]:
    def parse(record: Record) -> tuple[Constraint, None]:
        zone = _known_zone(record, zones)
        start_ms = record.time("start") if record.cell("start") else None
        name, description = record.text("constraint"), record.cell("description")
        return Constraint(name, zone, start_ms, _end(record, start_ms), description), None

    columns = _columns(["constraint"], ("zone", "start", "end", "description"), ())
    return list(_read_unique(path, columns, parse, lambda constraint: quoted(constraint.name)))


def _columns(
    required: Collection[str],
    optional: Collection[str],
    numeric: Collection[str],
    aliases: Mapping[str, str] | None = None,
) -> Columns:
    names = (*required, *optional, *(["repeated_hour"] if "time" in required else []))
    spellings = {**TIME_ALIASES, **_NAME, **(aliases or {})}
    known = {spelling: name for spelling, name in spellings.items() if name in names}
    return Columns(names, tuple(required), known, numeric, unrelated="resourcetype")


def _read_unique(
    path: Path,
    columns: Columns,
    parse: Callable[[Record], tuple[_Key, _Value]],
    describe: Callable[[_Key], str],
) -> dict[_Key, _Value]:
    values: dict[_Key, _Value] = {}
    lines: dict[_Key, int] = {}

    def take(record: Record) -> None:
        key, value = parse(record)
        if lines.setdefault(key, record.line) != record.line:
            raise ValueError(f"duplicate row for {describe(key)}: the first is line {lines[key]}")
        values[key] = value

    read_records(path, columns, take)
    return values


def _asset(record: Record) -> Asset:
    name, zone = record.text("resource"), _zone(record)
    if zone == SYSTEM:
        raise ValueError(f"{quoted(name)} needs a Forecast Zone, such as NORTH")
    kind = named(Kind, "kind", record.text("kind"))
    technology = record.text("technology") if kind is Kind.GENERATION else record.cell("technology")
    technology = named(Technology, "technology", technology or Technology.CONVENTIONAL)
    # Without a train, each configuration of one plant would be counted as a plant of its own.
    if (technology == Technology.COMBINED_CYCLE) != bool(record.cell("train")):
        raise ValueError(
            f"{quoted(name)}: a combined_cycle Resource, and no other, needs a train: the name"
            " that the configurations of one plant share"
        )
    seasonal_hsl = {
        season: record.number(column if record.cell(column) else "seasonal_hsl", 0)
        for season, column in zip(SEASONS, _HSLS[1:], strict=True)
    }
    return Asset(
        Resource(name, kind, Technology(technology)),
        zone,
        seasonal_hsl,
        _peak_share(record),
        record.table.flag(record.cell("mothballed") or "no"),
        record.cell("train").upper() or None,
    )


def _peak_share(record: Record) -> float:
    text = record.cell("peak_percent") or "100"
    share = record.table.percentage(text)
    # A bare 0.2 could mean 20% or 0.2%.
    if not 0 <= share <= 1 or (0 < share <= 0.01 and not text.endswith("%")):
        raise ValueError(f"peak_percent: {quoted(text)} is not a percentage such as 20 or 0.5%")
    return share


def _planned(record: Record, resource: Resource) -> Planned:
    """Limits are read only if they count, since plans leave them blank during an Outage."""
    status = record.text("status").upper()
    if status not in STATUSES:
        if record.table.lost(record.cell("status")):
            raise LostSampleError
        raise ValueError(unknown("Resource Status", status, STATUSES))
    if status in _LOAD_STATUSES and not resource.is_load:
        raise ValueError(f"{quoted(resource.name)} is {resource.kind}, but {status} is for a load")
    if status not in ONLINE and status not in STARTABLE:
        return Planned(status, 0.0, 0.0)
    if resource.is_load:
        return Planned(status, record.number("hsl", 0), record.number("lsl", 0))
    # A battery that must charge has a negative HSL.
    hsl = record.number("hsl") if resource.kind is Kind.STORAGE else record.number("hsl", 0)
    return Planned(status, hsl, 0.0)


def _look_up(record: Record, assets: Mapping[str, Asset]) -> Asset:
    name = record.text("resource")
    if (asset := assets.get(name.upper())) is None:
        raise ValueError(f"unknown Resource {quoted(name)}: it is not in the --resources file")
    return asset


def _hour(record: Record) -> int:
    if (time_ms := record.time()) % HOUR_MS:
        raise ValueError(f"time: {quoted(record.cell('time'))} is not the start of an hour")
    if "24:00" in record.cell("time"):
        record.table.warn(
            "24:00 is read as the start of the next day's first hour. If this file names each hour"
            " by its end, its figures are an hour late: move every time back by an hour",
            record.line,
        )
    return time_ms


def _end(record: Record, start_ms: int | None) -> int | None:
    end_ms = record.time("end") if record.cell("end") else None
    if start_ms is not None and end_ms is not None and end_ms <= start_ms:
        raise ValueError(
            f"end {readable_time(end_ms)} is not after start {readable_time(start_ms)}"
        )
    return end_ms


def _zone(record: Record) -> str:
    zone = record.cell("zone").upper()
    return SYSTEM if zone in _SYSTEM_NAMES else zone


def _known_zone(record: Record, zones: Collection[str]) -> str:
    """Refuse an unknown zone: it may be a row of totals, which would double the Demand."""
    if (zone := _zone(record)) not in (SYSTEM, *zones):
        raise ValueError(unknown("zone", zone, (SYSTEM, *zones)))
    return zone
