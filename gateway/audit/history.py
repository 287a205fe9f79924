"""Reading the log back as what the engine knew: whole records, step by step."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import lru_cache
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from gateway.audit.chain import ByStep, StepKind, StepRow, edge, select
from gateway.audit.database import reading
from gateway.audit.record import Record, decode
from gateway.audit.samples import in_time_order
from gateway.audit.stored_map import StoredTarget, load_stored_map, stored_targets
from gateway.errors import bad_input
from gateway.files.telemetry import TelemetryRow
from gateway.points.point import Subject
from gateway.points.point_map import PointMap
from gateway.progress import Progress, unreported
from gateway.rules.deployment import Interval, MonthTally
from gateway.times import NEVER

_STEP = "SELECT id, time_ms, kind, map, checkpoint FROM steps"
# The steps that a gateway made, as opposed to a prune.
_RAN = f"kind != '{StepKind.NOTE}'"
_SLACK_MS = 5_000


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
        self._first_step, _, self.shown_from = edge(db)
        self.shown_to = NEVER

    def between(self, checkpoint: int, last: int) -> "History":
        """The same log, as if it began at this checkpoint and ended with that step."""
        part = copy(self)
        part._first_step, part.shown_from = checkpoint, max(checkpoint, self.shown_from)
        part.shown_to = last
        return part

    @property
    def point_map(self) -> PointMap:
        """The latest map."""
        if (last := self.last_step()) is None:
            raise bad_input("has no records yet", self.path)
        return self.map(last.map)

    def last_step(self) -> StepRow | None:
        return self.step_before(self.shown_to + 1)

    def last_targets(self) -> tuple[PointMap, list[StoredTarget]] | None:
        """The last map that had outputs, and those outputs. A run with --no-write has none."""
        has_outputs = "EXISTS (SELECT 1 FROM map_outputs WHERE map = maps.id)"
        maps = {n for (n,) in self.db.execute(f"SELECT id FROM maps WHERE {has_outputs}")}
        step = self.last_step() if maps else None
        while step and step.map not in maps:
            step = self.step_before(min(step.checkpoint, step.id))
        return step and (self.map(step.map), stored_targets(self.db, step.map))

    def recall(self, key: str) -> Any:
        """What `Recorder.remember` was last given for this key, or None."""
        sql = "SELECT value FROM states WHERE key = ? ORDER BY step DESC LIMIT 1"
        (text,) = self.db.execute(sql, [key]).fetchone() or (None,)
        return None if text is None else json.loads(text)

    def steps(self, first: int, last: int) -> Iterator[StepRow]:
        sql = f"{_STEP} WHERE id BETWEEN ? AND ? AND {_RAN} ORDER BY id"
        return map(StepRow._make, self.db.execute(sql, [first, last]))

    def quiet_ms(self, step: StepRow) -> int:
        """How long after a step a gateway may record nothing, and yet be running."""
        return round(self.map(step.map).settings.scan.monitor_s * 1000) + _SLACK_MS

    def step_before(self, step_id: int) -> StepRow | None:
        return self._step(f"id < ? AND {_RAN} ORDER BY id DESC", step_id)

    def step_at(self, time_ms: int) -> StepRow | None:
        """The gateway's last step at or before a time."""
        where = f"time_ms <= ? AND +id <= ? AND {_RAN} ORDER BY time_ms DESC, id DESC"
        return self._step(where, time_ms, self.shown_to)

    def step_after(self, step_id: int) -> StepRow | None:
        return self._step(f"id > ? AND id <= ? AND {_RAN} ORDER BY id", step_id, self.shown_to)

    def passes_through(self, time_ms: int, quiet_ms: int) -> list[StepRow]:
        """The step in force each time that a running gateway's clock showed this time."""
        sql = f"{_STEP} WHERE time_ms BETWEEN ? AND ? AND +id BETWEEN ? AND ? AND {_RAN}"
        bounds = [time_ms - quiet_ms, time_ms, self.shown_from, self.shown_to]
        recent = self.db.execute(f"{sql} ORDER BY +id", bounds).fetchall()
        passes = []
        for step in map(StepRow._make, recent):
            after = self.step_after(step.id)
            ran_on = after and after.kind != StepKind.START and after.time_ms > time_ms
            if ran_on or (step.time_ms == time_ms and not (after and after.time_ms == time_ms)):
                passes.append(step)
        return passes

    def monitor_run_at(self, step: StepRow) -> StepRow | None:
        """The monitor's last run up to a step, unless a new map, a start or a gap came between."""
        sql = "SELECT max(step) FROM sums WHERE step BETWEEN ? AND ?"
        (run_id,) = self.db.execute(sql, [self._first_step, step.id]).fetchone()
        if run_id is None:
            return None
        between = "id > ? AND id <= ? AND (kind = ? OR map != (SELECT map FROM steps WHERE id = ?))"
        lapsed = self._step(between, run_id, step.id, StepKind.START, run_id)
        return None if lapsed else self._step("id = ?", run_id)

    def span(self, from_ms: int | None, to_ms: int | None) -> range:
        """The ids of the steps from one time up to, and not including, another."""
        if from_ms is None and to_ms is None:
            bounds = self.db.execute("SELECT 0, max(id) FROM steps")
        else:
            sql = "SELECT min(id), max(id) FROM steps INDEXED BY steps_by_time"
            times = [from_ms or 0, NEVER if to_ms is None else to_ms]
            bounds = self.db.execute(f"{sql} WHERE time_ms >= ? AND time_ms < ?", times)
        first, last = bounds.fetchone()
        if last is None:
            return range(0)
        return range(max(first, self.shown_from), min(last, self.shown_to) + 1)

    def walk(
        self,
        steps: range,
        resource: str | None = None,
        progress: Progress = unreported,
    ) -> Iterator[tuple[StepRow, list[Record]]]:
        """Each step with its records, beginning at the last checkpoint before the range.

        With a Resource, the records are only its own and the fleet's.
        """
        if not steps or (start := self._step("id >= ? ORDER BY id", steps.start)) is None:
            return
        first = start.checkpoint
        everyone, bases = ByStep(self.db, "records", first), dict[int, Record]()
        some, chosen = select("records", "WHERE step = ? AND subject IN (0, ?)"), 0
        for step in self.steps(first, steps.stop - 1):
            if step.checkpoint == step.id:
                bases, chosen = {}, self._number_of(resource, step.map) if resource else 0
                progress((step.id - first) / (steps.stop - first))
            rows = self.db.execute(some, [step.id, chosen]) if resource else everyone.take(step.id)
            records = [decode(step, row, bases.get(row[1])) for row in rows]
            if step.checkpoint == step.id:
                bases = {record.subject: record for record in records}
            yield step, records

    def records_at(self, step: StepRow, subject: int | None = None) -> dict[int, Record]:
        """Every subject, or one, as a step knew it."""
        sql = f"{_STEP} WHERE id BETWEEN ? AND ?"
        steps = {row[0]: StepRow(*row) for row in self.db.execute(sql, [step.checkpoint, step.id])}
        latest = select(
            "records",
            "WHERE (step, subject) IN (SELECT max(step), subject FROM records"
            " WHERE step IN (SELECT id FROM steps WHERE id BETWEEN ? AND ?)"
            f" AND subject {'>=' if subject is None else '='} ? GROUP BY subject)",
        )
        records: dict[int, Record] = {}
        for span in ((step.checkpoint, step.checkpoint), (step.checkpoint + 1, step.id)):
            for row in self.db.execute(latest, [*span, subject or 0]):
                records[row[1]] = decode(steps[row[0]], row, records.get(row[1]))
        return records

    def last_scores(self) -> dict[str, Score]:
        """Each Resource's last score. The table may be long, so this hops through its index."""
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

    def samples(
        self,
        from_ms: int | None = None,
        to_ms: int | None = None,
        resource: str | None = None,
        progress: Progress = unreported,
    ) -> Iterator[TelemetryRow]:
        """The telemetry in time order. It opens with everything as it stood at `from_ms`."""
        if not (steps := self.span(from_ms, to_ms)):
            return iter(())
        # The step before the range says how things stood as the range began.
        wider = range(max(steps.start - 1, self.shown_from), steps.stop)
        walk = self.walk(wider, resource, progress)
        rows = in_time_order(walk, steps, from_ms or 0, self.map, self.last_step())
        return takewhile(lambda sample: to_ms is None or sample.time_ms < to_ms, rows)

    def _step(self, where: str, *parameters: object) -> StepRow | None:
        found = self.db.execute(f"{_STEP} WHERE {where} LIMIT 1", parameters).fetchone()
        return None if found is None else StepRow(*found)

    def _number_of(self, resource: str, map_id: int) -> int:
        """A Resource's number as a subject, or the fleet's 0 if that map lacks the Resource."""
        point_map = self.map(map_id)
        return point_map.subjects.index(Subject(resource)) if resource in point_map.resources else 0


@contextmanager
def open_history(path: Path) -> Iterator[History]:
    with reading(path) as db:
        yield History(db, path)
