"""`probe` against simulated devices. U1 is ON at 235 MW, which is 436B 0000."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest

from gateway.modbus.encoding import Encoding
from gateway.modbus.probe import oddity
from tests.rig import until
from tests.simulators.bench import POINTS, serving, small_map

FLOATS = """resource,role,device,address,type
U1,net_mw,rtu,10
U1,hsl,rtu,12
U1,regup,rtu,200
U1,status,rtu,202,uint16
"""


@pytest.fixture
def bench(cli, tmp_path):
    """Gives the devices, and a function that probes them. `device` holds more settings."""

    @asynccontextmanager
    async def bench(*faults, device="", **parts):
        async with serving(small_map(tmp_path, device=device, **parts)) as devices:
            for fault in faults:
                await devices.switch(fault, on=True)
            text = (tmp_path / "map.toml").read_text().replace("port = 503\n", "")
            for name, bound in devices.point_map.settings.devices.items():
                ports = f"port = {bound.port}\n"
                ports += f"backup_port = {bound.backup_port}\n" if bound.backup else ""
                text = text.replace(f"[devices.{name}]\n", f"[devices.{name}]\n{ports}")
            (tmp_path / "map.toml").write_text(text.replace("backup_port = 504\n", ""))

            async def probe(*options, format="json"):
                arguments = "probe", tmp_path / "map.toml", "--format", format, *options
                result = await asyncio.to_thread(cli, *arguments)
                if format == "json":
                    result.rows = {row["role"]: row for row in json.loads(result.stdout)}
                return result

            yield devices, probe
            assert not devices.writes

    return bench


def verdicts(result):
    return {role: (row["value"], row["validity"]) for role, row in result.rows.items()}


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
async def test_every_input_with_its_wire_address_words_and_value(bench, framing):
    async with bench(device=f"framing = '{framing}'") as (devices, probe):
        result = await probe()
    warning, tally = result.stderr.splitlines()
    assert (result.exit_code, tally) == (0, "5 of 5 VALID, 0 implausible")
    assert "no [status_codes]" in warning
    shown = ("table", "address", "words", "flags", "value")
    assert [tuple(map(row.get, shown)) for row in result.rows.values()] == [
        ("holding", 0, "0003", None, "ON"),
        ("holding", 1, "436B 0000", "0000", 235),
        ("holding", 3, "0BB8", None, 300),
        ("input", 0, "0000 41A0", None, 20),
        ("discrete", 2, "0000", None, 0),
    ]
    assert devices.registers.stations["rtu"].requests == 3


@pytest.mark.parametrize(
    ("fault", "role", "verdict", "cause"),
    [
        ("flags=HELD", "net_mw", (235, "HELD"), "flags are 0x0010"),
        ("no-data=nan", "net_mw", (None, "NOTVALID"), "not a finite number"),
        ("no-data=0x7FFF,point=hsl", "hsl", (None, "NOTVALID"), "marks it as invalid"),
        ("no-data=0x0063,point=status", "status", (None, "NOTVALID"), "unknown status code 99"),
        ("refuse=3", "hsl", (None, "NOTVALID"), "exception 2 (illegal data address)"),
        ("refuse=6", "net_mw", (None, "NOTVALID"), "its flags: exception 2"),
    ],
)
async def test_one_bad_input_gives_status_1_and_its_cause(bench, fault, role, verdict, cause):
    async with bench(f"rtu:{fault}") as (_, probe):
        result = await probe()
    assert result.exit_code == 1
    assert {r: v for r, v in verdicts(result).items() if v[1] != "VALID"} == {role: verdict}
    assert cause in result.rows[role]["cause"]


@pytest.mark.parametrize(
    ("faults", "likeliest"),
    [
        (["rtu:swapped-words"], "CDAB at 10: 235 *"),
        (["rtu:swapped-bytes"], "BADC at 10: 235 *"),
        (["rtu:shifted"], "ABCD at 11: 235 *"),
        (["rtu:shifted=-1", "rtu:swapped-bytes"], "BADC at 9: 235 *"),
    ],
)
async def test_an_implausible_float_is_tried_in_other_orders_and_next_door(
    bench, faults, likeliest
):
    async with bench(*faults, points=FLOATS) as (_, probe):
        result = await probe()
    assert result.exit_code == 1
    alternatives = result.rows["net_mw"]["alternatives"].split("; ")
    assert len(alternatives) == 11
    assert likeliest in alternatives[:3]


async def test_the_table_has_a_grid_for_each_implausible_value(bench):
    faults = ["rtu:swapped-words,point=net_mw", "rtu:refuse=9"]
    async with bench(*faults, points=FLOATS) as (_, probe):
        table, grid = (await probe(format="table")).stdout.split("\n\n")
    assert "SUSPECT   below 1e-38 and not 0" in table
    title, headings, _, here, above = grid.splitlines()
    assert title.startswith("net_mw of U1")
    assert headings.split() == ["address", "ABCD", "CDAB", "BADC", "DCBA"]
    assert here.split()[:4] == ["10", "2.419e-41", "235", "*"]
    assert above.split()[0] == "11"


@pytest.mark.parametrize(
    ("encoding", "registers", "cause"),
    [
        ({}, "0000 0000", None),
        ({}, "7F7F FFFF", "3.403e+38 is implausibly large"),
        ({"scale": 1e-6}, "4D60 1D0C", None),
        ({"offset": 60}, "0000 436B", "2.419e-41 is implausibly small"),
        ({"max": 200}, "436B 0000", "235 is above max 200"),
        ({"type": "int32"}, "00EB 0000", "1.54e+07 is implausibly large"),
    ],
)
def test_what_is_implausible(encoding, registers, cause):
    assert oddity(Encoding(**encoding), bytes.fromhex(registers)) == cause


async def test_a_device_that_is_off(bench):
    async with bench("rtu:down") as (_, probe):
        result = await probe()
    assert result.exit_code == 1
    assert set(verdicts(result).values()) == {(None, "NOTVALID")}
    assert result.rows["hsl"]["cause"].startswith("cannot connect to 127.0.0.1:")


@pytest.mark.parametrize(
    ("fault", "device", "advice"),
    [("no-gaps", "", "try max_gap = 0"), ("primary-down", "backup_port = 504", "backup address")],
)
async def test_a_device_that_answers_with_difficulty_gets_a_warning(bench, fault, device, advice):
    async with bench(f"rtu:{fault}", device=device) as (_, probe):
        result = await probe()
    assert result.exit_code == 0
    assert advice in result.stderr


TWO = {
    "points": POINTS + ",frequency,meter,input,0,float32\n",
    "more": "[devices.meter]\nhost = '127.0.0.1'\ntimeout_s = 30\nport = 503\n",
}


async def test_a_slow_socket_does_not_hold_up_another(bench):
    async with bench("rtu:mute", device="timeout_s = 30", **TWO) as (devices, probe):
        probing = asyncio.create_task(probe())
        units = devices.registers.stations
        await until(lambda: units["meter"].requests)
        assert not probing.done()
        await devices.stop("rtu")
        result = await probing
    assert result.rows["frequency"]["words"] is not None
    assert result.rows["hsl"]["words"] is None


async def test_one_device_or_one_resource(bench):
    async with bench(**TWO) as (devices, probe):
        assert list((await probe("--device", "METER")).rows) == ["frequency"]
        assert devices.registers.stations["rtu"].requests == 0
        assert len((await probe("--resource", "u1")).rows) == 5
        misspelt = await probe("--device", "metre", format="csv")
        nothing = await probe("--device", "meter", "--resource", "U1", format="csv")
    assert (misspelt.exit_code, nothing.exit_code) == (2, 2)
    assert "did you mean 'meter'?" in misspelt.stderr


async def test_a_frequency_read_as_the_wrong_type_is_implausible(bench):
    points = POINTS + ",frequency,rtu,holding,20,int16,,0.001,,,\n"
    async with bench(points=points) as (devices, probe):
        devices.registers.set(None, "frequency", -5.536)  # 60,000 mHz as a signed integer.
        result = await probe()
    assert result.exit_code == 1
    assert result.rows["frequency"]["cause"] == "-5.536 Hz is not the grid's frequency"
