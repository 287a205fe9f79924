"""The engine's promises as a whole: the record first, no silence, and clocks that misbehave."""

import asyncio
import logging
import os
import sys
import time
from types import SimpleNamespace

import pytest

from gateway import clock, logs
from gateway.engine.engine import Engine
from gateway.listener import Listener
from gateway.modbus.reader import Reader
from tests.rig import FAST_SCAN, SOON_STALE, edit, point_at, rig, until, write_map

SERVER = '[server]\nlisten = "127.0.0.1:0"'


async def test_a_value_is_in_the_log_before_it_reaches_the_device(tmp_path):
    async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r:
        unit, unrecorded = r.registers.stations["rtu1"], []
        receive = unit.receive

        def look_in_the_log(at, data):
            receive(at, data)
            hdl = r.registers.get("U1", "hdl")
            for sql in ("FROM limits WHERE hdl = ?", "FROM writes WHERE value = ?"):
                if not r.rows(f"SELECT 1 {sql}", hdl):
                    unrecorded.append(hdl)

        unit.receive = look_in_the_log
        for mw in range(200, 206):
            r.registers.set("U1", "net_mw", mw)
            await r.reaches(mw + 35)
    assert not unrecorded


async def test_no_write_does_everything_else(tmp_path):
    async with rig(write_map(tmp_path, scan=FAST_SCAN), write=False) as r:
        await until(lambda: r.rows("SELECT 1 FROM summaries"))
        await r.scans(3)
    assert r.rows("SELECT hdl FROM limits") == [{"hdl": 235}]
    assert not r.devices.writes and not r.rows("SELECT 1 FROM writes")
    assert "writing to no device" in r.events("start")[0][1]


@pytest.mark.parametrize(
    ("owner", "method"), [(Reader, "scan"), (Engine, "_record"), (Listener, "_objection")]
)
async def test_a_task_that_dies_ends_the_gateway_and_the_log_says_why(
    tmp_path, monkeypatch, owner, method
):
    with pytest.raises(ZeroDivisionError):
        async with rig(write_map(tmp_path, scan=FAST_SCAN, more=SERVER)) as r:
            await r.reaches(235)
            monkeypatch.setattr(owner, method, lambda *_: 1 / 0)
            _, client = await asyncio.open_connection(*r.server)
            client.close()
            await asyncio.wait_for(r.service.wait(), 20)
    assert "ZeroDivisionError" in r.events("stop")[0][1]


@pytest.mark.parametrize(("seconds", "way"), [(-3600, "back"), (3600, "forward")])
async def test_a_step_of_the_wall_clock_neither_ages_a_value_nor_keeps_it_young(
    tmp_path, monkeypatch, seconds, way
):
    scan = SOON_STALE if seconds < 0 else FAST_SCAN
    async with rig(write_map(tmp_path, scan=scan)) as r:
        await r.reaches(235)
        stepped = SimpleNamespace(time=lambda: time.time() + seconds, monotonic=time.monotonic)
        monkeypatch.setattr(clock, "time", stepped)
        r.registers.set("U1", "net_mw", 201.0)
        await r.reaches(236)
        if seconds < 0:
            await r.devices.stop("rtu1")
            await until(lambda: r.input("net_mw").judged.value is None)
        else:
            assert r.history() == [(200, "VALID"), (201, "VALID")]
    assert {(200, "VALID"), (201, "VALID")} <= set(r.history())
    assert r.events("clock_step")[0][1].startswith(f"set {way} by 3")


async def test_a_reply_that_waited_out_a_suspension_is_not_taken_for_a_new_one(tmp_path):
    async with rig(write_map(tmp_path, scan=SOON_STALE, device="timeout_s = 10")) as r:
        await r.reaches(235)
        (listener,) = r.devices.listeners.values()
        answer = listener.answer

        def answer_and_stand_still(unit, pdu, faults):
            if pdu[0] != 3:
                return answer(unit, pdu, faults)
            listener.answer = answer
            r.registers.set("U1", "net_mw", 150.0)
            reply = answer(unit, pdu, faults)
            r.registers.set("U1", "net_mw", 201.0)
            time.sleep(0.7)
            return reply

        listener.answer = answer_and_stand_still
        await r.reaches(236)
    assert not r.rows("SELECT 1 FROM writes WHERE role = 'hdl' AND value = 185")
    assert not r.rows("SELECT 1 FROM limits WHERE net_mw = 150")


async def test_a_write_that_waited_out_a_suspension_is_not_sent(tmp_path):
    async with rig(write_map(tmp_path, scan=SOON_STALE)) as r:
        await r.reaches(235)
        unit, post = r.unit(), r.unit().post

        def post_and_stand_still(source, writes):
            post(source, writes)
            if any(185 in write.values for write in writes):
                unit.post = post
                r.registers.set("U1", "net_mw", 201.0)
                time.sleep(0.7)

        unit.post = post_and_stand_still
        r.registers.set("U1", "net_mw", 150.0)
        await r.reaches(236)
    assert not [data for data in r.written(50) if data.startswith("43390000")]


async def test_a_read_that_fails_just_after_a_reload_is_suspect_and_ages_as_ever(tmp_path):
    path = write_map(tmp_path, scan="period_s = 0.05\nstale_s = 1.5")
    async with rig(path) as r:
        await r.reaches(235)
        point_at(path, r.devices)
        await r.devices.switch("rtu1:short-reply", on=True)
        assert await r.gateway.reload(path)
        await r.reaches(235, "NOTVALID")
    (_, loaded) = r.rows("SELECT time_ms FROM events WHERE kind = 'map_loaded'")
    since = r.rows("SELECT hdl, validity FROM limits WHERE time_ms >= ?", loaded["time_ms"])
    assert since[0] == {"hdl": 235, "validity": "SUSPECT"}


async def test_a_new_map_clears_the_alarms_of_what_it_no_longer_has(tmp_path):
    path = write_map(tmp_path, 2, scan=FAST_SCAN)
    async with rig(path, faults=["rtu2:down"]) as r:
        await until(lambda: {("rtu2", "device_down"), ("U2", "no_telemetry")} <= r.alarms())
        point_at(write_map(tmp_path, scan=FAST_SCAN), r.devices)
        assert await r.gateway.reload(path)
        await until(lambda: not r.alarms())


async def test_a_change_that_needs_a_restart_is_refused_by_name(tmp_path):
    path = write_map(tmp_path, scan=FAST_SCAN)
    async with rig(path) as r:
        point_at(path, r.devices)
        assert not await r.gateway.reload(edit(path, "[scan]", f"{SERVER}\n[scan]"))
        assert ("gateway", "map_refused") in r.alarms()
        await r.reaches(235)
    assert "[server] listen or tls needs a restart" in r.events("map_refused")[0][1]


async def test_outputs_that_a_new_map_drops_are_flagged_notvalid_and_named(tmp_path):
    dropped = "U1,hasl,rtu1,70,float32,72\nU1,lasl,rtu1,74,float32,\nU1,suramp,rtu1,76,float32,78\n"
    path = write_map(tmp_path, points=dropped, scan=FAST_SCAN)
    async with rig(path) as r:
        await r.reaches(235)
        await until(lambda: r.written(78))
        # SURAMP's flags register is put to another use, where a 0x34 would be believed.
        point_at(write_map(tmp_path, points="U1,nfrc,rtu1,78,uint16,\n", scan=FAST_SCAN), r.devices)
        assert await r.gateway.reload(path)
        await until(lambda: len(r.events("map_loaded")) == 2)
        await r.scans(2)
    flags = [r.registers.validity("U1", role).name for role in ("hasl", "suramp", "hdl")]
    assert flags == ["NOTVALID", "VALID", "VALID"]
    ((device, detail),) = r.events("outputs_dropped")
    assert device == "rtu1"
    assert detail == (
        "flagged NOTVALID: HASL_U1 at holding 70;"
        " frozen, with nothing to say so: LASL_U1 at holding 74, SURAMP_U1 at holding 76"
    )
    assert r.rows("SELECT value, outcome FROM writes WHERE role = 'hasl_flags'")[-1] == {
        "value": 0x34,
        "outcome": "ok",
    }


async def test_log_lines_that_nobody_reads_are_dropped_and_counted(tmp_path, monkeypatch):
    unread, pipe = os.pipe()
    with os.fdopen(pipe, "w") as stderr:
        monkeypatch.setattr(sys, "stderr", stderr)
        monkeypatch.setattr(logging.root, "handlers", [])
        logs.configure("text", "warning")
        async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r:
            # The pipe holds 64 of these lines at most, and 10,000 more may wait.
            for _ in range(11_000):
                logging.warning("x" * 1024)
            await until(lambda: ("gateway", "log_lines_dropped") in r.alarms())
            await r.reaches(235)
            assert 935 <= logs.dropped_lines() <= 1_010
        os.close(unread)
        logging.root.handlers[0].close()
