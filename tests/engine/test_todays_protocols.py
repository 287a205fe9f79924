"""Revision 2 of the rules in a running gateway, and in the log that it leaves."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from gateway.clock import Instant
from gateway.engine.journal import Alarms, Journal
from gateway.engine.monitor import Monitor
from gateway.errors import InputError
from gateway.points.loader import load_map
from gateway.points.point import Subject
from gateway.rules import Telemetry, evaluate
from tests.engine.combined_cycle import POINTS, write_plant
from tests.engine.wall import Wall, stepped
from tests.rig import STORAGE, filled, rig, rtcb_map, until

WIND = 'technology = "wind"\nirr_group = "G"'
TRAIN = 'technology = "combined_cycle"\ntrain = "T"'


def details(r):
    return {alarm.kind: alarm.detail for alarm in r.gateway.alarms}


def replays_cleanly(cli, db):
    result = cli("audit", "replay", db)
    return (result.exit_code, result.stderr.split(": ")[-1]) == (0, "0 differences\n")


async def test_the_margin_reaches_the_plant_and_a_lost_charge_is_named(tmp_path, cli):
    rows = "soc,20,float32,\nsoc_margin,56,float32,58\n"
    path = rtcb_map(tmp_path, 1, STORAGE, rows, more="[qses.Q1.constants]\nrrs_obligation = 10")
    registers = filled(path)
    registers.set("U1", "soc", 50.0)
    registers.set("U1", "net_mw", 120.0)
    async with rig(path, registers=registers) as r:
        # 50 - 120 / 12 - 0.5 * (20 + 30)
        await until(lambda: r.at_plant(role="soc_margin") == (15, "VALID"))
        explained = cli("audit", "explain", r.db, "--resource", "U1", "--format", "json")
        formulas = [line for line in json.loads(explained.stdout) if line["section"] == "formula"]
        assert (formulas[-1]["name"], formulas[-1]["value"]) == ("soc_margin", 15)
        registers.set("U1", "soc", None)
        await until(lambda: r.at_plant(role="soc_margin")[1] == "NOTVALID")
        await until(lambda: details(r))
        assert details(r) == {
            "left_out": "the monitor has no Resource left, for NOTVALID inputs of U1 (soc)",
            "obligation_unknown": "rrs: owes 10 MW, and what it can deliver is unknown, for"
            " NOTVALID inputs of U1 (soc)",
        }
        assert r.at_plant() == (170, "VALID")
    assert replays_cleanly(cli, r.db)


async def test_a_trip_is_an_alarm_with_the_mw_lost(tmp_path):
    async with rig(rtcb_map(tmp_path)) as r:
        await r.reaches(250)
        await r.scans(3)
        await stepped(r)
        r.registers.set("U1", "net_mw", 0.0)
        await until(lambda: "tripped" in details(r))
        assert details(r) == {
            "tripped": "200 MW lost, and its status is still ON",
            "no_output": "ON, but generating nothing",
        }
        r.registers.set("U1", "status", "OUT")
        await until(lambda: details(r) == {"tripped": "200 MW lost"})


async def test_a_train_changes_its_configuration(tmp_path, cli):
    path = rtcb_map(tmp_path, 2, TRAIN)
    registers = filled(path)
    registers.set("U2", "status", "OFF")
    async with rig(path, registers=registers) as r:
        await r.reaches(250)
        await r.reaches(0, resource="U2")
        await until(lambda: not r.alarms())
        registers.set("U2", "status", "ON")
        await r.reaches(250, "SUSPECT")
        assert r.alarms() == {("U1", "train_conflict"), ("U2", "train_conflict")}
        registers.set("U1", "status", "OFF")
        await r.reaches(0)
        await r.reaches(250, resource="U2")
    assert replays_cleanly(cli, r.db)


async def test_an_irr_group_shares_its_forecast_rule_and_its_score(tmp_path, cli, monkeypatch):
    wall = Wall(monkeypatch, "2026-08-05 10:00")
    rows = "forecast_mw,20,float32,\nrrs_capability,22,float32,\nset_point,24,float32,\n"
    settings = f"{WIND}\nfrequency_bias = 0"
    path = rtcb_map(tmp_path, 2, settings, rows + "score_mw,56,float32,58\n")
    registers = filled(path)
    for name, set_point in (("U1", 180.0), ("U2", 212.0)):
        registers.set(name, "forecast_mw", 220.0)
        registers.set(name, "set_point", set_point)
    async with rig(path, registers=registers) as r:
        await r.reaches(250)
        registers.set("U2", "rrs_capability", 5.0)
        await r.reaches(220)
        wall.set("2026-08-05 10:05")
        await until(lambda: {r.at_plant(n, "score_mw") for n in ("U1", "U2")} == {(8, "VALID")})
    assert r.rows("SELECT resource, mw, passed FROM scores") == [
        {"resource": "G", "mw": 8, "passed": 1}
    ]
    assert replays_cleanly(cli, r.db)
    report = cli(
        "report", "deployment", r.db, "--resource", "U2", "--intervals", "--format", "json"
    )
    first = json.loads(report.stdout)[0]
    assert (first["resource"], first["mw"]) == ("G", 8)


def test_a_log_of_revision_1_replays_and_todays_rules_show_the_correction(tmp_path, cli):
    db = shutil.copy(Path(__file__).parents[1] / "audit" / "format_1_battery.sqlite", tmp_path)
    assert replays_cleanly(cli, db)
    result = cli("audit", "replay", db, "--rules", "rtcb", "--format", "json")
    found = {(d["quantity"], d["recorded"], d["replayed"]) for d in json.loads(result.stdout)}
    # 1 MWh lasts five minutes at 12 MW, and is a fifteenth of what the awards need.
    assert found >= {
        ("sced_up_storage_offer", 100, 12),
        ("regup_capacity", 2, 0.666667),
        ("soc_margin", None, -14),
    }


@pytest.mark.parametrize(
    ("ecrs", "soc", "raised_at"),
    [
        (96, 200, {}),
        (94, 200, {"obligation_short": 0, "obligation_overdue": 26}),
        (100, 80, {"obligation_short": 5, "obligation_overdue": 26}),
        (100, 10, {"obligation_short": 0, "obligation_overdue": 26}),
    ],
)
def test_the_minute_in_which_a_shortfall_is_an_alarm(tmp_path, ecrs, soc, raised_at):
    point_map = load_map(rtcb_map(tmp_path, 1, STORAGE, more="[deployment]\nt_percent = 5"))
    resource, alarms, first = point_map.resources["U1"], Alarms(Journal()), {}
    inputs = {"status": "ON", "net_mw": 0, "hsl": 100, "lsl": -100, "ramp_up": 50}
    t = Telemetry(inputs | {"ecrs": ecrs, "soc": soc})
    limits = evaluate(resource, t, point_map.rules)
    battery = SimpleNamespace(resource=resource, telemetry=t, limits=limits)
    owed = {"ecrs_obligation": 100.0}
    qse = SimpleNamespace(resource=None, subject=Subject(qse="Q1"), number=0, values=owed)
    monitor, step = Monitor(point_map, [battery, qse], alarms), SimpleNamespace()
    step.summary = lambda *_, posted: None
    for minute in range(30):
        monitor.run_if_due(step, Instant(60_000 * minute, 5000 + 60 * minute))
        first = {alarm.kind: minute for alarm in alarms} | first
    assert first == raised_at


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rows": "soc_margin,56,float32,\n"}, "no soc_margin for the kind generation"),
        ({"settings": 'irr_group = "G"'}, "wind or solar"),
        ({"settings": 'train = "T"'}, "combined_cycle"),
        ({"settings": WIND.replace('"G"', '"U1"')}, "U1 is taken"),
        ({"settings": "constants = { efficiency = 87 }"}, "above 0 and at most 1"),
    ],
)
def test_what_a_map_cannot_mean(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        load_map(rtcb_map(tmp_path, **options))


@pytest.mark.parametrize(("period_s", "warned"), [(10, False), (11, True)])
def test_a_scan_slower_than_ten_seconds_is_warned_of(tmp_path, cli, period_s, warned):
    result = cli("check", rtcb_map(tmp_path, scan=f"period_s = {period_s}"))
    assert ("3.10.7.5(2)" in result.stderr) is warned


@pytest.mark.parametrize(("signal", "warned"), [("aux", True), ("line", True), ("turbine", False)])
def test_so_is_a_slow_signal_behind_net_mw_or_a_value_that_is_sent(tmp_path, cli, signal, warned):
    header, *rows = (POINTS + "CC1,send:line,ems,4,uint16,,5,,,").splitlines()
    rows = [row + (",11" if f"signal:{signal}," in row else ",") for row in rows]
    result = cli("check", write_plant(tmp_path, "\n".join([f"{header},scan_s", *rows])))
    assert (result.exit_code, "3.10.7.5(2)" in result.stderr) == (0, warned)
