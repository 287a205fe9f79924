"""Simulated hours, as a historian would export them, through `report deployment`."""

import csv
import json

import pytest

from gateway.rules.telemetry import ROLES
from gateway.times import iso, parse_time
from tests.simulators.bench import EXAMPLES, FLEETS, grid_of, read_inputs, scans

START_MS = parse_time("2026-08-05 10:00")


def export(grid, path, seconds):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, ["time", "resource", "kind", "frequency", *ROLES])
        writer.writeheader()
        for fleet in scans(grid, seconds, every_s=8):
            common = {
                "time": iso(START_MS + 1000 * grid.system.time_s),
                "frequency": grid.registers.get(None, "frequency"),
            }
            for resource, _, _ in fleet:
                about = {"resource": resource.name, "kind": resource.kind}
                writer.writerow(common | about | read_inputs(grid, resource.name))


@pytest.mark.parametrize("name", FLEETS)
def test_the_sluggish_unit_fails_and_those_that_follow_dispatch_pass(cli, tmp_path, name):
    export(grid_of(name, "sluggish"), tmp_path / "hour.csv", 3616)
    result = cli(
        "report", "deployment", tmp_path / "hour.csv",
        "--map", EXAMPLES / f"{name}.toml", "--format", "json",
    )  # fmt: skip
    months = {row["resource"]: row for row in json.loads(result.stdout) if row["scored"]}
    sluggish = months.pop("DEMO_STEAM")
    assert (sluggish["scored"], sluggish["compliant"], result.exit_code) == (12, False, 1)
    assert sluggish["passed_percent"] < 70
    assert months.keys() >= {"DEMO_CC", "DEMO_NUCLEAR", "DEMO_PUMPS"}
    assert {(row["passed_percent"], row["compliant"]) for row in months.values()} == {(100, True)}
