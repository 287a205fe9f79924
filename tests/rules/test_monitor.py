"""Each Resource's shares, worked out from the tables of docs/rules.md."""

import json
from collections import Counter

import pytest

from gateway.rules import (
    Edition,
    Factors,
    Resource,
    Rules,
    Telemetry,
    Validity,
    evaluate,
    summarize,
)
from gateway.rules.monitor.summary import contribute, items_of, monitor_of, summarize_by_qse

FACTORS = Factors(rdf=0.9, rdfw=0.8, lrdf_1=0.9, lrdf_2=0.5, esr_prc_share=0.2)
LOAD, CLR, ESR = {"kind": "load"}, {"kind": "controllable_load"}, {"kind": "storage"}


def unit(status, p, hsl, lsl, ramp=1, **more):
    return {"status": status, "net_mw": p, "hsl": hsl, "lsl": lsl, "ramp_up": ramp, **more}


def prc(term, mw):
    return {term: mw, "prc": mw} | ({} if term == "prc_wind" else {"prc_without_wind": mw})


def reserve(online, with_offline=None):
    shares = {"reserve_online": online, "reserve_online_offline": with_offline or online}
    return {name: mw for name, mw in shares.items() if mw}


def sced(suffix, up, down):
    return {
        name: mw for name, mw in ((f"sced_up_{suffix}", up), (f"sced_down_{suffix}", down)) if mw
    }


# name: (registration, inputs, shares)
# fmt: off
BOTH = {
    "nuclear": ({"technology": "nuclear"}, unit("ONDSR", 900, 1000, 500, 2),
                sced("no_offer", 100, 400) | sced("5min", 10, 10)),
    # 0.8 * 100 - 70 = 10, under the cap of 16.
    "wind": ({"technology": "wind", "frequency_responsive": True}, unit("ON", 70, 100, 0, 20),
             prc("prc_wind", 10) | sced("offer", 30, 70) | sced("5min", 30, 70) | reserve(30)),
    "old wind": ({"technology": "wind"}, unit("ON", 70, 100, 0, 20, has_offer=0),
                 sced("no_offer", 30, 70) | sced("5min", 30, 70) | reserve(30)),
    # 0.9 * 100 - 40 = 50, over the cap of 18.
    "solar": ({"technology": "solar"}, unit("ON", 40, 100, 0),
              prc("prc_gen", 18) | sced("offer", 60, 40) | sced("5min", 5, 5) | reserve(60)),
    "at 95% of LSL": ({}, unit("ON", 95, 200, 100, 2),
                      sced("offer", 105, 0) | sced("5min", 10, 0) | reserve(105)),
    "starting": ({}, unit("STARTUP", 50, 200, 40), {}),
    "stopping": ({}, unit("SHUTDOWN", 50, 200, 40), {}),
    "on test": ({}, unit("ONTEST", 50, 200, 40), {}),
    "condenser": ({"technology": "hydro"}, unit("ONRR", 1, 30, 0, rrs=25),
                  {"rrs_capacity_gen": 25, "rrs_responsibility_gen": 25}
                  | prc("prc_condenser", 25)),
    "off-line": ({}, unit("OFFNS", 0, 60, 20, nonspin=70),
                 {"nonspin_available_offline": 60, "nonspin_responsibility_offline": 70}
                 | reserve(0, 60)),
    "warm": ({"starts_in_30_min": True}, unit("OFF", 0, 45, 20), reserve(0, 45)),
    "cold": ({}, unit("OFF", 0, 45, 20, rrs=5, regup=5), {}),
    "emergency": ({}, unit("EMR", 0, 28, 10), {"hsl_emr": 28}),
    "outage": ({}, unit("OUT", 0, 500, 100), {"hsl_out": 500}),
    "load out": (LOAD, unit("OUTL", 3.4, 9, 0, rrs=2), {"consumption_outl": 3.4}),
    "idle load": (LOAD, unit("ONL", 8, 9, 0), {}),
    # 0.5 * 60 - 25 = 5, under the cap of 6.
    "bidding load": (CLR, unit("ONCLR", 60, 80, 25),
                     prc("prc_clr_without_as", 5) | sced("clr", 20, 35) | reserve(35)),
}
COAL = unit("ONREG", 200, 300, 100, 10, regup=20, regdown=10, rrs=30, nonspin=25, reg_deployed=5)
COAL_CARRIES = {
    "rrs_responsibility_gen": 30, "nonspin_responsibility_offer": 25,
    "regup_responsibility": 20, "regup_deployed": 5, "regup_undeployed": 15,
    "regdown_responsibility": 10, "regdown_undeployed": 10,
}
SCHEDULED = unit("ONOS", 92, 100, 20, nonspin=12, regdown=4, reg_deployed=-6)
SCHEDULED_CARRIES = {
    "nonspin_available_schedule": 8, "nonspin_responsibility_schedule": 12,
    "regdown_responsibility": 4, "regdown_deployed": 4,
} | reserve(0, 8)
NPRR770 = BOTH | {
    # HASL 255, LASL 110, HDL 255, LDL 157.5. PRC: 0.9 * (300 - 50) - 200.
    "coal": ({}, COAL | {"rrs_schedule": 10, "nonspin_schedule": 15, "emergency_ramp": 15,
                         "nfrc": 50},
             COAL_CARRIES | {"rrs_capacity_gen": 10, "rrs_deployed": 20,
                             "nonspin_available_offer": 15}
             | sced("offer", 55, 90) | sced("5min", 55, 42.5) | prc("prc_gen", 25)
             | reserve(85, 100)),
    # HASL 88 is under the ramp's floor of 90, so both published limits are 90.
    "scheduled": ({}, SCHEDULED, SCHEDULED_CARRIES | sced("no_offer", 0, 68) | sced("5min", 0, 2)),
    "quick start": ({}, unit("OFFQS", 0, 70, 40, 10, nonspin=25),
                    {"nonspin_available_offline": 25, "nonspin_responsibility_quick_start": 25}
                    | sced("offer", 45, 0) | sced("5min", 45, 0) | reserve(0, 70)),
    "relay load": (LOAD, unit("ONRL", 14, 24, 2, rrs=15, nonspin=3),
                   {"rrs_capacity_load": 12, "rrs_responsibility_load": 15,
                    "nonspin_available_load": 3, "nonspin_responsibility_load": 3}
                   | prc("prc_relay_load", 12) | reserve(12)),
    # HASL 80, LASL 10 + 6 + 4. PRC: 0.9 * 50 - 10 = 35, over the cap of 9.
    "controllable": (CLR, unit("ONCLR", 50, 80, 10, rrs=8, rrs_schedule=6, nonspin=4),
                     {"rrs_capacity_clr": 6, "rrs_responsibility_clr": 8, "rrs_deployed": 2,
                      "nonspin_available_load": 4, "nonspin_responsibility_load": 4}
                     | prc("prc_clr_with_as", 9) | sced("clr", 30, 30) | reserve(36, 40)),
}
RTCB_REVISION_1 = BOTH | {
    # Capabilities: 5 * 4 + 30 = 50, + 10 * 3 = 80, + 30 * 2 = 140 in a room of 100.
    # PRC: 0.9 * 240 - 190.
    "coal": ({}, COAL | {"ecrs": 12, "frc_high": 240, "frc_output": 190, "regup_capability": 4,
                         "rrs_capability": 30, "ecrs_capability": 3, "nonspin_capability": 2},
             COAL_CARRIES | {"rrs_capacity_gen": 30, "nonspin_available_offer": 25,
                             "regup_capacity": 20, "regdown_capacity": 10,
                             "ecrs_capacity_gen": 12, "ecrs_responsibility_gen": 12,
                             "capability_regup_rrs": 50, "capability_regup_rrs_ecrs": 80,
                             "capability_regup_rrs_ecrs_nonspin": 100}
             | sced("offer", 100, 100) | sced("5min", 50, 50) | prc("prc_gen", 26)
             | reserve(75, 100)),
    "scheduled": ({}, SCHEDULED, SCHEDULED_CARRIES | {"regdown_capacity": 4}
                  | sced("no_offer", 8, 72) | sced("5min", 5, 5)),
    "on hold": ({}, unit("ONHOLD", 50, 200, 40), {}),
    "quick start": ({}, unit("OFFQS", 0, 70, 40, 10, nonspin=25, ecrs=80),
                    {"nonspin_available_offline": 25, "nonspin_responsibility_quick_start": 25,
                     "ecrs_capacity_quick_start": 70, "ecrs_responsibility_quick_start": 80}
                    | sced("offer", 70, 0) | sced("5min", 50, 0) | reserve(0, 70)),
    "deployed condenser": ({"technology": "hydro"}, unit("ONSC", 18, 30, 0, ecrs=20),
                           {"ecrs_capacity_gen": 12, "ecrs_responsibility_gen": 20,
                            "ecrs_deployed": 18}),
    # PRC4: 1.5 * (4 + 2) = 9 in a room of 12. FFR adds 1.
    "relay load": (LOAD, unit("ONL", 14, 24, 2, rrs=4, ecrs=2, ffr=1, nonspin=13),
                   {"rrs_capacity_load": 4, "rrs_responsibility_load": 4,
                    "ecrs_capacity_load": 2, "ecrs_responsibility_load": 2,
                    "ffr_capacity": 1, "ffr_responsibility": 1,
                    "nonspin_available_load": 12, "nonspin_responsibility_load": 13,
                    "prc_relay_load": 9, "prc_ffr": 1, "prc": 10, "prc_without_wind": 10}
                   | reserve(12)),
    "controllable": (CLR, unit("ONL", 50, 80, 10, rrs=8, ecrs=45, regdown=35),
                     {"rrs_capacity_clr": 8, "rrs_responsibility_clr": 8,
                      "ecrs_capacity_clr": 40, "ecrs_responsibility_clr": 45,
                      "regdown_capacity": 30, "regdown_responsibility": 35,
                      "regdown_undeployed": 35}
                     | prc("prc_clr_with_as", 9) | sced("clr", 30, 40) | reserve(40)),
    # 12 MWh to give: 48 MW for 15 min, 24 for 30, 16 for 45, 12 for an hour, 3 for four.
    # 5 MWh to take: 10 MW for 30 min. PRC8: min(0.2 * 200, 110, 16) - 6.
    "battery": (ESR, unit("ON", -10, 100, -100, 4, soc=15, min_soc=3, max_soc=20, rrs=30,
                          regup=25, regdown=15, ecrs=20, nonspin=5, ffr=6),
                {"rrs_capacity_gen": 24, "rrs_responsibility_gen": 30,
                 "regup_capacity": 24, "regup_responsibility": 25, "regup_undeployed": 25,
                 "regdown_capacity": 10, "regdown_responsibility": 15, "regdown_undeployed": 15,
                 "ecrs_capacity_storage": 12, "ecrs_responsibility_storage": 20,
                 "nonspin_available_storage": 3, "nonspin_responsibility_storage": 5,
                 "ffr_capacity_storage": 6, "ffr_responsibility": 6,
                 "prc_ffr": 6, "prc_storage": 10, "prc": 16, "prc_without_wind": 16}
                | sced("storage_offer", 110, 90) | sced("5min", 20, 20) | reserve(105, 110)),
    "battery on a schedule": (ESR, unit("ONOS", 2, 10, -10, soc=30),
                              prc("prc_storage", 4) | sced("storage_no_offer", 8, 12)
                              | sced("5min", 5, 5) | reserve(8)),
}
# The battery has 12 MWh and charges 10 / 12 more. Its awards need 27.5 + 1.5 + 20 + 20 = 69 MWh.
SUSTAINED = (12 + 10 / 12) / 69
CORRECTED = {
    # 70 MW for 105 of awards. A quick start's Non-Spin is no Off-Line capacity.
    "quick start": {"ecrs_capacity_quick_start": 80 * 70 / 105, "nonspin_available_offline": 0},
    # 12 MW for 20 of awards.
    "relay load": {"rrs_capacity_load": 2.4, "ecrs_capacity_load": 1.2, "ffr_capacity": 0.6,
                   "nonspin_available_load": 7.8, "prc_ffr": 0.6, "prc": 9.6,
                   "prc_without_wind": 9.6},
    "controllable": {"rrs_capacity_clr": 8 * 40 / 53, "ecrs_capacity_clr": 45 * 40 / 53},
    # It can take 5 MWh: 60 MW for five minutes, or after 10 / 12 MWh, 8.33 MW for half an hour.
    "battery": {"rrs_capacity_gen": 30 * SUSTAINED, "regup_capacity": 25 * SUSTAINED,
                "ecrs_capacity_storage": 20 * SUSTAINED, "nonspin_available_storage": 5 * SUSTAINED,
                "ffr_capacity_storage": 6 * SUSTAINED, "prc_ffr": 6 * SUSTAINED,
                "prc_storage": 16 - 6 * SUSTAINED, "regdown_capacity": 2 * (5 - 10 / 12),
                "sced_down_storage_offer": 50},
}
# fmt: on
RTCB = {
    name: (*given, {item: mw for item, mw in (shares | CORRECTED.get(name, {})).items() if mw})
    for name, (*given, shares) in RTCB_REVISION_1.items()
}
FLEETS = {"nprr277": NPRR770, "rtcb": RTCB}


def evaluated(edition, name, qse=None, validities=None, **changes):
    registration, values, _ = FLEETS[edition][name]
    resource, t = Resource(name, qse=qse, **registration), Telemetry(values | changes, validities)
    return resource, t, evaluate(resource, t, Rules(edition, FACTORS))


@pytest.mark.parametrize(("edition", "name"), [(e, name) for e in FLEETS for name in FLEETS[e]])
def test_the_shares_of_a_resource(edition, name):
    shares = contribute(*evaluated(edition, name), Rules(edition, FACTORS)).shares
    assert shares == pytest.approx(FLEETS[edition][name][2])


@pytest.mark.parametrize("name", RTCB_REVISION_1)
def test_revision_1_gives_the_shares_that_were_released(name):
    shares = contribute(*evaluated("rtcb", name), Rules("rtcb", FACTORS, revision=1)).shares
    assert shares == pytest.approx(RTCB_REVISION_1[name][2])


@pytest.mark.parametrize("edition", FLEETS)
def test_every_item_is_the_sum_of_its_worked_shares(edition):
    sums = Counter(dict.fromkeys(items_of(edition), 0))
    for _, _, shares in FLEETS[edition].values():
        sums.update(shares)
    fleet = [evaluated(edition, name) for name in FLEETS[edition]]
    summary = summarize(fleet, Rules(edition, FACTORS))
    assert summary.items == pytest.approx(sums)
    assert (summary.validity, summary.left_out) == (Validity.VALID, ())


@pytest.mark.parametrize(
    ("changes", "validity", "left_out", "prc_mw"),
    [
        ({"hsl": None}, Validity.SUSPECT, ("coal",), 10),
        ({"validities": {"nfrc": Validity.SUSPECT}}, Validity.SUSPECT, (), 35),
        ({"validities": {"net_mw": Validity.HELD}}, Validity.HELD, (), 35),
        ({"base_point": None}, Validity.VALID, (), 35),
    ],
)
def test_a_summary_carries_the_quality_of_its_inputs(changes, validity, left_out, prc_mw):
    fleet = [evaluated("nprr277", "coal", **changes), evaluated("nprr277", "wind")]
    summary = summarize(fleet, Rules("nprr277", FACTORS))
    assert (summary.validity, summary.left_out) == (validity, left_out)
    assert summary.items["prc"] == prc_mw


def test_with_no_resource_left_there_are_no_numbers():
    summary = summarize([evaluated("rtcb", "battery", soc=None)], Rules("rtcb"))
    assert summary.validity is Validity.NOTVALID
    assert set(summary.items.values()) == {None}


def test_each_qse_has_its_own_sums_and_quality():
    fleet = [
        evaluated("rtcb", "coal", "A"),
        evaluated("rtcb", "wind", "B"),
        evaluated("rtcb", "battery", "B", net_mw=None),
        evaluated("rtcb", "solar"),
    ]
    summaries = summarize_by_qse(fleet, Rules("rtcb", FACTORS))
    assert {qse: (s.items["prc"], s.validity.name) for qse, s in summaries.items()} == {
        None: (54, "SUSPECT"),
        "A": (26, "VALID"),
        "B": (10, "SUSPECT"),
    }


def test_rtcb_has_as_many_items_in_each_group_as_ercots_own_monitor(ercot):
    groups = json.loads((ercot / "capacity_monitor_2026-09-08.json").read_text())["data"]
    theirs = [len(rows) - 1 for rows in groups.values()]
    ours = [
        sum(not item.name.startswith("prc_") for item in group)
        for group in monitor_of(Edition.RTCB).values()
    ]
    assert ours == theirs
    assert sum(ours) == 60 == len(items_of(Edition.RTCB)) - 9  # PRC's terms, and PRC without wind.
