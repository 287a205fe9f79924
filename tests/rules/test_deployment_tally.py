import json

import pytest

from gateway.rules.deployment import Exclusion, Form, Interval, MonthTally, month_to_date
from gateway.rules.deployment.tally import EeaTally
from gateway.times import parse_time

AUGUST = parse_time("2026-08-01 00:00")
PASS = {"passed": True, "percent": 1.0, "mw": 1.0}
FAIL = {"passed": False, "percent": 20.0, "mw": 20.0}
NO_DATA = {"excluded": Exclusion.NO_DATA}


def intervals(outcomes, start=AUGUST, form=Form.GENERATION):
    return [Interval(start + 300_000 * n, "U", form, **o) for n, o in enumerate(outcomes)]


def tally_of(outcomes, start=AUGUST, form=Form.GENERATION, tally=None):
    for interval in intervals(outcomes, start, form):
        tally = month_to_date(tally, interval)
    return tally


@pytest.mark.parametrize(
    ("form", "passes", "compliant"),
    [
        (Form.GENERATION, 85, True), (Form.GENERATION, 84, False), (Form.STORAGE, 85, True),
        (Form.CONTROLLABLE_LOAD, 84, False), (Form.IRR, 95, True), (Form.IRR, 94, False),
    ],
)  # fmt: skip
def test_monthly_criteria(form, passes, compliant):
    tally = tally_of([PASS] * passes + [FAIL] * (100 - passes), form=form)
    assert (tally.passed_percent, tally.compliant, tally.at_risk) == (
        passes,
        compliant,
        not compliant,
    )


def test_missing_data_is_never_a_pass():
    nothing = tally_of([NO_DATA] * 3)
    assert (nothing.passed_percent, nothing.compliant, nothing.at_risk) == (None, None, False)
    some = tally_of([PASS, NO_DATA, NO_DATA, NO_DATA, {"excluded": Exclusion.OFFLINE}])
    assert (some.passed, some.no_data, some.worst_case_percent) == (1, 3, 25)


def test_band_edges():
    # Both edges belong to the middle band. An interval with no percentage is in no percent band.
    scores = [(2.4999, 5.0001), (2.5, 5.0001), (5.0, 5.0), (5.0001, 2.5), (None, 2.4999)]
    outcomes = [{"passed": True, "percent": p, "mw": mw, "regulating": mw > 5} for p, mw in scores]
    tally = tally_of([*outcomes, {"excluded": Exclusion.ABNORMAL, "percent": 9.0, "mw": 9.0}])
    assert tally.bands.percentages() == [20, 40, 20, 20, 40, 40]
    assert tally.regulating_bands.percentages() == [50, 50, 0, 0, 0, 100]


def test_recalculation_without_ramp_sharing():
    # 16 of 20 is 80%. Without two shared failures and one shared pass, 15 of 17 is 88.2%.
    shared = [{**outcome, "ramp_sharing": True} for outcome in (FAIL, FAIL, PASS)]
    tally = tally_of([PASS] * 15 + [FAIL] * 2 + shared)
    assert (tally.compliant, tally.verdict(0, recalculated=True)) == (False, True)
    # One more failure makes it 15 of 18, which is 83.3%.
    assert (tally.verdict(1), tally.verdict(1, recalculated=True)) == (False, None)
    assert tally.recalculated_percent == pytest.approx(88.235, abs=1e-3)


@pytest.mark.parametrize(("remaining", "can_be_saved"), [(17, True), (16, False)])
def test_saving_a_month(remaining, can_be_saved):
    # Three failures need 17 passes: 17 of 20 is 85%.
    tally = tally_of([FAIL] * 3, parse_time("2026-09-01 00:00") - (remaining + 3) * 300_000)
    assert (tally.at_risk, tally.passes_needed, tally.can_be_saved) == (True, 17, can_be_saved)


@pytest.mark.parametrize(
    ("month", "count"), [("2026-03", 31 * 288 - 12), ("2026-11", 30 * 288 + 12), ("2026-12", 8928)]
)
def test_months_run_on_central_time(month, count):
    tally = tally_of([PASS], parse_time(f"{month}-01 00:00"))
    assert (tally.month, tally.remaining) == (month, count - 1)


def test_a_restart():
    before = tally_of([PASS, FAIL, {"excluded": Exclusion.OFFLINE}])
    restored = MonthTally.from_dict(json.loads(json.dumps(before.to_dict())))
    assert restored == before
    assert tally_of([PASS], tally=restored).scored == 2
    # Back at 01:00, after nine intervals away.
    after = tally_of([PASS], AUGUST + 3_600_000, tally=restored)
    assert (after.scored, after.passed, after.no_data) == (3, 2, 9)
    september = tally_of([FAIL], parse_time("2026-09-01 00:10"), tally=after)
    assert (september.month, september.scored, september.no_data) == ("2026-09", 1, 2)


@pytest.mark.parametrize(
    ("outcomes", "compliant"),
    [
        ([FAIL] * 3 + [PASS] * 3, True),
        ([FAIL] * 4 + [PASS] * 2, False),
        ([FAIL] * 3 + [PASS] * 2 + [NO_DATA], None),
        ([FAIL] * 2 + [PASS] * 3 + [NO_DATA], True),
        ([{"excluded": Exclusion.OFFLINE}] * 6, None),
    ],
)
def test_three_intervals_of_an_eea(outcomes, compliant):
    tally = EeaTally(6)
    for interval in intervals(outcomes):
        tally.add(interval)
    assert tally.compliant is compliant
