"""What a battery can deliver: worked cases, and the awards that ERCOT's own SCED made."""

import pickle

import pytest
from pytest import approx

from gateway.files.telemetry import open_telemetry
from gateway.rules import Resource, Rules, Telemetry, Validity, evaluate, summarize
from gateway.rules.derivation import derive
from gateway.rules.monitor.obligations import cover
from gateway.rules.telemetry import SERVICES

ESR, RULES = Resource("ESR", "storage"), Rules("rtcb")
BATTERY = {
    "status": "ON", "net_mw": 0, "hsl": 100, "lsl": -100, "ramp_up": 100,
    "soc": 25, "min_soc": 5, "max_soc": 200,
}  # fmt: skip
# Fitted by us to ERCOT's rows.
EFFICIENCY = {"ADL_ESR1": 0.84, "ABINDUST_ESR1": 0.87, "ANCHOR_ESR1": 0.89}


def battery(rules=RULES, validities=None, **changes):
    t = Telemetry(BATTERY | changes, validities)
    return ESR, t, evaluate(ESR, t, rules)


def short_services(values, **options):
    t = Telemetry(values)
    fleet = [(ESR, t, evaluate(ESR, t, RULES))]
    return {s for s in SERVICES if cover(s, getattr(t, s), fleet, RULES, **options).short}


@pytest.mark.parametrize(
    ("changes", "mwh"),
    [
        ({}, 20),
        ({"regup": 2, "rrs": 4, "ffr": 8, "ecrs": 3, "nonspin": 2, "regdown": 50}, 20 - 16),
        ({"net_mw": 60}, 15),
        ({"net_mw": 60, "base_point": 24, "efficiency": 0.8}, 18),
        ({"base_point": -60}, 25),
        ({"base_point": -60, "efficiency": 0.8}, 24),
        ({"ecrs": 30}, -10),
        # ERCOT's ADL_ESR1 at 2026-08-05 09:05:17: 9.44 MWh, and 4.2 more to come, for 13.64.
        ({"soc": 14.44, "base_point": -60, "efficiency": 0.84, "ecrs": 13.64}, 0),
    ],
)
def test_the_margin(changes, mwh):
    *_, limits = battery(**changes)
    assert limits.soc_margin == approx(mwh, abs=1e-9)
    assert limits.validity_of("soc_margin") is Validity.VALID
    assert derive(*battery(**changes)[:2], RULES)[-1].value == limits.soc_margin


@pytest.mark.parametrize(
    "lost", [{"soc": None}, {"base_point": None}, {"efficiency": 87.0}, {"efficiency": 0.0}]
)
def test_the_margin_is_lost_with_its_inputs_and_the_limits_are_not(lost):
    *_, limits = battery(**lost)
    assert (limits.soc_margin, limits.validity_of("soc_margin")) == (None, Validity.NOTVALID)
    assert (limits.hdl, limits.validity) == (100, Validity.VALID)


def test_the_margin_has_a_validity_of_its_own():
    *_, limits = battery(hsl=None, validities={"soc": Validity.HELD})
    assert (limits.soc_margin, limits.validity_of("soc_margin")) == (20, Validity.HELD)


def test_limits_are_still_a_tuple_of_eight():
    *_, limits = battery()
    assert tuple(limits) == (None, None, None, None, 100, -100, "formula", (Validity.VALID,) * 6)
    assert pickle.loads(pickle.dumps(limits)).soc_margin == 20


@pytest.mark.parametrize(
    ("changes", "up", "down"),
    [
        ({"soc": 5}, 0, 100),
        ({"soc": 6}, 12, 100),
        ({"soc": 5, "net_mw": -30}, 30, 70),
        ({"soc": 198, "efficiency": 0.8}, 100, 30),
    ],
)
def test_sced_can_use_only_what_lasts_five_minutes(changes, up, down):
    items = summarize([battery(**changes)], RULES).items
    for name in ("sced_up_storage_offer", "sced_up_5min", "reserve_online"):
        assert items[name] == approx(up), name
    assert items["sced_down_storage_offer"] == items["sced_down_5min"] == approx(down)


def test_revision_1_has_no_margin_and_ignores_the_charge():
    rules = Rules("rtcb", revision=1)
    empty = battery(rules, soc=5, base_point=None)
    assert empty[2].soc_margin is None
    assert summarize([empty], rules).items["sced_up_storage_offer"] == 100


def test_a_revision_from_the_future_is_refused():
    with pytest.raises(ValueError, match="revision 3"):
        Rules("rtcb", revision=3)


@pytest.mark.parametrize(
    ("changes", "short"),
    [
        # Each fits alone, in the room or in the charge.
        ({"soc": 200, "rrs": 60, "ecrs": 60}, {"rrs", "ecrs"}),
        ({"rrs": 30, "ecrs": 10}, {"rrs", "ecrs"}),
        # Charging makes up what 20 MWh lack.
        ({"ecrs": 25, "net_mw": -60}, set()),
        # An HSL of 4.826 is printed as 4.8.
        ({"hsl": 4.8, "regup": 4.826}, set()),
        ({"soc": 196, "regdown": 10}, {"regdown"}),
        ({"soc": 196, "regdown": 10, "efficiency": 0.8}, set()),
        ({"soc": 196, "regdown": 10, "net_mw": 12}, set()),
    ],
)
def test_services_are_tested_together(changes, short):
    assert short_services(BATTERY | changes) == short


@pytest.mark.parametrize(
    ("changes", "ordinary"),
    [
        # SCED left a margin of 0, and four minutes at the Base Point have taken 4 MWh since.
        ({"soc": 21, "base_point": 60, "ecrs": 15}, True),
        ({"soc": 19, "base_point": 60, "ecrs": 15}, False),
        ({"soc": 200, "net_mw": 100, "base_point": 80, "rrs": 20}, True),
        ({"soc": 200, "net_mw": 100, "base_point": 90, "rrs": 20}, False),
    ],
)
def test_what_is_ordinary_between_sced_runs(changes, ordinary):
    assert short_services(BATTERY | changes)
    assert bool(short_services(BATTERY | changes, between_sced_runs=True)) is not ordinary


@pytest.fixture
def awarded(ercot):
    """ERCOT's storage rows that have awards, with net MW at the Base Point."""
    rows = []
    for path in sorted(ercot.glob("sced_esr_*.csv")):
        with open_telemetry(path) as file:
            for row in file:
                fitted = EFFICIENCY[row.resource.name]
                rows.append(row.values | {"net_mw": row.values["base_point"], "efficiency": fitted})
    return [row for row in rows if any(row.get(service) for service in SERVICES)]


def margin(values):
    return evaluate(ESR, Telemetry(values), RULES).soc_margin


def test_none_of_ercots_awards_reads_as_short(awarded):
    assert len(awarded) > 70
    for row in awarded:
        assert margin(row) > -0.006
        assert short_services(row) == short_services(row | {"efficiency": 1.0}) == set()


def test_where_ercot_left_no_margin_one_more_mw_is_short(awarded):
    exhausted = [row for row in awarded if abs(margin(row)) < 0.006]
    assert len(exhausted) > 40
    for row in exhausted:
        for service in ("regup", "rrs", "ffr", "ecrs", "nonspin"):
            assert short_services(row | {service: row.get(service, 0) + 1})
