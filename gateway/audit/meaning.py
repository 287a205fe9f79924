"""Checks on what the views will say, which a sound hash chain alone does not settle.

Anyone who can write the file can add a step with a good hash, or a view or an index. None of that
may change what the log says of an earlier time.
"""

import sqlite3
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from contextlib import closing

from sqlite_utils import Database

from gateway.audit.chain import Edge, Row, StepKind, StepRow
from gateway.audit.migrations import migrations

_PRUNE_EVENTS = ("prune", "archive")
_PRUNE_TABLES = {"notes", "prunes", "states", "outcomes"}
_MOST_PAGE_FINDINGS = 10


class LaterSteps:
    """Is shown every step in order, and finds those that reach back further than they may."""

    def __init__(self) -> None:
        # The first step of each run of a gateway. No run learns what became of another's writes.
        self._runs: list[int] = []
        self._shown_from = 0

    def findings(self, step: StepRow, rows: Mapping[str, list[Row]]) -> Iterator[str]:
        events = [row[2] for row in rows["notes"]]
        if "start" in events:
            self._runs.append(step.id)
        for _, order_step, *_ in rows["outcomes"]:
            if order_step > step.id or bisect_right(self._runs, order_step) < len(self._runs):
                yield f"step {step.id} gives an outcome for a write that was not under way"
                break
        if step.kind == StepKind.STOP:
            self._runs.append(step.id + 1)

        if step.kind != StepKind.NOTE and not rows["prunes"]:
            return
        announced = len(events) == 1 and events[0] in _PRUNE_EVENTS and step.kind == StepKind.NOTE
        if not announced or any(rows[table] for table in rows.keys() - _PRUNE_TABLES):
            yield f"step {step.id} is not what a prune leaves, or hides steps without saying so"
        for edge in (Edge(*row[1:]) for row in rows["prunes"]):
            if not max(edge.first_step, self._shown_from) <= edge.shown_from <= step.id:
                yield f"step {step.id} puts the log's beginning where no prune would"
            self._shown_from = edge.shown_from


def second_outcomes(db: sqlite3.Connection) -> Iterator[int]:
    """The steps that give an outcome for a write that had one already."""
    sql = "SELECT order_step, first, last, step FROM outcomes ORDER BY order_step, first"
    before = (None, 0, 0)
    for order_step, first, last, step in db.execute(sql):
        if order_step == before[0] and first <= before[1]:
            yield max(step, before[2])
        before = order_step, last, step


def structure_findings(db: sqlite3.Connection) -> Iterator[str]:
    """A changed view, a doctored index or a damaged page would misreport rows that are intact."""
    ours, theirs = _our_schema(db.execute("PRAGMA user_version").fetchone()[0]), _schema(db)
    for kind, name in sorted(ours.keys() | theirs.keys()):
        if (kind, name) not in ours:
            yield f"the {kind} {name} was added"
        elif theirs.get((kind, name)) != ours[kind, name]:
            yield f"the definition of {name} was changed or removed"
    for (found,) in db.execute(f"PRAGMA main.integrity_check({_MOST_PAGE_FINDINGS})"):
        if found != "ok":
            yield f"the file is damaged: {' '.join(found.split())}"


def _our_schema(format: int) -> dict[tuple[str, str], str | None]:
    with closing(sqlite3.connect(":memory:")) as fresh:
        db = Database(fresh, execute_plugins=False)
        migrations.apply(db, stop_before=[m.name for m in migrations.pending(db)[format:]])
        return _schema(fresh)


def _schema(db: sqlite3.Connection) -> dict[tuple[str, str], str | None]:
    """Without the statistics that ANALYZE leaves, which change no query's answer."""
    rows = db.execute(
        "SELECT type, name, tbl_name, sql FROM main.sqlite_master"
        " WHERE type != 'table' OR name NOT GLOB 'sqlite_stat[1-4]'"
    )
    # sqlite-utils words its own table, and SQLite spaces an added column, as its version likes.
    return {
        (kind, name): None if table == migrations.migrations_table else "".join((sql or "").split())
        for kind, name, table, sql in rows
    }
