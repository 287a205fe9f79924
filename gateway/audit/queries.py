"""Streaming the views, and a user's own SQL, from a connection that cannot write."""

import sqlite3
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from gateway.audit.chain import Row
from gateway.errors import bad_input, unknown

VIEWS = {
    "limits": "Each Resource's limits, at start and at every change.",
    "telemetry": "Every input behind the limits.",
    "summaries": "The Capacity Monitor for the whole fleet, run by run.",
    "qse_summaries": "The Capacity Monitor for each QSE.",
    "postings": "The five-minute postings.",
    "writes": "Every value sent to a device, with its outcome.",
    "events": "Starts, stops, maps, devices up and down, alarms and gaps.",
    "scores": "Deployment performance, interval by interval.",
}
_READING = (
    sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION, sqlite3.SQLITE_RECURSIVE,
)  # fmt: skip


class Result(NamedTuple):
    columns: list[str]
    rows: Iterator[Row]


def columns_of(db: sqlite3.Connection, view: str) -> list[str]:
    return _result(db.execute(f"SELECT * FROM {view} LIMIT 0")).columns


def query(
    db: sqlite3.Connection,
    view: str,
    from_ms: int | None,
    to_ms: int | None,
    equal: Mapping[str, str],
) -> Result:
    """Rows from one time up to, and not including, another, whose columns have these values."""
    assert view in VIEWS and set(equal) <= set(columns_of(db, view))
    conditions = "".join(f" AND {column} = ?" for column in equal)
    sql = f"SELECT * FROM {view} WHERE time_ms >= ? AND time_ms < ?{conditions} ORDER BY time_ms"
    times = [from_ms or 0, 2**62 if to_ms is None else to_ms]
    return _result(db.execute(sql, [*times, *equal.values()]))


def spelled(db: sqlite3.Connection, column: str, name: str) -> str:
    """The log's own spelling of a Resource or a QSE. A slip must not look like an empty log."""
    assert column in ("resource", "qse")
    if db.execute(f"SELECT 1 FROM map_subjects WHERE {column} = ?", [name]).fetchone():
        return name
    names = [n for (n,) in db.execute(f"SELECT DISTINCT {column} FROM map_subjects") if n]
    for known in names:
        if known.casefold() == name.strip().casefold():
            return str(known)
    raise bad_input(unknown(column, name, names))


def run_sql(db: sqlite3.Connection, sql: str) -> Result:
    def rows(cursor: sqlite3.Cursor) -> Iterator[Row]:
        try:
            for row in cursor:
                yield tuple(cell.hex() if isinstance(cell, bytes) else cell for cell in row)
        except sqlite3.Error as error:
            raise bad_input(f"the query failed: {error}") from None

    # SQLite sets a table-valued function up with a write that is none, so do that beforehand.
    db.execute("SELECT 1 FROM json_each('[]'), json_tree('[]')").fetchall()
    db.set_authorizer(lambda action, *_: action not in _READING and sqlite3.SQLITE_DENY)
    # Gives Python a turn now and then, so that Ctrl-C ends a query that never would.
    db.set_progress_handler(lambda: 0, 100_000)
    try:
        cursor = db.execute(sql)
    except (sqlite3.Error, ValueError) as error:
        refused = "authoriz" in str(error) or "cannot modify" in str(error)
        raise bad_input("only SELECT is allowed" if refused else f"bad SQL: {error}") from None
    columns = _result(cursor).columns
    # Two columns of one name would be one key in JSON.
    distinct = [f"{c}_{i + 1}" if c in columns[:i] else c for i, c in enumerate(columns)]
    return Result(distinct, rows(cursor))


def _result(cursor: sqlite3.Cursor) -> Result:
    return Result([column[0] for column in cursor.description or ()], cursor)
