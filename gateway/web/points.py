"""Points as ICCP sees them: a name in a domain, a value, its time and its flags."""

from collections import Counter
from collections.abc import AsyncIterator, Iterable
from functools import lru_cache
from operator import attrgetter
from typing import ClassVar, NamedTuple

from gateway.engine.engine import Engine
from gateway.engine.image import State
from gateway.engine.inputs import NEVER_READ, Input
from gateway.engine.outputs import Output
from gateway.points.point import Point, default_name, iccp_type
from gateway.points.quality import Source, flags
from gateway.rules.model import Validity
from gateway.rules.telemetry import Value
from gateway.times import iso
from gateway.web import schemas
from gateway.web.live import Live
from gateway.web.schemas import VALIDITIES
from gateway.web.tables import Sorts, Table

_ENTRIES_KEPT_S = 86_400.0
# The points of one read have one time.
_iso = lru_cache(maxsize=64)(iso)


class _Sample(NamedTuple):
    value: Value
    validity: Validity
    source: Source
    time_ms: int | None = None
    changes: int = 0
    cause: str | None = None


class Entry(NamedTuple):
    """An input, an output with all its rows, or a constant, which has no row and no holder."""

    name: str
    role: str
    state: State
    rows: tuple[Point, ...]
    holder: Input | Output | None

    @property
    def validity(self) -> Validity:
        holder = self.holder
        if isinstance(holder, Input):
            return holder.judged.validity if self.state.time_ms else Validity.NOTVALID
        return holder.validity if holder else Validity.VALID

    @property
    def sample(self) -> _Sample:
        holder = self.holder
        if holder is None:
            return _Sample(self.state.values[self.role], Validity.VALID, Source.ENTERED)
        if isinstance(holder, Output):
            return _Sample(
                holder.value, holder.validity, Source.CALCULATED, holder.time_ms, holder.changes
            )
        if self.state.time_ms is None:  # Until its subject's first step, it is in no record.
            return _Sample(None, Validity.NOTVALID, Source.TELEMETERED, cause=NEVER_READ)
        (value, validity, cause), read_at = holder.judged, holder.cell.read_at
        time_ms = read_at.time_ms if read_at else None
        return _Sample(value, validity, Source.TELEMETERED, time_ms, holder.changes, cause)


class Points(Table[Entry]):
    sorts: ClassVar[Sorts] = {
        "name": attrgetter("name"),
        "role": attrgetter("role"),
        "resource": attrgetter("state.subject.resource"),
        "device": lambda entry: entry.rows[0].device if entry.rows else None,
        "validity": attrgetter("validity"),
        "time": attrgetter("sample.time_ms"),
        "value": lambda entry: None if isinstance(v := entry.sample.value, str) else v,
    }
    fixed_sorts = ("", "name", "role", "resource", "device")

    async def items(self) -> Iterable[Entry]:
        return await self.live.shared("points", self._gather, _ENTRIES_KEPT_S)

    async def slices(self, items: Iterable[Entry], size: int) -> AsyncIterator[list[Entry]]:
        """There are too many for a snapshot, and each has its own time.

        This is sound after a new map too: the old engine's last step was committed first.
        """
        async for entries in self.live.slices(items, size):
            await self.live.gateway.settled()
            yield entries

    def row(self, item: Entry) -> schemas.PointRow:
        sample, rows = item.sample, item.rows
        return {
            "name": item.name,
            "domain": self.qse(item),
            "resource": item.state.subject.resource,
            "role": item.role,
            "direction": "output" if sample.source is Source.CALCULATED else "input",
            "type": iccp_type(item.role),
            "value": sample.value,
            "time": _iso(sample.time_ms) if sample.time_ms else None,
            "validity": VALIDITIES[sample.validity],
            "source": sample.source.name,
            "flags": flags(sample.validity, sample.source),
            "cause": sample.cause,
            "changes": sample.changes,
            "device": rows[0].device if rows else None,
            "registers": [f"{row.device} {row.register}" for row in rows],
            "description": next((row.description for row in rows if row.description), ""),
        }

    def text(self, item: Entry) -> str:
        text = f"{item.name} {item.role} {item.state.subject.resource or ''}"
        for row in item.rows:
            text += f" {row.device} {row.description}"
        return text

    def abnormality(self, item: Entry) -> int:
        return item.validity

    def qse(self, item: Entry) -> str | None:
        resource = item.state.resource
        return resource.qse if resource else item.state.subject.qse

    async def _gather(self, engine: Engine) -> list[Entry]:
        """Subject by subject: inputs, constants, then outputs."""
        rows: dict[object, dict[Output, tuple[Point, ...]]] = {}
        async for points in self.live.slices(engine.point_map.points, 2_000):
            for point in points:
                if not point.is_input:
                    output = engine.outputs[point.identity]
                    its = rows.setdefault(output.point.subject, {})
                    its[output] = (*its.get(output, ()), point)
        entries: list[Entry] = []
        async for states in self.live.slices(engine.image.states, 100):
            for s in states:
                entries += (Entry(i.point.name, i.point.role, s, (i.point,), i) for i in s.inputs)
                for role in engine.point_map.constants_of(s.subject):
                    entries.append(Entry(default_name(role, str(s.subject)), role, s, (), None))
                for o, placed in rows.get(s.subject, {}).items():
                    entries.append(Entry(o.point.name, o.point.role, s, placed, o))
        return entries


async def count_by_validity(engine: Engine, live: Live) -> dict[str, Counter[Validity]]:
    """By direction, and without the constants. It does not need the list of points."""
    inputs, outputs = Counter[Validity](), Counter[Validity]()
    async for states in live.slices(engine.image.states, 2_000):
        for state in states:
            inputs[Validity.VALID] += len(state.inputs) - len(state.impaired)
            if state.impaired:
                inputs.update(validity for validity, _ in state.impaired.values())
    async for some in live.slices(engine.outputs.values(), 20_000):
        outputs.update(map(attrgetter("validity"), some))
    return {"input": inputs, "output": outputs}
