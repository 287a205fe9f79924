"""Exponent registers, the rarer types and vendors' columns, from the socket to the limit."""

import asyncio
import json

import pytest

from gateway.modbus.address import Register, Table
from tests.rig import FAST_SCAN, filled, point_at, rig, until, write_map

# In watts, as in SunSpec. HDL is net_mw + 50.
TEMPLATE = """role,address,type,scale,scale_address,quality_address
status,0,uint16,,,
net_mw,2,int16,0.000001,20,
hsl,4,float32,,,
lsl,6,float32,,,
ramp_up,30,float32,,,
hdl,50,float32,,,54
"""
SCALED_HDL = TEMPLATE.replace("hdl,50,float32,,,54", "hdl,50,int16,0.000001,56,54")


def plant(folder, template=TEMPLATE, **parts):
    return write_map(folder, template=template, scan=FAST_SCAN, **parts)


def put(r, address, words):
    memory = r.registers.stations["rtu1"].memory
    memory.write(Register(Table.HOLDING, address), bytes.fromhex(words))


def net_mw_ever(r):
    return {value for role, value in r.believed() if role == "net_mw"}


async def test_a_value_follows_its_exponent(cli, tmp_path):
    async with rig(plant(tmp_path)) as r:
        await r.reaches(250)
        for exponent, raw in (("0005", "0708"), ("0004", "4650")):  # 1800 and 18000
            put(r, 20, exponent)
            put(r, 2, raw)
            await r.scans(3)
            await r.reaches(230)
        r.registers.set("U1", "hsl", 290.0)
        await until(lambda: (290, "VALID") in r.history("hsl"))
        explained = cli("audit", "explain", r.db, "--resource", "U1").stdout
        assert "scale 1e-06, exponent in holding 20); the exponent was 4" in explained
        assert cli("audit", "replay", r.db).exit_code == 0
        assert not [role for role, _ in r.believed() if "exponent" in role]
        put(r, 20, "8000")
        await until(lambda: r.at_plant()[1] == "NOTVALID")
        assert r.input("net_mw").judged.cause == "the device marks its exponent as invalid"
        assert net_mw_ever(r) == {200, 180}


@pytest.mark.parametrize(
    ("device", "faults"),
    [("", []), ("max_read = 19", []), ("", ["rtu1:refuse=25"]), ("", ["rtu1:max-read=19"])],
)
async def test_an_exponent_that_alternates_always_gives_the_same_value(tmp_path, device, faults):
    async with rig(plant(tmp_path, device=device), faults=["rtu1:restless-exponent", *faults]) as r:
        await r.reaches(250)
        await r.scans(6)
        assert r.history()[-1] == (200, "VALID")
        assert net_mw_ever(r) == {200}


@pytest.mark.parametrize(
    ("device", "faults"),
    [
        ("max_gap = 0", []),
        ("one_request_per_point = true", []),
        ("max_read = 8", []),
        ("", ["rtu1:no-gaps"]),
        ("", ["rtu1:refuse=10"]),
    ],
)
async def test_read_apart_a_value_is_right_or_missed(tmp_path, device, faults):
    async with rig(plant(tmp_path, device=device), faults=faults) as r:
        await r.reaches(250)
        await r.devices.switch("rtu1:restless-exponent", on=True)
        await r.reaches(250, "SUSPECT")
        await r.scans(4)
        await r.devices.switch("rtu1:restless-exponent", on=False)
        await r.devices.switch("rtu1:exponent", on=True)
        await r.reaches(250)
        assert net_mw_ever(r) == {200}


async def test_a_refused_exponent_is_not_taken_to_be_the_last_one(tmp_path):
    async with rig(plant(tmp_path)) as r:
        await r.reaches(250)
        for fault in ("refuse=20", "exponent"):
            await r.devices.switch(f"rtu1:{fault}", on=True)
        await r.reaches(250, "SUSPECT")
        await until(lambda: "its exponent: exception 2" in r.input("net_mw").judged.cause)
        assert net_mw_ever(r) == {200}


async def test_an_output_is_written_again_when_its_exponent_changes(tmp_path):
    async with rig(plant(tmp_path, SCALED_HDL)) as r:
        await r.reaches(250)
        await r.devices.switch("rtu1:exponent", on=True)
        await r.reaches(250)
        assert set(r.written(50)) == {"09C4", "00FA"}  # 2500 and 250
        assert {row["value"] for row in r.rows("SELECT * FROM writes WHERE role = 'hdl'")} == {250}


async def test_an_exponent_that_changes_after_the_scan_stops_the_write(tmp_path):
    async with rig(plant(tmp_path, SCALED_HDL)) as r:
        await r.reaches(250)
        station = r.unit()
        exponent = r.registers.stations["rtu1"].exponents[Register(Table.HOLDING, 56)]
        post = station.post

        def change_it_first(block, commands):
            if any(command.values == [230] for command in commands):
                exponent.set(6)
            post(block, commands)

        station.post = change_it_first
        r.registers.set("U1", "net_mw", 180.0)
        await r.reaches(230)
        assert set(r.written(50)) == {"09C4", "00E6"}  # 2500 and 230, but never 2300


@pytest.mark.parametrize("parity", [0, 1])
async def test_an_output_under_an_alternating_exponent_is_never_vouched_for(tmp_path, parity):
    path = plant(tmp_path, SCALED_HDL)
    registers = filled(path)
    registers.stations["rtu1"].requests = parity
    async with rig(path, registers=registers, faults=["rtu1:restless-exponent"]) as r:
        await r.scans(12)
        assert set(r.written(54)) == {"0034"}
        assert not r.written(60)


@pytest.mark.parametrize("spoil", ["refuse=56", "0x8000"])
async def test_an_output_is_not_written_under_an_unknown_exponent(tmp_path, spoil):
    path = plant(tmp_path, SCALED_HDL)
    registers = filled(path)
    if spoil == "0x8000":
        registers.stations["rtu1"].memory.write(Register(Table.HOLDING, 56), b"\x80\0")
    async with rig(path, registers=registers, faults=[f"rtu1:{spoil}"] * ("=" in spoil)) as r:
        await r.reaches(None, "NOTVALID")
        await until(lambda: any("exponent" in alarm.detail for alarm in r.gateway.alarms))
        assert not r.written(50)


@pytest.mark.parametrize(
    ("type", "scale", "words", "mw"),
    [
        ("sm16", 0.01, "81F4", -5),
        ("bcd16", 0.1, "1234", 123.4),
        ("mod10k32", 0.001, "000C 0159", 120.345),
    ],
)
async def test_the_rarer_types(tmp_path, type, scale, words, mw):
    async with rig(plant(tmp_path, TEMPLATE.replace("int16,0.000001,20", f"{type},{scale},"))) as r:
        put(r, 2, words)
        await until(lambda: r.history()[-1:] == [(mw, "VALID")])


VENDOR = """role,address,type,Gain,Units
status,40001,uint16,1,
net_mw,40003,int32,10,kW
hsl,40005,float32,1,MW
lsl,40007,float32,1,MW
ramp_up,40009,float32,1,MW/min
"""


async def test_an_undeclared_column_is_named_by_probe_and_by_an_alarm(cli, tmp_path):
    path = plant(tmp_path, VENDOR, device='addressing = "modicon"')
    (tmp_path / "points.csv").write_text("role,address\n")
    async with rig(path) as r:
        put(r, 2, "0000 0965")  # 2405
        await until(lambda: "undeclared_column" in {kind for _, kind in r.alarms()})
        point_at(path, r.devices)
        result = await asyncio.to_thread(cli, "probe", path, "--format", "json")
        assert "net_mw of U1 would be 24050 with" in result.stderr
        assert '0.2405 with Gain = "divisor" and Units = "units"' in result.stderr
        net_mw = json.loads(result.stdout)[1]
        assert (net_mw["address"], net_mw["in_map"]) == (2, 40003)

    path.write_text(path.read_text() + '[columns]\nGain = "divisor"\nUnits = "units"\n')
    async with rig(path) as r:
        put(r, 2, "0000 0965")
        await until(lambda: r.history()[-1:] == [(0.2405, "VALID")])
        assert "undeclared_column" not in {kind for _, kind in r.alarms()}
    explained = cli("audit", "explain", r.db, "--resource", "U1").stdout
    assert "holding 2 (int32, scale 0.0001, 40003 in the map)" in explained


async def test_a_vendors_whole_list_is_polled_for_its_few_roles(tmp_path):
    others = "".join(f"Harmonic {n},{41_000 + n},STRING,N/A,\n" for n in range(1_200))
    template = f"""Register Name,Register,Type,Gain,Role
State,40001,UINT16,N/A,status
Net kW,40003,INT32-M10K,1000,net_mw
{others}High,40005,FLOAT32,1,hsl
Low,40007,FLOAT32,1,lsl
Ramp,40009,FLOAT32,1,ramp_up
"""
    more = '[columns]\nGain = "divisor"\n'
    path = plant(tmp_path, template, device='addressing = "modicon"', more=more)
    (tmp_path / "points.csv").write_text("role,address\n")
    async with rig(path) as r:
        put(r, 2, "000C 0159")  # 12 and 345
        await until(lambda: r.rows("SELECT * FROM limits WHERE hdl = 170.345"))
        assert [read.request.span.length for read in r.unit().reads] == [10]


async def test_each_of_several_invalid_values_is_no_value(tmp_path):
    template = TEMPLATE.replace("scale_address", "invalid")
    path = plant(tmp_path, template.replace("int16,0.000001,20", "sm16,0.1,0xFFFF; -999"))
    async with rig(path) as r:
        for words in ("FFFF", "83E7"):
            await r.reaches(250)
            put(r, 2, words)
            await r.reaches(250, "NOTVALID")
            put(r, 2, "07D0")
        assert net_mw_ever(r) == {200}


async def test_a_failed_write_is_told_in_the_maps_own_numbers(tmp_path):
    template = VENDOR.replace("Gain,Units", "scale,Note") + "hdl,40051,float32,1,\n"
    path = plant(tmp_path, template, device='addressing = "modicon"')
    (tmp_path / "points.csv").write_text("role,address\n")
    async with rig(path, faults=["rtu1:read-only"]) as r:
        (alarm,) = await until(lambda: [a for a in r.gateway.alarms if a.kind == "write_failed"])
    assert "holding 50 (40051)" in alarm.detail
