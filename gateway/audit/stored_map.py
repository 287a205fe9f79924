"""The audit log's own copy of a map, with which the log can be read without the map's files."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

from gateway.audit import chain
from gateway.audit.chain import Row
from gateway.points.address import Register
from gateway.points.encoding import DataType, Encoding, Order
from gateway.points.point import Point
from gateway.points.point_map import PointMap
from gateway.points.settings import Settings
from gateway.rules.monitor.summary import items_of

FLAGS_SUFFIX = "_flags"


class StoredMap:
    """`outputs` are numbered by their place: each is a point, and whether its flags are meant."""

    def __init__(self, point_map: PointMap, outputs: Sequence[tuple[Point, bool]]) -> None:
        self._map, self._outputs = point_map, outputs
        self._rules = point_map.settings.rules.value
        # Pydantic's own JSON refuses a path whose bytes are no text.
        self._settings = json.dumps(
            point_map.settings.model_dump(mode="json"), separators=(",", ":")
        )
        self.digest = chain.map_digest(self._rules, self._settings, self._tables())

    def store(self, db: sqlite3.Connection) -> int:
        """Its id in this log, where it is added unless it is there."""
        found = db.execute("SELECT id FROM maps WHERE digest = ?", [self.digest]).fetchone()
        if found:
            return int(found[0])
        row = (self.digest, self._rules, self._settings)
        map_id = db.execute("INSERT INTO maps VALUES (NULL, ?, ?, ?)", row).lastrowid
        assert map_id is not None
        for table, rows in self._tables().items():
            chain.insert(db, table, map_id, rows)
        return map_id

    def _tables(self) -> dict[str, Iterable[Row]]:
        return {
            "map_subjects": ((n, *subject) for n, subject in enumerate(self._map.subjects)),
            "map_items": enumerate(items_of(self._map.settings.rules)),
            "map_inputs": self._inputs(),
            "map_outputs": (
                (n, p.role + FLAGS_SUFFIX, p.name, p.device, str(p.quality), "flags")
                if flags
                else (n, p.role, p.name, p.device, str(p.register), _described(p.encoding, None))
                for n, (p, flags) in enumerate(self._outputs)
            ),
        }

    def _inputs(self) -> Iterator[Row]:
        numbers = {subject: n for n, subject in enumerate(self._map.subjects)}
        inputs = [point for point in self._map.points if point.is_input]
        for p in sorted(inputs, key=lambda point: (numbers[point.subject], point.role)):
            encoding = _described(p.encoding, p.quality)
            yield numbers[p.subject], p.role, p.name, p.device, str(p.register), encoding


def load_stored_map(db: sqlite3.Connection, map_id: int) -> PointMap:
    """The settings, Resources and constants. The points stay in their tables until asked for."""
    (settings,) = db.execute("SELECT settings FROM maps WHERE id = ?", [map_id]).fetchone()
    return PointMap(Settings.model_validate(json.loads(settings)))


def _described(encoding: Encoding, quality: Register | None) -> str:
    return _in_words(encoding) + (f", flags in {quality}" if quality else "")


@cache
def _in_words(encoding: Encoding) -> str:
    order = [] if encoding.order is Order.ABCD else [encoding.order.value]
    rest = encoding.model_dump(exclude_defaults=True, exclude={"type", "order"})
    if "invalid" in rest:
        rest["invalid"] = f"0x{rest['invalid']:X}"
    details = (f"{name} {value}" for name, value in rest.items())
    return ", ".join([DataType(encoding.type).value, *order, *details])
