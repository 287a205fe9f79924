"""What holds in ERCOT's published Capacity Monitor holds for the simulated fleet."""

from collections import defaultdict

import pytest

from tests.rig import rig, until
from tests.simulators.bench import grid_of, quick_copy

# Each capacity, and the award that ERCOT's feed shows beside it.
AWARDS = {
    ("regup_capacity",): "regup_responsibility",
    ("regdown_capacity",): "regdown_responsibility",
    ("regup_deployed", "regup_undeployed"): "regup_responsibility",
    ("regdown_deployed", "regdown_undeployed"): "regdown_responsibility",
    ("ffr_capacity", "ffr_capacity_storage"): "ffr_responsibility",
    **{(f"rrs_capacity_{g}",): f"rrs_responsibility_{g}" for g in ("gen", "load", "clr")},
    **{(f"ecrs_capacity_{g}",): f"ecrs_responsibility_{g}" for g in ("gen", "load", "storage")},
    **{
        (f"nonspin_available_{g}",): f"nonspin_responsibility_{g}"
        for g in ("offer", "offline", "storage")
    },
}


def assert_what_holds_for_ercot(mw):
    for parts, award in AWARDS.items():
        assert 0 < sum(mw[part] for part in parts) <= mw[award] + 1e-5, parts
    assert (
        0
        < mw["capability_regup_rrs"]
        <= mw["capability_regup_rrs_ecrs"]
        <= mw["capability_regup_rrs_ecrs_nonspin"]
    )


@pytest.mark.parametrize("scenario", ["normal", "trip"])
async def test_capacity_is_within_the_award_and_capabilities_ascend(tmp_path, scenario):
    """Twenty simulated minutes, polled over Modbus and read back from the log."""
    path = quick_copy("fleet_rtcb", tmp_path)
    grid = grid_of(path, scenario)
    async with rig(path, registers=grid.registers) as r:
        fleet = r.gateway.engine.image.states[0]
        for _ in range(20):
            grid.advance(60)
            await until(lambda: fleet.values["frequency"] == grid.frequency)
    runs = defaultdict(dict)
    for row in r.rows("SELECT time_ms, item, mw FROM summaries"):
        runs[row["time_ms"]][row["item"]] = row["mw"]
    for mw in runs.values():
        assert_what_holds_for_ercot(mw)
    assert max(mw["regup_deployed"] + mw["regdown_deployed"] for mw in runs.values()) > 1
