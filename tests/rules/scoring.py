"""Resources to score, and a scorer that is fed their inputs second by second."""

from dataclasses import replace

from gateway.rules import Resource, Telemetry
from gateway.rules.deployment import Scorer, Thresholds
from gateway.rules.editions import RULEBOOKS
from gateway.times import parse_time

OLD, NEW = RULEBOOKS["nprr277"].scoring, RULEBOOKS["rtcb"].scoring
T0 = parse_time("2026-08-05 10:00")
UNIT = Resource("UNIT", qse="Q", frequency_bias=4, deadband_hz=0.036, droop=0.05)
WIND = replace(UNIT, name="WIND", technology="wind")
LOAD = replace(UNIT, name="LOAD", kind="controllable_load")
BATTERY = replace(UNIT, name="BATTERY", kind="storage", deadband_hz=0.017)
ON = {"status": "ON", "net_mw": 100.0, "hsl": 300.0, "lsl": 50.0, "base_point": 100.0}
CONSUMING = {"status": "ONRGL", "net_mw": 50.0, "hsl": 80.0, "lsl": 0.0, "scheduled_mw": 50.0}


def at(seconds):
    return T0 + round(seconds * 1000)


def steps(*changes):
    """steps(100, (300, 130)) is 100 until second 300, and 130 from then on."""
    first, *later = changes
    return lambda s: next((value for since, value in reversed(later) if s >= since), first)


def run_fleet(fleet, count=1, edition="nprr277", hz=60.0, events=(), every=4):
    """Each input is a value, or a function of the second. Returns intervals by name."""
    scorer, intervals = Scorer(RULEBOOKS[edition].scoring, Thresholds(), events), []
    for s in range(0, 300 * count, every):
        for resource, inputs in fleet.items():
            values = {role: v(s) if callable(v) else v for role, v in inputs.items()}
            validities = values.pop("quality", None)
            scorer.observe(at(s), resource, Telemetry(values, validities))
        scorer.observe_frequency(at(s), hz(s) if callable(hz) else hz)
        intervals += scorer.advance(at(s))
    intervals += scorer.advance(at(300 * count))
    return {i.resource: [j for j in intervals if j.resource == i.resource] for i in intervals}


def run(resource=UNIT, count=1, edition="nprr277", hz=60.0, events=(), every=4, **inputs):
    inputs = {**(CONSUMING if resource.is_load else ON), **inputs}
    return run_fleet({resource: inputs}, count, edition, hz, events, every)[resource.name]


def reasons(intervals):
    return [interval.excluded for interval in intervals]
