"""Which files are opened, which are refused, and that a refusal or a query leaves no mark."""

import os
import shutil
import subprocess
import sys
from contextlib import closing

import pytest

from gateway.audit.database import open_for_writing
from gateway.audit.queries import VIEWS, sql_for
from gateway.errors import InputError
from tests.audit.logs import assert_sound, change, column, kept_log, more_writes, wandering
from tests.rig import FAST_SCAN, rig, until, write_map

QUERIES = [
    *([view] for view in VIEWS), ["verify"], ["replay"], ["export"], ["sql", "SELECT 1"],
    ["explain", "--resource", "U1"], ["explain", "--item", "prc"],
]  # fmt: skip
PRUNE = ["prune", "--before", "2026-08-05 14:05"]


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.suffix != ".lock"}


def foreign(db):
    db.unlink()
    change(db, "PRAGMA journal_mode = WAL; CREATE TABLE limits (hdl)")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda db: change(db, "PRAGMA user_version = 3"), "is from a newer release"),
        (foreign, "is not an audit log of rlc-gateway"),
        (lambda db: db.write_text("time,resource\n" * 100), "it is no SQLite database"),
        (lambda db: db.write_bytes(db.read_bytes()[:20_000]), "is damaged"),
    ],
)
def test_a_file_that_is_no_sound_log_is_refused_untouched(tmp_path, cli, spoil, cause):
    path, db = write_map(tmp_path), kept_log(tmp_path)
    spoil(db)
    before = contents(tmp_path)
    commands = [["audit", name, db, *rest] for name, *rest in (*QUERIES, PRUNE)]
    for command in (["run", path, "--duration", "1"], *commands):
        result = cli(*command)
        assert (result.exit_code, result.stdout) == (2, ""), command
        assert f"{db}: " in result.stderr
        assert cause in result.stderr
    assert contents(tmp_path) == before


def zero_a_page(db):
    (page,) = column(db, "SELECT rootpage FROM sqlite_master WHERE name = 'orders'")
    with db.open("r+b") as file:
        file.seek(4096 * (page - 1))
        file.write(bytes(4096))


@pytest.mark.parametrize(
    "spoil", [zero_a_page, lambda db: change(db, "UPDATE notes SET detail = 'x'")]
)
def test_a_gateway_adds_nothing_to_a_damaged_log(tmp_path, cli, spoil):
    path, db = write_map(tmp_path), kept_log(tmp_path)
    spoil(db)
    before = db.read_bytes()
    result = cli("run", path, "--duration", "1")
    assert result.exit_code == 2
    assert f"{db}: is damaged" in result.stderr
    assert cli("audit", "verify", db).exit_code == 1
    assert db.read_bytes() == before


async def test_a_second_gateway_is_refused_under_any_name_of_the_log(tmp_path, cli):
    other = tmp_path / "other"
    other.mkdir()
    async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r:
        await more_writes(r.devices)
        (other / "audit.db").symlink_to(r.db)
        for path in (tmp_path / "map.toml", write_map(other)):
            with pytest.raises(InputError, match=r"audit\.db: another gateway is writing"):
                async with rig(path):
                    pass
        await more_writes(r.devices)
    assert column(r.db, "SELECT count(*) FROM events WHERE kind = 'start'") == [1]
    assert_sound(cli, r.db)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems' file names are all text")
async def test_a_folder_whose_name_is_no_text(tmp_path, cli, caplog):
    caplog.set_level("CRITICAL")  # A warning would name the folder, which pytest-xdist cannot send.
    folder = tmp_path / os.fsdecode(b"Z\xfcrich")
    folder.mkdir()
    async with rig(write_map(folder, scan=FAST_SCAN)) as r:
        await more_writes(r.devices)
    assert_sound(cli, r.db)


def test_no_command_creates_a_log(tmp_path, cli):
    for name, *rest in (*QUERIES, PRUNE):
        result = cli("audit", name, tmp_path / "typo.db", *rest)
        assert result.exit_code == 2
        assert "typo.db: cannot be read" in result.stderr
    assert list(tmp_path.iterdir()) == []


def test_queries_leave_the_folder_as_it_was(tmp_path, cli):
    folder = tmp_path / "50% of #1?"
    folder.mkdir()
    db = kept_log(folder)
    before = contents(folder)
    for name, *rest in QUERIES:
        assert cli("audit", name, db, *rest).exit_code == 0
        assert contents(folder) == before


@pytest.mark.skipif(not shutil.which("sqlite3"), reason="needs the sqlite3 shell")
async def test_the_sqlite3_shell_reads_every_view_while_the_gateway_runs(tmp_path):
    db = kept_log(tmp_path)
    async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r, wandering(r.registers):
        await until(lambda: r.rows("SELECT 1 FROM limits WHERE net_mw < 199"))
        views = column(db, "SELECT name FROM sqlite_master WHERE type = 'view' AND name > '`'")
        assert set(views) == set(VIEWS)
        for view in views:
            shell = ["sqlite3", "-header", db, f"SELECT * FROM {view}"]
            header, *lines = subprocess.check_output(shell, text=True).splitlines()
            assert header.startswith("time|time_ms|")
            assert lines
        await more_writes(r.devices)


@pytest.mark.parametrize("view", ["limits", "telemetry", "writes", "events", "scores"])
def test_one_resource_costs_nothing_for_the_others(tmp_path, view):
    with closing(open_for_writing(kept_log(tmp_path))) as db:
        query = f"EXPLAIN QUERY PLAN {sql_for(view, ['resource'])}"
        plan = [row[3] for row in db.execute(query, [0, 1, "U1"])]
    scans = [loop for loop in plan if loop.startswith("SCAN") and "VIRTUAL" not in loop]
    assert scans == ["SCAN prunes"]
    assert view == "events" or not [loop for loop in plan if loop.endswith(("(step=?)", "(map=?)"))]
