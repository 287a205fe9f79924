"""The main job through a protocol that nothing in the gateway has heard of."""

import asyncio
import json

import pytest

from gateway.points.loader import load_map
from gateway.points.protocols import PROTOCOLS
from gateway.service import running
from tests.audit.logs import assert_sound, explained
from tests.memory_protocol import MEMORY
from tests.rig import rows, until

MAP = """rules = "rtcb"
points = "points.csv"
scan.period_s = 0.05
devices.plant.protocol = "memory"
resources.U1.constants = { status = "ON", hsl = 300, lsl = 100, ramp_up = 10 }
"""
POINTS = "resource,role,device,address\nU1,net_mw,plant,power\nU1,hdl,plant,ceiling\n"


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setitem(PROTOCOLS, "memory", "tests.memory_protocol")
    MEMORY["plant"] = {"power": 200.0}
    (tmp_path / "points.csv").write_text(POINTS)
    (tmp_path / "map.toml").write_text(MAP)
    return tmp_path / "map.toml"


async def test_limits_are_calculated_logged_written_and_explained(path, cli):
    """HDL is net MW and five minutes at 10 MW a minute, up to the HSL of 300."""
    plant, db = MEMORY["plant"], path.with_name("audit.db")
    async with running(load_map(path)):
        await until(lambda: plant.get("ceiling") == 250)
        plant["power"] = 270.0
        await until(lambda: plant["ceiling"] == 300)
    writes = rows(db, "SELECT value, register, outcome FROM writes")
    assert [tuple(w.values()) for w in writes] == [(250, "ceiling", "ok"), (300, "ceiling", "ok")]
    source = explained(cli, db, "--resource", "U1")["input"]["net_mw"]["source"]
    assert source == "MW_U1: plant power (a Python float)"
    assert_sound(cli, db)


async def test_the_gate_keeps_no_write_for_every_protocol(path):
    async with running(load_map(path), write=False) as service:
        await asyncio.wait_for(service.gateway.engine.ready.wait(), 20)
        assert (await service.gateway.snapshot()).resources["U1"].limits.hdl == 250
    assert MEMORY["plant"] == {"power": 200}


def test_check_shows_a_point_as_its_protocol_does(path, cli):
    points = json.loads(cli("check", path, "--format", "json").stdout)
    assert [(p["name"], p["address"], p["table"]) for p in points] == [
        ("MW_U1", "power", None),
        ("HDL_U1", "ceiling", None),
    ]
