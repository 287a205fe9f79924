"""The log's inputs as the rows of a telemetry file: in time order, and with nothing made up."""

import logging
from collections.abc import Callable, Iterable, Iterator

from gateway.audit.chain import StepKind, StepRow
from gateway.audit.record import Record
from gateway.files.telemetry import TelemetryRow
from gateway.points.point_map import PointMap
from gateway.points.roles import INPUTS
from gateway.rules.model import Resource
from gateway.times import iso

log = logging.getLogger(__name__)

# Each Resource's last record by its name, and under None the fleet's.
_Known = dict[str | None, tuple[Resource | None, Record]]


def in_time_order(
    walk: Iterable[tuple[StepRow, list[Record]]],
    steps: range,
    floor_ms: int,
    map_of: Callable[[int], PointMap],
    last_of_log: StepRow | None,
) -> Iterator[TelemetryRow]:
    """The samples of these steps. No sample is older than `floor_ms`, or than the one before.

    Where the gateway stopped recording a Resource, its inputs turn NOTVALID, so that nothing is
    taken to have held through that time.
    """
    known: _Known = {}
    # Whether the records in `known` have yet to be given as samples.
    pending = True
    before: StepRow | None = None
    for step, records in walk:
        point_map = map_of(step.map)
        if before and (step.kind == StepKind.START or step.map != before.map):
            kept = () if step.kind == StepKind.START else (None, *point_map.resources)
            gone = {name: known.pop(name) for name in sorted(known.keys() - kept, key=str)}
            if not pending:
                # A start may share its millisecond with the stop before it.
                yield from _not_valid(gone, floor_ms + 1 if step.time_ms > floor_ms else floor_ms)
        in_order = step.id in steps and step.time_ms >= floor_ms
        if in_order and pending:
            since_ms = min(max(floor_ms, before.time_ms if before else 0), step.time_ms)
            yield from (_sample(since_ms, *entry) for entry in known.values())
        elif not in_order and not pending:
            log.warning("the clock was set back: left out until it is %s again", iso(floor_ms))
        pending, before = not in_order, step
        for record in records:
            name, qse = point_map.subjects[record.subject]
            record = _without_signals(record)
            if qse is None and record.values:
                known[name] = point_map.resources[name] if name else None, record
                if in_order:
                    yield _sample(step.time_ms, *known[name])
        floor_ms = step.time_ms if in_order else floor_ms
    if before and not pending and (before == last_of_log or before.kind == StepKind.STOP):
        yield from _not_valid(known, floor_ms + 1)


def _without_signals(record: Record) -> Record:
    if INPUTS.issuperset(record.values):
        return record
    return record._replace(
        values={role: value for role, value in record.values.items() if role in INPUTS},
        impaired={role: why for role, why in record.impaired.items() if role in INPUTS},
    )


def _sample(time_ms: int, who: Resource | None, record: Record) -> TelemetryRow:
    return TelemetryRow(0, time_ms, who, dict(record.values), record.validities, {})


def _not_valid(known: _Known, time_ms: int) -> Iterator[TelemetryRow]:
    for who, record in known.values():
        yield TelemetryRow(0, time_ms, who, dict.fromkeys(record.values), {}, {})
