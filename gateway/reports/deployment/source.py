"""Where a report's telemetry comes from: an audit log, or a telemetry file."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from gateway.errors import bad_input
from gateway.files.telemetry import Sample, open_telemetry
from gateway.files.text import size_of
from gateway.points.point_map import PointMap

_BATCH_ROWS = 20_000


def stored_map(path: Path) -> PointMap:
    """The last map that an audit log was written with."""
    size_of(path)
    raise bad_input("is not an audit log, so --map must give its rules and Resources", path)


def read_batches(
    path: Path, from_ms: int | None, to_ms: int | None, progress: Callable[[float], None]
) -> Iterator[Iterable[Sample]]:
    """At least the rows between two times. Each batch must be used up before the next."""
    with open_telemetry(path) as file:
        yield from _batches(file, lambda: progress(file.table.fraction_read()))


def _batches(
    samples: Iterable[Sample], after_each: Callable[[], None]
) -> Iterator[Iterable[Sample]]:
    rest = iter(samples)
    for first in rest:
        yield chain([first], islice(rest, _BATCH_ROWS))
        after_each()
