"""The audit log's own copy of a map, with which the log can be read without the map's files."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from gateway.audit import chain
from gateway.audit.chain import Row
from gateway.points.point import Subject, Target
from gateway.points.point_map import PointMap
from gateway.points.roles import WATCHDOG
from gateway.points.settings import Settings
from gateway.rules.monitor.summary import items_of

FLAGS_SUFFIX = "_flags"


class StoredTarget(NamedTuple):
    """A `Target` as the log has it. The role of an output's flags ends in FLAGS_SUFFIX."""

    role: str
    point: str
    device: str
    where: str
    how: str
    # None in a map that release 1.0.0 stored.
    subject: Subject | None


class StoredMap:
    """A step refers to an output by its place in `outputs`."""

    def __init__(self, point_map: PointMap, outputs: Sequence[Target]) -> None:
        self._map, self._outputs, self.output_count = point_map, outputs, len(outputs)
        self.devices = list(point_map.settings.devices)
        self._rules = point_map.settings.rules.value
        self._numbers = {subject: n for n, subject in enumerate(point_map.subjects)}
        # Pydantic's own JSON refuses a path whose bytes are no text.
        settings = {"revision": point_map.revision, **point_map.settings.model_dump(mode="json")}
        self._settings = json.dumps(settings, separators=(",", ":"))
        self.digest = chain.map_digest(self._rules, self._settings, self._tables())

    def store(self, db: sqlite3.Connection) -> int:
        """Add the map to a log, unless it is there already. Gives its id in that log."""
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
            "map_subjects": ((n, *subject) for subject, n in self._numbers.items()),
            "map_items": enumerate(items_of(self._map.settings.rules)),
            "map_inputs": self._input_rows(),
            "map_outputs": self._output_rows(),
        }

    def _input_rows(self) -> Iterator[Row]:
        # A watchdog's count is in no record, and one subject can have several watchdogs.
        inputs = [p for p in self._map.points if p.is_input and p.role != WATCHDOG]
        for p in sorted(inputs, key=lambda point: (self._numbers[point.subject], point.role)):
            yield self._numbers[p.subject], p.role, p.name, p.device or None, p.where or None, p.how

    def _output_rows(self) -> Iterator[Row]:
        for n, target in enumerate(self._outputs):
            p, role = target.point, target.point.role + FLAGS_SUFFIX * target.is_flags
            # An output that an earlier map left behind may belong to no subject of this one.
            yield n, role, p.name, p.device, target.where, target.how, self._numbers.get(p.subject)


def load_stored_map(db: sqlite3.Connection, map_id: int) -> PointMap:
    """The settings, Resources and constants. The points stay in their tables until asked for."""
    (text,) = db.execute("SELECT settings FROM maps WHERE id = ?", [map_id]).fetchone()
    settings = json.loads(text)
    revision = settings.pop("revision", 1)
    return PointMap(Settings.model_validate(settings), revision=revision)


def stored_targets(db: sqlite3.Connection, map_id: int) -> list[StoredTarget]:
    """A map's outputs, in the order of their numbers."""
    rows = db.execute(
        "SELECT role, point, device, register, encoding, u.n, resource, qse FROM map_outputs p"
        " LEFT JOIN map_subjects u ON u.map = p.map AND u.n = p.subject"
        " WHERE p.map = ? ORDER BY p.n",
        [map_id],
    )
    return [
        StoredTarget._make([*target, None if number is None else Subject(resource, qse)])
        for *target, number, resource, qse in rows
    ]
