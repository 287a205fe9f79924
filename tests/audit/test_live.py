"""The log against what really happened at the devices, and against a clock that jumps."""

import csv
import io

import pytest

from gateway.times import iso, parse_time
from tests.audit.logs import (
    ShiftedClock,
    assert_sound,
    column,
    explained,
    explained_writes,
    float32,
    more_writes,
    printed,
    received,
    wandering,
)
from tests.rig import FAST_SCAN, edit, point_at, rig, until, write_map

SCALED = """role,address,type,scale,quality_address
status,0,uint16,,
net_mw,2,float32,,
hsl,4,float32,,
lsl,6,float32,,
regup,8,float32,,
ramp_up,16,float32,,
hdl,50,float32,,52
ldl,54,int16,0.1,55
hasl,56,float32,,
suramp,58,uint16,0.01,
"""


async def test_the_writes_view_is_what_the_device_received(tmp_path, cli):
    path = write_map(
        tmp_path, template=SCALED, points=",prc,rtu1,62,float32,\n", scan=FAST_SCAN,
        device="refresh_s = 0.3\ntimeout_s = 10",
    )  # fmt: skip
    async with rig(path) as r:
        # The last has no SURAMP, and HDL and LDL are P, and SUSPECT.
        changes = [("net_mw", 201.26), ("hsl", 290.5), ("regup", 12.34), ("ramp_up", None)]
        for role, value in [("net_mw", 200.0), *changes, ("ramp_up", 9.0), ("hsl", 300.0)]:
            r.registers.set("U1", role, value)
            sql = "SELECT value FROM telemetry WHERE role = ? ORDER BY time_ms DESC LIMIT 1"
            wanted = [value and float32(value)]
            await until(lambda: column(r.db, sql, role) == wanted)  # noqa: B023
            await more_writes(r.devices)

    def logged(role):
        sql = "SELECT value FROM writes WHERE role = ? AND outcome = 'ok' ORDER BY time_ms"
        return column(r.db, sql, role)

    assert column(r.db, "SELECT DISTINCT outcome FROM writes") == ["ok"]
    for role, address in {"hdl": 50, "hasl": 56, "prc": 62}.items():
        assert list(map(float32, logged(role))) == received(r.devices, address)
    for role, address, scale in (("ldl", 54, 0.1), ("suramp", 58, 0.01)):
        raw = received(r.devices, address, ">h")
        assert logged(role) == pytest.approx([count * scale for count in raw], abs=1e-9)
    for role, address in {"hdl_flags": 52, "ldl_flags": 55, "heartbeat": 60}.items():
        assert logged(role) == received(r.devices, address, ">H")
    assert 151.3 in logged("ldl")  # 201.26 - 5 * 10, as the register has it.
    assert len(set(logged("hdl_flags"))) > 1
    assert_sound(cli, r.db)


@pytest.mark.parametrize(
    ("fault", "device", "outcome"),
    [
        ("read-only", "", "exception_4"),
        ("wrong-echo", "", "bad_echo"),
        ("ignore-writes", "read_back = true", "not_applied"),
    ],
)
async def test_a_write_that_failed_is_shown_beside_the_last_that_did_not(
    tmp_path, cli, fault, device, outcome
):
    # A heartbeat or a refresh that met the fault first would have 235 sent again.
    path = write_map(tmp_path, scan=FAST_SCAN, device=f"{device}\nrefresh_s = 600")
    edit(tmp_path / "points.csv", ",heartbeat,rtu1,60,uint16,\n", "")
    async with rig(path) as r:
        sql = "SELECT 1 FROM writes WHERE role = 'ldl_flags' AND outcome = 'ok'"
        await until(lambda: r.rows(sql))
        await r.devices.switch(f"rtu1:{fault}", on=True)
        r.registers.set("U1", "net_mw", 210.0)
        await until(
            lambda: r.rows("SELECT 1 FROM writes WHERE value = 245 AND outcome = ?", outcome)
        )
    assert set(received(r.devices, 50, applied=False)) == {245}
    failed = printed(cli, "writes", r.db, "--outcome", outcome, "--role", "hdl")
    assert {write["value"] for write in failed} == {245}
    writes = explained_writes(cli, r.db, "--at", failed[0]["time"])
    assert writes == [(235, "ok"), (245, outcome)]


async def test_a_clock_that_is_set_back(tmp_path, cli, monkeypatch):
    clock, start_ms = ShiftedClock(monkeypatch), parse_time("2026-08-05 14:01")
    clock.set(start_ms)
    async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r:
        await until(
            lambda: r.rows(
                "SELECT 1 FROM summaries, limits WHERE summaries.time_ms > limits.time_ms + 1200"
            )
        )
        (twice_ms,) = column(r.db, "SELECT max(time_ms) - 300 FROM summaries")
        r.registers.set("U1", "net_mw", 210.0)
        await until(lambda: r.rows("SELECT 1 FROM limits WHERE hdl = 245"))
        (latest_ms,) = column(r.db, "SELECT max(time_ms) FROM steps")
        clock.set(start_ms)
        await until(lambda: r.rows("SELECT 1 FROM events WHERE kind = 'clock_step'"))
        r.registers.set("U1", "net_mw", 190.0)
        await until(lambda: r.rows("SELECT 1 FROM writes WHERE value = 225 AND outcome = 'ok'"))
        clock.set(twice_ms - 100)
        await until(lambda: r.rows("SELECT 1 FROM steps WHERE time_ms > ?", latest_ms + 300))

    assert_sound(cli, r.db)
    assert printed(cli, "events", r.db, "--kind", "clock_step")[0]["detail"].startswith("set back")
    found = explained(cli, r.db, "--resource", "U1", "--at", iso(twice_ms), status=1)
    assert list(found["warning"]) == ["ambiguous_time"]
    assert found["limit"]["hdl"]["value"] == 225
    last = explained(cli, r.db, "--resource", "U1")
    assert last["limit"]["hdl"]["value"] == last["write"]["hdl"]["value"] == 225
    exported = list(csv.DictReader(io.StringIO(cli("audit", "export", r.db).stdout)))
    assert [row["time"] for row in exported] == sorted(row["time"] for row in exported)
    moves = dict.fromkeys(row["net_mw"] for row in exported)
    assert list(moves) == ["200.0", "210.0", "190.0", "NOTVALID"]


async def test_a_reload_that_drops_a_resource_and_renumbers_the_other(tmp_path, cli):
    path = write_map(tmp_path, 2, scan=FAST_SCAN)
    async with rig(path) as r, wandering(r.registers):
        r.registers.set("U2", "hsl", 220.0)
        await until(lambda: r.rows("SELECT 1 FROM limits WHERE hsl = 220"))
        point_at(path, r.devices)
        first = '[resources.U1]\nqse = "Q1"\ntemplate = "unit.csv"\ndevice = "rtu1"\n'
        path.write_text(path.read_text().replace(first, "").replace("nprr277", "nprr119"))
        assert await r.gateway.reload(path)
        await until(lambda: len(r.rows("SELECT 1 FROM limits WHERE rules = 'nprr119'")) > 3)

    assert_sound(cli, r.db)
    loaded = printed(cli, "events", r.db, "--kind", "map_loaded")[1]
    found = explained(cli, r.db, "--resource", "U2")
    assert found["rules"]["edition"]["value"] == "nprr119"
    assert found["write"]["hdl"]["source"] == "HDL_U2: rtu2 holding 50"
    assert found["write"]["hdl"]["value"] == 170
    assert "U1 was not in the map" in cli("audit", "explain", r.db, "--resource", "U1").stderr
    (last_of_u1,) = column(r.db, "SELECT max(time) FROM limits WHERE resource = 'U1'")
    found = explained(cli, r.db, "--resource", "U1", "--at", last_of_u1)
    assert found["limit"]["hasl"]["value"] == 250
    for name in ("U1", "U2"):
        count = len(printed(cli, "limits", r.db, "--resource", name))
        assert cli("audit", "replay", r.db, "--resource", name).stderr.startswith(f"{count} record")
    exported = cli("audit", "export", r.db, "--resource", "U1").stdout
    *_, silence = csv.DictReader(io.StringIO(exported))
    assert silence["net_mw"] == "NOTVALID"
    assert silence["time"] <= loaded["time"]
