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

_LIST_KEPT_S = 86_400.0
# The points of one read have one time.
_iso = lru_cache(maxsize=64)(iso)


class _Item(NamedTuple):
    """A point: an input with its row, an output with all its rows, or a constant with none."""

    name: str
    role: str
    subject: Subject
    rows: tuple[Point, ...] = ()
    # For `Snapshot.input` or `Snapshot.output`.
    number: int = 0

    @property
    def is_output(self) -> bool:
        return bool(self.rows) and not self.rows[0].is_input


def _device(item: _Item) -> str | None:
    return next((row.device for row in item.rows if row.device), None)


class Points(Table[_Item]):
    sorts: ClassVar[Sorts] = {
        "name": attrgetter("name"),
        "role": attrgetter("role"),
        "resource": attrgetter("subject.resource"),
        "device": _device,
        "validity": attrgetter("validity"),
        "time": attrgetter("time_ms"),
        "value": lambda sample: None if isinstance(sample.value, str) else sample.value,
    }
    fixed_sorts = ("", "name", "role", "resource", "device")

    async def items(self) -> Iterable[_Item]:
        return await self.context.cached(self.snapshot, "points", self._gather, _LIST_KEPT_S)

    def sort_key(self, column: str) -> Callable[[_Item], Any] | None:
        """The sorts that are not fixed look at a point's value, and not at its rows."""
        if column in (*self.fixed_sorts, "abnormal"):
            return super().sort_key(column)
        return lambda item: self.sorts[column](self._value(item))

    def row(self, item: _Item) -> schemas.PointRow:
        sample, rows = self._value(item), item.rows
        formula = filled = None
        if rows and rows[0].formula:
            formula, filled = self.snapshot.formulas_of(item.subject)[item.role]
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
            "device": _device(item),
            "registers": [f"{row.device} {row.where}" for row in rows if row.device],
            "description": next((row.description for row in rows if row.description), ""),
            "formula": formula,
            "filled": filled,
        }

    def text(self, item: _Item) -> str:
        text = f"{item.name} {item.role} {item.subject.resource or ''}"
        for row in item.rows:
            text += f" {row.device or row.how} {row.description}"
        return text

    def abnormality(self, item: _Item) -> int:
        return self._value(item).validity

    def qse(self, item: _Item) -> str | None:
        return self.snapshot.point_map.domain_of(item.subject)

    def _value(self, item: _Item) -> PointValue:
        if not item.rows:
            return self.snapshot.values_of(item.subject)[item.role]
        return (self.snapshot.output if item.is_output else self.snapshot.input)(item.number)

    async def _gather(self) -> list[_Item]:
        """Subject by subject: inputs, constants, then outputs."""
        snapshot, point_map = self.snapshot, self.snapshot.point_map
        rows: dict[object, list[Point]] = defaultdict(list)
        async for points in self.context.slices(point_map.points, 2_000):
            for point in points:
                if not point.is_input:
                    rows[point.identity].append(point)
        outputs: dict[Subject, list[_Item]] = defaultdict(list)
        async for some in self.context.slices(snapshot.outputs(), 2_000):
            for at, p in some:
                outputs[p.subject].append(
                    _Item(p.name, p.role, p.subject, (*rows[p.identity],), at)
                )
        items: list[_Item] = []
        async for subjects in self.context.slices(point_map.subjects, 100):
            for s in subjects:
                items += (_Item(p.name, p.role, s, (p,), at) for at, p in snapshot.inputs_of(s))
                items += (_Item(default_name(r, str(s)), r, s) for r in point_map.constants_of(s))
                items += outputs[s]
        return items
