"""What a map's [deployment] table gives the scorer: thresholds, and the file of events."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path

from gateway.errors import unknown
from gateway.files.columns import Columns, named
from gateway.files.records import Record, read_records
from gateway.points.point_map import PointMap
from gateway.rules.deployment import Event, EventKind, Thresholds
from gateway.rules.deployment.events import GRACE_MS, MOMENTS
from gateway.rules.editions import rulebook
from gateway.rules.model import Kind, Resource

COLUMNS = Columns(
    names=("event", "start", "end", "resource", "qse", "mw", "deviation_hz", "note"),
    required=("event", "start"),
    aliases={"kind": "event", "type": "event", "time": "start", "from": "start", "to": "end"},
    numeric=("mw", "deviation_hz"),
)
_ERCOT_WIDE = {EventKind.FORCED_OUTAGE, EventKind.EEA, EventKind.SYSTEM_REGULATION}
_OF_A_RESOURCE = {EventKind.DERATE, EventKind.RAMP_SHARING, *GRACE_MS}
_TRADES = {EventKind.INTRA_QSE_PURCHASE, EventKind.INTRA_QSE_SALE}


def thresholds_of(point_map: PointMap) -> Thresholds:
    given = point_map.settings.deployment
    return Thresholds(**{field.name: getattr(given, field.name) for field in fields(Thresholds)})


def read_events(path: Path | None, point_map: PointMap) -> list[Event]:
    """Raises InputError. A misspelt name is refused, because its exclusion would be lost."""
    events: list[Event] = []
    if path is not None:
        read_records(path, COLUMNS, lambda record: events.append(_event(record, point_map)))
    return events


def _event(record: Record, point_map: PointMap) -> Event:
    kind = named(EventKind, "event", record.text("event"))
    if kind not in rulebook(point_map.rules).scoring.events:
        raise ValueError(f"{kind} is an exclusion under rtcb only")
    start_ms, end_ms = record.time("start"), None
    if kind not in MOMENTS:
        if not record.cell("end"):
            raise ValueError(f"{kind} needs an end")
        if (end_ms := record.time("end")) <= start_ms:
            raise ValueError("end is not after start")
    has_mw = kind in _TRADES or kind is EventKind.SYSTEM_REGULATION
    return Event(
        kind,
        start_ms,
        end_ms,
        *_scope(record, kind, point_map.resources),
        mw=record.number("mw", low=0) if has_mw else 0.0,
        deviation_hz=record.number("deviation_hz", -5, 5) if record.cell("deviation_hz") else None,
    )


def _scope(
    record: Record, kind: EventKind, resources: Mapping[str, Resource]
) -> tuple[str | None, str | None]:
    name, qse = (record.text(c) if record.cell(c) else None for c in ("resource", "qse"))
    if kind in _ERCOT_WIDE and (name or qse):
        raise ValueError(f"{kind} concerns all of ERCOT: leave resource and qse empty")
    if name and name not in resources:
        raise ValueError(unknown("resource", name, resources))
    qses = {resource.qse for resource in resources.values()}
    if qse and qse not in qses:
        raise ValueError(unknown("qse", qse, filter(None, qses)))
    if name and qse and resources[name].qse != qse:
        raise ValueError(f"{name} does not belong to {qse}")
    if kind in _OF_A_RESOURCE and not name:
        raise ValueError(f"{kind} needs a resource")
    if name and kind in GRACE_MS and resources[name].kind is not Kind.CONTROLLABLE_LOAD:
        raise ValueError(f"{kind} excludes intervals of a controllable load only")
    if kind in (*_TRADES, EventKind.DSR_OUTAGE) and not (name or qse) and len(qses) > 1:
        raise ValueError(f"{kind} needs a qse")
    return name, qse
