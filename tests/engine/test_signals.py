"""Formulas over a plant's own signals, from the registers to the limit and to its proof."""

import json
import sqlite3
from contextlib import closing

import pytest

from gateway.rules.model import Validity
from tests.audit.logs import explained, printed
from tests.engine.combined_cycle import POINTS, at_ems, plant, put, rows_of, write_plant
from tests.rig import edit, until


async def test_limits_follow_meters_a_state_word_and_the_least_of_three_limits(tmp_path, cli):
    async with plant(write_plant(tmp_path)) as r:
        await r.reaches(350, resource="CC1")
        for signals, hdl in [
            ({"aux": 12.5}, 347.5),
            ({"line": 320}, 320),
            ({"turbine": 310, "state": 4}, 310),
            ({"alarms": 0x80, "ct1": 0.2, "ct2": 12.3}, 0),
        ]:
            put(r.registers, **signals)
            await r.reaches(hdl, resource="CC1")
    assert [value for value, _ in r.history("status", "CC1")] == ["ON", "OUT"]
    assert r.history("signal:aux", "CC1") == [(10, "VALID"), (12.5, "VALID")]
    assert r.history("signal:line", "CC1") == [(400, "VALID"), (320, "VALID")]
    logged = {row["role"] for row in r.rows("SELECT role FROM telemetry")}
    assert logged >= {row.split(",")[1] for row in POINTS.splitlines() if ",signal:" in row}
    assert cli("audit", "replay", r.db).exit_code == cli("audit", "verify", r.db).exit_code == 0


async def test_a_check_meter_stands_in_and_a_lost_one_is_named(tmp_path, cli):
    async with plant(write_plant(tmp_path, stale_s=1.5)) as r:
        await r.reaches(350, resource="CC1")
        await r.devices.stop("meter1")
        await r.reaches(351, resource="CC1")
        await r.devices.stop("meter2")
        await until(lambda: r.at_plant("CC1")[1] == "NOTVALID")
    assert [validity for _, validity in r.history("net_mw", "CC1")][-2:] == ["SUSPECT", "NOTVALID"]
    net_mw = explained(cli, r.db, "--resource", "CC1")["input"]["net_mw"]
    assert net_mw["detail"].startswith("gross: ct1: ")
    assert cli("audit", "replay", r.db).exit_code == 0


async def test_charge_is_a_percentage_of_a_constant(tmp_path):
    points = POINTS + "CC1,soc,,,,,,,,check / 200 * max_soc\n"
    path = write_plant(tmp_path, points, 'kind = "storage"')
    edit(path, "lsl = 100", "lsl = -100, max_soc = 80")
    async with plant(path) as r:
        await until(lambda: r.history("soc", "CC1"))
    assert r.history("soc", "CC1") == [(pytest.approx(60.4), "VALID")]


SHARED = POINTS.replace("line, 450", "export, 450") + (
    ",signal:export,,,,,,,,line - 5\n,send:export,ems,4,float32,,6,,,\n"
)


async def test_probe_and_explain_show_each_formula_down_to_the_registers(tmp_path, cli):
    async with plant(path := write_plant(tmp_path, SHARED)) as r:
        await r.reaches(350, resource="CC1")
        probed = {row["role"]: row for row in await rows_of("probe", path, "--resource", "CC1")}
    workings = {
        "export": ("line - 5 = 400 - 5", 395),
        "gross": ("first(ct1, check) + ct2 = first(150, 151) + 160", 310),
        "net_mw": ("gross - aux = 310 - 10", 300),
        "hsl": ("min(turbine, export, 450) = min(420, 395, 450)", 395),
        "status": (
            "OUT if bit(alarms, 7) else ON if state in (3, 4) else OFF"
            " = OUT if bit(0, 7) else ON if 3 in (3, 4) else OFF",
            "ON",
        ),
    }
    calculated = {role.removeprefix("signal:"): x for role, x in probed.items() if x["formula"]}
    assert {name: (x["formula"], x["value"]) for name, x in calculated.items()} == workings
    assert (probed["signal:ct1"]["words"], probed["signal:line"]["value"]) == ("0002 49F0", 400)

    sections = explained(cli, r.db, "--resource", "CC1")
    formulas, inputs = sections["map_formula"], sections["input"]
    assert {name: (line["detail"], line["value"]) for name, line in formulas.items()} == workings
    assert [*formulas].index("gross") < [*formulas].index("net_mw")
    assert inputs["signal:ct1"]["source"] == "CT1_CC1: meter1 holding 0 (int32, scale 0.001)"
    assert inputs["signal:line"]["source"] == "LINE: dcs holding 3 (uint16)"
    assert inputs["signal:line"]["time_ms"] and not inputs["net_mw"]["time_ms"]
    assert "= 310 - 10 = 300\n" in cli("audit", "explain", r.db, "--resource", "CC1").stdout

    lines = printed(cli, "explain", r.db, "--item", "signal:export")
    assert [(line["section"], line["name"], line["value"]) for line in lines] == [
        ("input", "signal:export", 395), ("input", "signal:line", 400),
        ("map_formula", "export", 395),
        ("write", "send:export", 395), ("write", "send:export_flags", 4),
    ]  # fmt: skip
    assert "no record of frequency" in cli("audit", "explain", r.db, "--item", "frequency").stderr


@pytest.mark.parametrize(
    ("old", "new", "differences"),
    [
        ('"signal:aux":10.0', '"signal:aux":11.0', {("CC1", "net_mw", 300, 299)}),
        ('"signal:state":3.0', '"signal:state":0.0', {("CC1", "status", "ON", "OFF")}),
        ('"signal:line":400.0', '"signal:line":401.0', {(None, "signal:export", 395, 396)}),
        (
            '"signal:export":395.0,"signal:line":400.0',
            '"signal:export":396.0,"signal:line":401.0',
            {("CC1", "signal:export", 395, 396)},
        ),
    ],
)
async def test_replay_and_explain_calculate_again_from_the_signals(
    tmp_path, cli, old, new, differences
):
    async with plant(write_plant(tmp_path, SHARED)) as r:
        await r.reaches(350, resource="CC1")
    with closing(sqlite3.connect(r.db)) as db, db:
        db.execute("UPDATE records SET inputs = replace(inputs, ?, ?)", [old, new])
    done = cli("audit", "replay", r.db, "--format", "json")
    columns = "resource", "quantity", "recorded", "replayed"
    found = {tuple(map(row.get, columns)) for row in json.loads(done.stdout)}
    assert (done.exit_code, found) == (1, differences)
    warnings = explained(cli, r.db, "--resource", "CC1", status=1)["warning"]
    assert [*warnings] == [quantity for _, quantity, _, _ in differences]


async def test_a_formula_carries_its_operands_quality_to_the_plant(tmp_path):
    points = POINTS.replace("int16,0.1,,", "int16,0.1,3,").replace("- aux", "- 100 / aux")
    async with plant(write_plant(tmp_path, points)) as r:
        for aux, validity, sent in [
            (10, Validity.HELD, (300, 0x14)),
            (20, Validity.SUSPECT, (305, 0x24)),
            (0, Validity.VALID, (305, 0x34)),
        ]:
            r.registers.set("CC1", "signal:aux", aux, validity)
            await until(lambda sent=sent: at_ems(r) == sent)
    (last,) = r.rows("SELECT cause FROM telemetry WHERE role = 'net_mw' AND value IS NULL")
    assert last == {"cause": "division by zero"}
