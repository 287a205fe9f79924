import asyncio
import socket
import ssl

import pytest
import trustme
from hypothesis import given
from hypothesis import strategies as st

from gateway.errors import InputError
from gateway.modbus.address import Register, Table
from gateway.points.loader import load_map
from gateway.rules import Validity
from simulators.devices.registers import Registers
from simulators.devices.requests import answer
from simulators.devices.server import Devices
from simulators.devices.station import Station
from tests.simulators.bench import POINTS, connected, serving, small_map

SECOND_UNIT = '[devices.other]\nhost = "localhost"\nunit = 2\n'


async def test_each_table_is_its_own(tmp_path):
    async with serving(small_map(tmp_path)) as devices, connected(devices) as client:
        devices.registers.set("U1", "has_offer", 1.0)
        assert await client.ask("03 0000 0004") == "03 08 00 03 43 6B 00 00 0B B8"
        assert await client.ask("04 0000 0002") == "04 04 00 00 41 A0"
        assert await client.ask("02 0000 0009") == "02 02 04 00"
        assert await client.ask("01 0000 0009") == "01 02 00 00"
        assert await client.ask("03 FFFF 0001") == "03 02 00 00"


async def test_writes_are_applied_and_recorded(tmp_path):
    async with serving(small_map(tmp_path)) as devices, connected(devices) as client:
        assert devices.registers.get("U1", "hdl") is None
        assert await client.ask("10 000A 0002 04 4382 0000") == "10 00 0A 00 02"
        assert await client.ask("06 000C 0024") == "06 00 0C 00 24"
        assert await client.ask("05 0001 FF00") == "05 00 01 FF 00"
        assert await client.ask("0F 0008 0003 01 05") == "0F 00 08 00 03"
        assert await client.ask("01 0000 000B") == "01 02 02 05"
        assert await client.ask("03 0000 0002") == "03 04 00 03 43 6B"
    assert devices.registers.get("U1", "hdl") == 260
    assert devices.registers.validity("U1", "hdl") is Validity.SUSPECT
    assert devices.writes[0] == ("rtu", 16, Register(Table.HOLDING, 10), b"\x43\x82\0\0", True)
    assert [write.function for write in devices.writes] == [16, 6, 5, 15]


async def test_unsound_requests_get_the_exceptions_of_the_specification(tmp_path):
    async with serving(small_map(tmp_path)) as devices, connected(devices) as client:
        assert await client.ask("11") == "91 01"
        assert await client.ask("03 FFFF 0002") == "83 02"
        assert await client.ask("03 0000 007E") == "83 03"
        assert await client.ask("03 0000 0000") == "83 03"
        assert await client.ask("05 0001 0001") == "85 03"
        assert await client.ask("10 000A 0002 02 0001") == "90 03"
        assert await client.ask("03 0000 0001", unit=9) == "83 0B"
    assert not devices.writes


@given(st.sampled_from([1, 2, 3, 4, 5, 6, 15, 16, 43]), st.binary(max_size=12))
def test_any_request_gets_an_answer(function, rest):
    reply = answer(Station("rtu"), bytes([function]) + rest, [], lambda write: None)
    assert reply[0] & 0x7F == function


async def test_rtu_framing_with_a_request_in_pieces(tmp_path):
    path = small_map(tmp_path, device='framing = "rtu"')
    async with serving(path) as devices, connected(devices) as client:
        client.writer.write(bytes.fromhex("01 03 0000 0001 840A 01 03"))
        assert await client.take(7) == "01 03 02 00 03 F8 45"
        client.writer.write(bytes.fromhex("0000 0001 840A"))
        assert await client.take(7) == "01 03 02 00 03 F8 45"


@pytest.mark.parametrize(
    ("columns", "value", "words"),
    [
        ("float32,DCBA,,", 235.0, "0000 6B43"),
        ("float32,BADC,,", 235.0, "6B43 0000"),
        ("float64,CDAB,,", 235.0, "0000 0000 6000 406D"),
        ("int16,,0.1,", -10.0, "FF9C"),
        ("uint32,CDAB,0.001,", 235.0, "95F8 0003"),
        ("int64,,,", -2.0, "FFFF FFFF FFFF FFFE"),
        ("uint16,,,100", 235.0, "00EB"),
        ("float32,,,", None, "7FC0 0000"),
        ("int16,,,", 40_000.0, "8000"),
    ],
)
def test_values_are_held_as_the_map_says(tmp_path, columns, value, words):
    points = f"resource,role,device,address,type,order,scale,max\nU1,net_mw,rtu,0,{columns}\n"
    constants = 'status = "ON", hsl = 300, lsl = 0, ramp_up = 1'
    registers = Registers(load_map(small_map(tmp_path, points, constants=constants)))
    registers.set("U1", "net_mw", value)
    held = registers.stations["rtu"].memory.read(Register(Table.HOLDING, 0), len(words.split()))
    assert held == bytes.fromhex(words)


async def test_bits_and_flags_share_their_registers(tmp_path):
    points = POINTS.replace("discrete,2,bool,,,", "holding,4,bool,,,3").replace("7FFF,", "7FFF,6")
    path = small_map(tmp_path, points + "U1,nfrc,rtu,holding,4,bool,,,15,,\n")
    async with serving(path) as devices, connected(devices) as client:
        devices.registers.set("U1", "has_offer", 1.0)
        devices.registers.set("U1", "nfrc", 1.0)
        devices.registers.set("U1", "hsl", 300.0, Validity.SUSPECT)
        devices.registers.set("U1", "net_mw", 200.0, Validity.HELD)
        assert await client.ask("03 0004 0003") == "03 06 80 08 00 00 00 20"
        devices.registers.set("U1", "has_offer", 0.0)
        devices.registers.set("U1", "hsl", 300.0)
        assert await client.ask("03 0004 0003") == "03 06 80 00 00 00 00 10"


async def test_status_takes_the_maps_own_numbers(tmp_path):
    path = small_map(tmp_path, more="[status_codes]\nOFF = 0\nON = 1\n")
    async with serving(path) as devices, connected(devices) as client:
        assert await client.ask("03 0000 0001") == "03 02 00 01"
        devices.registers.set("U1", "status", "ONTEST")
        assert await client.ask("03 0000 0001") == "03 02 00 02"
        assert devices.registers.get("U1", "status") is None


async def test_a_port_closes_with_its_last_unit(tmp_path):
    async with serving(small_map(tmp_path, more=SECOND_UNIT)) as devices:
        async with connected(devices) as client:
            await client.ask("10 000A 0002 04 4382 0000")
            await devices.stop("rtu")
            assert await client.is_ignored("03 0000 0001")
            assert await client.ask("03 0000 0001", unit=2) == "03 02 00 00"
            await devices.stop("other")
            assert await client.is_closed()
        with pytest.raises(ConnectionRefusedError):
            await asyncio.open_connection(*devices.point_map.settings.devices["rtu"].endpoint)
        await devices.start("rtu")
        async with connected(devices) as client:
            assert await client.ask("03 0000 0001") == "03 02 00 03"
            assert await client.ask("03 000A 0001") == "03 02 00 00"


async def test_the_backup_address_has_the_same_memory(tmp_path):
    async with (
        serving(small_map(tmp_path, device="backup_port = 503")) as devices,
        connected(devices) as main,
        connected(devices, backup=True) as backup,
    ):
        await main.ask("06 000C 0004")
        await devices.switch("rtu:primary-down", on=True)
        assert await main.is_closed()
        assert await backup.ask("03 000C 0001") == "03 02 00 04"


async def test_tls(tmp_path):
    authority = trustme.CA()
    ours, theirs = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context()
    authority.issue_cert("127.0.0.1").configure_cert(ours)
    authority.configure_trust(theirs)
    path = small_map(tmp_path, device="tls = {}")
    async with serving(path, tls=ours) as devices, connected(devices, ssl=theirs) as client:
        assert await client.ask("03 0000 0001") == "03 02 00 03"


async def test_a_port_in_use_is_bad_input(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        path = small_map(tmp_path, device=f"port = {port}")
        with pytest.raises(InputError, match=f"map.toml:5: rtu: cannot listen on 127.0.0.1:{port}"):
            await Devices(Registers(load_map(path)), path=path).__aenter__()
