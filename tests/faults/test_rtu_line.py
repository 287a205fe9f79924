"""RTU framing has no transaction id. These are the ways in which a reply can fit another read."""

from random import Random

import pytest

from gateway.door import Health
from gateway.modbus.address import Span, Table
from gateway.modbus.channel import Channel
from gateway.modbus.faults import DeviceError
from gateway.modbus.requests import read
from gateway.points.loader import load_map
from tests.faults.converter import all_valid, converter, polled, with_crc
from tests.rig import edit, until


def test_the_converter_s_crc_is_that_of_the_modbus_specification():
    assert with_crc(bytes.fromhex("0207")).hex() == "02074112"


@pytest.mark.parametrize("whole_values_only", [False, True])
@pytest.mark.parametrize("missed", [1, 3])
async def test_late_replies_that_reach_a_new_socket_land_nowhere(
    tmp_path, missed, whole_values_only
):
    async with converter(tmp_path) as (device, path), polled(path) as r:
        device.whole_values_only = whole_values_only
        device.flowing.clear()
        await until(lambda: r.unit().health.errors["no_answer"] >= missed)
        asked = len(device.asked)
        await until(lambda: len(device.asked) > asked)
        device.flowing.set()
        await until(lambda: not all_valid(r) or r.history("hsl")[1:])
        await r.scans(2)
        await until(lambda: all_valid(r))


async def test_a_reply_that_is_repeated_is_not_taken_for_the_next_one(tmp_path):
    async with converter(tmp_path) as (device, path), polled(path) as r:
        device.mangle = lambda address, frame: [frame, frame] if address == 20 else [frame]
        await r.scans(4)
        assert r.unit().health.errors
        device.mangle = lambda address, frame: [frame]
        await r.scans(2)
        await until(lambda: all_valid(r))


async def test_a_reply_that_is_on_its_way_during_a_reload_lands_nowhere(tmp_path):
    async with converter(tmp_path) as (device, path):
        edit(path, "timeout_s = 0.1", "timeout_s = 10")
        async with polled(path) as r:

            def stall_at_hsl(address, frame):
                if address == 20:
                    device.flowing.clear()
                return [frame]

            device.mangle = stall_at_hsl
            await until(lambda: not device.flowing.is_set())
            device.mangle, asked = lambda address, frame: [frame], len(device.asked)
            assert await r.gateway.reload(path)
            await until(lambda: len(device.asked) > asked)
            device.flowing.set()
            await until(lambda: all_valid(r))


async def test_a_late_reply_of_another_unit_is_passed_over(tmp_path):
    stray = with_crc(bytes.fromhex("02 03 04 4479c000"))
    async with converter(tmp_path) as (device, path), polled(path) as r:
        device.mangle = lambda address, frame: [stray, frame]
        await r.scans(3)
        await until(lambda: all_valid(r))


async def test_any_bytes_for_a_reply_are_a_device_error(tmp_path, caplog):
    """Every function code, since the framer sizes a frame by it, and some it may stumble on."""
    random = Random(1)
    async with converter(tmp_path) as (device, path):
        settings = load_map(path).settings.devices["rtu1"].model_copy(update={"timeout_s": 0.005})
        for function in [*range(48), 0x80, 0x83, 0xFF]:
            channel, health = Channel(settings), Health("", settings, settings.endpoint)
            junk = bytes([1, function]) + random.randbytes(random.choice([2, 3, 7, 12]))
            device.mangle = lambda address, frame, junk=junk: [junk]
            with pytest.raises(DeviceError):
                await channel.ask(health, read(Span(Table.HOLDING, 10, 2)))
            channel.close()
    assert not [record for record in caplog.records if record.exc_info]
