"""The formats of the audit log, oldest first. Every one that was released opens for good."""

import sqlite3
from collections.abc import Iterator
from importlib.resources import files

from sqlite_utils import Database, Migrations

# "RLCG", by which a file is known to be ours before anything else is read from it.
APPLICATION_ID = 0x524C4347
FORMAT = 1

migrations = Migrations("rlc-gateway")


@migrations()
def format_1(db: Database) -> None:
    for statement in _statements("schema_1.sql"):
        db.execute(statement)
    db.execute("INSERT INTO head VALUES (0, x'', x'')")
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute("PRAGMA user_version = 1")


def _statements(script: str) -> Iterator[str]:
    """One by one, because executescript would commit the migration half done."""
    statement = ""
    for line in files(__package__).joinpath(script).read_text("utf-8").splitlines(keepends=True):
        statement += line
        if sqlite3.complete_statement(statement):
            yield statement
            statement = ""
