"""`send:` has all that a limit has: the record first, flags, a deadband and the heartbeat."""

import asyncio
import json
import sqlite3
import struct
from contextlib import closing

from gateway.points.loader import load_map
from gateway.points.point import Subject
from tests.engine.client import connected
from tests.engine.combined_cycle import POINTS, at_ems, plant, put, write_plant
from tests.engine.wall import stepped
from tests.rig import FAST_SCAN, edit, rig, until, write_map

WHY = ("--for", "1h", "--reason", "a test")


def to_ems(r):
    """Its writes in order: net MW as a number, the flags in hex, and the heartbeat."""
    found = []
    for write in r.devices.writes:
        if write.at.address == 0:
            found.append(struct.unpack(">f", write.data[:4])[0])
        elif write.at.address in (2, 9):
            found.append(write.data.hex()[2:] if write.at.address == 2 else "beat")
    return found


def changes(r):
    """Without the heartbeat, and without what only repeats what the device holds."""
    held, found = {}, []
    for write in to_ems(r):
        if write != "beat" and held.get(type(write)) != write:
            held[type(write)] = write
            found.append(write)
    return found


async def test_an_input_a_signal_and_a_constant_go_to_a_device_and_to_our_server(tmp_path):
    points = POINTS + (
        "CC1,send:net_mw,server,0,float32,,2,,,\nCC1,send:aux,server,3,int16,0.1,4,,,\n"
        "CC1,send:lsl,server,5,uint16,,6,,,\nCC1,send:line,server,7,uint16,,8,,,\n"
    )
    path = write_plant(tmp_path, points, '[server]\nlisten = "127.0.0.1:0"')
    async with plant(path) as r, connected(r.server) as client:
        await until(lambda: at_ems(r) == (300, 0x04))
        # 300.0 CALCULATED, 100 tenths TELEMETERED, 100 ENTERED, 400 TELEMETERED.
        served = "43960000 0004  0064 0000  0064 0008  0190 0000".replace(" ", "")
        assert await client.ask("03 0000 0009") == f"0312{served}"
        put(r.registers, aux=-5)
        await until(lambda: at_ems(r) == (315, 0x04))
        assert await client.ask("03 0003 0001") == "0302FFCE"
        await r.scans(2, "dcs")
    sql = "SELECT DISTINCT value FROM writes WHERE role = 'send:net_mw' AND outcome = 'ok'"
    assert [row["value"] for row in r.rows(sql)] == [300, 315]


async def test_a_deadband_holds_a_value_back_and_a_lost_one_stops_the_heartbeat(tmp_path):
    points = POINTS.replace("ems,0,float32,,2,,", "ems,0,float32,,2,,2")
    path = edit(write_plant(tmp_path, points, stale_s=1.5), "20004", "20004\nrefresh_s = 600")
    async with plant(path) as r:
        await until(lambda: to_ems(r)[-5:] == ["beat"] * 5)
        put(r.registers, ct2=161.5)
        await r.reaches(351.5, resource="CC1")
        put(r.registers, ct2=163)
        await until(lambda: at_ems(r) == (303, 0x04))
        await r.devices.stop("meter2")
        await until(lambda: at_ems(r)[1] == 0x34)
        await r.scans(5, "dcs")
        assert to_ems(r)[-1] == "34"
    assert changes(r) == [300, "04", 303, "24", "34"]
    assert to_ems(r).index("beat") > to_ems(r).index("04")


async def test_flags_say_entered_for_as_long_as_the_device_holds_an_entry(tmp_path, cli):
    async with plant(path := edit(write_plant(tmp_path), "20004", "20004\nrefresh_s = 600")) as r:
        await until(lambda: at_ems(r) == (300, 0x04))
        await asyncio.to_thread(cli, "enter", path, "CC1", "net_mw", "200", *WHY)
        await until(lambda: at_ems(r) == (200, 0x08))
        await asyncio.to_thread(cli, "enter", path, "CC1", "net_mw", "--release")
        await until(lambda: at_ems(r) == (300, 0x04))
    assert changes(r) == [300, "04", "08", 200, 300, "04"]


async def test_no_value_goes_ahead_of_its_record_without_an_alarm(tmp_path):
    async with plant(write_plant(tmp_path)) as r:
        await until(lambda: at_ems(r) == (300, 0x04))
        with closing(sqlite3.connect(r.db, timeout=20)) as db:
            db.execute("BEGIN IMMEDIATE")
            put(r.registers, ct2=170)
            await until(lambda: at_ems(r)[0] == 310)
            assert ("audit log", "audit_failing") in r.alarms()


async def test_a_status_is_sent_in_each_devices_own_numbering(tmp_path):
    points = POINTS + "CC1,send:status,ems,10,uint16,,11,,,\nCC1,send:status,dcs,60,uint16,,61,,,\n"
    codes = (
        "[status_codes]\nON = 1\nOFF = 2\nOUT = 3\n[devices.ems.status_codes]\nON = [7, 8]\nOFF = 9"
    )
    async with plant(write_plant(tmp_path, points, codes)) as r:
        await until(lambda: r.written(10) and r.written(60))
        assert (r.written(10)[0][:4], r.written(60)[0][:4]) == ("0007", "0001")
        put(r.registers, alarms=0x80)
        await until(lambda: r.written(60)[-1][:4] == "0003" and r.written(11)[-1] == "0034")
        assert ("CC1", "does_not_fit") in r.alarms()
    assert {data[:4] for data in r.written(10)} == {"0007"}


async def test_what_is_the_fleets_or_a_qses_is_sent_beside_the_monitors_items(tmp_path):
    points = (
        "resource,qse,role,device,address,type,quality_address\n"
        ",,frequency,rtu1,100,float32,\n,,send:frequency,rtu1,110,float32,112\n"
        ",Q1,regup_obligation,rtu1,102,float32,\n,Q1,send:regup_obligation,rtu1,114,float32,116\n"
        ",,prc,rtu1,118,float32,120\n"
    )
    path = write_map(tmp_path, scan=FAST_SCAN)
    (tmp_path / "points.csv").write_text(points)
    async with rig(path) as r:
        r.registers.set(Subject(qse="Q1"), "regup_obligation", 15)
        await until(lambda: r.registers.get(Subject(qse="Q1"), "send:regup_obligation") == 15)
        await until(lambda: r.registers.get(None, "send:frequency") == 60 and r.written(118))


async def test_a_send_that_a_new_map_drops_is_flagged(tmp_path):
    async with plant(path := write_plant(tmp_path)) as r:
        await until(lambda: at_ems(r) == (300, 0x04))
        edit(tmp_path / "points.csv", "CC1,send:net_mw,ems,0,float32,,2,,,\n", "")
        assert await r.gateway.reload(path)
        await until(lambda: at_ems(r) == (300, 0x34))


def test_a_send_with_neither_flags_nor_a_heartbeat_is_warned_of(tmp_path):
    path = write_plant(tmp_path, POINTS + "CC1,send:aux,meter1,20,float32,,,,,\n")
    assert [w for w in load_map(path).warnings if w.cause.endswith("look live, go to meter1")]


async def test_explain_has_what_the_plant_last_confirmed_however_long_ago(
    tmp_path, cli, monkeypatch
):
    monkeypatch.setattr("gateway.audit.writes._SLACK_MS", 0)
    path = write_plant(tmp_path)
    for port in range(20_001, 20_005):
        edit(path, str(port), f"{port}\nrefresh_s = 0.1")
    async with plant(path) as r:
        await until(lambda: at_ems(r) == (300, 0x04) and r.at_plant("CC1") == (350, "VALID"))
        await r.scans(3, "dcs")
        await r.devices.stop("ems")
        await r.devices.stop("dcs")
        put(r.registers, ct2=170)
        for _ in range(3):
            r.gateway.recorder.checkpoint_soon()
            await stepped(r)
        await r.scans(20, "meter1")
    async with plant(path, faults=["dcs:down", "ems:down"]) as r:
        await r.scans(20, "meter1")
    done = cli("audit", "explain", r.db, "--resource", "CC1", "--format", "json")
    lines = json.loads(done.stdout)
    assert {line["name"]: line["value"] for line in lines if line["detail"] == "ok"} == {
        "hdl": 350, "ldl": 250, "send:net_mw": 300,
        "hdl_flags": 4, "ldl_flags": 4, "send:net_mw_flags": 4,
    }  # fmt: skip
