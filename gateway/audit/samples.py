"""The log's inputs as the rows of a telemetry file: in time order, and with nothing made up."""

import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import takewhile

from gateway.audit.chain import Kind, StepRow
from gateway.audit.history import History, Record
from gateway.files.telemetry import Sample
from gateway.rules.model import Resource
from gateway.times import iso

log = logging.getLogger(__name__)

# Each Resource's last record by its name, and under None the fleet's.
_Known = dict[str | None, tuple[Resource | None, Record]]


def samples(
    history: History,
    from_ms: int | None = None,
    to_ms: int | None = None,
    resource: str | None = None,
    progress: Callable[[float], None] = lambda _fraction: None,
) -> Iterator[Sample]:
    """It opens with everything as it stood at `from_ms`.

    Where the gateway stopped recording a Resource, its inputs turn NOTVALID, so that nothing is
    taken to have held through that time.
    """
    steps = history.span(from_ms, to_ms)
    if not steps:
        return iter(())
    # The step before the range says how things stood as the range began.
    walk = history.walk(
        range(max(steps.start - 1, history.shown_from), steps.stop), resource, progress
    )
    rows = _in_time_order(history, walk, steps, from_ms or 0)
    return takewhile(lambda sample: to_ms is None or sample.time_ms < to_ms, rows)


def _in_time_order(
    history: History, walk: Iterable[tuple[StepRow, list[Record]]], steps: range, floor_ms: int
) -> Iterator[Sample]:
    """No sample is older than `floor_ms`, which follows the steps that are given."""
    known: _Known = {}
    # Whether what is known has yet to be given.
    owed = True
    before: StepRow | None = None
    for step, records in walk:
        point_map = history.map(step.map)
        if before and (step.kind == Kind.START or step.map != before.map):
            kept = () if step.kind == Kind.START else (None, *point_map.resources)
            gone = {name: known.pop(name) for name in sorted(known.keys() - kept, key=str)}
            if not owed:
                yield from _silence(gone, floor_ms + 1 if step.time_ms > floor_ms else floor_ms)
        in_order = step.id in steps and step.time_ms >= floor_ms
        if in_order and owed:
            since_ms = min(max(floor_ms, before.time_ms if before else 0), step.time_ms)
            yield from (_sample(since_ms, *entry) for entry in known.values())
        elif not in_order and not owed:
            log.warning("the clock was set back: left out until it is %s again", iso(floor_ms))
        owed, before = not in_order, step
        for record in records:
            name, qse = point_map.subjects[record.subject]
            if qse is None:
                known[name] = point_map.resources[name] if name else None, record
                if in_order:
                    yield _sample(step.time_ms, *known[name])
        floor_ms = step.time_ms if in_order else floor_ms
        if step.kind == Kind.STOP:
            yield from _silence(known, floor_ms + 1) if in_order else ()
            known = {}
    if not owed and before == history.last_step():
        yield from _silence(known, floor_ms + 1)


def _sample(time_ms: int, who: Resource | None, record: Record) -> Sample:
    return Sample(0, time_ms, who, dict(record.values), record.validities, {})


def _silence(known: _Known, time_ms: int) -> Iterator[Sample]:
    for who, record in known.values():
        yield Sample(0, time_ms, who, dict.fromkeys(record.values), {}, {})
