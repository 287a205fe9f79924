from math import inf, isfinite, nan

import pytest
from hypothesis import given, settings

from gateway.rules import Validity, evaluate
from gateway.rules.evaluation import alarms
from tests.rules.cases import any_case, case, limits

VALID, HELD, SUSPECT, NOTVALID = Validity
RTCB = {"edition": "rtcb"}
NO_SERVICES = dict.fromkeys(("regup", "regdown", "rrs", "rrs_schedule"), 0)


@pytest.mark.parametrize(
    ("changes", "reason", "both", "validity"),
    [
        ({"net_mw": None}, "no_telemetry", None, NOTVALID),
        ({"net_mw": nan, "status": "OFF"}, "no_telemetry", None, NOTVALID),
        ({"net_mw": 3.4e38}, "no_telemetry", None, NOTVALID),
        ({"status": "OFF"}, "status_conflict", 157.5, VALID),
        ({"status": "OUT", "net_mw": 2.1}, "status_conflict", 0, VALID),
        ({"status": "OFF", "hsl": None}, "status_conflict", 157.5, VALID),
        ({"status": "OFF", "ramp_down": None}, "status_conflict", 200, SUSPECT),
        ({"status": "OFF", "regdown": None}, "status_conflict", 200, SUSPECT),
        ({"status": "OFF", "ramp_down": 4, **RTCB}, "status_conflict", 180, VALID),
        ({"status": "OFF", "net_mw": 2}, "offline", 0, VALID),
        ({"status": "OFFNS", "net_mw": -1, "hsl": None}, "offline", 0, VALID),
        ({"status": "OUTL", "kind": "load", **RTCB}, "offline", 0, VALID),
        ({"status": "OUT", "kind": "storage", **RTCB}, "offline", 0, VALID),
        ({"hsl": None}, "bad_telemetry", 200, SUSPECT),
        ({"lsl": -inf}, "bad_telemetry", 200, SUSPECT),
        ({"status": None}, "bad_telemetry", 200, SUSPECT),
        ({"status": "RUNNING"}, "bad_telemetry", 200, SUSPECT),
        ({"status": "OFF", "validities": {"status": NOTVALID}}, "bad_telemetry", 200, SUSPECT),
        ({"ramp_up": -1}, "bad_telemetry", 200, SUSPECT),
        ({"emergency_ramp": None, "rrs_schedule": 10}, "bad_telemetry", 200, SUSPECT),
        ({"hsl": 99.98, **RTCB}, "inconsistent", 200, VALID),
        ({"hsl": 0, "lsl": 0, **NO_SERVICES}, "inconsistent", 200, VALID),
        ({"lsl": -1}, "inconsistent", 200, VALID),
        ({"nonspin": 141}, "inconsistent", 200, VALID),
        ({"net_mw": 400}, "crossed", 357.5, VALID),
        ({"net_mw": 400, "edition": "nprr119"}, "crossed", 300, VALID),
        ({"net_mw": 20}, "crossed", 55, VALID),
        ({"net_mw": -60}, "crossed", 0, VALID),
        ({"net_mw": 0, "status": "OFFQS"}, "crossed", 35, VALID),
        ({"net_mw": 30, "status": "SHUTDOWN", **RTCB}, "crossed", 0, VALID),
        ({"net_mw": -200, "lsl": -100, "kind": "storage", **RTCB}, "crossed", -150, VALID),
        ({"net_mw": 400, "ramp_up": 4, "kind": "controllable_load", **RTCB}, "crossed", 380, VALID),
    ],
)
def test_a_guard_sets_both_limits(changes, reason, both, validity):
    result = limits(**changes)
    assert (result.reason, result.hdl, result.ldl) == (reason, both, both)
    assert result.validity is validity


@pytest.mark.parametrize(
    "changes",
    [
        {"status": "OFFQS"},
        {"emergency_ramp": None},
        {"soc": None},
        {"nonspin": 140.005},
        {"regup": None, **RTCB},
        {"lsl": -1, **RTCB},
        {"ramp_up": None, "kind": "load", **RTCB},
        {"ramp_up": None, "status": "ONHOLD", "kind": "storage", **RTCB},
    ],
)
def test_what_leaves_the_formulas_alone(changes):
    result = limits(**changes)
    assert (result.reason, result.validity) == ("formula", VALID)


def test_guards_never_touch_the_other_four_limits():
    assert limits(status="OFF", net_mw=0)[:4] == (250, 110, 7, 8.5)


def test_without_guards():
    assert limits(guards=False, net_mw=400)[4:7] == (250, 357.5, "formula")
    assert limits(guards=False, status="OFF")[4:7] == (235, 157.5, "formula")
    assert limits(guards=False, hsl=None)[4:7] == (None, None, "bad_telemetry")
    assert limits(guards=False, net_mw=None)[4:7] == (None, None, "no_telemetry")


def test_each_limit_has_the_worst_validity_of_its_own_inputs():
    result = limits(validities={"hsl": HELD, "ramp_down": SUSPECT})
    assert result.validities == (HELD, VALID, VALID, SUSPECT, SUSPECT, SUSPECT)
    assert limits(regup=None)[:4] == (None, 110, None, 8.5)


def test_a_load_before_rtcb_has_the_validity_of_its_hasl():
    lost = limits(kind="load", hsl=None)
    assert (lost.hasl, lost.validity, lost.reason) == (None, NOTVALID, "bad_telemetry")
    assert limits(kind="load", net_mw=None).validity is VALID


@pytest.mark.parametrize(
    ("changes", "kinds"),
    [
        ({}, set()),
        ({"net_mw": None}, {"no_telemetry"}),
        ({"status": "OFF"}, {"status_conflict"}),
        ({"status": "OFF", "net_mw": 0, "ramp_up": 0}, set()),
        ({"hsl": None}, {"bad_telemetry"}),
        ({"hsl": 90}, {"inconsistent"}),
        ({"net_mw": 400}, {"crossed"}),
        ({"net_mw": 292.505}, set()),
        ({"regup": -1}, {"negative_service"}),
        ({"ramp_up": 3}, {"suramp"}),
        ({"ramp_down": 1.5}, {"sdramp"}),
        ({"hsl": 0, "lsl": 0}, {"inconsistent"}),
        ({"hsl": 0, "lsl": 0, "technology": "solar"}, set()),
    ],
)
def test_alarms(changes, kinds):
    arguments = case(**changes)
    assert set(alarms(*arguments, evaluate(*arguments))) == kinds


def test_an_alarm_names_the_inputs_that_are_lost():
    arguments = case(hsl=None, regup=None, soc=None)
    assert alarms(*arguments, evaluate(*arguments)) == {"bad_telemetry": "NOTVALID: hsl, regup"}


@settings(max_examples=200)
@given(any_case(guards=True))
def test_a_published_ldl_is_never_above_its_hdl(arguments):
    result = evaluate(*arguments)
    assert all(mw is None or isfinite(mw) for mw in result[:6])
    assert (result.hdl is None and result.ldl is None) or result.ldl <= result.hdl
