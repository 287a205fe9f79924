"""What the log still proves after kills, a full disk and a neighbour's long transaction."""

import asyncio
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

import psutil
import pytest

from gateway.audit import database
from gateway.audit.database import UnavailableError, turn_to_write
from gateway.audit.prune import prune
from gateway.engine import recorder
from gateway.times import iso, parse_time
from tests.audit.kills import kill_gateways, tallies
from tests.audit.logs import (
    assert_sound,
    column,
    explained,
    float32,
    kept_log,
    more_writes,
    received,
    wandering,
)
from tests.audit.nursery import nursery
from tests.audit.script import scripted
from tests.rig import FAST_SCAN, rig, rows, until, write_map

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and prlimit")
FAILING = ("audit log", "audit_failing")


def hdls(db):
    return set(map(float32, column(db, "SELECT hdl FROM limits WHERE hdl IS NOT NULL")))


def audit_alarms(db):
    return column(db, "SELECT kind FROM events WHERE detail LIKE 'audit_failing:%'")


@linux
async def test_fifty_kills_lose_nothing_that_a_device_received(tmp_path, cli):
    db, devices = tmp_path / "audit.db", await kill_gateways(tmp_path, 50)
    assert len(got := set(received(devices, 50))) >= 20
    assert got <= hdls(db)
    got, ok, unconfirmed = tallies(devices, db)
    assert ok <= got <= ok + unconfirmed
    assert got & unconfirmed
    kinds = Counter(column(db, "SELECT kind FROM events"))
    # The first start on record has a gap too, if a gateway was killed before it.
    assert 30 <= kinds["start"] - 1 <= kinds["gap"] <= kinds["start"]
    assert_sound(cli, db)


async def test_no_value_leaves_before_its_record_however_slow_the_disk(tmp_path):
    async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r, wandering(r.registers):
        r.gateway.audit.appender.db.set_trace_callback(
            lambda sql: sql == "COMMIT" and time.sleep(0.05)
        )
        while len(got := set(received(r.devices, 50))) < 5:
            assert got <= hdls(r.db)
            await asyncio.sleep(0.002)


@linux
@pytest.mark.parametrize("buffer", [10, 100_000])
async def test_a_disk_that_is_full_and_then_freed(tmp_path, cli, buffer):
    db = tmp_path / "audit.db"
    path = write_map(tmp_path, scan=FAST_SCAN, more=f"[audit]\nbuffer = {buffer}\n")
    async with nursery(path) as n, wandering(n.devices.registers):
        gateway = psutil.Process(await n.start())
        await more_writes(n.devices)
        usual = gateway.rlimit(psutil.RLIMIT_FSIZE)
        gateway.rlimit(psutil.RLIMIT_FSIZE, (1, usual[1]))
        await until(lambda: "alarm raised: audit_failing" in n.log)
        flowing = len(set(received(n.devices, 50))) + 8
        await until(lambda: len(set(received(n.devices, 50))) >= flowing)
        assert received(n.devices, 50)[-1] not in hdls(db)
        gateway.rlimit(psutil.RLIMIT_FSIZE, usual)
        await until(lambda: "alarm cleared: audit_failing" in n.log)
        await more_writes(n.devices)
        assert await n.end(signal.SIGTERM) == 0

    assert_sound(cli, db)
    assert audit_alarms(db)[0] == "alarm_raised"
    assert audit_alarms(db)[-1] == "alarm_cleared"
    lost = set(received(n.devices, 50)) - hdls(db)
    gaps = rows(db, "SELECT time_ms, detail FROM events WHERE kind = 'gap'")
    if buffer > 10:
        assert (lost, gaps) == (set(), [])
        return
    (gap,) = gaps
    since, until_ = (parse_time(gap["detail"].split()[n].rstrip(":")) for n in (3, 5))
    assert "disk I/O error" in gap["detail"]
    # HDL only rises, so all that is lost lies between the records on either side of the gap.
    (before,) = column(db, "SELECT max(hdl) FROM limits WHERE time_ms < ?", since)
    (after,) = column(db, "SELECT min(hdl) FROM limits WHERE time_ms >= ?", until_)
    assert float32(before) < min(lost) <= max(lost) < float32(after)
    within = explained(cli, db, "--resource", "U1", "--at", iso((since + until_) // 2), status=1)
    assert list(within["warning"]) == ["no_record"]
    assert (
        explained(cli, db, "--resource", "U1", "--at", iso(until_))["limit"]["hdl"]["value"]
        == after
    )


async def test_what_waits_for_a_full_disk_stays_within_the_buffer(tmp_path, cli):
    path = write_map(tmp_path, 6, scan=FAST_SCAN, more="[audit]\nbuffer = 100\n")
    async with rig(path) as r, wandering(r.registers):
        audit = r.gateway.audit
        await more_writes(r.devices)
        audit.appender.db.execute("PRAGMA max_page_count = 1")  # Or as many as it has.
        await until(lambda: audit.gap and FAILING in r.alarms())
        assert "database or disk is full" in audit.failure
        waiting = audit.backlog
        await more_writes(r.devices, 60)
        assert audit.backlog <= waiting < 200
        audit.appender.db.execute("PRAGMA max_page_count = 1000000")
        await until(lambda: FAILING not in r.alarms())
    assert len(rows(r.db, "SELECT * FROM events WHERE kind = 'gap'")) == 1
    assert_sound(cli, r.db)


async def test_a_reader_that_holds_a_transaction_holds_up_nothing(tmp_path):
    async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r, wandering(r.registers):
        await more_writes(r.devices)
        with closing(sqlite3.connect(r.db)) as reader:
            reader.execute("BEGIN")
            snapshot = reader.execute("SELECT * FROM limits").fetchall()
            await until(lambda: len(hdls(r.db)) > len(snapshot) + 5)
            assert reader.execute("SELECT * FROM limits").fetchall() == snapshot
    assert audit_alarms(r.db) == []


async def test_limits_flow_and_records_wait_while_another_writer_holds_the_log(tmp_path, cli):
    async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r, wandering(r.registers):
        await more_writes(r.devices)
        with closing(sqlite3.connect(r.db)) as writer:
            writer.execute("BEGIN IMMEDIATE")
            await until(lambda: FAILING in r.alarms())
            await until(lambda: len(set(received(r.devices, 50)) - hdls(r.db)) > 3)
        await until(lambda: FAILING not in r.alarms())
    assert set(received(r.devices, 50)) <= hdls(r.db)
    assert audit_alarms(r.db) == ["alarm_raised", "alarm_cleared"]
    assert_sound(cli, r.db)


async def test_one_slow_commit_lets_no_value_ahead_without_an_event(tmp_path):
    async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r:
        await r.reaches(235)
        audit, ahead = r.gateway.audit, threading.Event()
        append, commit = audit.appender.append, audit.commit

        def slow(steps):
            if any(row[2] == 210 for step in steps for row in step.rows["records"]):
                ahead.wait(20)
            append(steps)

        async def over_before_the_next_step(step, patience_s):
            if failure := await commit(step, patience_s):
                ahead.set()
                await until(lambda: not audit.failure)
            return failure

        audit.appender.append, audit.commit = slow, over_before_the_next_step
        r.registers.set("U1", "net_mw", 210.0)
        await r.reaches(245)
        await until(lambda: "alarm_cleared" in audit_alarms(r.db))
    (time_,) = column(r.db, "SELECT time FROM limits WHERE hdl = 245")
    told = f"more than 1 s; values leave ahead of their records from {time_}"
    assert any(detail.endswith(told) for _, detail in r.events("alarm_raised"))


@pytest.mark.parametrize(
    "lock", ["BEGIN IMMEDIATE", "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE"]
)
def test_a_log_that_is_locked_at_the_start_is_opened_once_it_is_free(tmp_path, cli, lock):
    with scripted(tmp_path) as s:
        s.scan(200.0)
    with closing(sqlite3.connect(s.db, isolation_level=None)) as other:
        other.executescript(lock)
        with scripted(tmp_path, "2026-08-07 00:00") as s:
            assert "locked" in s.audit.failure
            other.close()
            s.scan(210.0)
            s.scan(220.0)
            s.scan(230.0)
    assert hdls(s.db) == {235, 245, 250}
    assert audit_alarms(s.db) == ["alarm_raised", "alarm_cleared"]
    assert column(s.db, "SELECT count(*) FROM events WHERE kind = 'gap'") == [1]
    assert_sound(cli, s.db)


async def test_a_start_says_so_if_it_cannot_read_the_log(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(database._connect_read_only, "__defaults__", (0.05,))
    with closing(sqlite3.connect(kept_log(tmp_path), isolation_level=None)) as other:
        other.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE")
        async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r:
            await r.reaches(235)
            other.close()
    assert "is locked; starting without the last run's entries, scores and outputs" in caplog.text
    start = r.events("start")[-1][1]
    assert "without the last run's entries" in start and "is locked" in start


async def test_limits_flow_from_a_start_on_a_locked_log(tmp_path, cli):
    with closing(sqlite3.connect(db := kept_log(tmp_path))) as other:
        other.execute("BEGIN IMMEDIATE")
        async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r:
            await r.reaches(235)
            assert FAILING in r.alarms()
            other.rollback()
            await until(lambda: FAILING not in r.alarms())
    assert column(db, "SELECT hdl FROM limits WHERE resource = 'U1'") == [235, 245, 240, 235]
    assert_sound(cli, db)


@linux
def test_a_start_and_a_prune_on_a_disk_with_no_byte_free(tmp_path):
    """The disk is a small tmpfs, which only a process in a namespace of its own can see."""
    inside = [
        "unshare",
        "-Urm",
        "sh",
        "-c",
        'mount -t tmpfs -o size=12m none "$0" && "$@"',
        tmp_path,
    ]
    if (
        not shutil.which("unshare")
        or subprocess.run([*inside, "true"], capture_output=True).returncode
    ):
        pytest.skip("needs unshare, and leave to mount a tmpfs")
    command = [*inside, sys.executable, "-m", "tests.audit.full_disk", tmp_path]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_a_reader_that_makes_the_wal_grow_raises_an_alarm(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_LONG_WAL_BYTES", 1_000_000)
    with scripted(tmp_path) as s, closing(sqlite3.connect(s.db)) as reader:
        s.audit.appender.db.execute("PRAGMA wal_autocheckpoint = 1")
        s.audit.appender.db.execute("PRAGMA journal_size_limit = 0")

        def alarms_after(scans):
            for n in range(scans):
                s.scan(200.0 + n)
            return [alarm.kind for alarm in s.alarms]

        assert alarms_after(80) == []
        reader.execute("BEGIN").execute("SELECT * FROM head").fetchall()
        assert alarms_after(80) == ["long_reader"]
        reader.rollback()
        assert alarms_after(4) == []


def test_the_gateway_and_a_prune_never_write_or_checkpoint_at_once(tmp_path):
    with scripted(tmp_path) as s:
        for _ in range(3):
            s.scan(200.0, after_s=200)
        s.audit.appender.patience_s = 0.01
        with turn_to_write(s.db, 0):
            s.scan(210.0)
            assert s.audit.backlog
        s.scan(220.0)
        assert not s.audit.backlog

        seen, unguarded, connect = [], [], sqlite3.connect

        def watch(sql):
            if sql.startswith(("COMMIT", "PRAGMA wal_checkpoint", "PRAGMA incremental_vacuum")):
                seen.append(sql)
                with suppress(UnavailableError), turn_to_write(s.db, 0):
                    unguarded.append(sql)

        def watched(path, **options):
            db = connect(path, **options)
            db.set_trace_callback(watch if path == s.db else None)
            return db

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sqlite3, "connect", watched)
            assert prune(s.db, s.now.time_ms).steps
    assert "COMMIT" in seen
    assert unguarded == []


@pytest.mark.parametrize("new", [True, False])
def test_a_run_that_never_commits_is_a_gap_and_one_that_never_steps_is_none(tmp_path, new):
    def gaps_after_a_good_run(start):
        with scripted(tmp_path, start) as s:
            s.scan(200.0)
            s.stop()
        return column(s.db, "SELECT detail FROM events WHERE kind = 'gap'")

    with scripted(tmp_path):
        pass
    if not new:
        assert gaps_after_a_good_run("2026-08-06 00:00") == []
    with scripted(tmp_path, "2026-08-07 00:00") as s:
        s.audit.appender.db.execute("PRAGMA query_only = ON")
        s.scan(210.0)
    with scripted(tmp_path):
        pass
    (gap,) = gaps_after_a_good_run("2026-08-08 00:00")
    assert gap.endswith("a gateway started, and ended before it could record anything")
    assert gaps_after_a_good_run("2026-08-09 00:00") == [gap]
