"""Where revision 2 follows today's text and revision 1 did not, each with a worked number."""

from dataclasses import replace

import pytest
from pytest import approx

from gateway.rules import Kind, Resource, Rules, Telemetry, Validity, evaluate, summarize
from gateway.rules.deployment import Event, EventKind, Scorer, Thresholds
from gateway.rules.derivation import derive
from gateway.rules.evaluation import alarms
from gateway.rules.groups import group_capable, others_online
from gateway.rules.monitor.obligations import Shortfall, allowed_shortfall
from gateway.rules.status import STATUSES
from gateway.rules.watch import Watch
from tests.rules.scoring import LOAD, NEW, UNIT, WIND, at, reasons, run, steps

RTCB, RELEASED = Rules("rtcb"), Rules("rtcb", revision=1)
GAS = {"status": "ON", "net_mw": 120, "hsl": 300, "lsl": 100, "ramp_up": 10}


def evaluated(resource=UNIT, rules=RTCB, validities=None, **changes):
    t = Telemetry(GAS | changes, validities)
    return resource, t, evaluate(resource, t, rules)


def items(*names, resource=UNIT, rules=RTCB, **changes):
    summary = summarize([evaluated(resource, rules, **changes)], rules)
    return [summary.items[name] for name in names]


def alarms_of(resource=UNIT, rules=RTCB, **changes):
    _, t, limits = evaluated(resource, rules, **changes)
    return alarms(resource, t, rules, limits)


class TestMonitor:
    def test_a_load_with_only_ecrs_is_reserve(self):
        load = {"resource": Resource("L", "load"), "status": "ONL", "ecrs": 15}
        assert items("reserve_online", **load) == [20]
        assert items("reserve_online", **load, rules=RELEASED) == [0]

    def test_idle_power_augmentation_counts_as_off_line(self):
        names = [
            f"nonspin_{what}_{where}"
            for what in ("available", "responsibility")
            for where in ("offer", "offline")
        ]
        assert items(*names, nonspin=50, augmentation_mw=30) == [20, 30, 20, 30]
        assert items(*names, nonspin=20, augmentation_mw=30) == [0, 20, 0, 20]

    def test_off_line_capacity_equals_the_off_line_award(self):
        names = "nonspin_available_offline", "nonspin_responsibility_offline"
        assert items(*names, status="OFF", net_mw=0, nonspin=40) == [40, 40]
        assert items(*names, status="OFFQS", net_mw=0, nonspin=40) == [0, 0]


class TestGroupsAndTrains:
    def test_one_capable_member_puts_the_group_on_its_forecast(self):
        plain, capable = Telemetry(GAS), Telemetry(GAS | {"regdown_capability": 2})
        assert group_capable(plain, [plain, capable]) == (1, Validity.VALID, "")
        assert group_capable(capable, [plain]) == (0, Validity.VALID, "")
        hdls = [evaluated(WIND, forecast_mw=150, group_capable=yes)[2].hdl for yes in (0, 1)]
        assert hdls == [170, 150]

    def test_a_lost_member_matters_only_where_no_other_decides(self):
        lost, capable = (Telemetry(GAS | {"rrs_capability": mw}) for mw in (None, 5))
        assert group_capable(capable, [lost])[:2] == (0, Validity.SUSPECT)
        assert group_capable(lost, [lost, capable])[:2] == (1, Validity.VALID)

    @pytest.mark.parametrize(
        ("own", "other", "shared"),
        [
            ("OFF", "ON", (1, Validity.VALID)),
            ("OFF", "OFF", (0, Validity.VALID)),
            ("OFF", None, (0, Validity.SUSPECT)),
            ("ON", None, (0, Validity.VALID)),
            ("ON", "STARTUP", (1, Validity.SUSPECT)),
        ],
    )
    def test_what_a_configuration_knows_of_its_train(self, own, other, shared):
        own, other = (Telemetry(GAS | {"status": status}) for status in (own, other))
        assert others_online(own, [other])[:2] == shared

    @pytest.mark.parametrize("status", ["OFF", "OFFQS"])
    def test_an_idle_configuration_on_the_trains_meter_is_off_line(self, status):
        idle = {"resource": replace(UNIT, starts_in_30_min=True), "status": status}
        *_, limits = evaluated(**idle, others_online=1)
        assert limits[4:7] == (0, 0, "offline")
        assert alarms_of(**idle, others_online=1) == {}
        assert items("reserve_online_offline", **idle, others_online=1) == [0]
        assert items("reserve_online_offline", **idle, others_online=0) == [300]

    def test_with_no_configuration_on_line_its_mw_are_a_conflict(self):
        assert evaluated(status="OFF", others_online=0)[2][4:7] == (70, 70, "status_conflict")


class TestScores:
    def test_a_combined_cycle_responds_with_its_frequency_responsive_limit(self):
        # (0.1 - 0.017) / (60 * 0.0578 - 0.017) of 600 MW, and of 500.
        unit = replace(UNIT, technology="combined_cycle", deadband_hz=0.017)
        given = {"edition": "rtcb", "hz": 59.9, "hsl": 600.0, "set_point": 100.0}
        assert run(unit, **given)[0].governor_mw == approx(14.43, abs=0.005)
        assert run(unit, **given, frc_high=500.0)[0].governor_mw == approx(12.03, abs=0.005)

    def test_shutdown_is_scored(self):
        (interval,) = run(edition="rtcb", status="SHUTDOWN", set_point=80.0)
        assert (interval.mw, interval.percent, interval.passed) == (20, 25, False)

    @pytest.mark.parametrize("kind", [EventKind.ECRS_DEPLOYMENT, EventKind.ECRS_RECALL])
    def test_ecrs_excuses_a_controllable_load_for_ten_minutes(self, kind):
        event = Event(kind, at(300), resource="LOAD")
        intervals = run(LOAD, 5, "rtcb", events=[event], status="ONL", set_point=60.0)
        assert reasons(intervals) == [None, kind, kind, kind, None]

    def test_an_instruction_not_to_exceed_is_curtailment(self):
        at_hsl = {"hsl": 100.0, "set_point": 100.0, "net_mw": 115.0}
        intervals = run(WIND, 3, "rtcb", **at_hsl, curtailed=steps(0.0, (400, 1.0), (600, None)))
        assert reasons(intervals) == ["not_curtailed", None, "no_data"]
        assert (intervals[1].percent, intervals[1].passed) == (15, False)

    @pytest.mark.parametrize(
        ("second", "events", "result"),
        [
            # 30 MW over and 24 under: 6 MW on 200. Only the first member is curtailed.
            ({}, [], (3, True, None)),
            ({"status": "OUT"}, [], (30, False, None)),
            ({"status": "ONTEST"}, [], (None, None, "ontest")),
            ({"net_mw": None}, [], (None, None, "no_data")),
            (None, [], (None, None, "no_data")),
            ({}, [Event(EventKind.DERATE, at(0), at(9), "B")], (3, None, "derate")),
        ],
    )
    def test_an_irr_group_has_one_score(self, second, events, result):
        a, b = (replace(WIND, name=name, irr_group="G") for name in "AB")
        scorer = Scorer(NEW, Thresholds(), events, resources={"A": a, "B": b})
        both = GAS | {"lsl": 0, "set_point": 100, "base_point": 100}
        scorer.observe_frequency(at(0), 60.0)
        scorer.observe(at(0), a, Telemetry(both | {"net_mw": 130}))
        if second is not None:
            scorer.observe(at(0), b, Telemetry(both | {"net_mw": 76, "hsl": 100} | second))
        (interval,) = scorer.advance(at(300))
        assert (interval.resource, interval.form) == ("G", "irr")
        assert (interval.percent, interval.passed, interval.excluded) == result


class TestGuardsAndAlarms:
    @pytest.mark.parametrize("edition", ["nprr277", "rtcb"])
    @pytest.mark.parametrize("fault", [{"hsl": None}, {"hsl": -1}])
    def test_no_guard_gives_generation_a_negative_limit(self, edition, fault):
        for revision, mw in ((1, -0.45), (2, 0)):
            rules = Rules(edition, revision=revision)
            resource, t, limits = evaluated(WIND, rules, net_mw=-0.45, lsl=0, **fault)
            assert limits.hdl == limits.ldl == eval(derive(resource, t, rules)[-1].filled) == mw

    @pytest.mark.parametrize(
        ("kind", "count"),
        [("generation", 15), ("load", 2), ("controllable_load", 2), ("storage", 6)],
    )
    def test_each_kind_has_its_own_statuses(self, kind, count):
        found = [alarms_of(Resource("R", Kind(kind)), status=status) for status in STATUSES]
        assert sum("wrong_status" not in kinds for kinds in found) == count

    @pytest.mark.parametrize(
        ("changes", "kinds"),
        [
            ({"net_mw": 0.09}, {"no_output"}),
            ({"net_mw": 0.09, "rules": Rules("nprr277")}, {"no_output"}),
            ({"net_mw": 0.1}, {"crossed"}),
            ({"net_mw": 0, "lsl": 0}, set()),
            ({"net_mw": 60, "status": "SHUTDOWN"}, set()),
            ({"net_mw": 10, "status": "STARTUP", "ramp_up": 100}, set()),
            ({"net_mw": 0, "status": "OFFQS"}, set()),
            ({"status": "ONREG"}, {"wrong_status"}),
            ({"status": "ONREG", "rules": Rules("nprr277")}, set()),
            ({"others_online": 1}, {"train_conflict"}),
        ],
    )
    def test_alarms(self, changes, kinds):
        assert set(alarms_of(**changes)) == kinds

    @pytest.mark.parametrize(
        ("soc", "detail"),
        [(4.9, "soc is below min_soc"), (5, None), (50, None), (50.1, "soc is above max_soc")],
    )
    def test_the_charge_stays_within_its_bounds(self, soc, detail):
        found = alarms_of(Resource("B", "storage"), soc=soc, min_soc=5, max_soc=50)
        assert found.get("soc_out_of_range") == detail


def watched(*moments):
    """Each moment is a second and the inputs that change then. Gives the alarms at the last."""
    watch, values = Watch(UNIT), dict(GAS)
    for second, changes in ((0, {}), *moments):
        values |= changes
        found = watch.alarms(5000 + second, Telemetry(values))
    return found


class TestWatch:
    TRIP = (2, {"net_mw": 70}), (4, {"net_mw": 9}), (6, {"net_mw": -1.5})

    def test_a_trip_names_the_mw_lost_and_outlasts_the_status(self):
        assert watched(*self.TRIP) == {"tripped": "120 MW lost, and its status is still ON"}
        out = *self.TRIP, (2000, {}), (2002, {"status": "OUT"})
        assert watched(*out, (2800, {})) == {"tripped": "120 MW lost"}
        assert watched(*out, (3000, {})) == watched(*self.TRIP, (8, {"net_mw": 20})) == {}

    def test_a_trip_after_a_runback_lost_what_was_left(self):
        runback = [(second, {"net_mw": 60}) for second in range(2, 60, 2)]
        assert "60 MW" in watched(*runback, (60, {"net_mw": 0}))["tripped"]

    @pytest.mark.parametrize(
        "moments",
        [
            [(second, {"net_mw": 120 - second / 6}) for second in range(2, 730, 2)],
            [(2, {"net_mw": 0, "status": "SHUTDOWN"})],
            [(2, {"net_mw": 0, "status": "OFF"})],
            [(2, {"net_mw": 0, "base_point": 0})],
            [(2, {"net_mw": None})],
            [(2, {"net_mw": None}), (300, {"net_mw": 0})],
        ],
        ids=["ramp", "shutdown", "breaker opened", "dispatched", "lost", "long unseen"],
    )
    def test_what_is_no_trip(self, moments):
        assert watched(*moments) == {}

    def test_onhold_for_over_an_hour(self):
        held = (10, {"status": "ONHOLD"}), (20, {"status": None}), (30, {"status": "ONHOLD"})
        assert watched(*held, (3610, {})) == {}
        assert set(watched(*held, (3611, {}))) == {"onhold_too_long"}
        assert watched(*held, (3000, {"status": "ON"}), (3611, {"status": "ONHOLD"})) == {}


class TestShortfall:
    def test_the_greater_of_t_percent_and_u_mw_is_allowed(self):
        assert [allowed_shortfall(mw, 5, 3) for mw in (20, 100)] == approx([3.01, 5.01])

    @pytest.mark.parametrize(
        ("minutes", "alarmed"),
        [
            ("ssss.ssss.", ".........."),
            ("sssssss.", ".....AA."),
            ("D.", "A."),
            ("D.D.D.D......", "A.AAAAAAAAA.."),
        ],
    )
    def test_the_alarm_minute_by_minute(self, minutes, alarmed):
        """A slight deficiency is s, and a deep one D."""
        shortfall, seen = Shortfall(300), ""
        for minute, state in enumerate(minutes):
            shortfall.observe(60 * minute, deficient=state != ".", slight=state != "D")
            seen += "A" if shortfall.alarmed else "."
        assert seen == alarmed
