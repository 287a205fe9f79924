"""Checking the whole log against its hash chain, and for what a reader will see."""

import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from gateway.audit import chain
from gateway.audit.chain import MAP_TABLES, STEP_TABLES, ByStep, Edge, Row, StepKind, StepRow
from gateway.audit.database import DAMAGE, heed_ctrl_c, raise_if_interrupted, refusal_of
from gateway.audit.meaning import LaterSteps, second_outcomes, structure_findings
from gateway.progress import Progress

MAX_FINDINGS = 100
_STEPS_PER_UPDATE = 64
# The years 1970 to 2200. A time that was tampered with may be anything.
_TIMES = range(7_300_000_000_000)


class Finding(NamedTuple):
    time_ms: int | None
    cause: str


@dataclass
class Verdict:
    steps: int = 0
    first_ms: int | None = None
    last_ms: int | None = None
    head: bytes = b""
    # The time up to which the caller's kept head vouches for the log.
    kept_head_ms: int | None = None
    # The time of the last prune since that head.
    pruned_ms: int | None = None
    # Steps before the log's beginning, which a prune has yet to delete.
    leftover: int = 0
    findings: list[Finding] = field(default_factory=list)


def verify(db: sqlite3.Connection, kept_head: bytes | None, progress: Progress) -> Verdict:
    """`kept_head` is a head from any earlier time, which an intact chain still passes through."""
    verdict = Verdict()
    heed_ctrl_c(db)
    try:
        for finding in islice(_findings(db, verdict, kept_head, progress), MAX_FINDINGS):
            verdict.findings.append(finding)
    except DAMAGE as error:
        raise_if_interrupted(error)
        verdict.findings.append(Finding(verdict.last_ms, f"it cannot be read from here: {error}"))
    return verdict


def _findings(
    db: sqlite3.Connection,
    verdict: Verdict,
    kept_head: bytes | None,
    progress: Progress,
) -> Iterator[Finding]:
    # The time at which each map came into force.
    first_use: dict[int, int] = {}
    kept, later = _KeptHead(kept_head, verdict), LaterSteps()
    for step, stored, rows, broken in _walk(db, verdict, progress):
        first_use.setdefault(step.map, verdict.last_ms or 0)
        causes = [broken] if broken else [*later.findings(step, rows), *kept.findings(step, rows)]
        yield from (Finding(verdict.last_ms, cause) for cause in causes)
        kept.passed(step, stored)
    yield from _end_findings(db, verdict)
    if cause := kept.final_finding(chain.edge(db).shown_from):
        yield Finding(verdict.last_ms, cause)
    for number in second_outcomes(db):
        cause = f"step {number} gives an outcome for a write that had one already"
        found = db.execute("SELECT time_ms FROM steps WHERE id = ?", [number]).fetchone()
        yield Finding(found[0] if found and _is_time(found[0]) else verdict.last_ms, cause)
    yield from _map_findings(db, first_use, verdict.first_ms)
    yield from (Finding(verdict.first_ms, cause) for cause in structure_findings(db))
    if not verdict.findings and (cause := refusal_of(db)):
        yield Finding(verdict.last_ms, f"a gateway would refuse it: {cause}")


class _KeptHead:
    """A head from an earlier time. It vouches for all that the views say up to that time."""

    def __init__(self, head: bytes | None, verdict: Verdict) -> None:
        self._head, self._verdict = head, verdict
        self._step: int | None = None
        # The time of the gateway's last step. A prune's own step is dated by another process.
        self._ran_ms: int | None = None
        self._backdated = False

    def passed(self, step: StepRow, stored: bytes) -> None:
        if step.kind != StepKind.NOTE:
            self._ran_ms = self._verdict.last_ms
        if stored == self._head:
            self._step, self._verdict.kept_head_ms = step.id, self._ran_ms or self._verdict.last_ms

    def findings(self, step: StepRow, rows: Mapping[str, list[Row]]) -> Iterator[str]:
        if (until_ms := self._verdict.kept_head_ms) is None:
            return
        if rows["prunes"]:
            self._verdict.pruned_ms = self._verdict.last_ms
        elif step.time_ms < until_ms and not self._backdated:
            self._backdated = True
            yield (
                f"step {step.id} follows the head that you gave, but is dated before it:"
                " the clock was set back, or the past was added to"
            )

    def final_finding(self, shown_from: int) -> str | None:
        if self._head and self._step is None:
            return (
                "no step has the head that you gave: the chain was cut short, rewritten or pruned"
            )
        if self._step is not None and self._step < shown_from:
            return "a prune has removed all that the head that you gave vouches for"
        return None


def _beginning(db: sqlite3.Connection) -> Edge | None:
    """Where the chain begins, if a prune has moved that."""
    (pruned_at,) = db.execute("SELECT max(step) FROM prunes").fetchone()
    edge = chain.edge(db)
    # A chain that began after the row that says where it begins would never vouch for that row.
    return edge if pruned_at is not None and edge.first_step <= pruned_at else None


def _walk(
    db: sqlite3.Connection, verdict: Verdict, progress: Progress
) -> Iterator[tuple[StepRow, bytes, dict[str, list[Row]], str | None]]:
    """Each step with its stored hash, its rows, and how it breaks the chain if it does."""
    edge = _beginning(db)
    expected, previous, _ = edge or Edge()
    start = edge.first_step if edge else -(2**63)
    lowest, last = db.execute(
        "SELECT (SELECT min(id) FROM steps), (SELECT max(id) FROM steps)"
    ).fetchone()
    tables = {table: ByStep(db, table, start) for table in STEP_TABLES}
    digests = dict(db.execute("SELECT id, digest FROM maps"))
    for *columns, stored in db.execute("SELECT * FROM steps WHERE id >= ? ORDER BY id", [start]):
        step, broken = StepRow(*columns), None
        rows = {table: cursor.take(step.id) for table, cursor in tables.items()}
        if step.id != expected:
            broken = f"step {step.id} follows step {expected - 1}: steps are missing"
        elif stored != chain.step_hash(previous, step, digests.get(step.map, b""), rows):
            broken = f"a row of step {step.id} was changed, added or removed"
        expected, previous = step.id + 1, stored
        verdict.steps += 1
        verdict.last_ms = step.time_ms if _is_time(step.time_ms) else verdict.last_ms
        verdict.first_ms = verdict.first_ms or verdict.last_ms
        if verdict.steps % _STEPS_PER_UPDATE == 0:
            progress((step.id - lowest) / (last - lowest))
        yield step, stored, rows, broken
    verdict.head = previous if isinstance(previous, bytes) else b""


def _end_findings(db: sqlite3.Connection, verdict: Verdict) -> Iterator[Finding]:
    """What lies before the chain's first step, or after its last."""
    lowest, last = db.execute(
        "SELECT (SELECT min(id) FROM steps), (SELECT coalesce(max(id), 0) FROM steps)"
    ).fetchone()
    if edge := _beginning(db):
        sql = "SELECT count(*) FROM steps WHERE id < ?"
        (verdict.leftover,) = db.execute(sql, [edge.first_step]).fetchone()
    if verdict.leftover and not _leads_up_to(db, lowest, verdict.leftover):
        yield Finding(verdict.first_ms, "steps were added before the log's beginning")
    for table in STEP_TABLES:
        if db.execute(f"SELECT 1 FROM {table} WHERE step > ?", [last]).fetchone():
            yield Finding(verdict.last_ms, f"{table} has rows after the last step")
        if db.execute(f"SELECT 1 FROM {table} WHERE step < ?", [lowest or 1]).fetchone():
            yield Finding(verdict.first_ms, f"{table} has rows before the first step")
    head = db.execute("SELECT step, hash, migrations FROM head").fetchall()
    if [row[:2] for row in head] != [(last, verdict.head)]:
        yield Finding(verdict.last_ms, "the chain ends here, and the head says otherwise")
    elif head[0][2] != chain.migrations_digest(db):
        yield Finding(verdict.first_ms, "the record of migrations was changed")


def _leads_up_to(db: sqlite3.Connection, lowest: int, leftover: int) -> bool:
    """Whether the steps before the beginning are what an unfinished prune would have left."""
    first, previous, _ = chain.edge(db)
    last = db.execute("SELECT hash FROM steps WHERE id = ?", [first - 1]).fetchone()
    return lowest + leftover == first and last == (previous,)


def _is_time(value: object) -> bool:
    return isinstance(value, int) and value in _TIMES


def _map_findings(
    db: sqlite3.Connection, first_use: dict[int, int], first_ms: int | None
) -> Iterator[Finding]:
    # Steps that a prune has yet to delete may still hold on to a map.
    in_use = {map_id for (map_id,) in db.execute("SELECT DISTINCT map FROM steps")}
    for map_id, digest, rules, settings in db.execute("SELECT * FROM maps"):
        tables = {
            table: (row[1:] for row in db.execute(chain.select(table, "WHERE map = ?"), [map_id]))
            for table in MAP_TABLES
        }
        if map_id not in in_use:
            yield Finding(first_ms, f"map {map_id} was added: no step uses it")
        elif digest != chain.map_digest(rules, settings, tables):
            yield Finding(first_use.get(map_id), f"map {map_id}, in force from here, was changed")
    for table in MAP_TABLES:
        if db.execute(f"SELECT 1 FROM {table} WHERE map NOT IN (SELECT id FROM maps)").fetchone():
            yield Finding(first_ms, f"{table} has rows of no map")
