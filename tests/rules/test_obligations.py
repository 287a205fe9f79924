import pytest

from gateway.rules import evaluate
from gateway.rules.monitor.obligations import Cover, cover
from tests.rules.cases import case

BATTERY = {"edition": "rtcb", "kind": "storage", "soc": 10, "min_soc": 2, "max_soc": 12}
BATTERY |= {"net_mw": 0, "lsl": -100}


def position(service, *units, obligation=30):
    cases = [case(**changes) for changes in units]
    fleet = [(resource, t, evaluate(resource, t, rules)) for resource, t, rules in cases]
    return cover(service, obligation, fleet, cases[0][2])


@pytest.mark.parametrize(
    ("service", "changes", "carried", "deliverable"),
    [
        ("rrs", {}, 30, 30),
        ("rrs", {"net_mw": 290}, 30, 10),
        ("rrs", {"net_mw": 295, "rrs_schedule": 10}, 30, 25),
        # 30 MW of RRS and 20 of Reg-Up share 5 MW of room.
        ("rrs", {"net_mw": 295, "rrs_schedule": 10, "edition": "rtcb"}, 30, 3),
        # With 10 of the Reg-Up deployed, 40 MW share the room.
        ("regup", {"net_mw": 296, "reg_deployed": 10, "edition": "rtcb"}, 20, 11),
        ("rrs", {"net_mw": 112, "kind": "load", "status": "ONRL"}, 30, 12),
        ("rrs", {"status": "OFF", "net_mw": 0}, 0, 0),
        ("rrs", {"hsl": None}, 30, None),
        ("rrs", {"rrs": None}, None, None),
        ("rrs", {"status": None}, None, None),
        ("rrs", {"status": None, "rrs": 0}, 0, 0),
        ("regup", {"net_mw": 296, "reg_deployed": 12}, 20, 16),
        ("regdown", {"net_mw": 103, "reg_deployed": -4}, 10, 7),
        ("regdown", {"net_mw": 298, "kind": "controllable_load", "status": "ONRGL"}, 10, 2),
        ("nonspin", {"status": "OFFNS", "net_mw": 0, "nonspin": 320, "nonspin_schedule": 320},
         320, 300),
        ("nonspin", {"status": "OUT", "net_mw": 0, "nonspin": 50}, 0, 0),
        ("ecrs", {"status": "OFFQS", "net_mw": 0, "ecrs": 40, "edition": "rtcb"}, 40, 40),
        ("ecrs", {"status": "OFF", "net_mw": 0, "ecrs": 40, "edition": "rtcb"}, 0, 0),
        # 8 MWh, where the awards need 25; with FFR, 32.
        ("rrs", BATTERY, 30, 9.6),
        ("rrs", BATTERY | {"soc": None}, 30, None),
        ("regdown", BATTERY, 10, 4),
        ("ffr", BATTERY | {"ffr": 28}, 28, 7),
    ],
)  # fmt: skip
def test_what_one_resource_covers(service, changes, carried, deliverable):
    assert position(service, changes) == (30, carried, deliverable)


def test_a_qses_resources_add_up():
    assert position("rrs", {}, {"net_mw": 290}, obligation=50) == (50, 60, 40)


@pytest.mark.parametrize(
    ("carried", "deliverable", "short"),
    [(30, 30, False), (29.995, 29.995, False), (29.9, 29.9, True), (40, 29, True)],
)
def test_short_is_less_than_the_obligation_by_more_than_residue(carried, deliverable, short):
    assert Cover(30, carried, deliverable).short is short
