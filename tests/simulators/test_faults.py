import asyncio
from contextlib import suppress
from math import inf

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simulators.devices.faults import FAULTS, Fault, parse_fault
from tests.rig import until
from tests.simulators.bench import PEER, POINTS, connected, serving, small_map

STATUS, ON = "03 0000 0001", "03 02 00 03"
MW, HDL = "03 0001 0002", "10 000A 0002 04 4382 0000"


@pytest.fixture
async def devices(tmp_path):
    async with serving(small_map(tmp_path)) as devices:
        yield devices


@pytest.fixture
async def client(devices):
    async with connected(devices) as client:
        yield client


@pytest.mark.parametrize(
    ("fault", "request_", "reply"),
    [
        ("short-reply", "03 0000 0004", ON),
        ("long-reply", STATUS, "03 04 00 03 00 00"),
        ("wrong-function", STATUS, "04 02 00 03"),
        ("busy", STATUS, "83 06"),
        ("exception=10", HDL, "90 0A"),
        ("refuse=2", "03 0000 0003", "83 02"),
        ("no-gaps", "03 0003 0002", "83 02"),
        ("max-read=3", "03 0000 0004", "83 03"),
        ("one-point", "03 0000 0003", "83 02"),
        ("shifted", "03 0000 0003", "03 06 00 00 00 03 43 6B"),
        ("shifted=-1", "03 0000 0002", "03 04 43 6B 00 00"),
        ("only-function=6", HDL, "90 01"),
        ("only-function=16", "06 000C 0004", "86 01"),
        ("read-only", HDL, "90 04"),
        ("wrong-echo", HDL, "10 00 0B 00 02"),
        ("no-data", MW, "03 04 7F C0 00 00"),
        ("no-data=-inf", MW, "03 04 FF 80 00 00"),
        ("no-data=0x80000000,point=regup", "04 0000 0002", "04 04 00 00 80 00"),
        ("no-data,point=u1.HSL", "03 0003 0001", "03 02 7F FF"),
        ("stuck=260", MW, "03 04 43 82 00 00"),
        ("stuck=OFF,point=status", STATUS, "03 02 00 0D"),
        ("all-zero", "03 0000 0004", "03 08 00 00 00 00 00 00 00 00"),
        ("short-write-reply", HDL, "10 00 0A"),
        ("swapped-words", MW, "03 04 00 00 43 6B"),
        ("swapped-bytes", MW, "03 04 6B 43 00 00"),
        ("flags=suspect", "03 0006 0001", "03 02 00 20"),
    ],
)
async def test_a_fault_changes_the_reply_until_it_ends(devices, client, fault, request_, reply):
    sound = await client.ask(request_)
    await devices.switch(f"rtu:{fault}", on=True)
    assert await client.ask(request_) == reply != sound
    await devices.switch(f"rtu:{fault}", on=False)
    assert await client.ask(request_) == sound


@pytest.mark.parametrize("fault", ["refuse=3", "no-gaps", "max-read=2", "one-point", "read-only"])
async def test_a_choosy_device_still_answers_what_suits_it(devices, client, fault):
    await devices.switch(f"rtu:{fault}", on=True)
    assert await client.ask(MW) == "03 04 43 6B 00 00"


async def test_a_restart_is_busy_on_the_same_socket_and_then_blank(devices, client):
    await client.ask(HDL)
    await devices.switch("rtu:restart", on=True)
    assert (await client.ask(MW), await client.ask(HDL)) == ("83 06", "90 06")
    await devices.switch("rtu:restart", on=False)
    assert await client.ask("03 000A 0002") == "03 04 00 00 00 00"


async def test_a_converter_with_no_device_behind_it_returns_the_request(devices, client):
    for fault in ("echo", "mute"):
        await devices.switch(f"rtu:{fault}", on=True)
    assert await client.ask("06 000C 0004") == "06 00 0C 00 04"
    assert not devices.writes


async def test_a_write_is_taken_though_its_reply_is_cut(devices, client):
    await devices.switch("rtu:cut-write-reply", on=True)
    client.send(HDL)
    assert await client.take(10) == "00 07 00 00 00 06 01 10 00 0A"
    assert await client.ask("03 000A 0002") == "03 04 43 82 00 00"


async def test_keep_alive_bytes_come_unasked_on_old_sockets_and_new(devices, client):
    await client.ask(MW)
    await devices.switch("rtu:keep-alive=0.01", on=True)
    async with connected(devices) as second:
        assert (await client.take(2), await second.take(2)) == ("FE FE", "FE FE")


async def test_a_zero_comes_before_an_rtu_frame(tmp_path):
    path = small_map(tmp_path, device='framing = "rtu"')
    async with serving(path) as devices, connected(devices) as client:
        await devices.switch("rtu:leading-zero", on=True)
        client.writer.write(bytes.fromhex("01 03 0000 0001 840A"))
        assert await client.take(8) == "00 01 03 02 00 03 F8 45"


@pytest.mark.parametrize(
    ("fault", "frame"),
    [
        ("wrong-unit", "00 07 00 00 00 05 02 03 02 00 03"),
        ("wrong-transaction", "00 08 00 00 00 05 01 03 02 00 03"),
        ("wrong-transaction=0", "00 00 00 00 00 05 01 03 02 00 03"),
        ("cut-short", "00 07 00 00 00"),
        ("echo", "00 07 00 00 00 06 01 03 00 00 00 01 00 07 00 00 00 05 01 03 02 00 03"),
        ("swapped-transaction", "07 00 00 00 00 05 01 03 02 00 03"),
        ("fixed-length", "00 07 00 00 00 06 01 03 02 00 03"),
        ("fragments", "00 07 00 00 00 05 01 03 02 00 03"),
        ("duplicate", "00 07 00 00 00 05 01 03 02 00 03 00 07 00 00 00 05 01 03 02 00 03"),
    ],
)
async def test_spoilt_frames(devices, client, fault, frame):
    await devices.switch(f"rtu:{fault}", on=True)
    client.send(STATUS)
    assert await client.take(len(frame.split())) == frame
    await devices.switch(f"rtu:{fault}", on=False)
    assert await client.ask(STATUS) == ON


async def test_garbage_replaces_a_reply_and_noise_precedes_one(devices, client):
    await devices.switch("rtu:garbage", on=True)
    client.send(STATUS)
    assert not (await client.take(11)).startswith("00 07")
    await devices.switch("rtu:garbage", on=False)
    await devices.switch("rtu:noise", on=True)
    client.send(STATUS)
    await client.take(3)
    assert await client.reply() == (7, 1, ON)


async def test_bad_crc(tmp_path):
    path = small_map(tmp_path, device='framing = "rtu"')
    async with serving(path) as devices, connected(devices) as client:
        await devices.switch("rtu:bad-crc", on=True)
        client.writer.write(bytes.fromhex("01 03 0000 0001 840A"))
        assert await client.take(7) == "01 03 02 00 43 F8 45"


async def test_a_late_reply_holds_up_those_behind_it(devices, client):
    await devices.switch("rtu:late=0.05,every=2", on=True)
    began = asyncio.get_running_loop().time()
    for transaction in (1, 2, 3):
        client.send(STATUS, transaction=transaction)
    assert [(await client.reply())[0] for _ in range(3)] == [1, 2, 3]
    assert asyncio.get_running_loop().time() - began >= 0.049


async def test_every_counts_the_requests_that_a_fault_acts_on(devices, client):
    await devices.switch("rtu:ignore-writes,every=2", on=True)
    for low_byte in ("01", "02", "03", "04"):
        assert await client.ask(f"06 000C 00{low_byte}") == f"06 00 0C 00 {low_byte}"
        held = await client.ask("03 000C 0001")
    assert held == "03 02 00 03"
    assert [write.applied for write in devices.writes] == [True, False, True, False]


@pytest.mark.parametrize("fault", ["mute", "connect-pause=60", "request-pause=60"])
async def test_silences(devices, client, fault):
    await client.ask(STATUS)
    await devices.switch(f"rtu:{fault}", on=True)
    assert await client.is_ignored(STATUS)


async def test_frozen_and_restless_inputs(devices, client):
    await devices.switch("rtu:frozen", on=True)
    devices.registers.set("U1", "net_mw", 200.0)
    assert await client.ask(MW) == "03 04 43 6B 00 00"
    await devices.switch("rtu:frozen", on=False)
    await devices.switch("rtu:restless", on=True)
    assert {await client.ask(MW), await client.ask(MW)} == {
        "03 04 43 48 00 00",
        "03 04 43 4A 00 00",
    }


async def test_a_value_that_an_exponent_pushed_out_of_range_comes_back(tmp_path):
    points = POINTS.replace("quality_address", "quality_address,scale_address")
    points = points.replace("int16,,0.1,,0x7FFF,", "int16,,,,0x7FFF,,4")
    async with serving(small_map(tmp_path, points)) as devices:
        await devices.switch("rtu:exponent=-1", on=True)
        assert devices.registers.get("U1", "hsl") is None
        await devices.switch("rtu:exponent=-1", on=False)
        assert devices.registers.get("U1", "hsl") == 300


async def test_a_peer_stays_down_until_the_last_of_its_outages_ends(tmp_path):
    path = small_map(tmp_path, POINTS + "U1,base_point,ercot,,BP,RealQ,,,,,\n", more=PEER)
    async with serving(path) as devices:
        centre = devices.registers.centres["ercot"]
        for fault in ("ercot:down,to=60", "ercot:down,from=10,to=20"):
            await devices.switch(fault, on=True)
        await devices.switch("ercot:down,from=10,to=20", on=False)
        assert centre.is_down
        await devices.switch("ercot:down,to=60", on=False)
        assert not centre.is_down


@pytest.mark.parametrize("fault", ["half-open", "idle-drop=0"])
async def test_an_old_socket_stays_open_and_mute(devices, client, fault):
    await client.ask(STATUS)
    await devices.switch(f"rtu:{fault}", on=True)
    client.send(STATUS)
    (listener,) = devices.listeners.values()
    await until(lambda: all(connection.mute for connection in listener.connections))
    await devices.switch(f"rtu:{fault}", on=False)
    client.send(STATUS)
    async with connected(devices) as fresh:
        assert await fresh.ask(STATUS) == ON
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(client.reader.read(1), 0.02)


async def test_one_connection_and_disconnect(devices, client):
    await client.ask(STATUS)
    await devices.switch("rtu:one-connection", on=True)
    async with connected(devices) as second:
        assert await second.is_closed()
    assert await client.ask(STATUS) == ON
    await devices.switch("rtu:disconnect", on=True)
    client.send(STATUS)
    assert await client.is_closed()


async def test_faults_keep_their_times(devices, client):
    faults = [parse_fault("all:busy,to=0.01"), parse_fault("RTU:stuck=260,from=0.02")]
    devices.begin_with(faults)
    assert await client.ask(MW) == "83 06"
    await devices.play(faults)
    assert await client.ask(MW) == "03 04 43 82 00 00"


async def test_a_write_outside_the_map_is_reported(client, caplog):
    await client.ask("10 000A 0003 06 0000 0000 0000")
    assert not caplog.text
    await client.ask("10 000C 0002 04 0000 0000")
    assert "holding 13 was written, and is no output of the map" in caplog.text


def test_syntax():
    assert parse_fault("a:b:Late=0.3, from=2m,to=150 ,every=10") == Fault(
        "a:b", "late", 0.3, 120, 150, 10
    )
    assert parse_fault("rtu:refuse=0xA95") == Fault("rtu", "refuse", 2709, 0, inf)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mute", "is not of the form DEVICE:FAULT"),
        ("rtu:mtue", "did you mean 'mute'"),
        ("rtu:refuse", "written refuse=ADDRESS"),
        ("rtu:mute=3", "written mute"),
        ("rtu:late=-1", "not a duration"),
        ("rtu:mute,from=9,to=3", "later than from"),
        ("rtu:mute,form=9", "did you mean 'from'"),
        ("rtu:down,every=2", "takes no every"),
        ("rtu:mute,point=hsl", "takes no point"),
        ("rut:mute", "did you mean 'rtu'"),
        ("rtu:bad-crc", "rtu has tcp framing"),
        ("rtu:primary-down", "no backup address"),
        ("rtu:frozen,point=U2.hsl", "no input 'U2.hsl'"),
        ("rtu:no-data=nan,point=hsl", "int16, which has no nan"),
        ("rtu:no-data=0x8000", "takes 8 hex digits"),
        ("rtu:stuck=4000,point=hsl", "cannot hold 4000"),
        ("rtu:flags=held,point=hsl", "quality_address"),
    ],
)
async def test_a_fault_that_cannot_be_played_says_why(devices, text, cause):
    with pytest.raises(ValueError, match=cause):
        devices.resolve(parse_fault(text))


@given(st.sampled_from(list(FAULTS)), st.text("=,:.-0123456789xeinfromtvy ", max_size=20))
def test_any_text_is_a_fault_or_a_clear_error(name, rest):
    with suppress(ValueError):
        fault = parse_fault(f"rtu:{name}{rest}")
        assert 0 <= fault.start_s < fault.end_s
