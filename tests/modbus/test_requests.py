"""Requests and replies as literal PDUs."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.modbus import requests
from gateway.modbus.address import Span, Table
from gateway.modbus.faults import BadReplyError, DeviceError, NoAnswerError, RefusedError

pdu = bytes.fromhex
READ = requests.read(Span(Table.HOLDING, 0x6B, 2))


@pytest.mark.parametrize(
    ("table", "length", "request_", "reply", "registers"),
    [
        (Table.HOLDING, 2, "03 0102 0002", "03 04 436B 0000", "436B 0000"),
        (Table.INPUT, 1, "04 0102 0001", "04 02 000A", "000A"),
        (Table.COIL, 3, "01 0102 0003", "01 01 06", "0000 0001 0001"),
        (Table.DISCRETE, 9, "02 0102 0009", "02 02 01 01", "0001" + "0000" * 7 + "0001"),
    ],
)
def test_reads(table, length, request_, reply, registers):
    request = requests.read(Span(table, 258, length))
    assert request.is_read
    assert request.pdu == pdu(request_)
    assert request.result(pdu(reply)) == pdu(registers)


@pytest.mark.parametrize(
    ("table", "function", "registers", "exchanges"),
    [
        (Table.HOLDING, 16, "436B 0001", {"10 0064 0002 04 436B 0001": "10 0064 0002"}),
        (Table.HOLDING, 6, "436B 0001", {"06 0064 436B": None, "06 0065 0001": None}),
        (Table.COIL, 16, "0001 0000 0001", {"0F 0064 0003 01 05": "0F 0064 0003"}),
        (Table.COIL, 6, "0001 0000", {"05 0064 FF00": None, "05 0065 0000": None}),
    ],
)
def test_writes(table, function, registers, exchanges):
    made = requests.writes(Span(table, 100, len(registers.split())), pdu(registers), function)
    assert [request.pdu for request in made] == list(map(pdu, exchanges))
    for request, (sent, echo) in zip(made, exchanges.items(), strict=True):
        assert not request.is_read
        assert request.result(pdu(echo or sent)) == b""


@pytest.mark.parametrize(
    "reply",
    [
        "03 02 436B",
        "03 06 436B 0000 0000",
        "03 04 436B",
        "03 02 436B 0000",
        "04 04 436B 0000",
        "84 02",
        "83 02 00",
        "83",
    ],
)
def test_a_reply_that_is_not_the_block_asked_for(reply):
    with pytest.raises(BadReplyError):
        READ.result(pdu(reply))


@pytest.mark.parametrize(
    ("function", "echo"), [(16, "10 0065 0001"), (16, "10 0064 0002"), (6, "06 0064 0000")]
)
def test_a_wrong_echo(function, echo):
    (request,) = requests.writes(Span(Table.HOLDING, 100, 1), pdu("0007"), function)
    with pytest.raises(BadReplyError, match="echo"):
        request.result(pdu(echo))


def test_a_refusal_and_a_converter_that_got_no_answer():
    with pytest.raises(RefusedError, match=r"exception 2 \(illegal data address\)"):
        READ.result(pdu("83 02"))
    for reply in ("83 0A", "83 0B"):
        with pytest.raises(NoAnswerError, match="converter"):
            READ.result(pdu(reply))


@given(st.sampled_from([b"\x03\x04", b"\x03", b"\x83", b"\x00"]), st.binary(max_size=6))
def test_any_reply_gives_the_registers_or_a_device_error(start, rest):
    reply = start + rest
    if len(reply) == 6 and reply[:2] == b"\x03\x04":
        assert READ.result(reply) == reply[2:]
    else:
        with pytest.raises(DeviceError):
            READ.result(reply)
