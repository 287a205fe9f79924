"""Streaming the views, and a user's own SQL, from a connection that cannot write."""

import re
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from gateway.audit.chain import Row
from gateway.audit.database import heed_ctrl_c, raise_if_interrupted
from gateway.audit.stored_map import FLAGS_SUFFIX
from gateway.errors import bad_input, unknown
from gateway.points import roles
from gateway.points.outcome import Outcome
from gateway.progress import ROWS_PER_UPDATE, Progress, unreported
from gateway.rules.guards import Reason
from gateway.rules.model import Validity


class View(NamedTuple):
    about: str
    filters: tuple[str, ...]


VIEWS = {
    "limits": View(
        "Each Resource's limits, at start and at every change.", ("resource", "validity", "reason")
    ),
    "telemetry": View("Every input behind the limits.", ("resource", "role", "validity", "qse")),
    "summaries": View(
        "The Capacity Monitor for the fleet, run by run.", ("resource", "item", "validity")
    ),
    "qse_summaries": View("The Capacity Monitor for each QSE.", ("qse", "item", "validity")),
    "postings": View("The five-minute postings.", ("item", "validity")),
    "writes": View(
        "Every value sent to a device, with its outcome.", ("resource", "role", "device", "outcome")
    ),
    "events": View(
        "Starts, stops, maps, devices up and down, alarms and gaps.", ("kind", "resource", "device")
    ),
    "scores": View("Deployment performance, interval by interval.", ("resource",)),
}
EVENT_KINDS = (
    "start", "stop", "map_loaded", "map_refused", "outputs_dropped", "device_up", "device_down",
    "alarm_raised", "alarm_cleared", "gap", "clock_step", "client_refused", "write_refused",
    "prune", "archive", "address_changed", "entered", "released", "promoted", "demoted", "solo",
)  # fmt: skip
# The values that each filter takes: those that any log may have, and SQL for this log's own.
_NAMES: dict[str, tuple[Iterable[str], str | None]] = {
    "resource": ((), "SELECT resource AS name FROM map_subjects"),
    "qse": ((), "SELECT qse AS name FROM map_subjects"),
    "device": (
        (),
        "SELECT device AS name FROM map_outputs UNION ALL SELECT device FROM map_inputs",
    ),
    "item": (roles.MONITOR_ITEMS, None),
    "role": (
        {*roles.INPUTS, *roles.OUTPUTS, *(role + FLAGS_SUFFIX for role in roles.OUTPUTS)},
        "SELECT role AS name FROM map_outputs UNION ALL SELECT role FROM map_inputs",
    ),
    "validity": (Validity.__members__, None),
    "reason": (Reason, None),
    "outcome": ([outcome for outcome in Outcome if outcome is not Outcome.UNSENT], None),
    "kind": (EVENT_KINDS, "SELECT kind AS name FROM notes"),
}
_READING = (
    sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION, sqlite3.SQLITE_RECURSIVE,
)  # fmt: skip


class Result(NamedTuple):
    columns: list[str]
    rows: Iterator[Row]


def query(
    db: sqlite3.Connection,
    view: str,
    from_ms: int | None,
    to_ms: int | None,
    filters: Mapping[str, str | None],
    progress: Progress = unreported,
) -> Result:
    """Rows from one time up to, and not including, another, that pass the view's filters."""
    heed_ctrl_c(db)
    equal = {name: spelled(db, name, text) for name, text in filters.items() if text is not None}
    first, last = db.execute(
        "SELECT (SELECT min(time_ms) FROM steps), (SELECT max(time_ms) + 1 FROM steps)"
    ).fetchone()
    low = max(from_ms or 0, first or 0)
    high = (last or 0) if to_ms is None else min(to_ms, last or 0)
    columns, cursor = _result(db.execute(sql_for(view, equal), [low, high, *equal.values()]))

    at = columns.index("passed") if view == "scores" else None

    def rows() -> Iterator[Row]:
        for count, row in enumerate(cursor):
            if count % ROWS_PER_UPDATE == 0:
                progress((row[1] - low) / (high - low))
            yield (*row[:at], _flag(row[at]), *row[at + 1 :]) if at else row

    return Result(columns, rows())


def sql_for(view: str, filters: Iterable[str]) -> str:
    """Its parameters are the two times, and then a value for each filter."""
    sql = f"SELECT * FROM {view} WHERE time_ms >= ? AND time_ms < ?"
    for name in filters:
        assert name in VIEWS[view].filters
        sql += f" AND {'subject' if view == 'events' and name != 'kind' else name} = ?"
    return f"{sql} ORDER BY time_ms"


def spelled(db: sqlite3.Connection, what: str, text: str) -> str:
    """A filter's value as the log spells it. A typo must not pass for an empty result."""
    fixed, sql = _NAMES[what]
    names, folded = sorted(map(str, fixed)), text.strip().casefold()
    if what == "role":
        folded = roles.ALIASES.get(folded, folded)
    if what == "outcome" and re.fullmatch(r"exception_[0-9]{1,3}", folded):
        return folded
    if sql and folded not in names:
        found = db.execute(f"SELECT DISTINCT name FROM ({sql}) WHERE name IS NOT NULL")
        names += [name for (name,) in found]
    if text in names:
        return text
    for name in names:
        if name.casefold() == folded:
            return name
    raise bad_input(unknown(what, text, names))


def run_sql(db: sqlite3.Connection, sql: str) -> Result:
    def rows(cursor: sqlite3.Cursor) -> Iterator[Row]:
        try:
            for row in cursor:
                yield tuple(cell.hex() if isinstance(cell, bytes) else cell for cell in row)
        except sqlite3.Error as error:
            raise_if_interrupted(error)
            raise bad_input(f"the query failed: {error}") from None

    # The first use of json_each looks like a write to the authorizer, so it comes beforehand.
    db.execute("SELECT 1 FROM json_each('[]'), json_tree('[]')").fetchall()
    db.set_authorizer(lambda action, *_: action not in _READING and sqlite3.SQLITE_DENY)
    heed_ctrl_c(db)
    try:
        cursor = db.execute(sql)
    except (sqlite3.Error, ValueError) as error:
        raise_if_interrupted(error)
        refused = re.search("authoriz|cannot modify|readonly", str(error))
        raise bad_input("only SELECT is allowed" if refused else f"bad SQL: {error}") from None
    if not (columns := _result(cursor).columns):
        raise bad_input("only SELECT is allowed")
    # Two columns of one name would be one key in JSON.
    distinct = [f"{c}_{i + 1}" if c in columns[:i] else c for i, c in enumerate(columns)]
    return Result(distinct, rows(cursor))


def _flag(stored: int | None) -> bool | None:
    """SQLite has only 0 and 1, where the reports and the API say true and false."""
    return None if stored is None else bool(stored)


def _result(cursor: sqlite3.Cursor) -> Result:
    return Result([column[0] for column in cursor.description or ()], cursor)
