"""A simulated hour through the gateway: live scores, the report on its log, and on its export."""

import json

import pytest

from tests.engine.wall import Wall
from tests.rig import rig, until
from tests.simulators.bench import FLEETS, grid_of, quick_copy

# Coarser than a real scan, to keep the test short. It divides the five minutes between SCED runs.
STEP_S = 60


def has_read(engine, registers):
    return all(
        state.values[role] == registers.get(state.subject, role)
        for state in engine.image.states
        for role in registers.inputs[state.subject]
    )


@pytest.mark.parametrize("name", FLEETS)
async def test_the_sluggish_unit_fails_and_those_that_follow_dispatch_pass(
    cli, tmp_path, monkeypatch, name
):
    path, wall = quick_copy(name, tmp_path), Wall(monkeypatch, "2026-08-05 10:00")
    grid = grid_of(path, "sluggish")
    async with rig(path, registers=grid.registers) as r:
        engine = r.gateway.engine
        await engine.ready.wait()
        for _ in range(3600 // STEP_S):
            grid.advance(STEP_S)
            wall.time_ms += 1000 * STEP_S
            await until(lambda: has_read(engine, grid.registers))
        live = {
            name: score.month for name, score in (await r.gateway.committed()).scores.latest.items()
        }
        assert ("DEMO_STEAM", "month_at_risk") in r.alarms()

    result = cli("report", "deployment", r.db, "--format", "json")
    months = {row["resource"]: row for row in json.loads(result.stdout) if row["scored"]}
    for resource, row in months.items():
        assert (row["scored"], row["passed"]) == (live[resource].scored, live[resource].passed)
    sluggish = months.pop("DEMO_STEAM")
    assert (sluggish["scored"], sluggish["compliant"], result.exit_code) == (12, False, 1)
    assert sluggish["passed_percent"] < 70
    assert months.keys() >= {"DEMO_CC", "DEMO_NUCLEAR", "DEMO_PUMPS"}
    assert {(row["passed_percent"], row["compliant"]) for row in months.values()} == {(100, True)}

    exported = tmp_path / "export.csv"
    exported.write_text(cli("audit", "export", r.db).stdout)
    assert (
        cli("report", "deployment", exported, "--map", path, "--format", "json").stdout
        == result.stdout
    )
