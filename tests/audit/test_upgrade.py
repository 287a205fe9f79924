"""Released logs open, whole, in this release. Every release must pass with the same files."""

import os
import signal
import sqlite3
import sys
from contextlib import closing

import pytest

from gateway.audit import database
from gateway.audit.history import open_history
from gateway.audit.queries import VIEWS
from gateway.engine.entries import recall_entries
from tests.audit.logs import assert_sound, column, explained, kept_log, more_writes, printed
from tests.rig import FAST_SCAN, rig, rows, write_map

# As `audit verify` of their own release prints them.
HEADS = {
    "format_1": "e63ab2e114a0306e9958ec1a65bfe3b9658dbfcafb16f17fbd45db7ed4268b39",
    "format_1_battery": "0b20cf2b925ae46cfee9d873f4fca808a5cdaebf6f12f8d6173a176c5e2b1cdb",
    "format_2_a": "d217bff3d491a7f08b5aa363a64d994b673ba1ca01027132349ce9a602428fd5",
}
KEPT_UNTIL = "2026-08-05T19:06"


def views(db):
    return {view: rows(db, f"SELECT * FROM {view} WHERE time < ?", KEPT_UNTIL) for view in VIEWS}


def answers(cli, db):
    (resource,) = column(db, "SELECT min(resource) FROM limits")
    at = "--at", "2026-08-05 14:05:01"
    exported = printed(cli, "export", db, "--to", at[1])
    return [
        printed(cli, "explain", db, "--resource", resource, *at),
        printed(cli, "explain", db, "--item", "prc", *at),
        # An export has a column for each input of any map in the log.
        [{name: cell for name, cell in row.items() if cell is not None} for row in exported],
    ]


def format_of(db):
    return column(db, "PRAGMA user_version")[0]


@pytest.mark.parametrize("name", HEADS)
async def test_it_reads_the_same_before_and_after_it_takes_new_records(tmp_path, cli, name):
    db = kept_log(tmp_path, name)
    # Until the log is migrated, its views are the ones that the release put in it.
    untouched, released, answered = db.read_bytes(), views(db), answers(cli, db)
    assert printed(cli, "verify", db, "--head", HEADS[name])[0]["detail"] == HEADS[name]
    assert_sound(cli, db)
    assert db.read_bytes() == untouched

    async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r:
        await more_writes(r.devices)
    assert format_of(db) == 2
    assert column(db, "SELECT hdl FROM limits WHERE time > ?", KEPT_UNTIL) == [235]
    for view, found in views(db).items():
        assert len(found) == len(released[view])
        for row, before in zip(found, released[view], strict=True):
            assert repr([*row.items()][: len(before)]) == repr([*before.items()])
    assert answers(cli, db) == answered
    assert printed(cli, "verify", db, "--head", HEADS[name])[0]["detail"] != HEADS[name]
    assert_sound(cli, db)


def test_its_last_map_and_its_revision(tmp_path, cli):
    db = kept_log(tmp_path, "format_1_battery")
    assert explained(cli, db, "--resource", "ESR1")["rules"]["revision"]["value"] == 1
    with open_history(db) as history:
        assert history.last_targets()[1][:3] == [
            ("hdl", "HDL_ESR1", "bess", "holding 50", "float32", None),
            ("ldl", "LDL_ESR1", "bess", "holding 52", "float32", None),
            ("hdl_flags", "HDL_ESR1", "bess", "holding 54", "flags", None),
        ]
        assert history.recall("anything") is None


def test_todays_rules_show_what_they_correct_for_a_nearly_empty_battery(tmp_path, cli):
    db = kept_log(tmp_path, "format_1_battery")
    assert printed(cli, "replay", db, "--factor", "regp=1") == []
    found = printed(cli, "replay", db, "--rules", "rtcb", status=1)
    margins = [row["replayed"] for row in found if row["quantity"] == "soc_margin"]
    # The charge above 5 MWh, less half an hour of 10 MW of Reg-Up and an hour of 10 MW of ECRS.
    assert margins[:2] == [35 - 15, 1 - 15]
    assert any(row["resource"] is None and row["replayed"] < row["recorded"] for row in found)


def test_a_pairs_logs_of_format_2_are_one_history(tmp_path, cli):
    b = kept_log(tmp_path, "format_2_b").rename(tmp_path / "b.db")
    a = kept_log(tmp_path, "format_2_a")
    assert_sound(cli, b)
    limits = printed(cli, "limits", a, "--with", b)
    # Five minutes at 2 MW a minute, either side of 32 - 2 MW, 37 - 2 MW and the entered 50.
    assert [(row["node"], row["ldl"], row["hdl"]) for row in limits] == [
        ("a", 20, 40), ("a", 25, 45), ("a", 40, 60), ("b", 40, 60),
    ]  # fmt: skip
    # The charge above 5 MWh, less five minutes of 30 MW and half an hour of 10 MW of Reg-Up.
    assert limits[0]["soc_margin"] == 35 - 2.5 - 5
    inputs = explained(cli, a, "--with", b, "--resource", "U1")["input"]
    assert [inputs[role]["value"] for role in ("net_mw", "signal:meter", "regup")] == [50, 37, 10]
    assert inputs["net_mw"]["detail"].endswith("meter out")
    with open_history(a) as history:
        ((_subject, role, value, *_),) = recall_entries(history)
    assert (role, value) == ("net_mw", 50)


def migrate(db, monkeypatch, watch):
    """Open the log for writing, with `watch` given the connection first."""
    prepare = database._prepare
    monkeypatch.setattr(database, "_prepare", lambda c: (watch(c), prepare(c)))
    database.open_for_writing(db).close()
    monkeypatch.undo()


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    "statement", ["ALTER TABLE map_outputs", "CREATE VIEW limits", "UPDATE head", "COMMIT"]
)
def test_a_kill_during_the_migration(tmp_path, cli, monkeypatch, statement):
    released = views(db := kept_log(tmp_path))

    def die_at(sql):
        if statement in sql:
            os.kill(os.getpid(), signal.SIGKILL)

    if not (child := os.fork()):
        try:
            migrate(db, monkeypatch, lambda c: c.set_trace_callback(die_at))
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    assert (format_of(db), views(db)) == (1, released)
    for _ in range(2):
        assert cli("audit", "verify", db, "--head", HEADS["format_1"]).exit_code == 0
        database.open_for_writing(db).close()
    assert format_of(db) == 2


def test_the_migration_does_no_more_work_on_a_longer_log(tmp_path, monkeypatch):
    def instructions(db):
        counted = []
        migrate(db, monkeypatch, lambda c: c.set_progress_handler(lambda: counted.append(1), 1))
        return len(counted)

    short, db = instructions(kept_log(tmp_path)), kept_log(tmp_path)
    with closing(sqlite3.connect(db)) as c, c:
        for n in range(1, 5_000):
            c.execute("INSERT INTO records (step, subject, repeat) VALUES (?, 1, 0)", [-n])
            c.execute("INSERT INTO map_outputs (map, n) VALUES (-1, ?)", [n])
    assert instructions(db) == short
