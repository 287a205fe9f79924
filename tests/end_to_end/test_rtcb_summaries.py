"""What holds in ERCOT's published Capacity Monitor holds for the simulated fleet."""

import pytest

from gateway.rules import summarize
from tests.simulators.bench import grid_of, scans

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


@pytest.mark.parametrize("scenario", ["normal", "trip"])
def test_capacity_is_within_the_award_and_capabilities_ascend(scenario):
    grid = grid_of("fleet_rtcb", scenario)
    deployed = 0.0
    for fleet in scans(grid, 1200):
        mw = summarize(fleet, grid.registers.point_map.rules).items
        for parts, award in AWARDS.items():
            assert 0 < sum(mw[part] for part in parts) <= mw[award] + 1e-5, parts
        assert (
            0
            < mw["capability_regup_rrs"]
            <= mw["capability_regup_rrs_ecrs"]
            <= mw["capability_regup_rrs_ecrs_nonspin"]
        )
        deployed = max(deployed, mw["regup_deployed"] + mw["regdown_deployed"])
    assert deployed > 1
