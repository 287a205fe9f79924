from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.rules import Resource
from gateway.rules import adequacy as rules
from gateway.rules.adequacy import SEASONS, Asset, Balance, Outage, Planned, Services


def unit(name, hsl, kind="generation", technology="conventional", **more):
    return Asset(Resource(name, kind, technology), "NORTH", dict.fromkeys(SEASONS, hsl), **more)


@pytest.mark.parametrize(
    ("kind", "status", "expected"),
    [
        ("generation", "ON", (100, 0, 0)),
        ("generation", "ONRUC", (100, 0, 0)),
        ("storage", "ON", (100, 0, 0)),
        ("generation", "OFF", (0, 100, 0)),
        ("generation", "OFFQS", (0, 100, 0)),
        ("generation", "OFFNS", (0, 100, 0)),
        ("generation", "OUT", (0, 0, 0)),
        ("generation", "EMR", (0, 0, 0)),
        ("load", "ONRL", (0, 0, 70)),
        ("load", "OUTL", (0, 0, 0)),
    ],
)
def test_where_a_status_counts(kind, status, expected):
    plan = {"A": Planned(status, 100, 30)}
    assert rules.planned_capacity([[unit("A", 120, kind)]], plan) == expected


def test_a_combined_cycle_train_counts_once():
    sizes = {"1X0": 170, "1X1": 260, "2X1": 540}
    fleet = rules.trains(unit(name, mw, train="CC1") for name, mw in sizes.items())
    plan = {name: Planned("ON" if name == "1X1" else "OFF", mw, 0) for name, mw in sizes.items()}
    assert rules.planned_capacity(fleet, plan) == (260, 280, 0)
    assert rules.peak_capacity(fleet, "fall", {}) == (540, 0)
    assert rules.outage_capacity(fleet, "fall", {"2X1": 0}) == (0, 280)
    assert rules.outage_capacity(fleet, "fall", dict.fromkeys(sizes, 0)) == (0, 540)


def test_overlapping_outages_of_one_unit_count_once_at_the_deepest():
    outages = [
        Outage("A", 1, 4, "approved", available_mw=300),
        Outage("A", 2, 5, "accepted"),
        Outage("A", 3, 6, "approved", available_mw=250),
        Outage("A", 0, None, "rejected"),
    ]
    limits = [rules.outage_limits(outages, hour) for hour in range(7)]
    lost = [rules.outage_capacity([[unit("A", 400)]], "fall", each)[1] for each in limits]
    assert lost == [0, 100, 400, 400, 400, 150, 0]


def test_irrs_stand_apart_and_mothballed_units_are_left_out():
    units = [
        unit("WIND", 200, technology="wind", peak_share=0.2),
        unit("SUN", 50, technology="solar"),
        unit("GAS", 400),
        unit("OLD", 900, mothballed=True),
    ]
    limits = {each.resource.name: 0 for each in units}
    assert rules.outage_capacity(rules.trains(units), "fall", limits) == (250, 400)
    assert rules.peak_capacity(rules.trains(units), "fall", {"SUN": 0}) == (440, 0)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9), st.integers(0, 600))))
def test_capacity_and_outages_add_up_to_the_seasonal_hsl(rows):
    limits = rules.outage_limits([Outage("A", a, b, "approved", mw) for a, b, mw in rows], 5)
    fleet = [[unit("A", 400)]]
    lost = rules.outage_capacity(fleet, "fall", limits)[1]
    assert 0 <= lost == 400 - rules.peak_capacity(fleet, "fall", limits)[0]


@pytest.mark.parametrize(
    ("demand", "expected"),
    [
        (1000, (False, False, False)),
        (1001, (True, False, False)),
        (1041, (True, False, True)),
        (1101, (True, True, True)),
    ],
)
def test_deficiency(demand, expected):
    services = Services(regup_mw=10, regdown_mw=500, rrs_mw=20, nonspin_mw=25, ecrs_mw=5)
    assert rules.deficiency(Balance(1000, 100, demand), services) == expected


def test_seasons():
    initials = "".join(rules.season_of(date(2026, month, 1))[:2] for month in range(1, 13))
    assert initials == "wi" * 2 + "sp" * 3 + "su" * 3 + "fa" * 3 + "wi"


def test_the_medium_term_runs_from_the_second_week_for_36_months():
    weeks, end = rules.medium_term(date(2026, 8, 3))
    assert (weeks[0], weeks[-1], len(weeks)) == (date(2026, 8, 10), date(2029, 7, 30), 156)
    assert end == date(2029, 8, 3)
    assert rules.medium_term(date(2028, 2, 29))[1] == date(2031, 3, 1)
