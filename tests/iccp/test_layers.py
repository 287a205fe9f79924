"""The layers from TPKT to MMS, with no socket."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.iccp import ber, tpkt
from gateway.iccp.acse import Refusal, Title
from gateway.iccp.connection import Accepted, Address, Call, Connection, State
from gateway.iccp.errors import PeerError, UsageError

ERCOT = Address(Title("1.1.1.999", 1), b"\0\1", b"\0\1", b"\0\0\0\1")
QSE = Address(Title("1.1.2", 2), b"long selector", b"", b"\7")
IDENTIFY = bytes.fromhex("a0 05 02 01 01 82 00")


def exchange(a, b, step=100_000):
    """Carry octets both ways until neither has more to say, and return the events."""
    events, is_quiet = [], False
    while not is_quiet:
        is_quiet = True
        for source, sink in (a, b), (b, a):
            data = source.data_to_send()
            is_quiet &= not data
            for at in range(0, len(data), step):
                sink.receive(data[at : at + step])
                events += iter(sink.next_event, None)
    return events


def called(pdu_size=65_000, step=100_000):
    caller, answerer = Connection(pdu_size), Connection()
    caller.call(ERCOT, QSE)
    assert exchange(caller, answerer, step) == [Call(ERCOT, QSE)]
    return caller, answerer


def associated(pdu_size=65_000, step=100_000):
    caller, answerer = called(pdu_size, step)
    answerer.accept(QSE)
    assert exchange(caller, answerer, step) == [Accepted(QSE.title)]
    return caller, answerer


def data(hexadecimal):
    return tpkt.packet(bytes.fromhex(f"02 f0 80 01 00 01 00 {hexadecimal}"))


@pytest.mark.parametrize("step", [1, 7, 100_000])
def test_a_whole_association_however_tcp_cuts_it(step):
    caller, answerer = associated(15_360, step)
    assert caller.pdu_size == answerer.pdu_size == 15_360
    answerer.send(ber.tlv(0xA3, bytes(3000)))
    assert exchange(caller, answerer, step) == [(0xA3, bytes(3000))]
    caller.conclude()
    exchange(caller, answerer, step)
    assert caller.state is answerer.state is State.CLOSED


def test_both_ends_may_conclude_at_once():
    ends = associated()
    for end in ends:
        end.conclude()
    exchange(*ends)
    assert [end.state for end in ends] == [State.CLOSED] * 2


def test_data_on_the_wire():
    caller, _ = associated()
    caller.send(IDENTIFY)
    assert caller.data_to_send() == data("61 0e 30 0c 02 01 03 a0 07 a0 05 02 01 01 82 00")


@pytest.mark.parametrize(
    "octets",
    [
        "61 82 00 12 30 82 00 0e 02 01 03 a0 82 00 07 a0 05 02 01 01 82 00",
        "61 80 30 80 02 01 03 a0 80 a0 80 02 01 01 82 00 00 00 00 00 00 00 00 00",
        "61 0e 30 0c 02 01 03 81 07 a0 05 02 01 01 82 00",
    ],
)
def test_lengths_may_be_padded_or_indefinite(octets):
    _, answerer = associated()
    answerer.receive(data(octets))
    assert answerer.next_event() == (0xA0, IDENTIFY[2:])


def test_a_refusal_says_why():
    caller, answerer = called()
    answerer.refuse(Refusal.CALLING_AP_TITLE_NOT_RECOGNIZED)
    with pytest.raises(PeerError, match="calling AP title not recognized"):
        exchange(caller, answerer)


def test_an_answer_from_another_title_is_not_taken():
    caller, answerer = called()
    answerer.accept(Address(Title("1.1.3", 2)))
    with pytest.raises(PeerError, match=r"an answer from AP title 1\.1\.3"):
        exchange(caller, answerer)


def test_a_peer_that_is_not_ready():
    caller = Connection()
    caller.call(ERCOT, QSE)
    caller.receive(bytes.fromhex("03 00 00 0b 06 80 00 01 00 00 03"))
    with pytest.raises(PeerError, match="COTP reason 03"):
        caller.next_event()


@pytest.mark.parametrize(
    ("octets", "cause"),
    [
        (b"GET / HTTP/1.1\r\n", "not ICCP: 47 45 54"),
        (tpkt.packet(b"\2\xf0\0" + bytes(1000)) * 67, "more than 66,000 octets"),
        (tpkt.packet(b"\2\xf0\0"), "an empty part"),
        (data("61 80" + "a0 80" * 5000), "nested more than 20 deep"),
        (data("61 84 7f ff ff ff"), "longer than what holds it"),
        (data("61 07 30 05 02 01 01 a0 00"), "wrong presentation context"),
        (tpkt.packet(bytes.fromhex("02 f0 80 19 03 11 01 03")), "an abort"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_the_peers_faults_close_the_connection(octets, cause):
    _, answerer = associated()
    answerer.receive(octets)
    with pytest.raises(PeerError, match=cause):
        answerer.next_event()
    assert answerer.state is State.CLOSED


def test_a_pdu_size_too_small_to_work_with_is_refused():
    with pytest.raises(PeerError, match="PDU size of 100"):
        called(100)


def test_the_callers_faults_are_apart_and_harm_nothing():
    with pytest.raises(UsageError):
        Connection().send(IDENTIFY)
    caller, _ = associated(1000)
    for misuse in lambda: caller.send(bytes(1001)), lambda: caller.accept(QSE):
        with pytest.raises(UsageError):
            misuse()
    assert (caller.state, caller.data_to_send()) == (State.OPEN, b"")


def test_ber_by_the_book():
    encoded = [ber.integer(2, n).hex() for n in (0, 127, 128, -128, -129)]
    assert encoded == ["020100", "02017f", "02020080", "020180", "0202ff7f"]
    assert ber.oid("1.0.9506.2.1").hex() == "28ca220201"
    assert ber.oid("2.999.3").hex() == "883703"


@given(st.integers(-(2**63), 2**63 - 1), st.lists(st.integers(0, 2**32), max_size=12))
def test_ber_reads_what_it_writes(number, arcs):
    assert ber.to_int(ber.only(ber.integer(2, number))[1]) == number
    dotted = ".".join(map(str, [1, 3, *arcs]))
    assert ber.to_oid(ber.oid(dotted)) == dotted
