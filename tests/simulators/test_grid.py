from itertools import groupby, pairwise

import pytest

from gateway.points.point import Subject
from gateway.rules import Telemetry, Validity, evaluate
from gateway.rules.evaluation import alarms
from gateway.rules.monitor.obligations import cover
from simulators.grid.plants import Battery
from tests.simulators.bench import FLEETS, grid_of, read_inputs, scans, small_map, write_output


def trace(grid, name, role, seconds, every_s=10):
    return [grid.registers.get(name, role) for _ in scans(grid, seconds, every_s)]


def obligations(grid):
    registers, point_map = grid.registers, grid.registers.point_map
    for subject in (Subject(qse=qse) for qse in point_map.qses):
        points = {role: registers.get(subject, role) for role in registers.inputs[subject]}
        for role, mw in (point_map.constants_of(subject) | points).items():
            yield subject.qse, role.removesuffix("_obligation"), mw


@pytest.mark.parametrize("name", ["single_unit", *FLEETS])
def test_a_normal_hour_raises_no_alarm_and_meets_every_obligation(name):
    grid = grid_of(name, seed=3)
    rules, owed = grid.registers.point_map.rules, list(obligations(grid))
    assert all(mw > 0 for _, _, mw in owed)
    for fleet in scans(grid, 3600, every_s=20):
        assert 59.93 < grid.registers.get(None, "frequency") < 60.07
        for resource, t, limits in fleet:
            assert limits.validity is Validity.VALID
            assert alarms(resource, t, rules, limits) == {}
        for qse, service, mw in owed:
            members = [member for member in fleet if member[0].qse == qse]
            assert not cover(service, mw, members, rules).short


def test_a_seed_decides_everything():
    runs = [trace(grid_of("single_unit", seed=seed), "UNIT1", "net_mw", 400) for seed in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]


def test_sced_runs_every_five_minutes_within_the_limits_written():
    grid = grid_of("single_unit")
    base_points = trace(grid, "UNIT1", "base_point", 900)
    assert [len(list(same)) for _, same in groupby(base_points)] == [30, 30, 30]

    write_output(grid, "UNIT1", "ldl", 100)
    write_output(grid, "UNIT1", "hdl", 120)
    before = grid.registers.get("UNIT1", "net_mw")
    grid.advance(120)
    # 10 MW a minute, give or take the governor and the meter's noise.
    assert before - grid.registers.get("UNIT1", "net_mw") == pytest.approx(20, abs=5)
    grid.advance(600)
    now = read_inputs(grid, "UNIT1")
    assert now["base_point"] == 120
    assert now["net_mw"] - now["reg_deployed"] == pytest.approx(120, abs=5)


def test_a_limit_flagged_notvalid_is_not_obeyed():
    grid = grid_of("single_unit")
    write_output(grid, "UNIT1", "hdl", 120)
    (hdl,) = [p for p in grid.registers.stations["rtu1"].outputs if p.role == "hdl"]
    grid.registers.stations["rtu1"].receive(hdl.address.quality, b"\0\x34")
    grid.advance(600)
    assert grid.registers.get("UNIT1", "net_mw") > 160


@pytest.mark.parametrize("name", FLEETS)
def test_a_trip_brings_frequency_down_and_rrs_out(name):
    grid = grid_of(name, "trip")
    before = {name: read_inputs(grid, name) for name in grid.plants}
    grid.advance(20)
    after = {name: read_inputs(grid, name) for name in grid.plants}
    assert (after["DEMO_STEAM"]["status"], after["DEMO_STEAM"]["net_mw"]) == ("OUT", 0)
    assert 59.7 < grid.frequency < 59.95
    assert after["DEMO_CC"]["net_mw"] > before["DEMO_CC"]["net_mw"] + 5
    assert after["DEMO_MILL"]["net_mw"] == pytest.approx(before["DEMO_MILL"]["net_mw"] - 50, abs=1)
    assert after["DEMO_CC"].get("rrs_schedule", 0) == 0
    grid.advance(100)
    assert grid.registers.get("DEMO_HYDRO", "net_mw") == pytest.approx(40, abs=1)
    grid.advance(1200)
    assert grid.frequency == pytest.approx(60, abs=0.05)
    assert grid.registers.get("DEMO_HYDRO", "net_mw") < 0


def test_one_unit_starts_while_another_stops():
    grid = grid_of("fleet_nprr277", "startup-shutdown")
    seen = [{r.name: t for r, t, _ in fleet} for fleet in scans(grid, 1500, every_s=30)]
    statuses = {name: [s for s, _ in groupby(t[name].status for t in seen)] for name in grid.plants}
    assert statuses["DEMO_PEAKER"] == ["OFFNS", "STARTUP", "ONREG"]
    assert statuses["DEMO_STEAM"] == ["ONREG", "SHUTDOWN", "OFFNS"]
    falls = [a["DEMO_STEAM"].net_mw - b["DEMO_STEAM"].net_mw for a, b in pairwise(seen[1:])]
    assert max(falls) == pytest.approx(5, abs=0.01)


def test_a_lone_unit_starts_and_later_stops():
    statuses = trace(grid_of("single_unit", "startup-shutdown"), "UNIT1", "status", 3600)
    assert [s for s, _ in groupby(statuses)] == ["OFF", "STARTUP", "ONREG", "SHUTDOWN", "OFF"]


def test_a_batterys_charge_is_its_energy_less_losses():
    grid = grid_of("fleet_rtcb")
    battery = grid.plants["DEMO_BATTERY"]
    assert isinstance(battery, Battery)
    before, drawn_mwh = battery.soc, 0.0
    for _ in range(600):
        grid.advance(1)
        mw = grid.registers.get("DEMO_BATTERY", "net_mw")
        drawn_mwh += (mw / 0.93 if mw > 0 else mw * 0.93) / 3600
    assert abs(drawn_mwh) > 0.5
    assert before - grid.registers.get("DEMO_BATTERY", "soc") == pytest.approx(drawn_mwh, abs=0.01)


def test_the_sun_sets():
    grid = grid_of("fleet_rtcb")
    assert grid.registers.get("DEMO_SOLAR", "net_mw") > 90
    grid.system.time_s = 12 * 3600
    grid.advance(1)
    now = read_inputs(grid, "DEMO_SOLAR")
    assert now["hsl"] == now["net_mw"] == 0


@pytest.mark.parametrize(
    ("constants", "columns", "highest"),
    [("hsl = 40, lsl = 10, rrs = 12", "float32,,", 40), ("", "int16,0.001,", 32.767),
     ("", "float32,,55", 55), ("", "mod10k32,1e-7,", 32.768), ("", "umod10k32,1e-7,", 65.536)],
)  # fmt: skip
def test_a_plant_fits_its_constants_and_its_registers(tmp_path, constants, columns, highest):
    roles = ["net_mw", "regup", "regdown", "ramp_up", *([] if constants else ["hsl", "lsl"])]
    points = "resource,role,device,address,type,scale,max\nU1,status,rtu,0,uint16,,\n" + "".join(
        f"U1,{role},rtu,{2 + 2 * place},{columns}\n" for place, role in enumerate(roles)
    )
    codes = "[status_codes]\nON = 1\nOFF = 0\n"
    grid = grid_of(small_map(tmp_path, points, constants=constants, more=codes))
    for ((resource, t, limits),) in scans(grid, 900):
        assert t.status == "ON" and t.regup > 0
        assert 0 < t.lsl < t.net_mw < t.hsl - t.rrs <= highest
        assert alarms(resource, t, grid.registers.point_map.rules, limits) == {}


@pytest.mark.parametrize("soc", [10.5, 20, 45, 199.5])
def test_a_batterys_awards_respect_its_margin(soc):
    grid = grid_of("fleet_rtcb")
    battery, rules = grid.plants["DEMO_BATTERY"], grid.registers.point_map.rules
    battery.soc = soc
    battery.dispatch(None)
    t = Telemetry(battery.telemetry())
    assert evaluate(battery.resource, t, rules).soc_margin > -0.011
    assert t.regup > 0
