"""The simulated control centre, on the manual's first link and in the example fleet."""

import asyncio
import re
import socket
from pathlib import Path

import pytest

from gateway.errors import InputError
from gateway.points.loader import load_map
from simulators.devices.registers import Registers
from simulators.devices.server import Devices
from simulators.grid.grid import Grid
from tests.rig import edit, rig, until
from tests.simulators.bench import quick_copy

PAGE = (Path(__file__).parents[2] / "docs" / "iccp.md").read_text(encoding="utf-8")


def first_link(folder):
    for kind in "toml", "csv":
        (folder / f"link.{kind}").write_text(re.search(f"```{kind}\n(.*?)```", PAGE, re.DOTALL)[1])
    return folder / "link.toml"


def running_at_200_mw(path):
    registers = Registers(load_map(path))
    registers.update(registers.point_map.subjects[1], {"status": "ON", "net_mw": 200.0})
    return registers


async def test_the_first_link_of_the_manual_and_an_outage_of_it(tmp_path):
    path = first_link(tmp_path)
    async with rig(path, registers=running_at_200_mw(path)) as r:
        await until(lambda: r.registers.get("UNIT1", "hdl") == 250)
        await r.devices.stop("ercot")
        await until(lambda: ("ercot", "device_down") in r.alarms())
        r.registers.set("UNIT1", "net_mw", 210.0)
        await r.devices.start("ercot")
        await until(lambda: r.registers.get("UNIT1", "hdl") == 260)
        with pytest.raises(ValueError, match="only fault is down"):
            await r.devices.switch("ercot:mute", on=True)


async def test_a_peer_without_a_host_calls_and_can_be_probed(tmp_path, cli):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    path = edit(first_link(tmp_path), 'host = "127.0.0.1"\nport = 10102\n', "")
    edit(path, "[devices.ercot]", f'listen = "127.0.0.1:{port}"\n[devices.ercot]')
    async with Devices(running_at_200_mw(path)):
        result = await asyncio.to_thread(cli, "probe", path, "--list", "ercot", "--format", "csv")
    assert "ERCOT,MW_UNIT1,RealQ,200.0,VALID,net_mw of UNIT1" in result.stdout


def test_it_listens_on_loopback_only(tmp_path):
    path = edit(first_link(tmp_path), "127.0.0.1", "192.0.2.1")
    with pytest.raises(InputError, match="is not loopback"):
        Devices(Registers(load_map(path)))


async def test_the_example_fleet_gets_its_set_points_and_sends_its_limits(tmp_path):
    path = quick_copy("fleet_rtcb", tmp_path)
    registers = Grid(Registers(load_map(path))).registers
    async with rig(path, registers=registers) as r:
        hdl = await until(lambda: registers.get("DEMO_CC", "hdl", "cc_dcs"))
        await until(lambda: registers.get("DEMO_CC", "hdl", "ercot") == hdl)
        sent = registers.get("DEMO_CC", "set_point", "ercot")
        assert r.history("set_point", "DEMO_CC")[-1] == (pytest.approx(sent), "VALID")
