"""The client, against a server in hat's terms."""

import pytest
from hat.drivers import mms

from gateway.iccp.ber import only
from gateway.iccp.errors import PeerError
from gateway.iccp.indications import OFF, ON, TYPES, Indication
from tests.iccp.desk import ClientDesk, ours
from tests.iccp.hat_peer import HatServer, bits, discrete_q, name, real_q, variables


@pytest.fixture
def peer():
    return HatServer({"ERCOT/SP": real_q(210.5), "ERCOT/RST": discrete_q(3, 0x28)})


def test_it_subscribes_by_interval_and_takes_only_what_changed(peer):
    desk = ClientDesk(peer, SP="RealQ", RST="DiscreteQ")
    assert peer.transfer_sets == {
        "ERCOT/TS0": [[1, "ERCOT", "RLC_1"], 0, 2, 0, 0, 0, 0x80, *[False] * 4, True, 0]
    }
    assert desk.news() == {"SP": Indication(210.5), "RST": Indication(3, 0x28)}
    peer.values["ERCOT/SP"] = real_q(211)
    desk.report(at=2)
    assert (desk.news(), desk.subscription.good_at) == ({"SP": Indication(211)}, desk.now)


def test_it_writes_the_structure_of_the_peers_edition():
    peer = HatServer({"ERCOT/SP": real_q(1)}, edition=1996)
    ClientDesk(peer, on_change=True, SP="RealQ")
    assert peer.transfer_sets["ERCOT/TS0"][1:] == [0, 0, 0, 0, 2, 0x60, False, False, True, True, 0]


def test_a_peer_without_block_2_is_asked_by_interval():
    peer = HatServer({"ERCOT/SP": real_q(1)}, features=0x80)
    ClientDesk(peer, on_change=True, SP="RealQ")
    assert peer.transfer_sets["ERCOT/TS0"][6] == 0x80


def test_another_bilateral_table_gives_no_value_until_it_is_put_right():
    peer = HatServer({"ERCOT/SP": real_q(1)}, table="BLT0")
    desk = ClientDesk(peer, SP="RealQ")
    assert desk.subscription.fault == "the peer's bilateral table is 'BLT0', not 'BLT1'"
    assert (desk.subscription.good_at, peer.data_sets) == (None, {})
    peer.values["ERCOT/Bilateral_Table_ID"] = mms.VisibleStringData("BLT1")
    desk.run(30)
    assert (desk.subscription.fault, desk.news()) == (None, {"SP": Indication(1)})


def test_a_point_that_is_absent_or_of_another_type_costs_no_other(peer):
    desk = ClientDesk(peer, TYPO="RealQ", SP="RealQ", RST="RealQ")
    assert desk.news() == {
        "TYPO": "the peer says of ERCOT/TYPO: no such object",
        "SP": Indication(210.5),
        "RST": "the peer's ERCOT/RST is not a RealQ",
    }
    desk.report(at=29)
    desk.run(30)
    assert desk.news() == {}
    peer.values["ERCOT/TYPO"] = real_q(7)
    desk.report(at=59)
    desk.run(60)
    assert desk.news()["TYPO"] == Indication(7)
    assert list(peer.transfer_sets) == ["ERCOT/TS0"]


def test_data_sets_fit_the_pdu_size_even_when_every_point_changes():
    items = [f"A_POINT_WITH_A_LONG_NAME_{n:04}" for n in range(60)]
    peer = HatServer({f"ERCOT/{item}": real_q(n) for n, item in enumerate(items)})
    desk = ClientDesk(peer, 1000, **dict.fromkeys(items, "RealQ"))
    assert len(peer.data_sets) == len(peer.transfer_sets) > 1
    assert desk.news() == {item: Indication(n) for n, item in enumerate(items)}
    for members in peer.data_sets.values():
        data = [real_q(-1)] * len(members)
        desk.report(mms.InformationReportUnconfirmed(variables(*members), data))
    assert desk.news() == dict.fromkeys(items, Indication(-1))


def test_a_data_set_in_use_elsewhere_is_left_alone(peer):
    class Kept(dict):
        def pop(self, *_):
            return None

    peer.data_sets = Kept({"ERCOT/RLC_1": ["ERCOT/RST"]})
    desk = ClientDesk(peer, SP="RealQ")
    desk.report(mms.InformationReportUnconfirmed(name("ERCOT/RLC_1"), [real_q(999)]))
    assert (peer.data_sets["ERCOT/RLC_2"], desk.news()) == (["ERCOT/SP"], {"SP": Indication(210.5)})


def test_by_interval_only_a_report_keeps_values_fresh(peer):
    desk = ClientDesk(peer, SP="RealQ")
    desk.run(4, keep_alive_s=4)
    assert (peer.requests[-1], desk.subscription.good_at.monotonic) == (mms.IdentifyRequest(), 0)


def test_on_change_any_answer_does_until_an_integrity_report_is_overdue(peer):
    desk = ClientDesk(peer, on_change=True, SP="RealQ")
    seen = []
    for at in 1, 2, 3, 4:
        desk.run(at, keep_alive_s=1)
        seen.append(desk.subscription.good_at.monotonic)
    assert seen == [1, 2, 2, 2]


def test_it_subscribes_again_when_reports_stop_or_other_points_are_wanted(peer):
    desk = ClientDesk(peer, SP="RealQ")
    peer.data_sets.clear()
    desk.run(9)
    assert peer.data_sets == {"ERCOT/RLC_1": ["ERCOT/SP"]}
    wanted = desk.subscription.wanted._replace(points={ours("ERCOT/RST"): TYPES["DiscreteQ"]})
    desk.subscription.wanted = wanted
    assert desk.subscription.good_at is None
    desk.run()
    assert desk.news() == {"RST": Indication(3, 0x28)}


def test_a_report_of_the_wrong_length_ends_the_association(peer):
    desk = ClientDesk(peer, SP="RealQ", RST="DiscreteQ")
    with pytest.raises(PeerError, match="2 variables with 1 results"):
        desk.report(mms.InformationReportUnconfirmed(name("ERCOT/RLC_1"), [bits(0)]))


def test_a_request_without_an_answer_ends_the_association(peer):
    desk = ClientDesk(peer, SP="RealQ")
    assert desk.client.poll(desk.now, 0) == 5
    desk.seconds = 5
    with pytest.raises(PeerError, match="no answer in 5 s"):
        desk.client.poll(desk.now, 0)


@pytest.mark.parametrize(
    ("of", "octets", "expected"),
    [
        ("StateQ", "a2 08 84 02 06 80 84 02 00 10", (ON, 0x10, None, 0)),
        ("State", "84 02 00 44", (OFF, 0x04, None, 0)),
        ("RealQTimeTag", "a2 0e 85 01 11 87 05 08 3f 80 00 00 84 02 00 00", (1, 0, 17_000, 0)),
        ("StateQTimeTagExtended", "a2 0c a2 06 85 01 11 85 01 05 84 02 00 80", (ON, 0, 17_005, 0)),
        ("DiscreteExtended", "a2 0d 85 01 ff 85 01 11 84 02 00 20 86 01 07", (-1, 0x20, 17_000, 7)),
        ("RealQ", "87 05 08 3f 80 00 00", None),
        ("Real", "a2 0b 87 05 08 3f 80 00 00 84 02 00 30", None),
        ("RealQ", "a2 0a 87 05 08 3f 80 00 00 84 01 00", None),
        ("Real", "87 09 0b 3f f0 00 00 00 00 00 00", None),
    ],
)
def test_points_as_peers_encode_them(of, octets, expected):
    assert TYPES[of].decode(only(bytes.fromhex(octets))) == expected
