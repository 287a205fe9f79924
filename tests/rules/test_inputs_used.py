"""No result may look good while it rests on an input that is not."""

from math import isfinite

from hypothesis import given, settings

from gateway.rules import Telemetry, Validity, evaluate
from gateway.rules.limits import LIMITS
from gateway.rules.monitor.obligations import cover
from gateway.rules.monitor.summary import contribute
from gateway.rules.telemetry import ROLES, SERVICES
from tests.rules.cases import inputs, settings_of_a_resource

RESULTS = (*LIMITS, "soc_margin")


def valid_results(resource, t, rules):
    limits = evaluate(resource, t, rules)
    results = {n: getattr(limits, n) for n in RESULTS if limits.validity_of(n) is Validity.VALID}
    contribution = contribute(resource, t, limits, rules)
    assert all(mw is None or isfinite(mw) for mw in (*limits[:6], *contribution.shares.values()))
    if contribution.validity is Validity.VALID:
        results["shares"] = contribution.shares
    return results


def other_values(role):
    if role == "efficiency":
        return [0.5, 1.0]
    return ["ON", "OFF", "ONL"] if role == "status" else [0.0, 3.0, 250.0]


@settings(max_examples=150)
@given(settings_of_a_resource(), inputs)
def test_a_valid_result_is_the_same_whatever_a_lost_input_really_was(registered, values):
    resource, rules = registered
    for role in ROLES:
        still_valid = valid_results(resource, Telemetry(values | {role: None}), rules)
        for value in other_values(role):
            known = valid_results(resource, Telemetry(values | {role: value}), rules)
            assert still_valid.items() <= known.items(), role


@settings(max_examples=40)
@given(settings_of_a_resource(), inputs)
def test_a_lost_input_leaves_a_cover_as_it_is_or_unknown(registered, values):
    resource, rules = registered

    def covers(changes):
        t = Telemetry(values | changes)
        fleet = [(resource, t, evaluate(resource, t, rules))]
        return [cover(service, 10, fleet, rules) for service in SERVICES]

    known = covers({})
    for role in values:
        for lost, whole in zip(covers({role: None}), known, strict=True):
            assert all(mw in (true, None) for mw, true in zip(lost, whole, strict=True)), role
