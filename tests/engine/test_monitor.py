"""The Capacity Monitor in a running gateway.

A unit of the worked example has min(300 - 200, 0.2 * 300) = 60 MW of PRC, and 30 MW of RRS.
"""

from types import SimpleNamespace

from gateway.clock import Instant
from gateway.engine.journal import Alarms, Journal
from gateway.engine.monitor import Monitor
from gateway.points.loader import load_map
from gateway.points.point import Subject
from gateway.rules import Validity
from tests.engine.wall import Wall, stepped
from tests.rig import FAST_SCAN, SELDOM_MONITORED, filled, rig, until, write_map

Q1, Q2 = Subject(qse="Q1"), Subject(qse="Q2")


def two_qses(folder, points, more=""):
    """U1 and U2 are Q1's, and U3 is Q2's. `points` are rows of qse,role,address,quality_address."""
    path = write_map(folder, 3, scan=FAST_SCAN, more=more)
    text = path.read_text().replace('U3]\nqse = "Q1"', 'U3]\nqse = "Q2"')
    path.write_text(text.replace('"points.csv"', '["points.csv", "qses.csv"]'))
    listed = "".join(f"{row},rtu1\n" for row in points)
    (folder / "qses.csv").write_text(f"qse,role,address,quality_address,device\n{listed}")
    return path


def test_the_period_does_not_drift_and_a_stall_is_not_made_up_for(tmp_path):
    point_map = load_map(write_map(tmp_path, scan="monitor_s = 10"))
    monitor, ran = Monitor(point_map, [], Alarms(Journal())), []
    for second in (0, 9.9, 10.4, 19.9, 20.1, 30, 75, 76, 84.9, 85):
        now = Instant(round(1000 * second), 5000 + second)
        monitor.run_if_due(SimpleNamespace(), now)
        ran += [second] if monitor.latest.time_ms == now.time_ms else []
    assert ran == [0, 10.4, 20.1, 30, 75, 85]


async def test_a_posting_at_the_start_and_at_each_five_minutes(tmp_path, monkeypatch):
    wall = Wall(monkeypatch, "2026-08-05 10:03")
    async with rig(write_map(tmp_path, scan=SELDOM_MONITORED)) as r:
        unit = (await stepped(r)).image.states[1]
        r.registers.set("U1", "net_mw", 280.0)
        await until(lambda: unit.values["net_mw"] == 280)
        for time in ("10:04:59", "10:05:00", "10:09:59", "10:21:00"):
            wall.set(f"2026-08-05 {time}")
            await stepped(r)
    posted = r.rows("SELECT substr(time, 12, 8) AS utc, mw FROM postings WHERE item = 'prc'")
    assert [tuple(row.values()) for row in posted] == [
        ("15:03:00", 60), ("15:05:00", 20), ("15:21:00", 20),
    ]  # fmt: skip


async def test_runs_between_postings_leave_the_posting_alone(tmp_path, monkeypatch):
    Wall(monkeypatch, "2026-08-05 10:03")
    async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r:
        monitor = (await stepped(r)).monitor
        r.registers.set("U1", "net_mw", 280.0)
        await until(lambda: monitor.latest.summaries[None].items["prc"] == 20)
        assert monitor.posting.summaries[None].items["prc"] == 60
    assert r.rows("SELECT mw FROM postings WHERE item = 'prc'") == [{"mw": 60}]


async def test_each_qse_has_its_own_summary_and_quality(tmp_path):
    async with rig(two_qses(tmp_path, [",prc,70,72", "Q1,prc,74,76", "Q2,prc,78,80"])) as r:
        owners = (None, Q1, Q2)
        await until(lambda: [r.registers.get(owner, "prc") for owner in owners] == [180, 120, 60])

        r.registers.set("U3", "hsl", None)
        qualities = [Validity.SUSPECT, Validity.VALID, Validity.NOTVALID]
        await until(lambda: [r.registers.validity(owner, "prc") for owner in owners] == qualities)
        await until(lambda: r.registers.get(None, "prc") == 120)
        assert ("fleet", "left_out") in r.alarms()

        r.registers.set("U3", "hsl", 300.0)
        await until(lambda: r.registers.validity(Q2, "prc") is Validity.VALID and not r.alarms())
    logged = r.rows("SELECT DISTINCT qse, mw, validity FROM qse_summaries WHERE item = 'prc'")
    assert {tuple(row.values()) for row in logged} == {
        ("Q1", 120, "VALID"), ("Q2", 60, "VALID"), ("Q2", None, "NOTVALID"),
    }  # fmt: skip


async def test_obligations_as_constants_and_as_points(tmp_path):
    path = two_qses(
        tmp_path, ["Q2,regup_obligation,70,"], "[qses.Q1.constants]\nrrs_obligation = 60"
    )
    registers = filled(path)
    registers.set(Q2, "regup_obligation", 20.0)
    async with rig(path, registers=registers) as r:

        async def after(owner, role, value, *expected):
            registers.set(owner, role, value)
            await until(lambda: found() == list(expected))

        def found():
            return [f"{a.subject} {a.detail}" for a in r.gateway.alarms if "obligation" in a.kind]

        assert (await stepped(r)).monitor.latest.covers["Q1"] == {"rrs": (60, 60, 60)}
        assert found() == []
        await after("U1", "rrs", 20.0, "Q1 rrs: owes 60 MW, carries 50 and can deliver 50")
        await after("U1", "rrs", 30.0)
        unknown = "and what it can deliver is unknown, for NOTVALID inputs of"
        # 10 MW are left below HSL.
        await after("U2", "net_mw", 290.0, "Q1 rrs: owes 60 MW, carries 60 and can deliver 40")
        await after("U2", "net_mw", None, f"Q1 rrs: owes 60 MW, {unknown} U2 (net_mw)")
        await after("U2", "net_mw", 200.0)
        owed = (Q2, "regup_obligation")
        await after(*owed, 25.0, "Q2 regup: owes 25 MW, carries 20 and can deliver 20")
        await after(*owed, None, "Q2 regup: the obligation is NOTVALID")
        await after(*owed, 20.0)
    events = r.rows("SELECT kind, detail FROM events WHERE subject = 'Q2'")
    assert [(e["kind"], e["detail"].partition(":")[0]) for e in events] == [
        ("alarm_raised", "obligation_short"), ("alarm_raised", "obligation_unknown"),
        ("alarm_cleared", "obligation_short"), ("alarm_cleared", "obligation_unknown"),
    ]  # fmt: skip
