"""The hash chain: what a step's hash covers, and adding a step to the end of it."""

import itertools
import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import StrEnum
from functools import partial
from hashlib import sha256
from typing import Any, NamedTuple

Row = tuple[Any, ...]

# The columns that format 2 added to tables of format 1. They are hashed only where they are used,
# so that the steps and maps of format 1 keep their hashes.
ADDED_COLUMNS = {"records": "soc_margin, first, more", "map_outputs": "subject"}
# The columns that are hashed, after `step` or `map`.
STEP_TABLES = {
    "records": "subject, repeat, net_mw, inputs, impaired, age_ms,"
    f" hasl, lasl, suramp, sdramp, hdl, ldl, validity, reason, {ADDED_COLUMNS['records']}",
    "orders": "subject, first, last, sent",
    "outcomes": "order_step, first, last, outcome",
    "sums": "subject, validity, left_out, posted, mw",
    "notes": "n, kind, subject, detail",
    "tallies": "resource, start_ms, percent, mw, passed, excluded, month",
    "prunes": "first_step, previous, shown_from",
    "terms": "node, term",
    "states": "key, value",
    "lulls": "first, last, since",
}
MAP_TABLES = {
    "map_subjects": "n, resource, qse",
    "map_items": "n, item",
    "map_inputs": "subject, role, point, device, register, encoding",
    "map_outputs": f"n, role, point, device, register, encoding, {ADDED_COLUMNS['map_outputs']}",
}
# Each table's primary key by position, where that is not its first two columns.
_KEYS = {
    **dict.fromkeys(("orders", "outcomes", "tallies", "map_inputs"), "1, 2, 3"),
    **dict.fromkeys(("prunes", "terms"), "1"),
}
# Each statement has the audit thread wait for the interpreter again, so one inserts many rows.
# SQLite before 3.32 takes 999 values in a statement.
_ROWS_AT_A_TIME = 50
# Python's JSON gives a float's every digit, where SQLite's gives 15 and varies by version.
_encoder = partial(json.JSONEncoder, check_circular=False, default=lambda blob: {"hex": blob.hex()})
_canonical, _in_lines = (
    _encoder(separators=(",", ":")).encode,
    _encoder(separators=("\n", ":")).encode,
)


class StepKind(StrEnum):
    SCAN = "scan"
    CHECKPOINT = "checkpoint"
    # A checkpoint with no record of the time just before it: after a start, or after a gap.
    START = "start"
    STOP = "stop"
    # Added by a prune. It does not show that a gateway was running.
    NOTE = "note"


class StepRow(NamedTuple):
    id: int
    time_ms: int
    kind: str
    map: int
    checkpoint: int


class Edge(NamedTuple):
    """Where a log begins: the last row of the table `prunes`."""

    first_step: int = 1
    previous: bytes = b""
    shown_from: int = 1


def edge(db: sqlite3.Connection) -> Edge:
    sql = "SELECT first_step, previous, shown_from FROM prunes ORDER BY step DESC LIMIT 1"
    return Edge(*db.execute(sql).fetchone() or ())


def select(table: str, where: str = "") -> str:
    """SQL for a table's rows as they are hashed: the step or the map first, in key order."""
    owner, columns = ("step", STEP_TABLES) if table in STEP_TABLES else ("map", MAP_TABLES)
    key = _KEYS.get(table, "1, 2")
    return f"SELECT {owner}, {columns[table]} FROM {table} {where} ORDER BY {key}"


def insert(db: sqlite3.Connection, table: str, owner: int, rows: Iterable[Row]) -> None:
    key, names = ("step", STEP_TABLES) if table in STEP_TABLES else ("map", MAP_TABLES)
    for batch in _batches(rows):
        # Python's sqlite3 is slow to bind None, so columns that are NULL throughout are left out.
        columns = zip(names[table].split(", "), zip(*batch, strict=True), strict=True)
        used = {name: cells for name, cells in columns if cells.count(None) < len(cells)}
        marks = ", ".join([f"(?{', ?' * len(used)})"] * len(batch))
        cells = itertools.chain.from_iterable(zip(itertools.repeat(owner), *used.values()))
        db.execute(f"INSERT INTO {table} ({key}, {', '.join(used)}) VALUES {marks}", [*cells])


def _batches(rows: Iterable[Row]) -> Iterator[list[Row]]:
    rest = iter(rows)
    while batch := list(itertools.islice(rest, _ROWS_AT_A_TIME)):
        yield batch


def step_hash(
    previous: bytes, step: StepRow, map_digest: bytes, tables: Mapping[str, Sequence[Row]]
) -> bytes:
    rows = {table: rows for table in STEP_TABLES if (rows := tables.get(table))}
    if "records" in rows and all(row[-3:] == (None, None, None) for row in rows["records"]):
        rows["records"] = [row[:-3] for row in rows["records"]]
    return sha256(_canonical([previous, step, map_digest, rows]).encode()).digest()


def map_digest(rules: str, settings: str, tables: Mapping[str, Iterable[Row]]) -> bytes:
    """The rows come without their map's id, so that one map has one digest in any log."""
    digest = sha256(_canonical([rules, settings]).encode())
    for table in MAP_TABLES:
        digest.update(table.encode())
        for batch in _batches(tables[table]):
            if table == "map_outputs":
                batch = [row[:-1] if row[-1] is None else row for row in batch]
            digest.update(_each_canonical(batch).encode())
    return digest.digest()


def _each_canonical(rows: list[Row]) -> str:
    """Each row's JSON, end to end. JSON escapes a line break in text, so these are separators."""
    return _in_lines(rows)[1:-1].replace("]\n[", "][").replace("\n", ",")


def migrations_digest(db: sqlite3.Connection) -> bytes:
    rows = db.execute("SELECT * FROM _sqlite_migrations ORDER BY rowid").fetchall()
    return sha256(_canonical(rows).encode()).digest()


def next_id(db: sqlite3.Connection) -> int:
    return int(db.execute("SELECT step + 1 FROM head").fetchone()[0])


def append(db: sqlite3.Connection, step: StepRow, tables: Mapping[str, Sequence[Row]]) -> bytes:
    """Call it inside a transaction, with the step numbered by `next_id`. Gives the new head."""
    filled = [table for table, rows in tables.items() if rows]
    for table in filled:
        insert(db, table, step.id, tables[table])
    (previous,) = db.execute("SELECT hash FROM head").fetchone()
    head = _stored_hash(db, previous, step, filled)
    db.execute("INSERT INTO steps VALUES (?, ?, ?, ?, ?, ?)", (*step, head))
    db.execute("UPDATE head SET step = ?, hash = ?", (step.id, head))
    return head


def head_is_sound(db: sqlite3.Connection) -> bool:
    """Whether the chain ends as the head says, so that a new step can follow."""
    ((last, head),) = db.execute("SELECT step, hash FROM head").fetchall()
    steps = db.execute("SELECT * FROM steps ORDER BY id DESC LIMIT 2").fetchall()
    if not steps:
        return bool(last == 0)
    step, previous = StepRow(*steps[0][:5]), steps[1][5] if steps[1:] else edge(db).previous
    return bool(step.id == last and head == _stored_hash(db, previous, step, STEP_TABLES))


def _stored_hash(
    db: sqlite3.Connection, previous: bytes, step: StepRow, tables: Iterable[str]
) -> bytes:
    """Rows are hashed as SQLite gives them back, which is how `verify` will meet them."""
    rows = {t: db.execute(select(t, "WHERE step = ?"), [step.id]).fetchall() for t in tables}
    (digest,) = db.execute("SELECT digest FROM maps WHERE id = ?", [step.map]).fetchone()
    return step_hash(previous, step, digest, rows)


class ByStep:
    """A table's rows, handed out step by step, in one pass and in constant memory."""

    def __init__(self, db: sqlite3.Connection, table: str, first_step: int) -> None:
        self._rows = db.execute(select(table, "WHERE step >= ?"), [first_step])
        self.next: Row | None = self._rows.fetchone()

    def take(self, step: int) -> list[Row]:
        """The rows up to this step. In a sound log, they are all this step's own."""
        rows, row = [], self.next
        while row is not None and row[0] <= step:
            rows.append(row)
            row = self._rows.fetchone()
        self.next = row
        return rows
