"""Retention: dropping the old end of the log, beside a live gateway, with the chain still whole."""

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from gateway.audit import chain, reserve
from gateway.audit.age import first_younger_than
from gateway.audit.archive import announce, write_archive
from gateway.audit.chain import MAP_TABLES, STEP_TABLES, Edge
from gateway.audit.database import (
    UnavailableError,
    failure,
    open_for_writing,
    reading,
    sole_use,
    transaction,
    turn_to_write,
)
from gateway.clock import monotonic, now_ms
from gateway.progress import Progress, unreported
from gateway.times import iso

# How long we hold the write lock at a time, and then leave it free. SQLite retries every 0.1 s.
_TURN_S, _PAUSE_S = 0.15, 0.11
_PATIENCE_S = 10.0
# Pages pass through the WAL as they are given back, and this many fit in the reserve.
_PAGES_AT_A_TIME = 1_024

# Gives the first step to keep, and the time that the steps before it are older than.
_Cut = Callable[[sqlite3.Connection], tuple[int, int]]


class Pruned(NamedTuple):
    steps: int
    archive: Path | None = None
    # Steps that are dated before the cut and stay, because they follow one that is dated later.
    spared: int = 0


def prune(
    path: Path,
    before_ms: int,
    archive: Path | None = None,
    *,
    progress: Progress = unreported,
    stop: threading.Event | None = None,
) -> Pruned:
    """`archive` is a new file, or a folder for one. If stopped, the next prune deletes the rest."""

    def cut(db: sqlite3.Connection) -> tuple[int, int]:
        return _first_from(db, before_ms), before_ms

    return _with_room(path, cut, archive, progress, stop or threading.Event())


def prune_by_age(path: Path, keep_ms: int, archive: Path | None, stop: threading.Event) -> Pruned:
    """Keep so much of the gateway's running time, whatever the wall clock says."""

    def cut(db: sqlite3.Connection) -> tuple[int, int]:
        kept = first_younger_than(db, keep_ms)
        found = db.execute("SELECT time_ms FROM steps WHERE id = ?", [kept]).fetchone()
        return kept, found[0] if found else 0

    return _with_room(path, cut, archive, unreported, stop)


def _with_room(
    path: Path, cut: _Cut, archive: Path | None, progress: Progress, stop: threading.Event
) -> Pruned:
    """On a full disk, give up the reserve and go on from where the first try ended."""
    done: list[Pruned] = []
    try:
        _prune(path, cut, archive, progress, stop, done)
    except UnavailableError:
        if not reserve.release(path):
            raise
        _prune(path, cut, archive, progress, stop, done)
    return done[0]


def _prune(
    path: Path,
    cut: _Cut,
    archive: Path | None,
    progress: Progress,
    stop: threading.Event,
    done: list[Pruned],
) -> None:
    with reading(path):
        pass  # This refuses a file that is no log of ours, so that a prune never creates one.
    with sole_use(path, "prune", "is being pruned already"), closing(open_for_writing(path)) as db:
        db.execute(f"PRAGMA busy_timeout = {_PATIENCE_S * 1000:.0f}")
        db.set_progress_handler(stop.is_set, 100_000)
        try:
            if not done:
                done.append(_hide_before(path, db, *cut(db), archive, stop))
            _delete_hidden(path, db, progress, stop)
        except (sqlite3.Error, OSError) as error:
            raise failure("cannot be pruned", error, path) from None


def _first_from(db: sqlite3.Connection, before_ms: int) -> int:
    """The first step that is not older than a time, in the order in which the steps were made.

    So a clock that was set back costs no newer record. A step that is dated in the future was made
    by a wrong clock: it may go once the gateway has run for long enough since.
    """
    sql = "SELECT id, time_ms FROM steps WHERE id >= ? AND +time_ms >= ? ORDER BY id"
    now, proven_old = now_ms(), None
    with closing(db.execute(sql, [chain.edge(db).shown_from, before_ms])) as newer:
        for step, time_ms in newer:
            if not before_ms <= now < time_ms:
                return int(step)
            if proven_old is None:
                proven_old = first_younger_than(db, now - before_ms)
            if step >= proven_old:
                return int(step)
    return chain.next_id(db)


def _hide_before(
    path: Path,
    db: sqlite3.Connection,
    kept: int,
    before_ms: int,
    archive: Path | None,
    stop: threading.Event,
) -> Pruned:
    """Archive the steps before `kept`, and move the log's beginning there in one announced step."""
    old = chain.edge(db)
    sql = "SELECT count(*) FROM steps WHERE time_ms < ? AND +id >= ?"
    (spared,) = db.execute(sql, [before_ms, max(kept, old.shown_from)]).fetchone()
    if kept <= old.shown_from:
        return Pruned(0, None, spared)
    # The chain must go on from the checkpoint that the first step shown rests on.
    sql = "SELECT checkpoint FROM steps WHERE id <= ? ORDER BY id DESC LIMIT 1"
    (first_step,) = db.execute(sql, [kept]).fetchone()
    previous = db.execute("SELECT hash FROM steps WHERE id = ?", [first_step - 1]).fetchone()
    new = Edge(first_step, previous[0] if previous else old.previous, kept)

    saved = archive and write_archive(path, db, old, kept, archive, stop)
    detail = f"{kept - old.shown_from:,} steps before {iso(before_ms)} removed"
    with _writing(path, db):
        states = db.execute(
            "SELECT key, value FROM (SELECT key, value, max(step) AS step FROM states GROUP BY key)"
            " WHERE step < ? AND value IS NOT NULL",
            [first_step],
        ).fetchall()
        announce(db, "prune", detail + (f"; kept in {saved}" if saved else ""), new, states=states)
    return Pruned(kept - old.shown_from, saved, spared)


@contextmanager
def _writing(path: Path, db: sqlite3.Connection) -> Iterator[None]:
    with turn_to_write(path, _PATIENCE_S), transaction(db):
        yield


def _delete_hidden(
    path: Path, db: sqlite3.Connection, progress: Progress, stop: threading.Event
) -> None:
    """Delete the steps before the log's beginning, in turns that are short and fit on the disk."""
    end = chain.edge(db).first_step
    start = at = db.execute("SELECT min(id) FROM steps").fetchone()[0] or end
    count = 10
    _give_back(path, db, stop)  # A prune that was stopped may have left free pages.
    while at < end and not stop.is_set():
        began = monotonic()
        try:
            with _writing(path, db):
                _delete_before(db, min(at + count, end))
        except sqlite3.OperationalError as error:
            if count == 1 or error.sqlite_errorcode != sqlite3.SQLITE_FULL:
                raise
            count = max(1, count // 4)
            continue
        at = min(at + count, end)
        _give_back(path, db, stop)
        count = max(1, round(count * min(4.0, _TURN_S / max(monotonic() - began, 1e-6))))
        progress((at - start) / (end - start))
        if at < end:
            stop.wait(_PAUSE_S)


def _delete_before(db: sqlite3.Connection, step: int) -> None:
    maps = db.execute("SELECT DISTINCT map FROM steps WHERE id < ?", [step]).fetchall()
    for table in STEP_TABLES:
        db.execute(f"DELETE FROM {table} WHERE step < ?", [step])
    db.execute("DELETE FROM steps WHERE id < ?", [step])
    for (map_id,) in maps:
        if not db.execute("SELECT 1 FROM steps WHERE map = ?", [map_id]).fetchone():
            db.execute("DELETE FROM maps WHERE id = ?", [map_id])
            for table in MAP_TABLES:
                db.execute(f"DELETE FROM {table} WHERE map = ?", [map_id])


def _give_back(path: Path, db: sqlite3.Connection, stop: threading.Event) -> None:
    """Shrink the file by its free pages. Each checkpoint lets SQLite use the WAL's space again."""
    checkpoint = "PRAGMA wal_checkpoint(PASSIVE);"
    for _ in range(0, db.execute("PRAGMA freelist_count").fetchone()[0], _PAGES_AT_A_TIME):
        if not stop.is_set():
            # Python's execute would free one page and stop. A script runs to the end.
            with turn_to_write(path, _PATIENCE_S):
                vacuum = f"PRAGMA incremental_vacuum({_PAGES_AT_A_TIME});"
                db.executescript(checkpoint + vacuum + checkpoint)
