"""Reading the log back as what the engine knew: whole records, step by step."""

import json
import logging
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from gateway.audit.chain import ByStep, Kind, Row, StepRow, select
from gateway.audit.database import is_sqlite, reading
from gateway.audit.step import OTHER_ROLES, Impairment
from gateway.audit.stored_map import load_stored_map
from gateway.errors import bad_input
from gateway.files.telemetry import Sample
from gateway.points.point_map import PointMap
from gateway.rules.deployment import Interval, MonthTally
from gateway.rules.guards import Reason
from gateway.rules.model import Resource, Validity
from gateway.rules.telemetry import Telemetry, Value
from gateway.times import iso

log = logging.getLogger(__name__)

is_audit_log = is_sqlite
_STEP = "SELECT id, time_ms, kind, map, checkpoint FROM steps"


class Record(NamedTuple):
    step: StepRow
    subject: int
    repeat: bool
    values: dict[str, Value]
    impaired: dict[str, Impairment]
    age_ms: int | str | None
    # HASL, LASL, SURAMP, SDRAMP, HDL and LDL.
    limits: tuple[float | None, ...]
    validity: Validity
    reason: str

    @property
    def validities(self) -> dict[str, Validity]:
        return {role: validity for role, (validity, _) in self.impaired.items()}

    @property
    def telemetry(self) -> Telemetry:
        return Telemetry(self.values, self.validities)

    def read_at(self, role: str) -> int | None:
        ages = json.loads(self.age_ms) if isinstance(self.age_ms, str) else {}
        age: int | None = ages.get(role, ages.get(OTHER_ROLES, self.age_ms))
        return None if age is None else self.step.time_ms - age


class Score(NamedTuple):
    """One interval's deployment performance, with the month up to it."""

    start_ms: int
    percent: float | None
    mw: float | None
    passed: bool | None
    excluded: str | None
    month: MonthTally

    @classmethod
    def of(cls, i: Interval, month: MonthTally) -> "Score":
        return cls(i.start_ms, i.percent, i.mw, i.passed, i.excluded and i.excluded.value, month)


class History:
    def __init__(self, db: sqlite3.Connection, path: Path) -> None:
        self.db, self.path = db, path
        self.map = lru_cache(maxsize=2)(lambda map_id: load_stored_map(db, map_id))
        (self.shown_from,) = db.execute(
            "SELECT coalesce(max(shown_from), 1) FROM prunes"
        ).fetchone()
        self._fraction = 0.0

    @property
    def point_map(self) -> PointMap:
        """The latest."""
        last = self.db.execute("SELECT map FROM steps ORDER BY id DESC LIMIT 1").fetchone()
        if last is None:
            raise bad_input("has no records yet", self.path)
        return self.map(last[0])

    def fraction_read(self) -> float:
        return self._fraction

    def step_at(self, time_ms: int) -> StepRow | None:
        """The gateway's last step at or before a time."""
        found = self.db.execute(
            f"{_STEP} WHERE time_ms <= ? AND kind != ? ORDER BY time_ms DESC, id DESC LIMIT 1",
            [time_ms, Kind.NOTE],
        ).fetchone()
        return found and StepRow(*found)

    def step_after(self, step: StepRow) -> StepRow | None:
        sql = f"{_STEP} WHERE id > ? AND kind != ? ORDER BY id LIMIT 1"
        found = self.db.execute(sql, [step.id, Kind.NOTE]).fetchone()
        return found and StepRow(*found)

    def span(self, from_ms: int | None, to_ms: int | None) -> range:
        """The ids of the steps from one time up to, and not including, another."""
        if from_ms is None and to_ms is None:
            bounds = self.db.execute("SELECT 0, max(id) FROM steps")
        else:
            sql = "SELECT min(id), max(id) FROM steps INDEXED BY steps_by_time"
            times = [from_ms or 0, 2**62 if to_ms is None else to_ms]
            bounds = self.db.execute(f"{sql} WHERE time_ms >= ? AND time_ms < ?", times)
        first, last = bounds.fetchone()
        return range(0) if last is None else range(max(first, self.shown_from), last + 1)

    def walk(self, steps: range) -> Iterator[tuple[StepRow, list[Record]]]:
        """These steps with their records, after those from the checkpoint that they rest on."""
        start = self.db.execute("SELECT checkpoint FROM steps WHERE id = ?", [steps.start])
        if not steps or (first := start.fetchone()) is None:
            return
        rows, bases = ByStep(self.db, "records", first[0]), dict[int, Record]()
        sql = f"{_STEP} WHERE id >= ? AND id < ? AND kind != ? ORDER BY id"
        for step in map(StepRow._make, self.db.execute(sql, [first[0], steps.stop, Kind.NOTE])):
            if step.checkpoint == step.id:
                bases = {}
            records = [_record(step, row, bases.get(row[1])) for row in rows.take(step.id)]
            if step.checkpoint == step.id:
                bases = {record.subject: record for record in records}
            self._fraction = (step.id - first[0]) / (steps.stop - first[0])
            yield step, records

    def record_at(self, step: StepRow, subject: int) -> Record | None:
        """One subject as a step knew it."""
        latest = self.db.execute(
            f"{_STEP} WHERE id BETWEEN ? AND ? AND EXISTS"
            " (SELECT 1 FROM records WHERE step = id AND subject = ?) ORDER BY id DESC LIMIT 1",
            [step.checkpoint, step.id, subject],
        ).fetchone()
        if latest is None:
            return None
        record = None
        for step_id in sorted({step.checkpoint, latest[0]}):
            sql = select("records", "WHERE step = ? AND subject = ?")
            if row := self.db.execute(sql, [step_id, subject]).fetchone():
                record = _record(StepRow(*latest), row, record)
        return record

    def last_scores(self) -> dict[str, Score]:
        """Each Resource's, found by hopping through the index: the table may be very long."""
        scores, name = {}, ""
        following = "SELECT min(resource) FROM tallies WHERE resource > ?"
        while (name := self.db.execute(following, [name]).fetchone()[0]) is not None:
            start_ms, percent, mw, passed, excluded, month = self.db.execute(
                "SELECT start_ms, percent, mw, passed, excluded, month FROM tallies"
                " WHERE resource = ? ORDER BY step DESC, start_ms DESC LIMIT 1",
                [name],
            ).fetchone()
            passed = None if passed is None else bool(passed)
            tally = MonthTally.from_dict(json.loads(month))
            scores[name] = Score(start_ms, percent, mw, passed, excluded, tally)
        return scores

    def samples(self, from_ms: int | None = None, to_ms: int | None = None) -> Iterator[Sample]:
        """The telemetry in time order. It opens with everything as it stood at `from_ms`.

        Where the gateway stopped recording, every input turns NOTVALID, so that nothing is taken
        to have held through that time.
        """
        steps = self.span(from_ms, to_ms)
        known: dict[Resource | None, Record] = {}
        # No sample is older than this, and `known` is still owed from this time on.
        floor_ms, owed = from_ms or 0, True
        before: StepRow | None = None
        for step, records in self.walk(steps):
            if step.kind == Kind.START and before:
                if not owed:
                    yield from _silence(known, floor_ms + 1)
                known = {}
            in_order = step.id in steps and step.time_ms >= floor_ms
            if in_order and owed:
                since_ms = max(floor_ms, before.time_ms if before else 0)
                yield from (_sample(since_ms, who, record) for who, record in known.items())
            elif not in_order and not owed:
                log.warning("the clock was set back: left out until it is %s again", iso(floor_ms))
            owed, before = not in_order, step
            point_map = self.map(step.map)
            for record in records:
                subject = point_map.subjects[record.subject]
                if subject.qse is None:
                    who = point_map.resources[subject.resource] if subject.resource else None
                    known[who] = record
                    if in_order:
                        yield _sample(step.time_ms, who, record)
            floor_ms = step.time_ms if in_order else floor_ms
            if step.kind == Kind.STOP:
                yield from _silence(known, floor_ms + 1) if in_order else ()
                known = {}
        if before and not owed and before.id == self._last_of_gateway():
            yield from _silence(known, floor_ms + 1)

    def _last_of_gateway(self) -> int:
        sql = "SELECT id FROM steps WHERE kind != ? ORDER BY id DESC LIMIT 1"
        return int(self.db.execute(sql, [Kind.NOTE]).fetchone()[0])


@contextmanager
def open_history(path: Path) -> Iterator[History]:
    with reading(path) as db:
        yield History(db, path)


def _record(step: StepRow, row: Row, base: Record | None) -> Record:
    _, subject, repeat, net_mw, inputs, impaired, age_ms, *limits, validity, reason = row
    values = dict(base.values) if base else {}
    if inputs:
        values.update({r: None if v is False else v for r, v in json.loads(inputs).items()})
    if "net_mw" in values:
        values["net_mw"] = net_mw
    if base:
        limits[:4] = [
            held if mw is None else None if mw == "" else mw
            for mw, held in zip(limits[:4], base.limits, strict=False)
        ]
    causes = json.loads(impaired) if impaired else {}
    return Record(
        step, subject, bool(repeat), values,
        {role: (Validity[name], cause) for role, (name, cause) in causes.items()},
        age_ms, tuple(limits), Validity(validity or 0), reason or Reason.FORMULA.value,
    )  # fmt: skip


def _sample(time_ms: int, who: Resource | None, record: Record) -> Sample:
    return Sample(0, time_ms, who, dict(record.values), record.validities, {})


def _silence(known: dict[Resource | None, Record], time_ms: int) -> Iterator[Sample]:
    for who, record in known.items():
        yield Sample(0, time_ms, who, dict.fromkeys(record.values), {}, {})
