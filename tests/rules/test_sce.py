import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from gateway.rules import sce
from gateway.rules.sce import MINUTE_MS, Average, Constants, Interval

STEADY = Average(0, 100, 0, 604, 100, 0, 0, 0)


def scored(participation=1.0, **values):
    return Interval(0, STEADY._replace(**values), participation, None)


def test_l10_and_the_limit_at_a_bias_of_604():
    assert sce.l10(604, 0.01315) == approx(131.05, abs=0.005)
    assert sce.sce10_limit(604, 1, Constants()) == approx(106.15, abs=0.005)
    assert sce.sce10_limit(604, 0.25, Constants()) == approx(53.08, abs=0.005)


def test_schedule_and_balancing_net_before_regulation_is_added():
    now = STEADY._replace(schedule_mw=70, balancing_mw=10, regup_mw=5, regdown_mw=3)
    assert sce.scheduled_change(now, STEADY) == 28  # |-30 + 10| + 5 + 3


@pytest.mark.parametrize(
    ("change", "total", "factor"),
    [(28, 400, 0.07), (3, 400, 0.01), (0, 0, 0.01), (1e-13, 1e-13, 0.01)],
)
def test_participation_factor(change, total, factor):
    assert sce.participation_factor(change, total) == approx(factor)


def test_regulation_limit():
    assert sce.regulation_limit(600, cycle_s=4) == 5  # 750 MW over 150 cycles


def test_scps1_punishes_an_error_that_pushes_frequency_further():
    # 27 * 0.02 / (10 * 600 * 0.2) = 0.00045, which is half of 0.03 squared.
    harms = scored(0.2, sce_mw=27, deviation_hz=0.02, bias=600)
    helps = scored(0.2, sce_mw=27, deviation_hz=-0.02, bias=600)
    assert sce.scps1([harms], Constants()) == approx(150)
    assert sce.scps1([helps], Constants()) == approx(250)
    assert sce.scps1([harms, harms, harms, helps], Constants()) == approx(175)


def test_scps2_counts_scored_periods_alone():
    periods = [scored(sce_mw=106.1)] * 9 + [scored(sce_mw=-106.2), scored(None, sce_mw=999)]
    assert sce.scps2(periods, Constants()) == 90
    assert sce.scps2(periods[-1:], Constants()) is None


@pytest.mark.parametrize(
    ("scps1", "scps2", "passed"),
    [(100, 90, True), (99.99, 100, False), (200, 89.99, False), (200, None, None)],
)
def test_both_criteria_must_hold(scps1, scps2, passed):
    assert sce.passes(scps1, scps2) is passed


@pytest.mark.parametrize(("failures", "months"), [({1, 3, 6}, [6]), ({1, 3, 7}, [])])
def test_three_failures_in_six_months(failures, months):
    assert [month for month in range(1, 13) if sce.failed_measure(month, failures)] == months


def test_generation_below_one_mw_is_excluded_and_one_mw_is_not():
    series = {n: STEADY._replace(generation_mw=mw) for n, mw in enumerate([5, 0.99, 1, 5])}
    found = [each.excluded for each in sce.intervals(series, 1, {1: 10, 2: 10})]
    assert found == ["no_previous", "low_generation", None, "no_total"]


@pytest.mark.parametrize(("count", "means"), [(10, [4.5]), (9, [4]), (8, [])])
def test_a_period_needs_nine_of_its_minutes(count, means):
    minutes = {n * MINUTE_MS: STEADY._replace(sce_mw=n) for n in range(count)}
    assert [each.sce_mw for each in sce.ten_minute_averages(minutes).values()] == means


def test_a_gap_in_one_qse_is_not_a_zero_in_the_total():
    whole = dict.fromkeys(range(6), STEADY._replace(regup_mw=10))
    broken = dict.fromkeys([0, 1, 3, 4], STEADY._replace(regup_mw=30))
    totals = sce.total_changes([whole, broken], 1)
    assert [totals.get(n) for n in range(1, 6)] == [40, None, None, 40, 10]


@given(st.lists(st.floats(0, 1e4), min_size=1, max_size=8))
def test_a_share_of_the_files_own_total_lies_between_the_floor_and_one(schedules):
    qses = [{0: STEADY, 1: STEADY._replace(schedule_mw=mw)} for mw in schedules]
    totals = sce.total_changes(qses, 1)
    for series in qses:
        assert 0.01 <= list(sce.intervals(series, 1, totals))[1].participation <= 1
