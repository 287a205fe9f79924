"""Tampering with a log, in every table and every column."""

import json
import sqlite3
from contextlib import closing
from hashlib import sha256

import pytest

from gateway.audit import chain
from gateway.audit.migrations import read_as_format_2
from tests.audit.logs import change, column, findings, kept_log, printed
from tests.audit.script import scripted
from tests.rig import rows

TABLES = [
    *chain.STEP_TABLES, *chain.MAP_TABLES, "steps", "maps", "head", "_sqlite_migrations",
]  # fmt: skip


@pytest.fixture
def db(tmp_path):
    return kept_log(tmp_path)


@pytest.fixture(scope="module")
def both_formats(tmp_path_factory):
    """A log of format 1 that goes on in format 2, with rows in every table."""
    folder = tmp_path_factory.mktemp("both")
    kept_log(folder)
    with scripted(folder) as s:
        s.recorder.set_term("east", 7)
        s.recorder.remember("key", [1])
        for _ in range(3):
            s.scan(200.0, outcome="no_connection", after_s=200)
    return s.db.read_bytes()


@pytest.fixture
def fresh(tmp_path, both_formats):
    def copy():
        (tmp_path / "both.db").write_bytes(both_formats)
        return tmp_path / "both.db"

    return copy


def one_row(db, table):
    """Its columns, and a condition that picks a row from its middle."""
    columns = rows(db, f"PRAGMA table_info({table})")
    key = ", ".join(c["name"] for c in columns if c["pk"]) or "rowid"
    middle = f"SELECT {key} FROM {table} LIMIT 1 OFFSET (SELECT count(*) / 2 FROM {table})"
    return columns, f"({key}) = ({middle})"


def test_these_are_all_the_tables_and_none_is_empty(fresh):
    db = fresh()
    assert set(column(db, "SELECT name FROM sqlite_master WHERE type = 'table'")) == set(TABLES)
    assert all(rows(db, f"SELECT 1 FROM {table}") for table in TABLES)
    assert findings(db) == []


@pytest.mark.parametrize("table", TABLES)
def test_an_edit_of_any_column_is_found(fresh, table):
    db = fresh()
    columns, where = one_row(db, table)
    for about in columns:
        name = about["name"]
        edits = [f"coalesce({name} + 1000, 7)"]
        edits += [] if about["pk"] and about["type"] == "INTEGER" else ["'text'", "x'ff'"]
        for edit in edits:
            change(fresh(), f"UPDATE {table} SET {name} = {edit} WHERE {where}")
            assert findings(db), (name, edit)


@pytest.mark.parametrize("table", TABLES)
def test_a_deletion_is_found(cli, fresh, table):
    db = fresh()
    change(db, f"DELETE FROM {table} WHERE {one_row(db, table)[1]}")
    assert all(row["time"] for row in printed(cli, "verify", db, status=1))


@pytest.mark.parametrize("table", TABLES)
def test_an_insertion_is_found_wherever_it_is_put(cli, fresh, table):
    db = fresh()
    columns, where = one_row(db, table)
    for moved in [c["name"] for c in columns if c["pk"]] or [None]:
        for shift in ("+ 1000", "- 1000"):
            cells = [f"{c['name']} {shift if c['name'] == moved else ''}" for c in columns]
            if table == "_sqlite_migrations":
                cells[2] = "'forged'"
            copy = f"INSERT INTO {table} SELECT {', '.join(cells)} FROM {table} WHERE {where}"
            change(fresh(), copy)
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
        read_as_format_2(c)
        previous = chain.edge(c).previous
        for *step, _ in c.execute("SELECT * FROM steps ORDER BY id").fetchall():
            previous = chain._stored_hash(c, previous, chain.StepRow(*step), chain.STEP_TABLES)
            c.execute("UPDATE steps SET hash = ? WHERE id = ?", [previous, step[0]])
        c.execute("UPDATE head SET step = ?, hash = ?", [step[0], previous])


def forge(db, kind, time_ms=1_800_000_000_000, **tables):
    """Add a step with a good hash, as anyone can who may write the file."""
    with closing(sqlite3.connect(db)) as c, c:
        *_, map_id, checkpoint, _ = c.execute("SELECT * FROM steps ORDER BY id DESC").fetchone()
        step = chain.StepRow(chain.next_id(c), time_ms, kind, map_id, checkpoint)
        chain.append(c, step, tables)
    return step


def head_of(db):
    return column(db, "SELECT lower(hex(hash)) FROM head")[0]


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
    older = head_of(db)
    step = forge(db, "stop", notes=[(0, "stop", "gateway", "the end")])
    (intact,) = printed(cli, "verify", db, "--head", older)

    change(db, f"DELETE FROM notes WHERE step = {step.id}; DELETE FROM steps WHERE id = {step.id}")
    assert "the head says otherwise" in printed(cli, "verify", db, status=1)[0]["detail"]
    rehash(db)
    assert cli("audit", "verify", db).exit_code == 0
    assert cli("audit", "verify", db, "--head", intact["detail"]).exit_code == 1


def broken(cli, db, head):
    return " ".join(row["detail"] for row in printed(cli, "verify", db, "--head", head, status=1))


@pytest.mark.parametrize("stopped", [True, False])
def test_a_later_step_cannot_give_an_old_write_another_outcome(cli, tmp_path, stopped):
    with scripted(tmp_path) as s:
        for net_mw in (200.0, 210.0, 220.0):
            s.scan(net_mw)
        if stopped:
            s.stop()
    head, sql = head_of(s.db), "SELECT outcome FROM writes WHERE value = 235"
    assert column(s.db, sql) == ["ok"]
    forge(s.db, "scan", outcomes=[(1, 0, 0, "exception_4")])
    assert "outcome for a write that" in broken(cli, s.db, head)


@pytest.mark.parametrize(("restarted", "status"), [(False, 0), (True, 1)])
def test_only_a_write_that_is_still_under_way_can_get_its_outcome(cli, tmp_path, restarted, status):
    with scripted(tmp_path) as s:
        s.scan(200.0)
    head = head_of(s.db)
    if restarted:
        forge(s.db, "scan", notes=[(0, "start", "gateway", "again")])
    forge(s.db, "scan", outcomes=[(1, 0, 0, "ok")])
    assert cli("audit", "verify", s.db, "--head", head).exit_code == status


PRUNE = [(0, "prune", "audit log", "1 steps before 2026-08-05T19:00:00.000Z removed")]


@pytest.mark.parametrize(
    ("kind", "notes", "ahead", "cause"),
    [
        ("note", [], 0, "without saying so"),
        ("scan", PRUNE, 0, "not what a prune leaves"),
        ("note", PRUNE, 1, "where no prune would"),
        ("note", PRUNE, 0, "a prune has removed all"),
    ],
)
def test_a_later_step_cannot_hide_the_past(cli, db, kind, notes, ahead, cause):
    (edge,), head = rows(db, "SELECT * FROM prunes"), head_of(db)
    hiding = edge["first_step"], edge["previous"], edge["step"] + 1 + ahead
    forge(db, kind, notes=notes, prunes=[hiding])
    assert not rows(db, "SELECT * FROM limits")
    assert cause in broken(cli, db, head)


def test_a_prune_since_the_kept_head_is_told(cli, db):
    head = head_of(db)
    cli("audit", "prune", db, "--before", "2026-08-05 14:05")
    result = cli("audit", "verify", db, "--head", head)
    assert (result.exit_code, "since that head, the prune of" in result.stdout) == (0, True)


def test_a_later_step_cannot_be_dated_into_the_past(cli, db):
    head, (time_ms,) = head_of(db), column(db, "SELECT min(time_ms) FROM limits")
    forge(db, "scan", time_ms, notes=[(0, "device_down", "rtu1", "never happened")])
    assert "is dated before it" in broken(cli, db, head)


def test_a_doctored_index_that_hides_an_alarm(cli, db):
    head, sql = head_of(db), "SELECT * FROM events WHERE kind = 'alarm_raised'"
    assert rows(db, sql)
    change(
        db,
        "CREATE INDEX i ON notes (kind, step, subject, detail) WHERE kind != 'alarm_raised';"
        "PRAGMA writable_schema = ON;"
        "UPDATE sqlite_master SET sql = substr(sql, 1, instr(sql, ' WHERE')) WHERE name = 'i'",
    )
    assert not rows(db, sql)
    assert "the index i was added" in broken(cli, db, head)


def test_any_page_that_is_zeroed_is_found(cli, db):
    whole = db.read_bytes()
    for at in range(4096, len(whole), 4096):
        db.write_bytes(whole[:at] + bytes(4096) + whole[at + 4096 :])
        assert cli("audit", "verify", db).exit_code in (1, 2), at // 4096 + 1


def test_a_record_of_migrations_that_a_gateway_would_refuse(cli, db):
    with closing(sqlite3.connect(db)) as c, c:
        c.execute("INSERT INTO _sqlite_migrations VALUES (9, 'rlc-gateway', 'format_9', '')")
        c.execute("UPDATE head SET migrations = ?", [chain.migrations_digest(c)])
    assert "a gateway would refuse it" in broken(cli, db, head_of(db))


def test_the_statistics_of_analyze_are_no_finding(db):
    change(db, "ANALYZE")
    assert findings(db) == []


def test_a_maps_digest_is_of_each_rows_json_whatever_its_text():
    names = ["a]\n[b", '],["', "\\n", "\r\u2028é", "", None]
    subjects = [(n, name, name) for n, name in enumerate(names * 20)]
    expected = sha256(b'["rtcb","{}"]')
    for table in chain.MAP_TABLES:
        expected.update(table.encode())
        for row in subjects if table == "map_subjects" else ():
            expected.update(json.dumps(row, separators=(",", ":")).encode())
    tables = {**dict.fromkeys(chain.MAP_TABLES, ()), "map_subjects": subjects}
    assert chain.map_digest("rtcb", "{}", tables) == expected.digest()
