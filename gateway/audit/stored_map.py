"""The audit log's own copy of a map, with which the log can be read without the map's files."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence

from gateway.audit import chain
from gateway.audit.chain import Row
from gateway.points.point import Target
from gateway.points.point_map import PointMap
from gateway.points.settings import Settings
from gateway.rules.monitor.summary import items_of

FLAGS_SUFFIX = "_flags"


class StoredMap:
    """`outputs` are numbered by their place in the sequence."""

    def __init__(self, point_map: PointMap, outputs: Sequence[Target]) -> None:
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
                (n, p.role + FLAGS_SUFFIX * is_flags, p.name, p.device, where, how)
                for n, (p, is_flags, where, how) in enumerate(self._outputs)
            ),
        }

    def _inputs(self) -> Iterator[Row]:
        numbers = {subject: n for n, subject in enumerate(self._map.subjects)}
        inputs = [point for point in self._map.points if point.is_input]
        for p in sorted(inputs, key=lambda point: (numbers[point.subject], point.role)):
            yield numbers[p.subject], p.role, p.name, p.device, p.where, p.how


def load_stored_map(db: sqlite3.Connection, map_id: int) -> PointMap:
    """The settings, Resources and constants. The points stay in their tables until asked for."""
    (settings,) = db.execute("SELECT settings FROM maps WHERE id = ?", [map_id]).fetchone()
    return PointMap(Settings.model_validate(json.loads(settings)))
