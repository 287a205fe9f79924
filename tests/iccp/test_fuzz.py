import pytest

from benchmarks.iccp_fuzz import TARGETS, fuzz


@pytest.mark.parametrize("target", TARGETS)
def test_damage_is_borne_or_is_the_peers_fault(target):
    inputs = 300 if target in ("server", "client") else 1500
    faults, _ = fuzz(target, inputs, seed=0)
    assert 0 < faults < inputs
