"""Tampering with a log, in every table and every column."""

import sqlite3
from contextlib import closing

import pytest

from gateway.audit import chain
from gateway.audit.database import reading
from gateway.audit.verify import verify
from tests.audit.logs import change, column, kept_log, printed, rows

TABLES = [
    *chain.STEP_TABLES, *chain.MAP_TABLES, "steps", "maps", "head", "_sqlite_migrations",
]  # fmt: skip


@pytest.fixture
def db(tmp_path):
    return kept_log(tmp_path)


def findings(db):
    with reading(db) as connection:
        return verify(connection, None, lambda _fraction: None).findings


def one_row(db, table):
    """Its columns, and a condition that picks a row from its middle."""
    columns = rows(db, f"PRAGMA table_info({table})")
    key = ", ".join(c["name"] for c in columns if c["pk"]) or "rowid"
    middle = f"SELECT {key} FROM {table} LIMIT 1 OFFSET (SELECT count(*) / 2 FROM {table})"
    return columns, f"({key}) = ({middle})"


def test_these_are_all_the_tables_and_none_is_empty(db):
    assert set(column(db, "SELECT name FROM sqlite_master WHERE type = 'table'")) == set(TABLES)
    assert all(rows(db, f"SELECT 1 FROM {table}") for table in TABLES)
    assert findings(db) == []


@pytest.mark.parametrize("table", TABLES)
def test_an_edit_of_any_column_is_found(tmp_path, db, table):
    columns, where = one_row(db, table)
    for about in columns:
        name = about["name"]
        edits = [f"coalesce({name} + 1000, 7)"]
        edits += [] if about["pk"] and about["type"] == "INTEGER" else ["'text'", "x'ff'"]
        for edit in edits:
            change(kept_log(tmp_path), f"UPDATE {table} SET {name} = {edit} WHERE {where}")
            assert findings(db), (name, edit)


@pytest.mark.parametrize("table", TABLES)
def test_a_deletion_is_found(cli, db, table):
    change(db, f"DELETE FROM {table} WHERE {one_row(db, table)[1]}")
    assert all(row["time"] for row in printed(cli, "verify", db, status=1))


@pytest.mark.parametrize("table", TABLES)
def test_an_insertion_is_found_wherever_it_is_put(cli, tmp_path, db, table):
    columns, where = one_row(db, table)
    for moved in [c["name"] for c in columns if c["pk"]] or [None]:
        for shift in ("+ 1000", "- 1000"):
            cells = [f"{c['name']} {shift if c['name'] == moved else ''}" for c in columns]
            if table == "_sqlite_migrations":
                cells[2] = "'forged'"
            copy = f"INSERT INTO {table} SELECT {', '.join(cells)} FROM {table} WHERE {where}"
            change(kept_log(tmp_path), copy)
            assert findings(db), (moved, shift)
    assert cli("audit", "verify", db).exit_code == 1


def test_the_finding_names_the_time_of_the_row(cli, db):
    (time,) = column(db, "SELECT time FROM limits WHERE hdl = 245")
    change(db, "UPDATE records SET hdl = 245.00000000000003 WHERE hdl = 245")
    result = cli("audit", "verify", db)
    assert result.exit_code == 1
    assert result.stdout.startswith(f"broken at {time}: a row of step")
    assert "head" not in result.stdout


@pytest.mark.parametrize(
    "script",
    [
        "DROP VIEW limits; CREATE VIEW limits AS SELECT 235 AS hdl",
        "CREATE TRIGGER t AFTER INSERT ON records BEGIN UPDATE records SET hdl = 1; END",
        "DROP TABLE notes",
        "UPDATE steps SET time_ms = 9e18 WHERE id = 20",
        # A prune that never was, whose own row lies in the part that it hides.
        "INSERT INTO prunes SELECT 5, 30, hash, 30 FROM steps WHERE id = 29",
    ],
)
def test_other_ways_to_mislead_are_found(cli, db, script):
    change(db, script)
    assert cli("audit", "verify", db).exit_code == 1


def rehash(db):
    """What someone who knows the format would do after an edit."""
    with closing(sqlite3.connect(db)) as c, c:
        previous = chain.edge(c).previous
        for *step, _ in c.execute("SELECT * FROM steps ORDER BY id").fetchall():
            previous = chain._stored_hash(c, previous, chain.StepRow(*step), chain.STEP_TABLES)
            c.execute("UPDATE steps SET hash = ? WHERE id = ?", [previous, step[0]])
        c.execute("UPDATE head SET step = ?, hash = ?", [step[0], previous])


def test_a_rewritten_chain_is_found_by_a_kept_head_and_by_replay(cli, db):
    head = cli("audit", "verify", db).stdout.split()[-1]
    assert cli("audit", "verify", db, "--head", head.upper()).exit_code == 0
    change(db, "UPDATE records SET hdl = 250 WHERE hdl = 245")
    rehash(db)
    assert cli("audit", "verify", db).exit_code == 0
    assert "rewritten" in printed(cli, "verify", db, "--head", head, status=1)[0]["detail"]
    (wrong,) = printed(cli, "replay", db, status=1)
    assert [*wrong.values()][2:] == ["U1", None, "hdl", 250, 245]
    explanation = cli("audit", "explain", db, "--resource", "U1", "--at", wrong["time"])
    assert "The log has hdl 250.0, but its inputs give 245.0" in explanation.stdout
    assert explanation.exit_code == 1


def test_a_cut_off_end_is_found_by_a_kept_head(cli, db):
    (pruned_at,) = column(db, "SELECT step FROM prunes")
    with closing(sqlite3.connect(db)) as c, c:
        *_, map_id, checkpoint, _ = c.execute("SELECT * FROM steps ORDER BY id DESC").fetchone()
        older = c.execute("SELECT hash FROM head").fetchone()[0].hex()
        step = chain.StepRow(pruned_at + 1, 1_800_000_000_000, "note", map_id, checkpoint)
        chain.append(c, step, {"notes": [(0, "stop", "gateway", "the end")]})
    (intact,) = printed(cli, "verify", db, "--head", older)

    change(db, f"DELETE FROM notes WHERE step = {step.id}; DELETE FROM steps WHERE id = {step.id}")
    assert "the head says otherwise" in printed(cli, "verify", db, status=1)[0]["detail"]
    rehash(db)
    assert cli("audit", "verify", db).exit_code == 0
    assert cli("audit", "verify", db, "--head", intact["detail"]).exit_code == 1
