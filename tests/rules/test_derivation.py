from itertools import product

import pytest
from hypothesis import given, settings

from gateway.rules import Edition, Kind, evaluate
from gateway.rules.derivation import Equation, derive
from gateway.rules.limits import limits_of
from tests.rules.cases import EXAMPLE, any_case, case


def check(resource, t, rules):
    steps = derive(resource, t, rules)
    for step in steps:
        if step.value is None:
            assert "NOTVALID" in step.filled and step.bound is None
        else:
            worked = eval(step.filled, {"__builtins__": {}, "min": min, "max": max})
            assert worked == pytest.approx(step.value, abs=1e-3), step
            assert (step.bound is not None) == step.formula.startswith(("min(", "max("))
            assert (step.bound or "") in step.formula
    published = evaluate(resource, t, rules)
    results = limits_of(rules.edition, resource.kind)
    results += ("soc_margin",) if resource.kind is Kind.STORAGE and t.soc is not None else ()
    assert {step.limit: step.value for step in steps} == {r: getattr(published, r) for r in results}


@settings(max_examples=300)
@given(any_case())
def test_each_text_gives_its_value_and_ends_in_what_is_published(arguments):
    check(*arguments)


@pytest.mark.parametrize("edition", Edition)
def test_so_does_every_branch_with_every_input_lost(edition):
    kinds = [kind for kind in Kind if edition is Edition.RTCB or kind is not Kind.STORAGE]
    statuses = ["ON", "OFF", "STARTUP", "SHUTDOWN", "ONHOLD", "ONTEST"]
    uneven = {"ramp_down": 4, "rrs_schedule": 10, "forecast_mw": 205, "regup_capability": 1}
    for kind, status, p, lost in product(kinds, statuses, [-30, 200, 400], [*EXAMPLE, "nfrc"]):
        check(*case(edition, kind, "wind", **uneven | {"status": status, "net_mw": p, lost: None}))


def test_the_worked_example():
    reserved = "HSL - (rrs_schedule + regup + nonspin_schedule)"
    assert derive(*case()) == [
        Equation("lasl", "LSL + regdown", "100 + 10", 110, "6.5.7.2(4)", None),
        Equation("hasl", f"max(LASL, {reserved})", "max(110, 300 - (30 + 20 + 0))", 250,
             "6.5.7.2(3)", reserved),
        Equation("suramp", "ramp_up - regup * REGP / 5", "10 - 20 * 0.75 / 5", 7,
             "6.5.7.2(5)", None),
        Equation("sdramp", "ramp_down - regdown * REGP / 5", "10 - 10 * 0.75 / 5", 8.5,
             "6.5.7.2(6)", None),
        Equation("hdl", "min(P + 5 * SURAMP, HASL)", "min(200 + 5 * 7, 250)", 235,
             "6.5.7.2(7)", "P + 5 * SURAMP"),
        Equation("ldl", "max(P - 5 * SDRAMP, LASL)", "max(200 - 5 * 8.5, 110)", 157.5,
             "6.5.7.2(8)", "P - 5 * SDRAMP"),
    ]  # fmt: skip


def test_loads_have_paragraphs_of_their_own_only_since_nprr277():
    assert [s.source for s in derive(*case("nprr119", "load"))] == ["6.5.7.2(4)", "6.5.7.2(3)"]
    assert [s.source for s in derive(*case("nprr277", "load"))] == ["6.5.7.2(9)", "6.5.7.2(10)"]


@pytest.mark.parametrize(("p", "bound"), [(100, "LASL"), (200, "P - 5 * SDRAMP"), (400, "HSL")])
def test_the_bound_is_the_innermost_term(p, bound):
    assert derive(*case("nprr119", net_mw=p, guards=False))[-1].bound == bound


def test_a_guard_follows_the_formulas():
    assert derive(*case(net_mw=400))[-2] == Equation(
        "hdl", "max(HDL, min(LDL, P - 5 * SDRAMP), 0)", "max(250, min(357.5, 400 - 5 * 8.5), 0)",
        357.5, "guard crossed: ours", "LDL",
    )  # fmt: skip


@pytest.mark.parametrize(
    ("changes", "source"),
    [
        ({"net_mw": None}, "guard no_telemetry: ours"),
        ({"status": "OFF"}, "guard status_conflict: seen in ERCOT's data"),
        ({"status": "OUT"}, "guard status_conflict: ours"),
        ({"status": "OFF", "net_mw": 0}, "guard offline: seen in ERCOT's data"),
        ({"hsl": None}, "guard bad_telemetry: partly ours"),
        ({"regup": None}, "guard bad_telemetry: ours"),
        ({"hsl": 90}, "guard inconsistent: seen in ERCOT's data"),
    ],
)
def test_a_guard_gives_its_reason_and_standing(changes, source):
    assert [step.source for step in derive(*case(**changes))[-2:]] == [source] * 2


def test_a_lost_input_shows_wherever_it_reaches():
    filled = [step.filled for step in derive(*case(hsl=None))]
    assert filled[1] == "max(110, NOTVALID - (30 + 20 + 0))"
    assert filled[4] == "min(200 + 5 * 7, NOTVALID)"


def test_numbers_have_no_float32_residue_and_no_double_sign():
    steps = derive(*case(hsl=300.70001220703125, net_mw=-1, ramp_up=1))
    assert steps[4].filled == "min(-1 + 5 * (-2), 250.7)"
