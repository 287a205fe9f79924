"""Points as ICCP sees them: a name in a domain, a value, its time and its flags."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache
from operator import attrgetter
from typing import Any, ClassVar, NamedTuple

from gateway.engine.snapshot import PointValue
from gateway.points.point import Point, Subject, default_name, iccp_type
from gateway.points.quality import flags
from gateway.times import iso
from gateway.web import schemas
from gateway.web.schemas import VALIDITIES
from gateway.web.tables import Sorts, Table

_ENTRIES_KEPT_S = 86_400.0
# The points of one read have one time.
_iso = lru_cache(maxsize=64)(iso)


class Entry(NamedTuple):
    """An input, an output with all its rows, or a constant, which has no row."""

    name: str
    role: str
    subject: Subject
    rows: tuple[Point, ...] = ()
    # Where a snapshot has its value.
    position: int = 0

    @property
    def is_output(self) -> bool:
        return bool(self.rows) and not self.rows[0].is_input


class Points(Table[Entry]):
    sorts: ClassVar[Sorts] = {
        "name": attrgetter("name"),
        "role": attrgetter("role"),
        "resource": attrgetter("subject.resource"),
        "device": lambda entry: entry.rows[0].device if entry.rows else None,
        "validity": attrgetter("validity"),
        "time": attrgetter("time_ms"),
        "value": lambda sample: None if isinstance(sample.value, str) else sample.value,
    }
    fixed_sorts = ("", "name", "role", "resource", "device")

    async def items(self) -> Iterable[Entry]:
        return await self.live.shared(self.snapshot, "points", self._gather, _ENTRIES_KEPT_S)

    def sort_key(self, column: str) -> Callable[[Entry], Any] | None:
        """The sorts that are not fixed look at an entry's value, and not at the entry."""
        if column in (*self.fixed_sorts, "abnormal"):
            return super().sort_key(column)
        return lambda entry: self.sorts[column](self._value(entry))

    def row(self, item: Entry) -> schemas.PointRow:
        sample, rows = self._value(item), item.rows
        return {
            "name": item.name,
            "domain": self.qse(item),
            "resource": item.subject.resource,
            "role": item.role,
            "direction": "output" if item.is_output else "input",
            "type": iccp_type(item.role),
            "value": sample.value,
            "time": _iso(sample.time_ms) if sample.time_ms else None,
            "validity": VALIDITIES[sample.validity],
            "source": sample.source.name,
            "flags": flags(sample.validity, sample.source),
            "cause": sample.cause,
            "changes": sample.changes,
            "device": rows[0].device if rows else None,
            "registers": [f"{row.device} {row.where}" for row in rows],
            "description": next((row.description for row in rows if row.description), ""),
        }

    def text(self, item: Entry) -> str:
        text = f"{item.name} {item.role} {item.subject.resource or ''}"
        for row in item.rows:
            text += f" {row.device} {row.description}"
        return text

    def abnormality(self, item: Entry) -> int:
        return self._value(item).validity

    def qse(self, item: Entry) -> str | None:
        return self.snapshot.point_map.domain_of(item.subject)

    def _value(self, entry: Entry) -> PointValue:
        if not entry.rows:
            return self.snapshot.values_of(entry.subject)[entry.role]
        return (self.snapshot.output if entry.is_output else self.snapshot.input)(entry.position)

    async def _gather(self) -> list[Entry]:
        """Subject by subject: inputs, constants, then outputs."""
        snapshot, point_map = self.snapshot, self.snapshot.point_map
        rows: dict[object, list[Point]] = defaultdict(list)
        async for points in self.live.slices(point_map.points, 2_000):
            for point in points:
                if not point.is_input:
                    rows[point.identity].append(point)
        outputs: dict[Subject, list[Entry]] = defaultdict(list)
        async for some in self.live.slices(snapshot.outputs(), 2_000):
            for at, p in some:
                outputs[p.subject].append(
                    Entry(p.name, p.role, p.subject, (*rows[p.identity],), at)
                )
        entries: list[Entry] = []
        async for subjects in self.live.slices(point_map.subjects, 100):
            for s in subjects:
                entries += (Entry(p.name, p.role, s, (p,), at) for at, p in snapshot.inputs_of(s))
                entries += (Entry(default_name(r, str(s)), r, s) for r in point_map.constants_of(s))
                entries += outputs[s]
        return entries
