import pytest
from hypothesis import given

from gateway.rules import Factors, Resource, Rules, Telemetry, evaluate
from gateway.rules.editions import rulebook
from tests.rules.cases import EXAMPLE, case, inputs


def calculate(resource, t, rules):
    return rulebook(rules).calculate(resource, t, rules)


def formulas(*args, **kwargs):
    return calculate(*case(*args, **kwargs))


def test_the_worked_example():
    assert formulas() == (250, 110, 7, 8.5, 235, 157.5)


def test_deploying_rrs_frees_its_capacity_and_takes_the_emergency_ramp():
    assert formulas(rrs_schedule=10) == (270, 110, 12, 8.5, 260, 157.5)


def test_float32_residue_is_not_a_deployment():
    assert formulas(rrs_schedule=29.995).suramp == 7


def test_only_nprr119_holds_ldl_under_hsl():
    assert formulas("nprr277", net_mw=400).ldl == 357.5
    assert formulas("nprr119", net_mw=400).ldl == 300


def test_nprr119_reserves_all_of_the_regulation_ramp():
    assert formulas("nprr119") == (250, 110, 6, 8, 230, 160)


def test_hasl_stops_at_lasl():
    assert formulas(nonspin_schedule=170).hasl == 110


@pytest.mark.parametrize("kind", ["load", "controllable_load"])
@pytest.mark.parametrize(
    ("edition", "changes", "hasl", "lasl"),
    [
        ("nprr277", {}, 290, 150),
        ("nprr277", {"nonspin_schedule": 170}, 290, 290),
        ("nprr277", {"regdown": 250}, 100, 100),
        ("nprr119", {}, 250, 110),
    ],
)
def test_loads_before_rtcb(kind, edition, changes, hasl, lasl):
    assert formulas(edition, kind, **changes) == (hasl, lasl, None, None, None, None)


@pytest.mark.parametrize(
    ("kind", "changes", "hdl", "ldl"),
    [
        ("generation", {}, 250, 180),
        ("generation", {"net_mw": 290}, 300, 270),
        ("generation", {"net_mw": 105}, 155, 100),
        ("generation", {"status": "SHUTDOWN"}, 180, 180),
        ("generation", {"status": "STARTUP", "net_mw": 20}, 70, 70),
        ("generation", {"status": "ONHOLD"}, 250, 180),
        ("storage", {"net_mw": -90, "lsl": -100}, -40, -100),
        ("storage", {"status": "SHUTDOWN"}, 250, 180),
        ("storage", {"status": "ONHOLD"}, 0, 0),
        ("storage", {"status": "ONTEST"}, 200, 200),
        ("storage", {"status": "ONTEST", "net_mw": 310}, 300, 300),
        ("storage", {"status": "ONTEST", "net_mw": 90}, 100, 100),
        ("controllable_load", {"status": "ONL"}, 220, 150),
        ("load", {"status": "ONL", "net_mw": 320}, 320, 320),
    ],
)
def test_rtcb(kind, changes, hdl, ldl):
    assert formulas("rtcb", kind, ramp_down=4, **changes) == (None, None, None, None, hdl, ldl)


@pytest.mark.parametrize(
    ("technology", "changes", "hdl"),
    [
        ("wind", {"forecast_mw": 210, "regdown_capability": 1}, 210),
        ("solar", {"forecast_mw": 210, "rrs_capability": 1}, 210),
        ("wind", {"forecast_mw": 210}, 250),
        ("wind", {"rrs_capability": 1}, 250),
        ("hydro", {"forecast_mw": 210, "rrs_capability": 1}, 250),
    ],
)
def test_a_forecast_limits_only_wind_and_solar_that_can_carry_a_service(technology, changes, hdl):
    assert formulas("rtcb", "generation", technology, **changes).hdl == hdl


def test_storage_exists_only_under_rtcb():
    with pytest.raises(ValueError, match="only under rtcb"):
        formulas("nprr277", "storage")


@pytest.mark.parametrize(
    ("mapped", "expected"),
    [
        ({"rrs": 30}, (270, 100, 10, 10, 250, 150)),
        ({"rrs_schedule": 30, "emergency_ramp": 15}, (270, 100, 10, 10, 250, 150)),
        ({"nonspin": 60}, (240, 100, 10, 10, 240, 150)),
        ({"rrs": 30, "rrs_schedule": 0}, (300, 100, 10, 10, 250, 150)),
        ({"regup": -20, "rrs": -5}, (300, 100, 10, 10, 250, 150)),
    ],
)
def test_inputs_that_are_not_mapped_or_are_negative(mapped, expected):
    values = {role: EXAMPLE[role] for role in ("status", "net_mw", "hsl", "lsl", "ramp_up")}
    assert evaluate(Resource("U"), Telemetry(values | mapped), Rules("nprr277"))[:6] == expected


def test_a_misspelt_role_is_refused():
    with pytest.raises(ValueError, match="reg_up"):
        Telemetry({"reg_up": 20})


@given(inputs)
def test_nprr277_with_regp_1_is_nprr119_but_for_the_cap_on_ldl(values):
    t = Telemetry(values)
    old = calculate(Resource("U"), t, Rules("nprr119"))
    new = calculate(Resource("U"), t, Rules("nprr277", Factors(regp=1)))
    assert old == new._replace(ldl=min(new.ldl, t.hsl))


@given(inputs)
def test_without_services_rtcb_is_nprr277(values):
    kept = {role: values[role] for role in ("net_mw", "hsl", "lsl", "ramp_up")}
    t = Telemetry(kept | {"status": "ON", "hsl": max(kept["hsl"], kept["lsl"])})
    old, new = (calculate(Resource("U"), t, Rules(edition)) for edition in ("nprr277", "rtcb"))
    assert old[4:] == new[4:]
