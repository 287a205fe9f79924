"""The formats of the audit log, oldest first. Every one that was released opens for good."""

import sqlite3
from collections.abc import Iterator
from importlib.resources import files

from sqlite_utils import Database, Migrations

from gateway.audit.chain import ADDED_COLUMNS, STEP_TABLES

# "RLCG", by which a file is known to be ours before anything else is read from it.
APPLICATION_ID = 0x524C4347
FORMAT = 2

migrations = Migrations("rlc-gateway")


@migrations()
def format_1(db: Database) -> None:
    for statement in _statements("schema_1.sql"):
        db.execute(statement)
    db.execute("INSERT INTO head VALUES (0, x'', x'')")
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute("PRAGMA user_version = 1")


@migrations()
def format_2(db: Database) -> None:
    for statement in _statements("schema_2.sql"):
        db.execute(statement)
    db.execute("PRAGMA user_version = 2")


def read_as_format_2(db: sqlite3.Connection) -> None:
    """Give this connection the tables of format 2 over a log of format 1, which stays as it is."""
    for table, columns in ADDED_COLUMNS.items():
        db.execute(f"CREATE TEMP VIEW {table} AS SELECT *, {_nulls(columns)} FROM main.{table}")
    for table in ("terms", "states", "lulls"):
        nulls = _nulls(f"step, {STEP_TABLES[table]}")
        db.execute(f"CREATE TEMP VIEW {table} AS SELECT {nulls} WHERE false")


def _nulls(columns: str) -> str:
    return ", ".join(f"NULL AS {column}" for column in columns.split(", "))


def _statements(script: str) -> Iterator[str]:
    """Split a script, because executescript would commit the migration half done."""
    statement = ""
    for line in files(__package__).joinpath(script).read_text("utf-8").splitlines(keepends=True):
        statement += line
        if sqlite3.complete_statement(statement):
            yield statement
            statement = ""
