"""Flags and heartbeat never vouch for a value that a restart or a new map has taken away."""

import asyncio

import pytest

from gateway.modbus.address import Register, Table
from gateway.points.loader import load_map
from gateway.service import running
from tests.engine.wall import stepped
from tests.rig import FAST_SCAN, Rig, devices_of, filled, point_at, rig, until, write_map

# No refresh comes within a test, so only the gateway's own vigilance can make a value good.
NO_REFRESH = "refresh_s = 600"
HASL = "U1,hasl,rtu1,70,float32,72\n"


def taken(r):
    """Each register that the device has taken a write of, in order."""
    writes = (write for write in r.devices.writes if write.applied)
    return [w.at.address + n for w in writes for n in range(len(w.data) // 2)]


@pytest.mark.parametrize("fault", ["restart", "exception=4", "exception=2", "exception=11"])
async def test_a_plc_that_restarts_behind_its_card_gets_its_values_first(tmp_path, fault):
    async with rig(write_map(tmp_path, scan=FAST_SCAN, device=NO_REFRESH)) as r:
        await until(lambda: r.registers.get(None, "heartbeat"))
        await r.devices.switch(f"rtu1:{fault}", on=True)
        r.registers.stations["rtu1"].forget_outputs()
        await until(lambda: ("rtu1", "device_down") in r.alarms())
        r.devices.writes.clear()
        await r.devices.switch(f"rtu1:{fault}", on=False)
        await until(lambda: 60 in taken(r))
        await r.reaches(235)
    order = taken(r)
    assert order.index(50) < order.index(54) < order.index(60)


async def test_a_device_that_closes_the_socket_at_every_second_request_gets_its_heartbeat(tmp_path):
    path = write_map(tmp_path, scan=FAST_SCAN, device="max_write = 2")
    async with rig(path, faults=["rtu1:disconnect,every=2"]) as r:
        await until(lambda: len(r.written(60)) > 1)
        assert r.at_plant() == (235, "VALID")


async def test_an_output_that_is_dropped_while_its_device_is_away_is_flagged_on_its_return(
    tmp_path,
):
    path = write_map(tmp_path, points=HASL, scan=FAST_SCAN)
    async with rig(path) as r:
        await until(lambda: r.at_plant(role="hasl") == (250, "VALID"))
        await r.devices.switch("rtu1:exception=11", on=True)
        point_at(write_map(tmp_path, scan=FAST_SCAN), r.devices)
        assert await r.gateway.reload(path)
        await until(lambda: ("rtu1", "outputs_unflagged") in r.alarms())
        r.devices.writes.clear()
        await r.devices.switch("rtu1:exception=11", on=False)
        await until(lambda: 60 in taken(r) and not r.alarms())
        assert r.at_plant(role="hasl") == (250, "NOTVALID")
    assert taken(r).index(72) < taken(r).index(60)
    assert [detail for _, detail in r.events("outputs_dropped")] == [
        "not yet flagged NOTVALID: HASL_U1 at holding 70",
        "flagged NOTVALID: HASL_U1 at holding 70",
    ]


@pytest.mark.parametrize("forget", [False, True])
async def test_a_device_that_leaves_the_map_is_flagged_however_many_starts_later(tmp_path, forget):
    path = write_map(tmp_path, 2, scan=FAST_SCAN)
    async with devices_of(path) as devices:
        async with running(load_map(path)) as service:
            await Rig(devices, service).reaches(235, resource="U2")
        await devices.switch("rtu2:exception=11", on=True)
        point_at(write_map(tmp_path, scan=FAST_SCAN), devices)
        async with running(load_map(path)) as service:
            await until(lambda: ("rtu2", "outputs_unflagged") in Rig(devices, service).alarms())
        await devices.switch("rtu2:exception=11", on=False)
        async with running(load_map(path), forget=forget) as service:
            r = Rig(devices, service)
            await r.scans(3)
            await r.reaches(235, "VALID" if forget else "NOTVALID", "U2")
            listener = list(devices.listeners.values())[1]
            await until(lambda: not listener.connections and not r.alarms())


async def test_a_register_that_was_never_written_is_not_flagged(tmp_path):
    path = write_map(tmp_path, points=HASL, scan=FAST_SCAN)
    async with rig(path, faults=["rtu1:down"]) as r:
        await until(lambda: ("rtu1", "device_down") in r.alarms())
        point_at(write_map(tmp_path, scan=FAST_SCAN), r.devices)
        assert await r.gateway.reload(path)
        await until(lambda: len(r.events("map_loaded")) == 2)
        await r.devices.start("rtu1")
        await until(lambda: 60 in taken(r))
    assert 72 not in taken(r)


async def test_a_dropped_register_that_the_device_no_longer_has_is_given_up(tmp_path):
    path = write_map(tmp_path, points=HASL, scan=FAST_SCAN)
    async with rig(path) as r:
        await until(lambda: r.at_plant(role="hasl") == (250, "VALID"))
        await r.devices.switch("rtu1:refuse=72", on=True)
        point_at(write_map(tmp_path, scan=FAST_SCAN), r.devices)
        assert await r.gateway.reload(path)
        await until(lambda: r.events("outputs_dropped"))
        r.devices.writes.clear()
        await until(lambda: 60 in taken(r) and not r.alarms())


async def test_a_restart_goes_on_from_the_heartbeat_that_the_device_holds(tmp_path):
    path = write_map(tmp_path, scan=FAST_SCAN)
    registers = filled(path)
    beat = registers._point(None, "heartbeat", None).address.register
    registers.stations["rtu1"].receive(beat, (1_000).to_bytes(2))
    async with rig(path, registers=registers) as r:
        await until(lambda: len(r.written(60)) > 1)
        assert not r.alarms()
    first, second = (int(count, 16) for count in r.written(60)[:2])
    assert 1_000 < first < second < 1_010


async def test_beats_planned_while_the_heartbeat_is_read_do_not_set_it_back(tmp_path):
    """The device is so slow that the next beats are planned before it says where it stands."""
    path = write_map(tmp_path, scan=FAST_SCAN, device="timeout_s = 20")
    registers = filled(path)
    registers.stations["rtu1"].memory.write(Register(Table.HOLDING, 60), (500).to_bytes(2))
    async with rig(path, registers=registers) as r:
        ask = r.unit().link.channel.ask

        async def slowly(health, request, *more):
            if request.is_read and request.span.address == 60:
                r.modbus.scanned(r.unit(), [])
                await stepped(r)
            return await ask(health, request, *more)

        r.unit().link.channel.ask = slowly
        await until(lambda: r.written(60))
        assert 500 < int(r.written(60)[0], 16) < 510


async def test_two_gateways_on_one_device_both_say_so_until_one_stops(tmp_path):
    def another(devices):
        (folder := tmp_path / "other").mkdir()
        point_at(path := write_map(folder, scan=FAST_SCAN, device="refresh_s = 0.2"), devices)
        return running(load_map(path))

    alarm = ("rtu1", "other_writer")
    async with rig(write_map(tmp_path, scan=FAST_SCAN, device="refresh_s = 0.2")) as r:
        await until(lambda: r.written(60))
        async with another(r.devices) as service:
            waits = (until(lambda g=g: alarm in g.alarms()) for g in (r, Rig(r.devices, service)))
            await asyncio.gather(*waits)
        await until(lambda: not r.alarms())
