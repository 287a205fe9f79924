"""Live deployment performance: a real gateway, under a wall clock that the test moves."""

import json
from contextlib import asynccontextmanager

import pytest

from gateway.engine import scores
from gateway.points.loader import load_map
from gateway.points.point import Subject
from gateway.points.roles import SCORES
from gateway.rules import Validity
from tests.engine.wall import Wall, stepped
from tests.rig import SELDOM_MONITORED, filled, point_at, rig, rows, until, write_map

TEMPLATE = """role,address,type,quality_address
status,0,uint16,
net_mw,2,float32,
hsl,4,float32,
lsl,6,float32,
ramp_up,8,float32,
base_point,10,float32,
output_schedule,12,float32,
dsr_load_mw,14,float32,
score_percent,40,float32,46
score_mw,42,float32,47
month_passed_percent,44,float32,48
"""
GOVERNOR = "frequency_bias = 4\ndeadband_hz = 0.036\n"


class Plant:
    """U1, at 100 MW on a Base Point of 100 until told otherwise. It outlasts a gateway."""

    def __init__(self, folder, wall):
        self.folder, self.wall, self.db = folder, wall, folder / "audit.db"
        self.path = self.write_map()
        self.registers = filled(self.path)
        for role in ("net_mw", "base_point", "output_schedule", "dsr_load_mw"):
            self.registers.set("U1", role, 100.0)

    def write_map(self, more=""):
        return write_map(
            self.folder, template=TEMPLATE, points=",frequency,rtu1,20,float64,\n",
            scan=SELDOM_MONITORED, more=GOVERNOR + more,
        )  # fmt: skip

    @asynccontextmanager
    async def gateway(self):
        self.registers.point_map = load_map(self.path)
        async with rig(self.path, registers=self.registers) as self.rig:
            await stepped(self.rig)
            yield self.rig

    async def reload(self, more="", edit=lambda text: text):
        path, before = self.write_map(more), self.rig.gateway.engine
        point_at(path, self.rig.devices)
        path.write_text(edit(path.read_text()))
        assert await self.rig.gateway.reload(path)
        await until(lambda: self.rig.gateway.engine is not before)
        await stepped(self.rig)

    async def set(self, **inputs):
        """HSL, which is no part of the score, and the frequency move too: so nothing goes stale."""
        get = self.registers.get
        hz = get(None, "frequency") + 1e-12
        inputs["hsl"] = get("U1", "hsl") + 1
        self.registers.set(None, "frequency", hz)
        for role, value in inputs.items():
            self.registers.set("U1", role, value)
        fleet, unit, _ = self.rig.gateway.engine.image.states
        await until(lambda: (fleet.values["frequency"], unit.values["hsl"]) == (hz, inputs["hsl"]))

    async def wait(self, seconds):
        self.wall.time_ms += 1000 * seconds
        await stepped(self.rig)

    async def interval(self, **inputs):
        await self.set(**inputs)
        await self.wait(300)

    def outputs(self):
        outputs = self.rig.gateway.engine.outputs.values()
        values = {o.point.role: o.value for o in outputs if o.point.subject == Subject("U1")}
        return tuple(values[role] and round(values[role], 2) for role in SCORES)

    def month_alarms(self):
        return {(a.subject, a.kind): a.detail for a in self.rig.gateway.alarms if "month" in a.kind}

    def logged(self, columns="mw"):
        return [tuple(row.values()) for row in rows(self.db, f"SELECT {columns} FROM scores")]


@pytest.fixture
def plant(tmp_path, monkeypatch):
    return Plant(tmp_path, Wall(monkeypatch, "2026-08-05 10:00"))


def assert_the_report_agrees(cli, plant):
    """The report also has the interval that was under way at the stop."""

    def report(*flags):
        result = cli("report", "deployment", plant.db, "--format", "json", *flags)
        assert result.exit_code < 2, result.stderr
        return json.loads(result.stdout)

    columns = ("resource", "percent", "mw", "passed", "excluded")
    reported = [tuple(row[c] for c in columns) for row in report("--intervals")]
    live = plant.logged(", ".join(columns))
    assert [r for r in reported if r[-1] != "no_data"] == [r for r in live if r[-1] != "no_data"]
    so_far = dict(plant.logged("resource, month_passed_percent"))
    last_month = {row["resource"]: row["passed_percent"] for row in report()}
    assert so_far == pytest.approx(last_month)


async def test_scores_reach_the_device_the_log_and_the_alarm(plant, cli):
    plant.registers.set(None, "frequency", 59.95)
    async with plant.gateway():
        assert plant.outputs() == (None, None, None)
        # AEGR is 4 * 0.05 * 10 = 2, so 105 MW is 3 MW and 3% over.
        await plant.interval(net_mw=105.0)
        await until(lambda: [plant.registers.get("U1", role) for role in SCORES] == [3, 3, 100])
        await until(lambda: plant.registers.validity("U1", "score_mw") is Validity.VALID)
        assert not plant.month_alarms()

        await plant.interval(net_mw=122.0)
        assert plant.outputs() == (20, 20, 50)
        # 6 of 7 is 85.7%, and 5 of 6 only 83.3%.
        assert plant.month_alarms() == {
            ("U1", "month_at_risk"): "1 of 2 intervals of 2026-08 passed, and 85% must;"
            " 5 passes in a row would mend it"
        }
        for _ in range(5):
            assert plant.month_alarms()
            await plant.interval(net_mw=102.0)
        assert (plant.outputs(), plant.month_alarms()) == ((0, 0, 85.71), {})

        await plant.interval(net_mw=None)
        assert plant.outputs() == (None, None, 85.71)
        await until(lambda: plant.registers.validity("U1", "score_mw") is Validity.NOTVALID)
    assert plant.logged("start, passed")[1] == ("2026-08-05T15:05:00.000Z", 0)
    assert_the_report_agrees(cli, plant)


@pytest.mark.parametrize("upset", ["restart", "reload", "new thresholds"])
async def test_a_ramp_and_the_month_go_on_after(plant, cli, upset):
    async with plant.gateway():
        await plant.interval(net_mw=120.0)
        # The ramp from 100 to 175 averages 137. Taken for a step, it would fail the unit by 38 MW.
        await plant.set(base_point=175.0, net_mw=137.0)
        await plant.wait(8)
        await plant.set()
        if upset != "restart":
            await plant.reload("" if upset == "reload" else "[deployment]\ny_mw = 9")
            assert (plant.outputs(), len(plant.month_alarms())) == ((20, 20, 0), 1)
            await plant.wait(292)
    if upset == "restart":
        plant.wall.set("2026-08-05 10:05:10")
        async with plant.gateway():
            assert (plant.outputs(), len(plant.month_alarms())) == ((20, 20, 0), 1)
            await plant.wait(290)
    assert plant.outputs() == (0, 0, 50)
    assert plant.logged() == [(20,), (0,)]
    assert_the_report_agrees(cli, plant)


async def test_a_fleet_too_large_to_recall_is_not_judged_on_a_ramp_it_did_not_see(
    plant, monkeypatch
):
    monkeypatch.setattr(scores, "_MOST_RECALLED", 0)
    async with plant.gateway():
        await plant.interval()
    async with plant.gateway():
        await plant.interval(net_mw=120.0)
        await plant.interval(net_mw=103.0)
    assert plant.logged("mw, excluded") == [(0, None), (None, "no_data"), (3, None)]


async def test_an_interval_that_ends_while_the_gateway_is_down(plant, cli):
    async with plant.gateway():
        await plant.set(net_mw=103.0)
        await plant.wait(290)
    plant.wall.set("2026-08-05 12:00")
    async with plant.gateway():
        assert plant.outputs() == (None, None, 100)
    assert plant.logged()[0] == (3,)
    assert_the_report_agrees(cli, plant)


@pytest.mark.parametrize("restart", [False, True])
async def test_the_month_turns_at_central_midnight(plant, cli, restart):
    plant.wall.set("2026-08-31 23:50")
    async with plant.gateway():
        await plant.interval(net_mw=120.0)
        assert list(plant.month_alarms()) == [("U1", "month_failed")]
        await plant.interval()
        if not restart:
            await plant.interval(net_mw=100.0)
    if restart:
        plant.wall.set("2026-09-02 08:00")
        async with plant.gateway():
            assert (plant.outputs(), plant.month_alarms()) == ((None, None, None), {})
            await plant.interval(net_mw=100.0)
    assert (plant.outputs(), plant.month_alarms()) == ((0, 0, 100), {})
    assert_the_report_agrees(cli, plant)


async def test_a_start_before_the_clock_is_set_does_not_lose_the_month(plant):
    async with plant.gateway():
        await plant.interval(net_mw=120.0)
    plant.wall.set("2001-01-01 00:00")
    async with plant.gateway():
        await plant.interval()
        plant.wall.set("2026-08-05 11:00")
        await stepped(plant.rig)
        await plant.interval(net_mw=100.0)
        assert plant.outputs() == (0, 0, 50)


async def test_a_clock_that_was_years_ahead_does_not_end_the_scoring(plant):
    async with plant.gateway():
        await plant.interval(net_mw=120.0)
        for time in ("2036-08-05 10:05", "2026-08-05 10:10"):
            plant.wall.set(time)
            await stepped(plant.rig)
        await plant.interval(net_mw=100.0)
        await plant.interval()
        assert plant.outputs() == (0, 0, 50)


async def test_a_clock_that_is_set_back_counts_no_interval_twice(plant):
    async with plant.gateway():
        await plant.interval(net_mw=103.0)
        await plant.wait(-300)
        assert plant.outputs() == (None, None, 100)
    async with plant.gateway():
        await plant.interval(net_mw=150.0)
        assert plant.outputs() == (3, 3, 100)
    assert plant.logged() == [(3,)]


async def test_a_dsr_portfolio(plant, cli):
    portfolio = ("Q1 DSR portfolio", "month_at_risk")
    plant.registers.set("U1", "status", "ONDSR")
    async with plant.gateway():
        # DBPOS is 100 - 90 = 10, so 130 MW delivers 120 against a DSR Load of 100.
        await plant.interval(net_mw=130.0, output_schedule=90.0)
        assert plant.outputs() == (None, None, None)
    assert set(plant.logged("resource, mw, excluded")) == {
        ("U1", None, "dsr_portfolio"), ("Q1 DSR portfolio", 20, None),
    }  # fmt: skip
    assert_the_report_agrees(cli, plant)
    async with plant.gateway():
        assert list(plant.month_alarms()) == [portfolio]
        await plant.reload(edit=lambda text: text.replace("Q1", "Q2"))
        await until(lambda: portfolio not in plant.month_alarms())


async def test_the_maps_events_exclude_an_interval(plant, cli):
    (plant.folder / "e.csv").write_text(
        "event,start,end\nabnormal,2026-08-05 10:01,2026-08-05 10:02"
    )
    plant.write_map('[deployment]\nevents = "e.csv"')
    async with plant.gateway():
        await plant.interval(net_mw=120.0)
        assert (plant.outputs(), plant.month_alarms()) == ((20, 20, None), {})
    assert plant.logged("excluded") == [("abnormal",)]
    assert_the_report_agrees(cli, plant)


async def test_a_score_stands_until_the_next_interval_has_ended(plant):
    async with plant.gateway():
        await plant.interval(net_mw=104.0)
        await plant.set(net_mw=102.0)
        await plant.wait(298)
        await plant.set()  # The interval has had its last sample, two seconds before its end.
        await plant.wait(0)
        assert plant.outputs() == (4, 4, 100)
        await plant.wait(2)
        assert plant.outputs() == (2, 2, 100)
