"""Intervals worked out from the formulas. An interval has 75 samples, at 0, 4, ... 296 s."""

import struct
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from gateway.rules import Resource, Telemetry, Validity
from gateway.rules.deployment import Event, EventKind, Scorer, Thresholds
from gateway.rules.deployment.events import Calendar
from gateway.rules.deployment.regulation import RegulationChanges
from tests.rules.scoring import (
    BATTERY,
    LOAD,
    NEW,
    OLD,
    ON,
    T0,
    UNIT,
    WIND,
    at,
    reasons,
    run,
    run_fleet,
    steps,
)


def figures(interval):
    return interval.percent, interval.mw, interval.passed


def near(percent, mw, passed):
    return approx(percent, abs=1e-3), approx(mw, abs=1e-3), passed


def float32(value):
    return struct.unpack("f", struct.pack("f", value))[0]


class TestGredp:
    @pytest.mark.parametrize("every", [2, 4, 10, 60, 300])
    def test_steady(self, every):
        # |103 / 100 - 1| = 3%, and 3 MW.
        (interval,) = run(net_mw=103.0, every=every)
        assert (interval.start_ms, interval.excluded) == (T0, None)
        assert figures(interval) == (3, 3, True)

    def test_base_point_step(self):
        # The ramp's samples are 100 + 30 k / 75 for k = 0..74, whose mean k is 37: ABP = 114.8.
        # AEGR = 4 * 0.05 * 10 = 2.  MW = |110 - 2 - 114.8 - 2| = 8.8.  8.8 / 116.8 = 7.534%.
        _, step, after = run(
            count=3, hz=59.95, base_point=steps(100.0, (300, 130.0)), net_mw=110.0, reg_deployed=2.0
        )
        assert figures(step) == near(7.534, 8.8, True)
        # The ramp has ended: |108 - 132| = 24 MW, and 24 / 132 = 18.182%.
        assert figures(after) == near(18.182, 24, False)

    def test_second_base_point_in_mid_ramp(self):
        # 100 -> 175 is 1 MW a sample. At sample 30 the ramp is at 130, and 55 arrives: -1 a sample.
        # Samples 0..29 are 100..129, sum 3,435. Samples 30..74 are 130..86, sum 4,860.
        # ABP = 8,295 / 75 = 110.6. Next: 85..56, sum 2,115, and 45 of 55, 2,475. ABP = 61.2.
        _, second, third = run(count=3, base_point=steps(100.0, (300, 175.0), (420, 55.0)))
        assert second.instructed_mw == approx(110.6)
        assert figures(second) == near(9.584, 10.6, False)
        assert third.instructed_mw == approx(61.2)

    def test_late_base_point(self):
        # 130 arrives at 300 s and is reached at 600 s. The next, 205, is 120 s late, so the ramp
        # rests for 30 samples and then climbs 0..44 MW: ABP = 130 + 990 / 75 = 143.2.
        late = run(count=3, base_point=steps(100.0, (300, 130.0), (720, 205.0)), net_mw=140.0)[2]
        assert late.instructed_mw == approx(143.2)
        assert figures(late) == near(2.235, 3.2, True)

    @pytest.mark.parametrize("bias", [4, -4])
    @pytest.mark.parametrize(
        ("hz", "aegr"),
        [
            (59.95, 2), (60.05, -2),  # 4 MW/0.1 Hz * 0.05 Hz
            (59.964, 1.44), (60.036, -1.44),  # On the edge, the whole deviation counts.
            (float32(59.964), 1.44), (float32(60.036), -1.44),
            (59.965, 0), (60.035, 0),
        ],
    )  # fmt: skip
    def test_governor_response(self, bias, hz, aegr):
        (interval,) = run(replace(UNIT, frequency_bias=bias), hz=hz, net_mw=105.0)
        assert interval.governor_mw == approx(aegr)
        assert interval.mw == approx(5 - aegr)

    def test_the_dead_band_applies_to_each_sample_and_not_to_the_mean(self):
        # 15 samples at 59.9 Hz give 4 MW each: AEGR = 0.8, though the mean is only 59.98 Hz.
        assert run(hz=steps(59.9, (60, 60.0)))[0].governor_mw == approx(0.8)

    @pytest.mark.parametrize(("net_mw", "passed"), [(0.0, True), (7.9, True), (8.0, False)])
    def test_zero_expected_output(self, net_mw, passed):
        assert figures(run(base_point=0.0, net_mw=net_mw)[0]) == (None, net_mw, passed)

    @pytest.mark.parametrize(
        ("base_point", "net_mw", "passed"),
        [(200, 215.9, True), (200, 216, False), (50, 57.9, True), (50, 58, False), (50, 42, False)],
    )
    def test_less_than_the_greater_of_x_and_y(self, base_point, net_mw, passed):
        # 8% of 200 is 16 MW. 8% of 50 is 4 MW, so 8 MW is the greater.
        assert run(base_point=base_point, net_mw=net_mw)[0].passed is passed

    @given(st.lists(st.floats(0, 1000), min_size=1, max_size=8))
    def test_the_ramp_stays_among_its_base_points(self, base_points):
        for interval in run(
            count=3, every=20, base_point=lambda s: base_points[s // 120 % len(base_points)]
        ):
            assert min(base_points) - 1e-9 <= interval.instructed_mw <= max(base_points) + 1e-9


class TestMissingData:
    @pytest.mark.parametrize("role", ["status", "net_mw", "base_point", "reg_deployed"])
    @pytest.mark.parametrize("validity", [Validity.HELD, Validity.SUSPECT, Validity.NOTVALID])
    def test_ninety_percent(self, role, validity):
        # 68 of 75 is 90.7%, and 67 is 89.3%.
        for bad, excluded in [(7, None), (8, "no_data")]:
            (interval,) = run(reg_deployed=0.0, quality=steps({role: validity}, (4 * bad, {})))
            assert interval.excluded == excluded
            assert interval.passed is (None if excluded else True)

    def test_an_input_that_the_score_does_not_use(self):
        assert run(hsl=None, ramp_up=None)[0].passed

    @pytest.mark.parametrize("hz", [None, 0.0, float("nan")])
    def test_no_frequency(self, hz):
        assert reasons(run(hz=hz)) == ["no_data"]
        assert run(replace(UNIT, frequency_bias=0), hz=hz)[0].passed

    def test_no_settings(self):
        assert reasons(run(Resource("BARE"))) == ["no_data"]

    def test_values_hold_for_five_minutes(self):
        assert reasons(run(count=4, every=600)) == [None, "no_data", None, "no_data"]

    def test_a_brief_fault_does_not_lose_the_ramp(self):
        base_point = steps(100.0, (300, 130.0), (448, None), (452, 130.0))
        # The one sample lost is the middle one, so the mean stays 114.8.
        assert run(count=2, base_point=base_point)[1].instructed_mw == approx(114.8)

    def test_the_ramp_starts_afresh_after_a_long_fault(self):
        assert run(count=4, base_point=steps(100.0, (300, None), (900, 200.0)))[3].mw == 100

    def test_clock_steps(self):
        scorer = Scorer(OLD, Thresholds())
        unit = replace(UNIT, frequency_bias=0)
        scorer.observe(at(0), unit, Telemetry(ON))
        assert [i.passed for i in scorer.advance(at(300))] == [True]
        scorer.observe(at(-3600), unit, Telemetry(ON))
        assert scorer.advance(at(-3600)) == scorer.advance(at(300)) == []
        (latest,) = scorer.advance(at(10**9))
        assert (latest.start_ms, latest.excluded) == (at(999_999_600), "no_data")

    def test_obstacles(self):
        roles = {"status", "net_mw", "hsl", "lsl"}
        assert OLD.obstacles(Resource("A"), roles) == [
            "needs the setting frequency_bias",
            "needs the setting deadband_hz",
            "needs the input base_point",
            "needs the input frequency",
        ]
        assert NEW.obstacles(UNIT, {*roles, "frequency"}) == ["needs the input set_point"]
        assert not NEW.obstacles(Resource("A", frequency_bias=0), {*roles, "set_point"})
        assert "does not score" in NEW.obstacles(Resource("A", "load"), roles)[0]


class TestWindAndSolar:
    @pytest.mark.parametrize(
        ("net_mw", "passed"), [(20.0, True), (109.9, True), (110.0, False), (150.0, False)]
    )
    def test_only_too_much_fails(self, net_mw, passed):
        assert run(WIND, net_mw=net_mw)[0].passed is passed

    def test_the_mw_threshold_is_not_theirs(self):
        assert figures(run(WIND, base_point=20.0, net_mw=23.0)[0]) == (15, 3, False)

    def test_curtailed_to_nothing(self):
        assert figures(run(WIND, base_point=0.0, net_mw=0.0)[0]) == (None, 0, True)

    @pytest.mark.parametrize(("hsl", "excluded"), [(102.0, None), (101.99, "not_curtailed")])
    def test_two_mw_below_hsl(self, hsl, excluded):
        assert reasons(run(WIND, hsl=hsl)) == [excluded]

    def test_wind_that_rises_after_sced_ran_is_no_curtailment(self):
        rising = steps(100.0, (20, 130.0))
        # When SCED next runs and repeats 100 MW against an HSL of 130, it is one.
        assert reasons(run(WIND, count=2, hsl=rising, net_mw=rising)) == ["not_curtailed", None]

    @pytest.mark.parametrize(
        ("before", "after", "scored"),
        [("OFF", "OUT", True), ("OFF", "ONTEST", False), ("ONTEST", "OFF", False)],
    )
    def test_only_a_member_that_is_off_line_throughout_leaves_its_group_scored(
        self, before, after, scored
    ):
        a, b = (replace(WIND, name=name, irr_group="G") for name in "AB")
        scorer = Scorer(OLD, Thresholds(), resources={"A": a, "B": b})
        scorer.observe_frequency(at(0), 60.0)
        scorer.observe(at(0), a, Telemetry(ON))
        scorer.observe(at(0), b, Telemetry(ON | {"status": before}))
        scorer.observe(at(100), b, Telemetry(ON | {"status": after}))
        (interval,) = scorer.advance(at(300))
        assert (interval.excluded is None) == scored


class TestClredp:
    def test_every_term(self):
        # ASPC 50, ANSD 10 - 6 = 4, ARRD 8 - 5 = 3, ARI 3: 40 MW instructed. AEGR 2.
        # % = |(41 + 2) / 40 - 1| = 7.5.  MW = |41 - (50 - 2 - 4 - 3 - 3)| = 3.
        (interval,) = run(
            LOAD, hz=59.95, net_mw=41.0, reg_deployed=3.0,
            nonspin=10.0, nonspin_schedule=6.0, rrs=8.0, rrs_schedule=5.0,
        )  # fmt: skip
        assert figures(interval) == (7.5, 3, True)

    def test_responsive_reserve(self):
        # Deployed at 10:05:00: 10:05, 10:10 and 10:15 begin ten minutes or less after.
        # Recalled at 10:27: 10:30 and 10:35 do.
        schedule = steps(10.0, (300, 0.0), (1620, 10.0))
        assert reasons(run(LOAD, count=9, rrs=10.0, rrs_schedule=schedule, every=20)) == [
            None, *["rrs_deployment"] * 3, None, None, *["rrs_recall"] * 2, None,
        ]  # fmt: skip

    def test_non_spin(self):
        # Deployed at 10:01: 10:05 to 10:30. Recalled at 10:40:00: 10:40 to 11:10.
        schedule = steps(10.0, (60, 0.0), (2400, 10.0))
        assert reasons(run(LOAD, count=16, nonspin=10.0, nonspin_schedule=schedule, every=20)) == [
            None, *["nonspin_deployment"] * 6, None, *["nonspin_recall"] * 7, None,
        ]  # fmt: skip

    def test_a_new_responsibility_is_no_deployment(self):
        both = steps(0.0, (100, 10.0))
        assert reasons(run(LOAD, count=2, rrs=both, rrs_schedule=both)) == [None, None]


class TestRtcb:
    def test_set_point(self):
        # EPFR = (0.1 - 0.036) / (3 - 0.036) * 300 = 6.4777. Regulation is inside the set point.
        # |210 - 6.4777 - 200| = 3.5223 MW, and 1.761%.
        (interval,) = run(edition="rtcb", hz=59.9, net_mw=210.0, set_point=200.0, reg_deployed=9.0)
        assert figures(interval) == near(1.761, 3.522, True)

    @pytest.mark.parametrize(("hz", "aepfr"), [(60.1, -6.4777), (60.036, 0), (59.964, 0)])
    def test_frequency_response(self, hz, aepfr):
        assert run(edition="rtcb", hz=hz, set_point=100.0)[0].governor_mw == approx(aepfr, abs=1e-4)

    def test_combined_cycle(self):
        # 0.064 / (60 * 0.0578 - 0.036) * 300 = 5.5944.
        unit = replace(UNIT, technology="combined_cycle")
        (interval,) = run(unit, edition="rtcb", hz=59.9, set_point=100.0)
        assert interval.governor_mw == approx(5.5944, abs=1e-4)

    @pytest.mark.parametrize(
        ("net_mw", "expected"), [(-46.0, (3.575, 1.787, True)), (-52.0, (8.425, 4.213, False))]
    )
    def test_charging_battery(self, net_mw, expected):
        # R = 100 - -100 = 200.  EPFR = (0.05 - 0.017) / (3 - 0.017) * 200 = 2.2125.
        # -46 - 2.2125 against -50 is 1.7875 MW and 3.575%: under W. -52 is 4.2125 MW and 8.425%.
        (interval,) = run(
            BATTERY, edition="rtcb", hz=59.95, net_mw=net_mw, set_point=-50.0, hsl=100.0, lsl=-100.0
        )
        assert figures(interval) == near(*expected)

    def test_controllable_load(self):
        # EPFR = 0.064 / 2.964 * 80 = 1.7274.  |50 + 1.7274 - 60| = 8.2726 MW, and 13.788%.
        (interval,) = run(LOAD, edition="rtcb", hz=59.9, status="ONL", set_point=60.0)
        assert figures(interval) == near(13.788, 8.273, False)

    def test_exclusions_in_the_telemetry(self):
        assert reasons(run(edition="rtcb", set_point=49.0)) == ["below_lsl"]
        assert reasons(run(edition="rtcb", set_point=50.0)) == [None]
        load = {"edition": "rtcb", "status": "ONL", "set_point": 50.0}
        assert reasons(run(LOAD, base_point=50.0, **load)) == ["own_consumption"]
        assert reasons(run(LOAD, base_point=49.0, **load)) == [None]

    def test_no_portfolios(self):
        fleet = {UNIT: {**ON, "status": "ONDSR", "set_point": 100.0}}
        assert list(run_fleet(fleet, edition="rtcb")) == ["UNIT"]


A = {**ON, "status": "ONDSR", "net_mw": 110.0, "base_point": 105.0, "output_schedule": 100.0}
B = {**ON, "status": "ONDSRREG", "net_mw": 62.0, "base_point": 58.0, "output_schedule": 60.0}
PORTFOLIO = {
    replace(UNIT, name="A"): {**A, "dsr_load_mw": 150.0},
    replace(UNIT, name="B", frequency_bias=2): {**B, "reg_deployed": 4.0},
    Resource("PUMP", "load", qse="Q", in_dsr_load=True): {
        "status": "ONRL", "rrs": 6.0, "rrs_schedule": 4.0, "nonspin": 1.0, "nonspin_schedule": 0.0,
    },
    replace(UNIT, name="OTHER", qse="R"): ON,
}  # fmt: skip


class TestDsrPortfolio:
    def test_every_term(self):
        # ATG 172, DBPOS 5 - 2 = 3, purchase 10, sale 10 for half the interval = 5, ARRD 2, ANSD 1,
        # AEGR 2 + 1 = 3: 172 - 3 + 10 - 5 - 2 - 1 - 3 = 168, against ATDSRL 150 + ARI 4 = 154.
        # 14 MW, and 9.091%.
        trades = [
            Event(EventKind.INTRA_QSE_PURCHASE, at(-900), at(900), qse="Q", mw=10),
            Event(EventKind.INTRA_QSE_SALE, at(150), at(900), qse="Q", mw=10),
            Event(EventKind.INTRA_QSE_SALE, at(0), at(900), qse="R", mw=99),
        ]
        intervals = run_fleet(PORTFOLIO, hz=59.95, events=trades)
        (portfolio,) = intervals["Q DSR portfolio"]
        assert figures(portfolio) == near(9.091, 14, False)
        assert portfolio.regulating
        assert reasons(intervals["A"]) == ["dsr_portfolio"]
        assert intervals.keys() == {"A", "B", "OTHER", "Q DSR portfolio"}

    @pytest.mark.parametrize(
        "fault", [{"net_mw": None}, {"status": steps("ONDSR", (8, None))}, {"dsr_load_mw": 20.0}]
    )
    def test_one_doubtful_member_leaves_no_score(self, fault):
        fleet = {r: {**v, **fault} if r.name == "B" else v for r, v in PORTFOLIO.items()}
        assert reasons(run_fleet(fleet)["Q DSR portfolio"]) == ["no_data"]

    def test_a_member_that_joins_later(self):
        # A alone: 105 against 150. B's 64 MW for the last 45 samples add 38.4; then all of it.
        late = {**B, "status": steps("ON", (420, "ONDSR"))}
        fleet = {replace(UNIT, name="A"): {**A, "dsr_load_mw": 150.0}, UNIT: late}
        assert [i.mw for i in run_fleet(fleet, 3)["Q DSR portfolio"]] == [45, 6.6, 19]

    def test_the_interval_after_a_members_outage(self):
        outage = Event(EventKind.DSR_OUTAGE, at(100), resource="B")
        intervals = run_fleet(PORTFOLIO, 3, events=[outage])
        assert reasons(intervals["Q DSR portfolio"]) == [None, "dsr_outage", None]


class TestExclusions:
    @pytest.mark.parametrize(
        ("status", "reason"),
        [
            ("OFF", "offline"), ("OFFQS", "offline"), ("ONTEST", "ontest"), ("STARTUP", "startup"),
            ("SHUTDOWN", "not_released"),
        ],
    )  # fmt: skip
    def test_outside_sced_for_any_part(self, status, reason):
        intervals = run(count=2, status=steps(status, (8, "ON")))
        assert [(i.excluded, i.released) for i in intervals] == [(reason, False), (None, True)]

    @pytest.mark.parametrize(
        ("second", "hz", "excluded"),
        [(300, None, [1, 2, 3, 4]), (420, -0.06, [1, 2, 3, 4, 5]), (300, 0.05, [])],
    )
    def test_twenty_minutes_after_a_forced_outage(self, second, hz, excluded):
        events = [Event(EventKind.FORCED_OUTAGE, at(second), deviation_hz=hz)]
        found = reasons(run(count=7, events=events, every=60))
        assert found == ["forced_outage" if n in excluded else None for n in range(7)]

    @pytest.mark.parametrize("kind", ["emergency_base_points", "abnormal", "derate", "wan_outage"])
    @pytest.mark.parametrize("edition", ["nprr277", "rtcb"])
    def test_periods(self, kind, edition):
        events = [
            Event(EventKind(kind), at(400), at(600), qse="Q"),
            Event(EventKind(kind), at(0), at(900), qse="R"),
            Event(EventKind(kind), at(0), at(900), resource="OTHER"),
        ]
        applies = edition == "rtcb" or kind in ("emergency_base_points", "abnormal")
        intervals = run(count=3, edition=edition, events=events, set_point=100.0, every=60)
        assert reasons(intervals) == [None, kind if applies else None, None]
        assert intervals[1].mw == 0

    @pytest.mark.parametrize(
        ("base_point", "regulation", "shared"),
        [(145.0, 15.0, True), (130.0, 15.0, False), (160.0, 15.0, False), (55.0, -15.0, True)],
    )
    def test_ramp_sharing(self, base_point, regulation, shared):
        # 10 MW a minute reaches 50 MW. 45 + 15 is beyond it, and 30 + 15 is not. 60 is beyond it
        # with no Regulation, so sharing is not the cause.
        intervals = run(
            count=2, ramp_up=10.0, regup=20.0, regdown=20.0,
            base_point=steps(100.0, (300, base_point)), reg_deployed=steps(0.0, (300, regulation)),
        )  # fmt: skip
        assert [i.ramp_sharing for i in intervals] == [False, shared]

    @pytest.mark.parametrize(("base_point", "shared"), [(100.0, True), (None, False)])
    def test_ramp_sharing_needs_the_base_point(self, base_point, shared):
        # The set point moves by 60 MW where 50 can be reached. Energy alone may have asked that.
        intervals = run(
            count=2, edition="rtcb", ramp_up=10.0, regup=60.0,
            base_point=base_point, set_point=steps(100.0, (300, 160.0)),
        )  # fmt: skip
        assert [i.ramp_sharing for i in intervals] == [False, shared]


def test_regulation_deployment_limit():
    # 1.25 * 300 MW / 75 cycles = 5 MW. The QSE moves by 5, then 3 + 3 = 6, then 12 in three cycles.
    total = Event(EventKind.SYSTEM_REGULATION, at(0), at(300), mw=300)
    found = RegulationChanges(300_000)
    for name, values in {"A": (0, 5, 8, 20), "B": (0, 0, 3, 3)}.items():
        for second, mw in zip((0, 4, 8, 20), values, strict=True):
            found.observe(
                at(second), replace(UNIT, name=name), Telemetry({**ON, "reg_deployed": mw})
            )
    assert list(found.intervals(Calendar([total], OLD.events))) == [(T0, "Q", 5, 6, 1)]
