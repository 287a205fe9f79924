"""The server, asked by hat's codec and by octets as real clients send them."""

import pytest
from hat.drivers import mms
from hat.drivers.mms import encoder

from gateway.iccp import server
from gateway.iccp.ber import elements, tlv
from gateway.iccp.indications import ON, TYPES
from gateway.iccp.server import MAX_DATA_SETS, MAX_TRANSFER_SETS
from gateway.iccp.table import Value
from tests.iccp.desk import EPOCH, ServerDesk, from_hat, ours
from tests.iccp.hat_peer import (
    CHANGE,
    INTEGRITY,
    INTERVAL,
    SPECIAL,
    name,
    plain,
    real_q,
    reference,
    transfer,
    variables,
)

DEFINED = mms.DefineNamedVariableListResponse()
HEADER = [f"Q/{item}" for item in SPECIAL]
TS1 = [1, "Q", "DSTrans1"]


@pytest.fixture
def desk():
    desk = ServerDesk(HDL="RealQ", LDL="RealQ", BARE="Real")
    for item, value in ("HDL", 235), ("LDL", 157.5), ("BARE", 1):
        desk.put(item, value)
    assert desk.define("Q/DS", "Q/HDL", "Q/LDL") == DEFINED
    return desk


def listed(desk, kind, domain=None, after=None):
    scope = mms.DomainSpecificObjectScope(domain) if domain else mms.VmdSpecificObjectScope()
    return desk.ask(mms.GetNameListRequest(mms.ObjectClass[kind], scope, after))


def delete(desk, data_set):
    return desk.ask(mms.DeleteNamedVariableListRequest([name(data_set)]))


def test_a_client_starts_with_identify_and_one_read_of_the_fixed_objects(desk):
    assert desk.ask(mms.IdentifyRequest()).vendor == "rlc-gateway"
    assert desk.read(
        "Q/Bilateral_Table_ID", "TASE2_Version", "TASE.2_Version", "Supported_Features"
    ) == ["BLT1", [2000, 8], [2000, 8], 0xC0]


def test_a_read_repeats_its_list_when_asked_to(desk):
    features = "a0 18 30 16 a0 14 80 12 " + b"Supported_Features".hex(" ")
    assert desk.raw(f"a0 24 02 01 05 a4 1f 80 01 ff a1 1a {features}") == (
        f"a1 28 02 01 05 a4 23 a0 1a {features} a1 05 84 03 04 c0 00"
    )


def test_a_client_reuses_the_data_sets_of_its_last_association(desk):
    desk.server.close()
    later = ServerDesk(table=desk.table)
    assert list(listed(later, "NAMED_VARIABLE_LIST", "Q").identifiers) == ["DS"]
    members = later.ask(mms.GetNamedVariableListAttributesRequest(name("Q/DS")))
    assert plain(members.specification) == ["Q/HDL", "Q/LDL"]
    assert later.enable("Q/DS", INTERVAL, interval=5) is None
    assert later.reports() == [("Q/DS", [[235, 0], [157.5, 0]])]


def test_a_client_deletes_each_data_set_and_defines_it_anew(desk):
    assert desk.define("Q/DS", "Q/LDL") == mms.DefinitionError.OBJECT_EXISTS
    assert (delete(desk, "Q/DS"), delete(desk, "Q/NEVER")) == ((1, 1), (0, 0))
    assert desk.define("Q/DS", "Q/LDL") == DEFINED
    assert plain(desk.ask(mms.ReadRequest(name("Q/DS"))).results) == [[157.5, 0]]


def test_a_client_drops_unknown_members_and_defines_again(desk):
    assert desk.define("Q/NEW", "Q/HDL", "Q/TYPO") == mms.DefinitionError.OBJECT_UNDEFINED
    assert desk.read("Q/HDL", "Q/TYPO") == [[235, 0], "OBJECT_NON_EXISTENT"]
    assert desk.define("Q/NEW", "Q/HDL") == DEFINED


@pytest.mark.parametrize("edition", [1996, 2000])
def test_a_client_enables_a_transfer_set_and_reads_its_data_set_once(desk, edition):
    desk.define("Q/ALL", "Q/HDL", *reversed(HEADER), "Q/Event_Code_Detected")
    assert desk.enable("Q/ALL", INTERVAL, interval=5, start=1000, edition=edition) is None
    assert desk.reports() == [("Q/ALL", [[235, 0], EPOCH, 0x80, TS1, 0])]
    results = desk.ask(mms.ReadRequest(name("Q/ALL"))).results
    assert plain(results) == [[235, 0], *["OBJECT_ACCESS_DENIED"] * 4]


def test_a_browser_lists_in_pages_and_finds_value_and_flags():
    desk = ServerDesk(512, **{f"POINT_{n:03}": "RealQTimeTag" for n in range(200)})
    assert list(listed(desk, "DOMAIN").identifiers) == ["Q"]
    assert "TASE2_Version" in listed(desk, "NAMED_VARIABLE").identifiers
    found, more = [], True
    while more:
        page, more = listed(desk, "NAMED_VARIABLE", "Q", found[-1] if found else None)
        found += page
    assert [item for item in found if "POINT" in item] == [f"POINT_{n:03}" for n in range(200)]
    for item in found:
        answer = desk.ask(mms.GetVariableAccessAttributesRequest(name(f"Q/{item}")))
        assert isinstance(answer, mms.GetVariableAccessAttributesResponse)
        if item == "POINT_007":
            parts = dict(answer.type_description.components)
    assert parts == {"Value": (32, 8), "TimeStamp": (32,), "Flags": (8,)}


@pytest.mark.parametrize(
    ("of", "expected"),
    {
        "Real": 2, "RealQ": [2, 0x24], "RealQTimeTag": [2, 17, 0x24],
        "RealExtended": [2, 17, 0x24, 9], "RealQTimeTagExtended": [2, [17, 250], 0x24],
        "Discrete": 2, "DiscreteQ": [2, 0x24], "DiscreteQTimeTag": [2, 17, 0x24],
        "DiscreteExtended": [2, 17, 0x24, 9], "DiscreteQTimeTagExtended": [2, [17, 250], 0x24],
        "State": 0xA4, "StateQ": 0xA4, "StateQTimeTag": [17, 0xA4],
        "StateExtended": [17, 0xA4, 9], "StateQTimeTagExtended": [[17, 250], 0xA4],
    }.items(),
)  # fmt: skip
def test_every_type_of_indication_point(of, expected):
    desk = ServerDesk(P=of)
    desk.put("P", ON, 0x24, 17_250, 65_545)
    assert desk.read("Q/P") == [expected]
    assert TYPES[of].decode(*elements(desk.table.values[ours("Q/P")].data)).value == 2


def test_a_point_that_has_had_no_value_is_notvalid():
    desk = ServerDesk(A="RealQ", B="Real")
    assert desk.read("Q/A", "Q/B") == [[0, 0x30], "TEMPORARILY_UNAVAILABLE"]


def test_a_notvalid_point_without_flags_is_left_out_of_change_reports(desk):
    desk.define("Q/B", "Q/BARE")
    desk.enable("Q/B", CHANGE, INTEGRITY, integrity=60, rbe=True)
    desk.put("BARE", 1, 0x30)
    assert desk.reports() == []
    assert desk.reports(60) == [("Q/B", ["TEMPORARILY_UNAVAILABLE"])]


def test_a_peer_sees_only_its_table_and_writes_only_transfer_sets(desk):
    assert desk.read("OTHER/HDL", "HDL", "OTHER/Bilateral_Table_ID") == ["OBJECT_NON_EXISTENT"] * 3
    assert listed(desk, "NAMED_VARIABLE", "OTHER") == mms.AccessError.OBJECT_NON_EXISTENT
    assert desk.define("OTHER/DS", "Q/HDL") == mms.AccessError.OBJECT_ACCESS_DENIED
    assert desk.write("Q/HDL", real_q(1)) == "OBJECT_ACCESS_DENIED"
    assert desk.write("Q/NONE", real_q(1)) == "OBJECT_NON_EXISTENT"
    assert desk.denied == [("Q", "HDL"), ("Q", "NONE")]
    assert desk.read("Q/HDL") == [[235, 0]]


def test_a_transfer_set_that_makes_no_sense_is_refused(desk):
    assert desk.write("Q/DSTrans1", real_q(1)) == "TYPE_INCONSISTENT"
    for data_set, asked in ("Q/NONE", {}), ("Q/DS", {"block": True}), ("Q/DS", {"interval": -1}):
        assert desk.enable(data_set, INTERVAL, **asked) == "OBJECT_ATTRIBUTE_INCONSISTENT"
    assert desk.reports(100) == []


def test_an_unknown_service_or_a_broken_request_is_rejected(desk):
    assert desk.raw("a0 06 02 01 09 bf 4d 00") == "a4 06 80 01 09 81 01 01"
    assert desk.raw("a0 05 02 01 09 a4 00") == "a4 06 80 01 09 81 01 04"
    assert desk.read("Q/HDL") == [[235, 0]]


def test_reports_by_interval_keep_to_their_grid_and_stop_when_told(desk):
    desk.enable("Q/DS", INTERVAL, interval=5, start=EPOCH + 2)
    counts = [len(desk.reports(at)) for at in (1.9, 2, 6.9, 7.5, 12, 40)]
    assert (counts, desk.deadline) == ([0, 1, 0, 1, 1, 1], 42)
    assert delete(desk, "Q/DS") == mms.AccessError.OBJECT_ACCESS_UNSUPPORTED
    assert desk.write("Q/DSTrans1", transfer("Q/DS", on=False)) is None
    assert (desk.reports(100), delete(desk, "Q/DS")) == ([], (1, 1))


def test_by_exception_a_change_has_the_special_members_and_what_changed(desk):
    desk.define("Q/RBE", *HEADER, "Q/HDL", "Q/LDL")
    desk.enable("Q/RBE", CHANGE, INTEGRITY, integrity=60, rbe=True)
    desk.put("BARE", 5)
    assert desk.reports(3) == []
    desk.put("LDL", 150, 0x20)
    assert desk.reports() == [([*HEADER, "Q/LDL"], [TS1, 0x20, EPOCH + 3, [150, 0x20]])]
    assert desk.reports(60) == [("Q/RBE", [TS1, 0x40, EPOCH + 60, [235, 0], [150, 0x20]])]


def test_by_interval_and_exception_only_the_first_report_is_complete(desk):
    desk.enable("Q/DS", INTERVAL, interval=5, rbe=True)
    assert desk.reports() == [("Q/DS", [[235, 0], [157.5, 0]])]
    desk.put("HDL", 240)
    assert [desk.reports(at) for at in (4, 5, 10)] == [[], [(["Q/HDL"], [[240, 0]])], []]


def test_without_exception_a_change_sends_the_whole_data_set(desk):
    desk.enable("Q/DS", CHANGE)
    desk.put("HDL", 240)
    assert desk.reports() == [("Q/DS", [[240, 0], [157.5, 0]])]


@pytest.mark.parametrize(("every", "values"), [(False, [3, 2]), (True, [1, 2, 3])])
def test_the_buffer_opens_at_the_first_change(desk, every, values):
    desk.enable("Q/DS", CHANGE, buffer=2, rbe=True, every=every)
    for at, item, value in (10, "HDL", 1), (11, "LDL", 2), (11.9, "HDL", 3):
        assert desk.reports(at) == []
        desk.put(item, value)
    ((_, data),) = desk.reports(12)
    assert [value for value, _ in data] == values


def test_all_changes_are_bounded_and_end_with_the_latest(desk):
    desk.enable("Q/DS", CHANGE, buffer=30_000, rbe=True, every=True)
    for value in range(1000):
        desk.put("HDL", value)
    ((_, data),) = desk.reports(30_000)
    assert [value for value, _ in data] == [*range(32), 999]


@pytest.mark.parametrize(("every", "first"), [(False, "unsent"), (True, "unconfirmed")])
def test_an_overtaken_value_is_unsent_unless_a_buffer_still_has_it(desk, every, first):
    desk.enable("Q/DS", CHANGE, buffer=2, rbe=True, every=every)
    outcomes = []
    for _ in range(2):
        desk.table.put([Value(ours("Q/HDL"), b"\x85\1\0", outcomes.append)])
    desk.reports(0)
    assert (outcomes, desk.server.receipts) == ([first], [])
    desk.reports(2)
    assert (outcomes, desk.server.receipts) == ([first], [outcomes.append])


def test_a_report_past_its_time_limit_is_dropped(desk):
    desk.enable("Q/DS", INTERVAL, interval=10, tle=2)
    assert [len(desk.reports(at)) for at in (0, 13, 21)] == [1, 0, 1]


def test_a_critical_report_waits_for_its_acknowledgement_and_is_not_sent_again(desk):
    desk.enable("Q/DS", INTERVAL, interval=60, critical=True)
    (running,) = desk.table.running
    assert (len(desk.reports(0)), desk.reports(30), running.acknowledge_by) == (1, [], 10)
    what = elements(tlv(0xA0, ours("Q/Transfer_Report_ACK").as_variable()))[0]
    named = elements(bytes.fromhex("a2 10 86 01 01 8a 01 51 8a 08") + b"DSTrans1")
    assert desk.server.acknowledged(what, named)
    assert running.acknowledge_by == float("inf")


def test_what_exceeds_the_pdu_size_is_split_if_a_report_and_refused_if_a_read():
    items = [f"P{n}" for n in range(30)]
    desk = ServerDesk(512, **dict.fromkeys(items, "RealQTimeTagExtended"))
    for n, item in enumerate(items):
        desk.put(item, n, 0, 1000 * EPOCH)
    desk.define("Q/BIG", HEADER[0], *(f"Q/{item}" for item in items))
    assert desk.ask(mms.ReadRequest(name("Q/BIG"))) == mms.ServiceError.PDU_SIZE
    desk.enable("Q/BIG", INTERVAL, interval=5)
    reports = desk.reports()
    assert [data[0] for _, data in reports] == [TS1] * 3
    assert [point[0] for _, data in reports for point in data[1:]] == list(range(30))


def test_a_point_that_leaves_the_table_is_reported_as_gone(desk):
    desk.enable("Q/DS", CHANGE, INTEGRITY, integrity=9, rbe=True)
    desk.table.offer({ours("Q/HDL"): TYPES["RealQ"]})
    assert desk.reports() == [(["Q/LDL"], ["OBJECT_NON_EXISTENT"])]
    assert desk.reports(9) == [("Q/DS", [[235, 0], "OBJECT_NON_EXISTENT"])]


def test_the_limits_on_data_sets_and_transfer_sets(desk):
    no_room = mms.ResourceError.MEMORY_UNAVAILABLE
    free = desk.read(*["Q/Next_DSTransfer_Set"] * (MAX_TRANSFER_SETS + 1))
    assert free.pop() == "TEMPORARILY_UNAVAILABLE"
    assert len({item for _, _, item in free}) == MAX_TRANSFER_SETS
    desk.table.data_sets[ours("Q/LONG")] = [ours("Q/HDL")] * 5_009
    assert [desk.define(f"Q/D{n}", "Q/HDL") for n in (1, 2)] == [DEFINED, no_room]
    enabled = [desk.write(f"Q/DSTrans{n}", transfer("Q/LONG")) for n in (1, 1, 2)]
    assert enabled == [None, None, "TEMPORARILY_UNAVAILABLE"]
    desk.table.data_sets = {ours(f"Q/D{n}"): [] for n in range(MAX_DATA_SETS)}
    assert desk.define("Q/MORE", "Q/HDL") == no_room


def test_one_write_cannot_enable_a_transfer_set_again_and_again(desk):
    desk.define("Q/D", "Q/HDL")
    twice = mms.WriteRequest(variables("Q/DSTrans1", "Q/DSTrans1"), [transfer("Q/D")] * 2)
    pdu = {"invokeID": 7, "service": encoder.encode_request(twice)}
    desk.server.request(from_hat("confirmed-RequestPDU", pdu)[1], desk.now)
    assert desk.sent.pop().hex(" ") == "a4 06 80 01 07 81 01 04"
    assert desk.table.running == []


def test_many_reports_are_sent_by_turns(desk, monkeypatch):
    monkeypatch.setattr(server, "_OCTETS_A_POLL", 1)
    for data_set in "Q/A", "Q/B":
        desk.define(data_set, "Q/HDL")
        desk.enable(data_set, INTERVAL, interval=1)
    turns = [([what for what, _ in desk.reports(at)], desk.deadline) for at in (0, 1, 2)]
    assert turns == [(["Q/A"], 0), (["Q/B"], 1), (["Q/A"], 2)]


def test_a_reference_may_name_a_data_set_in_the_vcc(desk):
    assert desk.ask(mms.DefineNamedVariableListRequest(name("V"), variables("Q/HDL"))) == DEFINED
    desk.enable("V", INTERVAL, interval=1)
    assert desk.reports() == [("V", [[235, 0]])]
    assert desk.read("Q/DSTrans1")[0][0] == plain(reference("V"))
