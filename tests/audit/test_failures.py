"""What the log still proves after kills, a full disk and a neighbour's long transaction."""

import asyncio
import random
import signal
import sqlite3
import sys
import time
from collections import Counter
from contextlib import closing

import psutil
import pytest

from gateway.times import iso, parse_time
from tests.audit.logs import (
    FAST_SCAN,
    assert_sound,
    column,
    explained,
    float32,
    more_writes,
    received,
    wandering,
)
from tests.audit.nursery import nursery
from tests.rig import rig, rows, until, write_map

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and prlimit")
FAILING = ("audit log", "audit_failing")


def hdls(db):
    return set(map(float32, column(db, "SELECT hdl FROM limits WHERE hdl IS NOT NULL")))


def audit_alarms(db):
    return column(db, "SELECT kind FROM events WHERE detail LIKE 'audit_failing:%'")


@linux
async def test_fifty_kills_lose_nothing_that_a_device_received(tmp_path, cli):
    db, chance = tmp_path / "audit.db", random.Random(4)
    async with nursery(write_map(tmp_path, scan=FAST_SCAN)) as n, wandering(n.devices.registers):
        for kill in range(50):
            await n.start()
            # One in five dies as it starts, and the first perhaps as it creates the log.
            if kill % 5:
                await more_writes(n.devices, 1)
            await asyncio.sleep(chance.uniform(0, 0.06))
            assert await n.end(signal.SIGKILL) == -signal.SIGKILL, n.log

    got = Counter(received(n.devices, 50))
    assert len(got) >= 20
    assert got.keys() <= hdls(db)
    logged = {"ok": Counter(), "unconfirmed": Counter(), "no_connection": Counter()}
    for write in rows(db, "SELECT value, outcome FROM writes WHERE role = 'hdl'"):
        logged[write["outcome"]][float32(write["value"])] += 1
    assert logged["ok"] <= got <= logged["ok"] + logged["unconfirmed"]
    assert got & logged["unconfirmed"]
    kinds = Counter(column(db, "SELECT kind FROM events"))
    assert kinds["gap"] == kinds["start"] - 1 >= 30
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
