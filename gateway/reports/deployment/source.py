"""Where a report's telemetry comes from: an audit log, or a telemetry file."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from gateway.audit.database import is_sqlite
from gateway.audit.timeline import open_timeline
from gateway.errors import bad_input
from gateway.files.telemetry import TelemetryRow, open_telemetry
from gateway.points.point_map import PointMap
from gateway.progress import Progress

_BATCH_ROWS = 20_000


def stored_map(path: Path, other: Path | None) -> PointMap:
    """The last map that an audit log was written with."""
    if not is_sqlite(path):
        raise bad_input("is not an audit log, so --map must give its rules and Resources", path)
    with open_timeline(path, other) as timeline:
        log = timeline.last_term().history if timeline.is_paired else timeline.logs[0]
        return log.point_map


def read_batches(
    path: Path,
    other: Path | None,
    from_ms: int | None,
    to_ms: int | None,
    progress: Progress,
    *,
    again: bool,
) -> Iterator[Iterable[TelemetryRow]]:
    """The rows between two times, and perhaps others. Use up each batch before the next."""
    if is_sqlite(path):
        with open_timeline(path, other) as timeline:
            yield from _batches(timeline.samples(from_ms, to_ms, None, progress), lambda: None)
    else:
        with open_telemetry(path, quiet=again, series=True) as file:
            yield from _batches(file, lambda: progress(file.table.fraction_read()))


def _batches(
    rows: Iterable[TelemetryRow], after_each: Callable[[], None]
) -> Iterator[Iterable[TelemetryRow]]:
    rest = iter(rows)
    for first in rest:
        yield chain([first], islice(rest, _BATCH_ROWS))
        after_each()
