"""`report deployment` from an audit log, and from that log's exported telemetry."""

import json

import pytest

from gateway.audit.chain import StepKind
from gateway.audit.step import Step
from gateway.audit.stored_map import StoredMap
from gateway.audit.writer import open_log
from gateway.points.loader import load_map
from gateway.rules import Validity
from gateway.times import parse_time

T0 = parse_time("2026-07-31 23:40")
UNIT = "frequency_bias = 4\ndeadband_hz = 0.036\nconstants = { hsl = 300, lsl = 50, ramp_up = 20 }"
MAP = f"""rules = "nprr277"
points = "points.csv"
[devices.rtu]
host = "127.0.0.1"
[resources.FOLLOWS]
{UNIT}
[resources.SLUGGISH]
{UNIT}
"""
# An export has a column for each input of the stored map, so the map must have them all.
POINTS = """resource,role,device,address
,frequency,rtu,0
FOLLOWS,status,rtu,2
FOLLOWS,net_mw,rtu,4
FOLLOWS,base_point,rtu,6
SLUGGISH,status,rtu,8
SLUGGISH,net_mw,rtu,10
SLUGGISH,base_point,rtu,12
"""


def step_at(second, kind, stored):
    """From 23:45 the Base Point is 175, a ramp of 1 MW in 4 s. 59.95 Hz asks for 2 MW more."""
    step = Step(T0 + 1000 * second, kind, stored, {})
    ramp = min(max(second - 300, 0) / 4, 75)
    step.record(0, {"frequency": 59.95}, {}, 0, None)
    for subject, net_mw in ((1, 102 + ramp), (2, 102 + ramp / 3)):
        values = {"status": "ON", "net_mw": net_mw, "base_point": 100.0 if second < 300 else 175.0}
        values |= {"hsl": 300.0, "lsl": 50.0, "ramp_up": 20.0}
        doubts = {"net_mw": (Validity.SUSPECT, "timeout")} if 900 <= second < 960 else {}
        step.record(subject, values, doubts, 0, None)
    return step


@pytest.fixture
def stored(tmp_path):
    (tmp_path / "map.toml").write_text(MAP)
    (tmp_path / "points.csv").write_text(POINTS)
    return StoredMap(load_map(tmp_path / "map.toml"), [])


@pytest.fixture
async def log(tmp_path, stored):
    """The gateway runs from 23:40 to 00:05, and again from 00:15 to 00:20."""
    with open_log(tmp_path / "audit.db", 10_000) as audit:
        for first, *middle, last in (range(0, 1500, 4), range(2100, 2400, 4)):
            kinds = {
                first: StepKind.START,
                **dict.fromkeys(middle, StepKind.CHECKPOINT),
                last: StepKind.STOP,
            }
            for second, kind in kinds.items():
                await audit.commit(step_at(second, kind, stored), 30)
    return tmp_path / "audit.db"


async def test_an_interval_is_scored_across_a_take_over(cli, tmp_path, stored):
    """The nodes change over at 23:47:30, in the middle of the ramp."""
    for node, term, seconds in (("east", 5, range(0, 450, 4)), ("west", 9, range(452, 900, 4))):
        with open_log(tmp_path / f"{node}.db", 10_000) as audit:
            for second in seconds:
                step = step_at(second, StepKind.CHECKPOINT, stored)
                step.rows["terms"].append((node, term))
                await audit.commit(step, 30)
    logs = tmp_path / "west.db", "--with", tmp_path / "east.db"
    result = cli("report", "deployment", *logs, "--intervals", "--format", "json")
    assert [row["mw"] for row in json.loads(result.stdout)] == [0, 0, 0, 24.6667, 0, 50]


def test_scores_from_the_log(cli, log):
    result = cli("report", "deployment", log, "--intervals", "--format", "json")
    rows = json.loads(result.stdout)
    follows, sluggish = ([row["mw"] for row in rows[n::2]] for n in (0, 1))
    # 23:55 has a minute of SUSPECT output. The sluggish unit lacks two thirds of a ramp that
    # averages 37 MW, and then of 75 MW.
    assert follows == [0, 0, 0, None, 0, None, None, 0]
    assert sluggish == [0, 24.6667, 50, None, 50, None, None, 50]
    assert result.exit_code == 1
    assert cli("report", "deployment", log, "--resource", "FOLLOWS").exit_code == 0


def test_the_log_and_its_export_give_one_report(cli, log):
    exported = log.with_name("export.csv")
    assert cli("audit", "export", log, "--output", exported).exit_code == 0
    for flags in ([], ["--intervals"], ["--month", "2026-07"], ["--month", "2026-08"]):
        command = ("report", "deployment", "--format", "csv", *flags)
        from_log = cli(*command, log).stdout
        assert "SLUGGISH" in from_log
        assert from_log == cli(*command, exported, "--map", log.with_name("map.toml")).stdout
