"""Checking the whole log against its hash chain, in one pass and in constant memory."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from sqlite_utils import Database

from gateway.audit import chain
from gateway.audit.chain import MAP_TABLES, STEP_TABLES, ByStep, StepRow
from gateway.audit.database import DAMAGE
from gateway.audit.migrations import migrations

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
    # When the step was made that the caller's own copy of a head belongs to.
    kept_head_ms: int | None = None
    # Steps before the log's beginning, which a prune has yet to delete.
    leftover: int = 0
    findings: list[Finding] = field(default_factory=list)


def verify(
    db: sqlite3.Connection, kept_head: bytes | None, progress: Callable[[float], None]
) -> Verdict:
    """`kept_head` is a head from any earlier time, which an intact chain still passes through."""
    verdict = Verdict()
    try:
        for finding in islice(_findings(db, verdict, kept_head, progress), MAX_FINDINGS):
            verdict.findings.append(finding)
    except DAMAGE as error:
        verdict.findings.append(Finding(verdict.last_ms, f"it cannot be read from here: {error}"))
    return verdict


def _findings(
    db: sqlite3.Connection,
    verdict: Verdict,
    kept_head: bytes | None,
    progress: Callable[[float], None],
) -> Iterator[Finding]:
    (pruned_at,) = db.execute("SELECT max(step) FROM prunes").fetchone()
    first, previous, _ = chain.edge(db)
    if pruned_at is not None and not first <= pruned_at:
        # The chain would begin after the row that says where it begins, and never vouch for it.
        first, previous, pruned_at = 1, b"", None
    lowest, last = db.execute(
        "SELECT (SELECT min(id) FROM steps), (SELECT max(id) FROM steps)"
    ).fetchone()
    expected, start = first, -(2**63) if pruned_at is None else first
    tables = {table: ByStep(db, table, start) for table in STEP_TABLES}
    digests = dict(db.execute("SELECT id, digest FROM maps"))
    first_use: dict[int, int] = {}
    for *columns, stored in db.execute("SELECT * FROM steps WHERE id >= ? ORDER BY id", [start]):
        step = StepRow(*columns)
        rows = {table: cursor.take(step.id) for table, cursor in tables.items()}
        when = step.time_ms if _is_time(step.time_ms) else verdict.last_ms
        if step.id != expected:
            yield Finding(when, f"step {step.id} follows step {expected - 1}: steps are missing")
        elif stored != chain.step_hash(previous, step, digests.get(step.map, b""), rows):
            yield Finding(when, f"a row of step {step.id} was changed, added or removed")
        if stored == kept_head:
            verdict.kept_head_ms = when
        expected, previous = step.id + 1, stored
        verdict.steps, verdict.last_ms = verdict.steps + 1, when
        verdict.first_ms = verdict.first_ms or when
        first_use.setdefault(step.map, when or 0)
        if verdict.steps % _STEPS_PER_UPDATE == 0:
            progress((step.id - lowest) / (last - lowest))
    verdict.head = previous if isinstance(previous, bytes) else b""

    (verdict.leftover,) = db.execute("SELECT count(*) FROM steps WHERE id < ?", [start]).fetchone()
    if verdict.leftover and not _leads_up_to(db, lowest, verdict.leftover):
        yield Finding(verdict.first_ms, "steps were added before the log's beginning")
    for table, cursor in tables.items():
        if cursor.next:
            yield Finding(verdict.last_ms, f"{table} has rows after the last step")
        if db.execute(f"SELECT 1 FROM {table} WHERE step < ?", [lowest]).fetchone():
            yield Finding(verdict.first_ms, f"{table} has rows before the first step")
    head = db.execute("SELECT step, hash, migrations FROM head").fetchall()
    if [row[:2] for row in head] != [(expected - 1, previous)]:
        yield Finding(verdict.last_ms, "the chain ends here, and the head says otherwise")
    elif head[0][2] != chain.migrations_digest(db):
        yield Finding(verdict.first_ms, "the record of migrations was changed")
    if kept_head and verdict.kept_head_ms is None:
        cause = "no step has the head that you gave: the chain was cut short, rewritten or pruned"
        yield Finding(verdict.last_ms, cause)
    yield from _map_findings(db, first_use, verdict.first_ms)
    yield from (Finding(verdict.first_ms, cause) for cause in _structure_findings(db))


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


def _structure_findings(db: sqlite3.Connection) -> Iterator[str]:
    """A changed view or index would misreport rows that are themselves intact."""
    with closing(sqlite3.connect(":memory:")) as fresh:
        migrations.apply(Database(fresh, execute_plugins=False))
        ours = dict(fresh.execute("SELECT name, sql FROM sqlite_master"))
    theirs = dict(db.execute("SELECT name, sql FROM sqlite_master"))
    for name, sql in ours.items():
        if migrations.migrations_table not in name and theirs.get(name) != sql:
            yield f"the definition of {name} was changed or removed"
    for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'"):
        yield f"the trigger {name} was added, which can change rows before they are hashed"
    for table in ("steps", "outcomes", "tallies", "map_subjects"):
        if (found := db.execute(f"PRAGMA integrity_check({table})").fetchone()[0]) != "ok":
            yield f"{table} is damaged: {found}"
