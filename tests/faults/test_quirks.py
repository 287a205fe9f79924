"""Devices and converters that depart from the specification, always in the same way."""

import errno
from random import Random

import pytest

from gateway.modbus.address import Span, Table
from gateway.modbus.faults import FramingError
from gateway.modbus.frames import Exchange
from gateway.modbus.requests import read
from gateway.modbus.settings import ModbusDevice
from gateway.sockets import cause_of
from tests.faults.converter import all_valid, converter, polled, with_crc
from tests.rig import EXAMPLE, FAST_SCAN, rig, until, write_map

RTU = 'framing = "rtu"'
QUIRKS = [
    ("swapped-transaction", "", "transaction_id"),
    ("fixed-length", "", "length"),
    ("leading-zero", RTU, "stray_bytes"),
    ("keep-alive=0.1", "", "stray_bytes"),
    ("keep-alive=0.1", RTU, "stray_bytes"),
    ("echo", "", "echo"),
    ("echo", f"{RTU}\nwrite_function = 6", "echo"),
    ("cut-write-reply", "", "write_reply"),
    ("cut-write-reply", RTU, "write_reply"),
    ("short-write-reply", "", "write_reply"),
]


@pytest.mark.parametrize(("fault", "settings", "quirk"), QUIRKS)
async def test_a_tolerated_quirk_costs_nothing_and_lets_no_wrong_value_in(
    tmp_path, fault, settings, quirk
):
    device = f'{settings}\ntolerate = ["{quirk}"]\ntimeout_s = 5\nmax_read = 4'
    async with rig(
        write_map(tmp_path, scan=FAST_SCAN, device=device), faults=[f"rtu1:{fault}"]
    ) as r:
        await until(lambda: len(r.written(60)) > 4)
        await r.reaches(235)
        assert not r.alarms()
    assert r.believed() <= set(EXAMPLE.items())


@pytest.mark.parametrize(("fault", "settings", "quirk"), QUIRKS)
async def test_without_the_setting_the_message_has_the_bytes_and_the_cure(
    tmp_path, fault, settings, quirk
):
    path = write_map(tmp_path, scan=FAST_SCAN, device=f"{settings}\ntimeout_s = 0.2")
    async with rig(path, faults=[f"rtu1:{fault}"]) as r:
        told = await until(lambda: [a.detail for a in r.gateway.alarms if quirk in a.detail])
    assert "(received " in told[0] and f'set tolerate = ["{quirk}"]' in told[0]
    assert r.believed() <= set(EXAMPLE.items())


async def test_a_device_whose_every_reply_is_broken_costs_one_socket_a_try(tmp_path):
    path = write_map(tmp_path, scan=FAST_SCAN, device="one_request_per_point = true")
    async with rig(path, faults=["rtu1:swapped-transaction"], write=False) as r:
        await r.scans(1)
        channel, health = r.unit().link.channel, r.unit().health
        sockets, scans = channel.connections, health.scans
        await r.scans(3)
        assert channel.connections - sockets <= health.scans - scans + 1


@pytest.mark.parametrize("settings", ["", RTU, 'tolerate = ["echo"]'])
async def test_an_echo_with_no_device_behind_it_confirms_no_write(tmp_path, settings):
    """With function 6, a device's reply is the request itself."""
    rtu2 = '[devices.rtu2]\nhost = "127.0.0.1"\nport = 20002\nwrite_function = 6\ntimeout_s = 0.1\n'
    path = write_map(
        tmp_path, points="U1,hdl,rtu2,0,int16,\n", scan=FAST_SCAN, more=rtu2 + settings
    )
    async with rig(path, faults=["rtu2:echo", "rtu2:mute"]) as r:
        await until(lambda: ("rtu2", "device_down") in r.alarms())
        await r.scans(3, "rtu2")
        assert "tolerate" in settings or "came back" in r.unit("rtu2").health.cause
    outcomes = r.rows("SELECT outcome FROM writes WHERE device = 'rtu2'")
    assert outcomes and {"outcome": "ok"} not in outcomes


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
def test_with_every_quirk_tolerated_a_stray_byte_anywhere_gives_the_right_value_or_none(framing):
    quirks = ["transaction_id", "length", "stray_bytes"]
    device = ModbusDevice(host="127.0.0.1", framing=framing, tolerate=quirks)
    random, found = Random(0), 0
    for _ in range(3_000):
        pdu = b"\3\4" + random.randbytes(4)
        frame = with_crc(b"\1" + pdu) if framing == "rtu" else b"\0\7\0\0\0\7\1" + pdu
        at, stray = random.randint(0, len(frame)), bytes([random.choice([0, 1, 3, 0xFE])])
        exchange = Exchange(device, read(Span(Table.HOLDING, 0, 2)), 7)
        try:
            _, reply = exchange.take(frame[:at] + stray + frame[at:])
        except FramingError:
            continue
        found += reply == pdu
        assert reply in (None, pdu) or not reply.startswith(b"\3\4")
    assert found > 100


async def test_a_device_that_ignores_the_catch_up_read_recovers_after_a_miss(tmp_path):
    async with converter(tmp_path) as (device, path), polled(path) as r:
        device.mangle = lambda address, frame: []
        await until(lambda: not all_valid(r))
        device.mangle = lambda address, frame: [frame] if frame[2] == 4 else []
        await until(lambda: all_valid(r))


async def test_a_write_that_is_accepted_is_read_back_and_not_repeated(tmp_path):
    async with rig(write_map(tmp_path, scan=FAST_SCAN, device="refresh_s = 600")) as r:
        await until(lambda: r.written(60))
        (listener,) = r.devices.listeners.values()
        answer = listener.answer

        def accept(unit, pdu, faults):
            reply = answer(unit, pdu, faults)
            return b"\x90\5" if pdu[0] == 16 else reply

        listener.answer = accept
        r.devices.writes.clear()
        r.registers.set("U1", "net_mw", 201.0)
        await until(lambda: r.rows("SELECT 1 FROM writes WHERE value = 236 AND outcome = 'ok'"))
        await r.scans(3)
        assert len(r.written(50)) == 1 and not r.alarms()


async def test_at_unit_255_the_reply_s_unit_is_ignored(tmp_path):
    path = write_map(tmp_path, scan=FAST_SCAN, device="unit = 255")
    async with rig(path, faults=["rtu1:wrong-unit"]) as r:
        await r.reaches(235)


async def test_the_backup_address_is_on_record_and_an_alarm_while_it_is_in_use(tmp_path):
    async with rig(write_map(tmp_path, scan=FAST_SCAN, device="backup_port = 20009")) as r:
        await r.reaches(235)
        device = r.unit().health.device
        await r.devices.switch("rtu1:primary-down", on=True)
        await until(lambda: ("rtu1", "on_backup") in r.alarms())
        await r.devices.switch("rtu1:primary-down", on=False)
        list(r.devices.listeners.values())[1].close()
        await until(lambda: not r.alarms())
        await r.scans(2)
    assert r.events("address_changed") == [
        ("rtu1", f"answers at its backup address, {device.backup}"),
        ("rtu1", f"answers at its main address, {device.endpoint}"),
    ]


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (ConnectionRefusedError(errno.EINVAL, "refused, in Windows' words"), "Connection refused"),
        (OSError(errno.EINVAL, "The network location cannot be reached"), "The network location"),
    ],
)
def test_an_error_as_windows_gives_it_does_not_read_invalid_argument(error, cause):
    error.winerror = 1231
    assert cause_of(error).startswith(cause)
