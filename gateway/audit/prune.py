"""Retention: dropping the old end of the log, beside a live gateway, with the chain still whole."""

import os
import sqlite3
import threading
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from gateway.audit import chain
from gateway.audit.chain import MAP_TABLES, STEP_TABLES, Edge, Row, StepKind, StepRow
from gateway.audit.database import open_for_writing, reading, sole_use, transaction
from gateway.audit.step import storable
from gateway.clock import monotonic, now_ms
from gateway.errors import bad_input
from gateway.times import iso

# How long we hold the write lock at a time, and then leave it free. SQLite retries every 0.1 s.
_TURN_S, _PAUSE_S = 0.15, 0.11


class Pruned(NamedTuple):
    steps: int
    archive: Path | None = None


def prune(
    path: Path,
    before_ms: int,
    archive: Path | None = None,
    *,
    progress: Callable[[float], None] = lambda _fraction: None,
    stop: threading.Event | None = None,
) -> Pruned:
    """`archive` is a new file, or a folder for one. If stopped, the next prune deletes the rest."""
    with reading(path):
        pass  # Refuses what is no log of ours, and so never creates one.
    stop = stop or threading.Event()
    with sole_use(path, "prune", "is being pruned already"), closing(open_for_writing(path)) as db:
        db.execute("PRAGMA busy_timeout = 10000")
        db.set_progress_handler(stop.is_set, 100_000)
        try:
            old, new = chain.edge(db), _edge_at(db, before_ms)
            pruned = Pruned(0)
            if new and new.shown_from > old.shown_from:
                saved = archive and _archive(path, db, old, new.shown_from, archive, stop)
                pruned = Pruned(new.shown_from - old.shown_from, saved)
                detail = f"{pruned.steps:,} steps before {iso(before_ms)} removed"
                with transaction(db):
                    _note(db, "prune", detail + (f"; kept in {saved}" if saved else ""), new)
            _delete_before(db, chain.edge(db).first_step, progress, stop)
        except (sqlite3.Error, OSError) as error:
            raise bad_input(f"cannot be pruned: {error}", path) from None
    return pruned


def _edge_at(db: sqlite3.Connection, before_ms: int) -> Edge | None:
    """By id, so that after a clock was set back nothing newer than asked can go."""
    old = chain.edge(db)
    kept = db.execute(
        "SELECT id, checkpoint FROM steps WHERE id >= ? AND +time_ms >= ? ORDER BY id LIMIT 1",
        [old.shown_from, before_ms],
    ).fetchone()
    kept = kept or db.execute("SELECT id + 1, checkpoint FROM steps ORDER BY id DESC").fetchone()
    if kept is None:
        return None
    shown_from, first_step = kept
    previous = db.execute("SELECT hash FROM steps WHERE id = ?", [first_step - 1]).fetchone()
    return Edge(first_step, previous[0] if previous else old.previous, shown_from)


def _note(
    db: sqlite3.Connection, kind: str, detail: str, edge: Edge, outcomes: list[Row] | None = None
) -> None:
    last = db.execute("SELECT map, checkpoint FROM steps ORDER BY id DESC LIMIT 1").fetchone()
    step = StepRow(chain.next_id(db), now_ms(), StepKind.NOTE.value, *last)
    notes = [(0, kind, "audit log", storable(detail))]
    chain.append(db, step, {"notes": notes, "prunes": [edge], "outcomes": outcomes or []})


def _archive(
    path: Path, live: sqlite3.Connection, old: Edge, end: int, to: Path, stop: threading.Event
) -> Path:
    """The steps before `end`, as an audit log of their own that every command reads."""
    if to.is_dir():
        (last_ms,) = live.execute("SELECT time_ms FROM steps WHERE id = ?", [end - 1]).fetchone()
        to /= f"{path.stem}-{iso(last_ms)[:19].replace(':', '')}Z-{end - 1}.db"
    if to.exists():
        raise bad_input("exists already, and an archive never replaces a file", to)
    if not to.parent.is_dir():
        raise bad_input("the archive cannot be created: its folder does not exist", to)
    partial = to.with_name(f"{to.name}.partial")
    try:
        partial.unlink(missing_ok=True)
        with closing(open_for_writing(partial)) as db:
            db.set_progress_handler(stop.is_set, 100_000)
            db.execute("PRAGMA journal_mode = DELETE")  # One file, with nothing beside it.
            db.execute("ATTACH ? AS live", [str(path)])
            _copy(db, old, end)
        partial.rename(to)
        _sync_folder(to.parent)
    finally:
        partial.unlink(missing_ok=True)
    return to


def _sync_folder(folder: Path) -> None:
    """The archive's name must outlast a power cut before the steps in it are deleted."""
    if os.name == "posix":
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def _copy(db: sqlite3.Connection, old: Edge, end: int) -> None:
    span = [old.first_step, end]
    # Deferred, since taking the write lock at once would take the live log's too.
    db.execute("BEGIN")
    db.execute("INSERT INTO main.steps SELECT * FROM live.steps WHERE id >= ? AND id < ?", span)
    for table in STEP_TABLES:
        where = "WHERE step >= ? AND step < ?"
        db.execute(f"INSERT INTO main.{table} SELECT * FROM live.{table} {where}", span)
    for table, key in {"maps": "id", **dict.fromkeys(MAP_TABLES, "map")}.items():
        where = f"WHERE {key} IN (SELECT map FROM main.steps)"
        db.execute(f"INSERT INTO main.{table} SELECT * FROM live.{table} {where}")
    db.execute("UPDATE main.head SET (step, hash) = (SELECT max(id), hash FROM main.steps)")
    # The last orders' outcomes came after the cut. Without them those would read unconfirmed.
    late = db.execute(
        f"SELECT {STEP_TABLES['outcomes']} FROM live.outcomes"
        " WHERE order_step >= ?1 AND order_step < ?2 AND +step >= ?2",
        span,
    ).fetchall()
    _note(db, "archive", f"steps {old.shown_from} to {end - 1} of another log", old, late)
    db.execute("COMMIT")


def _delete_before(
    db: sqlite3.Connection, end: int, progress: Callable[[float], None], stop: threading.Event
) -> None:
    start = at = db.execute("SELECT min(id) FROM steps").fetchone()[0] or end
    count = 10
    while at < end and not stop.is_set():
        began, at = monotonic(), min(at + count, end)
        with transaction(db):
            maps = db.execute("SELECT DISTINCT map FROM steps WHERE id < ?", [at]).fetchall()
            for table in STEP_TABLES:
                db.execute(f"DELETE FROM {table} WHERE step < ?", [at])
            db.execute("DELETE FROM steps WHERE id < ?", [at])
            for (map_id,) in maps:
                if not db.execute("SELECT 1 FROM steps WHERE map = ?", [map_id]).fetchone():
                    db.execute("DELETE FROM maps WHERE id = ?", [map_id])
                    for table in MAP_TABLES:
                        db.execute(f"DELETE FROM {table} WHERE map = ?", [map_id])
        # Python's execute would free one page and stop. A script runs to the end.
        db.executescript("PRAGMA incremental_vacuum")
        count = max(1, round(count * min(4.0, _TURN_S / max(monotonic() - began, 1e-6))))
        progress((at - start) / (end - start))
        if at < end:
            stop.wait(_PAUSE_S)
