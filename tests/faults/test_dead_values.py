"""Devices that answer with what is no measurement: zeros, old values, or another numbering."""

import asyncio

import pytest

from gateway.modbus.address import Register, Table
from gateway.points.loader import load_map
from gateway.rules.model import Validity
from gateway.tasks import started
from tests.engine.combined_cycle import POINTS, at_ems, plant, put, write_plant
from tests.rig import FAST_SCAN, TEMPLATE, filled, point_at, rig, until, write_map

SCAN = "period_s = 0.05\nstale_s = 1.5\nmonitor_s = 0.1"
OFF_IS_0 = "[status_codes]\nOFF = 0\nON = 1"


def limits(r):
    found = r.rows("SELECT hdl, validity, time_ms FROM limits WHERE resource = 'U1'")
    return [(row["hdl"], row["validity"]) for row in found], [row["time_ms"] for row in found]


@pytest.mark.parametrize("is_away", [False, True])
async def test_a_rebooted_device_is_suspect_until_its_zeros_have_stood(tmp_path, is_away):
    async with rig(write_map(tmp_path, scan=SCAN, more=OFF_IS_0)) as r:
        await r.reaches(235)
        if is_away:
            await r.devices.switch("rtu1:busy", on=True)
            await until(lambda: r.history()[-1] == (None, "NOTVALID"))
        await r.devices.switch("rtu1:all-zero", on=True)
        await r.devices.switch("rtu1:busy", on=False)
        await until(lambda: ("U1", "all_zero") in r.alarms())
        await r.reaches(0, "VALID")
        assert ("U1", "all_zero") not in r.alarms()
    found, times_ms = limits(r)
    assert found[-2:] == [(0, "SUSPECT"), (0, "VALID")] and found.count((0, "VALID")) == 1
    assert times_ms[-1] - times_ms[-2] >= 1_490


async def test_zeros_are_not_doubted_where_a_value_is_left_or_the_unit_was_off(tmp_path):
    async with rig(write_map(tmp_path, scan=FAST_SCAN, more=OFF_IS_0)) as r:
        await r.reaches(235)
        r.registers.set("U1", "status", "OFF")
        r.registers.set("U1", "net_mw", 0)
        await r.reaches(0)
        await r.devices.switch("rtu1:all-zero", on=True)
        await until(lambda: r.history("hsl")[-1][0] == 0)
    assert r.rows("SELECT 1 FROM telemetry WHERE validity != 'VALID'") == []


@pytest.mark.parametrize(("role", "before"), [("regup", 20), ("net_mw", 1.5)])
async def test_an_award_may_end_and_a_trickle_may_stop_on_a_device_of_its_own(
    tmp_path, role, before
):
    template = "".join(row for row in TEMPLATE.splitlines(True) if not row.startswith(f"{role},"))
    other = '[devices.other]\nhost = "127.0.0.1"\nport = 20009'
    points = f"U1,{role},other,0,float32,\n"
    path = write_map(tmp_path, template=template, points=points, scan=FAST_SCAN, more=other)
    async with rig(path) as r:
        for value in (before, 0):
            r.registers.set("U1", role, value)
            await until(lambda value=value: [v for v, _ in r.history(role)][-1:] == [value])
    assert r.history(role)[-1] == (0, "VALID")


async def test_the_doubt_outlasts_a_reload_and_ends_when_values_return(tmp_path):
    async with rig(path := write_map(tmp_path, scan=FAST_SCAN, more=OFF_IS_0)) as r:
        await r.reaches(235)
        await r.devices.switch("rtu1:all-zero", on=True)
        await r.reaches(0, "SUSPECT")
        point_at(path, r.devices)
        old = r.gateway.engine
        assert await r.gateway.reload(path)
        await until(lambda: r.gateway.engine is not old and r.gateway.engine.ready.is_set())
        await r.scans(3)
        assert ("U1", "all_zero") in r.alarms()
        await r.devices.switch("rtu1:all-zero", on=False)
        await r.reaches(235)
        assert ("U1", "all_zero") not in r.alarms()
    assert (0, "VALID") not in limits(r)[0]


async def test_a_rebooted_meter_gives_way_to_its_check_and_a_shared_signal_is_doubted(tmp_path):
    points = POINTS.replace("line,dcs,3", "line,ems,20") + ",signal:spare,ems,21,uint16,,,,,\n"
    async with plant(write_plant(tmp_path, points)) as r:
        r.registers.set(None, "signal:spare", 1)
        await until(lambda: r.rows("SELECT 1 FROM telemetry WHERE value = 1"))
        r.registers.set(None, "signal:spare", 0)
        await r.devices.switch("meter1:all-zero", on=True)
        await r.reaches(351, resource="CC1")
        await r.devices.switch("ems:all-zero", on=True)
        await until(lambda: ("fleet", "all_zero") in r.alarms())
    assert r.history("hsl", "CC1") == [(400, "VALID"), (0, "SUSPECT")]


async def keep_counting(registers):
    while True:
        registers.count()
        await asyncio.sleep(0.02)


async def test_a_stopped_watchdog_makes_its_own_devices_inputs_notvalid(tmp_path):
    points = POINTS + ",watchdog,meter2,9,uint16,,,,,\n,watchdog,dcs,9,uint16,,,,,\n"
    async with (
        plant(write_plant(tmp_path, points, stale_s=1.5)) as r,
        started([keep_counting(r.registers)]),
    ):
        await r.scans(40, "meter2")
        assert r.history("net_mw", "CC1") == [(300, "VALID")]
        await r.devices.switch("meter2:frozen", on=True)
        await until(lambda: at_ems(r)[1] == 0x34)
        assert {name for name, kind in r.alarms() if kind == "watchdog_stopped"} == {"meter2"}
        await r.devices.switch("meter2:frozen", on=False)
        await until(lambda: at_ems(r) == (300, 0x04))
        assert ("meter2", "watchdog_stopped") not in r.alarms()
    lost = r.rows("SELECT DISTINCT role, cause FROM telemetry WHERE value IS NULL ORDER BY role")
    assert [row["role"][7:] for row in lost[1:]] == ["aux", "check", "ct2", "gross"]
    assert lost[0]["cause"] == "gross: ct2: the watchdog of meter2 at holding 9 has stopped"


async def test_a_frozen_value_is_suspect_until_it_moves_and_0_may_stand(tmp_path):
    points = POINTS.replace("meter2,0,int32,0.001,,", "meter2,0,int32,0.001,,0.5")
    async with plant(write_plant(tmp_path, points)) as r:
        await r.reaches(350, "SUSPECT", "CC1")
        assert ("CC1", "frozen_value") in r.alarms()
        put(r.registers, ct2=0)
        await r.reaches(190, "VALID", "CC1")
        await r.scans(20, "meter2")
        assert ("CC1", "frozen_value") not in r.alarms()
    assert r.history("signal:ct2", "CC1") == [(160, "VALID"), (160, "SUSPECT"), (0, "VALID")]


async def test_each_device_has_its_own_status_codes_and_several_for_one_status(tmp_path):
    own = "[devices.rtu1.status_codes]\nON = [1, 4]\nOFF = 0"
    path = write_map(tmp_path, 2, template=TEMPLATE, scan=FAST_SCAN, more=own)
    (warning,) = (w for w in load_map(path).warnings if "status" in w.cause)
    assert "rtu2" in warning.cause and "rtu1" not in warning.cause
    async with rig(path) as r:
        await r.reaches(235)
        for code in (4, 2, 1):
            for station in r.registers.stations.values():
                station.memory.write(Register(Table.HOLDING, 0), code.to_bytes(2))
            await r.scans(3)
            await r.scans(3, "rtu2")
        await until(lambda: r.history("status", "U2")[-1] == ("ONRUC", "VALID"))
        await r.reaches(235)
    assert r.history("status") == [("ON", "VALID"), (None, "NOTVALID"), ("ON", "VALID")]


async def test_a_watchdog_that_had_stopped_is_not_believed_after_a_restart(tmp_path):
    path = write_map(tmp_path, points=",watchdog,rtu1,40,uint16,\n", scan=SCAN)
    async with rig(path, faults=["rtu1:frozen"]) as r:
        await until(lambda: r.rows("SELECT 1 FROM states WHERE value LIKE '%watchdog of rtu1%'"))
    (before,) = r.rows("SELECT max(time_ms) AS ms FROM limits")
    async with rig(path, faults=["rtu1:frozen"]) as r:
        await until(lambda: ("rtu1", "watchdog_stopped") in r.alarms())
        assert not r.rows("SELECT 1 FROM limits WHERE time_ms > ? AND hdl", before["ms"])
        await r.devices.switch("rtu1:frozen", on=False)
        async with started([keep_counting(r.registers)]):
            await r.reaches(235)


async def test_better_flags_do_not_vouch_for_a_slow_value_that_was_read_before_them(tmp_path):
    template = TEMPLATE.replace("quality_address", "quality_address,scan_s")
    template = template.replace("net_mw,2,float32,", "net_mw,2,float32,30")
    template = template.replace("hsl,4,float32,", "hsl,4,float32,30,1")
    registers = filled(path := write_map(tmp_path, template=template, scan=FAST_SCAN))
    registers.set("U1", "hsl", 260.0, Validity.NOTVALID)
    async with rig(path, registers=registers) as r:
        await until(lambda: r.history("hsl"))
        registers.set("U1", "hsl", 300.0, Validity.VALID)
        await r.reaches(235)
    assert r.history("hsl") == [(None, "NOTVALID"), (300, "VALID")]
