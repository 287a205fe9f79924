"""The old end of a log, saved as a log of its own before a prune deletes it."""

import sqlite3
import threading
from contextlib import closing
from pathlib import Path

from gateway.audit import chain
from gateway.audit.chain import MAP_TABLES, STEP_TABLES, Edge, Row, StepKind, StepRow
from gateway.audit.database import WRITE_LOCK, open_for_writing, sync_folder
from gateway.audit.step import storable
from gateway.clock import now_ms
from gateway.errors import bad_input
from gateway.times import iso


def announce(
    db: sqlite3.Connection, kind: str, detail: str, edge: Edge, **tables: list[Row]
) -> None:
    """Add the step that says where a log begins, and why."""
    last = db.execute("SELECT map, checkpoint FROM steps ORDER BY id DESC LIMIT 1").fetchone()
    step = StepRow(chain.next_id(db), now_ms(), StepKind.NOTE.value, *last)
    notes = [(0, kind, "audit log", storable(detail))]
    chain.append(db, step, {"notes": notes, "prunes": [edge], **tables})


def write_archive(
    path: Path, live: sqlite3.Connection, old: Edge, end: int, to: Path, stop: threading.Event
) -> Path:
    """Save the steps before `end`, as an audit log of their own that every command reads."""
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
            db.execute("PRAGMA journal_mode = DELETE")  # An archive is a single file.
            db.execute("ATTACH ? AS live", [str(path)])
            _copy(db, old, end)
        partial.rename(to)
        sync_folder(to.parent)  # The steps are about to be deleted from the log.
    finally:
        partial.unlink(missing_ok=True)
        Path(f"{partial}.{WRITE_LOCK}").unlink(missing_ok=True)
    return to


def _copy(db: sqlite3.Connection, old: Edge, end: int) -> None:
    span = [old.first_step, end]
    # BEGIN IMMEDIATE would take the live log's write lock too.
    db.execute("BEGIN")
    db.execute("INSERT INTO main.steps SELECT * FROM live.steps WHERE id >= ? AND id < ?", span)
    for table in STEP_TABLES:
        where = "WHERE step >= ? AND step < ?"
        db.execute(f"INSERT INTO main.{table} SELECT * FROM live.{table} {where}", span)
    for table, key in {"maps": "id", **dict.fromkeys(MAP_TABLES, "map")}.items():
        where = f"WHERE {key} IN (SELECT map FROM main.steps)"
        db.execute(f"INSERT INTO main.{table} SELECT * FROM live.{table} {where}")
    db.execute("UPDATE main.head SET (step, hash) = (SELECT max(id), hash FROM main.steps)")
    # The last writes' outcomes came after the cut. Without them, those would read unconfirmed.
    late = db.execute(
        f"SELECT {STEP_TABLES['outcomes']} FROM live.outcomes"
        " WHERE order_step >= ?1 AND order_step < ?2 AND +step >= ?2",
        span,
    ).fetchall()
    announce(
        db, "archive", f"steps {old.shown_from} to {end - 1} of another log", old, outcomes=late
    )
    db.execute("COMMIT")
