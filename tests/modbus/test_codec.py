"""Literal bytes, since the simulators use this codec too and would share its mistakes."""

import math
import struct
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.modbus.codec import Codec, PairCodec, UnusableError, words
from gateway.modbus.encoding import DataType, Encoding, Order

NUMBERS = [type for type in DataType if type.startswith(("int", "uint", "float"))]


def codec(type="float32", order="ABCD", **more):
    return Codec(Encoding(type=type, order=order, **more))


@pytest.mark.parametrize(
    ("type", "order", "registers", "value"),
    [
        # 123456 is 1.1110 0010 0100 0000 (binary) times 2 to the 16th.
        ("float32", "ABCD", "47F1 2000", 123456),
        ("float32", "CDAB", "2000 47F1", 123456),
        ("float32", "BADC", "F147 0020", 123456),
        ("float32", "DCBA", "0020 F147", 123456),
        ("float32", "ABCD", "C2C8 0000", -100),
        ("float64", "ABCD", "4009 21FB 5444 2D18", math.pi),
        ("float64", "CDAB", "2D18 5444 21FB 4009", math.pi),
        ("float64", "BADC", "0940 FB21 4454 182D", math.pi),
        ("float64", "DCBA", "182D 4454 FB21 0940", math.pi),
        ("int16", "ABCD", "FF9C", -100),
        ("int16", "CDAB", "FF9C", -100),
        ("int16", "BADC", "9CFF", -100),
        ("int16", "DCBA", "9CFF", -100),
        ("uint16", "ABCD", "FF9C", 65436),
        ("int32", "ABCD", "FFFE 1DC0", -123456),
        ("int32", "CDAB", "1DC0 FFFE", -123456),
        ("uint32", "BADC", "FEFF C01D", 2**32 - 123456),
        ("uint32", "DCBA", "7856 3412", 0x12345678),
        ("int64", "ABCD", "FFFF FFFF FFFF FF9C", -100),
        ("int64", "CDAB", "0506 0304 0102 0000", 0x010203040506),
        ("uint64", "ABCD", "8000 0000 0000 0000", 2**63),
        ("uint64", "DCBA", "0605 0403 0201 0000", 0x010203040506),
        ("sm16", "ABCD", "81F4", -500),
        ("sm16", "BADC", "FF7F", 32767),
        ("sm32", "CDAB", "E240 8001", -123456),
        ("bcd16", "ABCD", "0235", 235),
        ("bcd32", "CDAB", "5678 1234", 12345678),
        # 1234 is 04D2 and 5678 is 162E.
        ("mod10k32", "ABCD", "04D2 162E", 12345678),
        ("mod10k32", "ABCD", "FB2E E9D2", -12345678),
        ("mod10k32", "ABCD", "0000 FFFB", -5),
        ("umod10k32", "ABCD", "FFFF 270F", 655359999),
    ],
)
def test_types_and_orders(type, order, registers, value):
    assert codec(type, order).decode(bytes.fromhex(registers)) == value
    assert words(codec(type, order).encode(float(value))) == registers


@pytest.mark.parametrize(
    ("scaling", "registers", "value"),
    [
        ({"scale": 0.1}, "092F", 235.1),
        ({"scale": 0.001, "offset": 60}, "FFDC", 59.964),
        ({"scale": -0.5}, "00C8", -100),
        ({"scale": 2.5, "offset": -10}, "0004", 0),
    ],
)
def test_scale_and_offset(scaling, registers, value):
    assert codec("int16", **scaling).decode(bytes.fromhex(registers)) == value
    assert words(codec("int16", **scaling).encode(value)) == registers


@pytest.mark.parametrize(
    ("bit", "registers", "value"),
    [(0, "0001", 1), (0, "FFFE", 0), (15, "8000", 1), (None, "0100", 1), (None, "0000", 0)],
)
def test_bits_count_from_the_least_significant(bit, registers, value):
    assert codec("bool", bit=bit).decode(bytes.fromhex(registers)) == value


@pytest.mark.parametrize(
    ("encoding", "registers", "cause"),
    [
        ({}, "7FC0 0000", "nan is not a finite"),
        ({}, "FFFF FFFF", "nan is not a finite"),
        ({}, "FF80 0000", "-inf is not a finite"),
        ({"type": "float64", "scale": 10}, "7FEF FFFF FFFF FFFF", "inf is not a finite"),
        ({"type": "int16", "scale": 0.01, "invalid": [0x8000]}, "8000", "marks it as invalid"),
        ({"type": "int32", "order": "CDAB", "invalid": [0x80000000]}, "0000 8000", "marks it"),
        ({"type": "bool", "bit": 3, "invalid": [0xFFFF]}, "FFFF", "marks it"),
        ({"type": "uint16", "invalid": [0]}, "0000", "marks it"),
        ({"type": "int16", "scale": 0.1, "max": 300}, "0BB9", "300.1 is above max 300"),
        ({"type": "int16", "invalid": [0x8000, 0x7FFF]}, "7FFF", "marks it"),
        ({"type": "bcd16"}, "02A5", "0x02A5 is not binary-coded decimal"),
        ({"type": "mod10k32"}, "0001 2710", "1 and 10000 are not a number modulo"),
        ({"type": "mod10k32"}, "FFFF 0005", "-1 and 5 are not"),
        ({"type": "int16", "min": 0}, "FFFF", "-1 is below min 0"),
    ],
)
def test_registers_that_hold_no_value(encoding, registers, cause):
    with pytest.raises(UnusableError, match=cause):
        codec(**encoding).decode(bytes.fromhex(registers))


@pytest.mark.parametrize(
    ("order", "registers", "value"),
    [("ABCD", "0320 0004", 8), ("ABCD", "1F40 0003", 8), ("BADC", "E0FC 0400", -8)],
)
def test_watts_with_an_exponent(order, registers, value):
    watts = PairCodec(Encoding(type="int16", order=order, scale=1e-6))
    assert watts.decode(bytes.fromhex(registers)) == value


@pytest.mark.parametrize(
    ("exponent", "cause"), [("8000", "marks its exponent"), ("000B", "is 11,"), ("FFF5", "is -11,")]
)
def test_an_exponent_that_is_none(exponent, cause):
    with pytest.raises(UnusableError, match=cause):
        PairCodec(Encoding(type="int16")).decode(bytes.fromhex("0001" + exponent))


@given(
    st.sampled_from(["sm32", "bcd32", "mod10k32", "umod10k32"]), st.binary(min_size=4, max_size=4)
)
def test_any_registers_are_refused_or_written_back_the_same(type, registers):
    with suppress(UnusableError):
        value = codec(type).decode(registers)
        assert value == 0 or codec(type).encode(value) == registers


def test_min_and_max_are_themselves_allowed():
    assert codec("int16", scale=0.1, min=300, max=300).decode(b"\x0b\xb8") == 300


@pytest.mark.parametrize(
    ("value", "registers"), [(1.4, "0001"), (1.6, "0002"), (-1.6, "FFFE"), (32767.4, "7FFF")]
)
def test_a_write_is_rounded_to_nearest(value, registers):
    assert words(codec("int16").encode(value)) == registers


@pytest.mark.parametrize(
    ("encoding", "value"),
    [
        ({"type": "int16"}, 40000),
        ({"type": "int16"}, 32767.6),
        ({"type": "int16", "scale": 0.01}, 328),
        ({"type": "uint16"}, -1),
        ({"type": "uint64"}, 2.0**64),
        ({"type": "sm16"}, -32768),
        ({"type": "bcd16"}, 10000),
        ({"type": "bcd32"}, -1),
        ({"type": "mod10k32"}, 327_680_000),
        ({"type": "umod10k32"}, -1),
        ({}, 1e39),
        ({}, math.nan),
        ({"type": "float64", "scale": 1e-20}, 1e300),
        ({"max": 300}, 301),
        ({"type": "int16", "invalid": [0x7FFF]}, 32767),
    ],
)
def test_a_write_that_does_not_fit_is_refused(encoding, value):
    with pytest.raises(UnusableError):
        codec(**encoding).encode(value)


@pytest.mark.parametrize(
    ("encoding", "registers"),
    [
        ({}, "7FC0 0000"),
        ({"order": "CDAB"}, "0000 7FC0"),
        ({"type": "int16"}, "8000"),
        ({"type": "uint32"}, "FFFF FFFF"),
        ({"type": "int16", "invalid": [0]}, "0000"),
    ],
)
def test_what_stands_for_no_value(encoding, registers):
    assert words(codec(**encoding).no_value) == registers


@given(st.sampled_from(NUMBERS), st.sampled_from(Order), st.binary(min_size=8, max_size=8))
def test_any_registers_decode_as_their_order_says(type, order, eight):
    registers = eight[: type.bits // 8]
    pairs = [registers[i : i + 2] for i in range(0, len(registers), 2)]
    big_endian = {
        "ABCD": registers,
        "CDAB": b"".join(reversed(pairs)),
        "BADC": b"".join(pair[::-1] for pair in pairs),
        "DCBA": registers[::-1],
    }[order]
    if type.is_float:
        (expected,) = struct.unpack(">f" if type.bits == 32 else ">d", big_endian)
    else:
        expected = float(int.from_bytes(big_endian, signed=type.is_signed))
    if math.isfinite(expected):
        assert codec(type, order).decode(registers) == expected
    else:
        with pytest.raises(UnusableError):
            codec(type, order).decode(registers)


@given(
    st.sampled_from([type for type in NUMBERS if not type.is_float]),
    st.sampled_from(Order),
    st.sampled_from([1, 0.1, 0.003, -0.5, 25]),
    st.floats(-100, 100),
    st.floats(-1e5, 1e5),
)
def test_a_write_is_within_half_a_count_or_out_of_range(type, order, scale, offset, value):
    subject = codec(type, order, scale=scale, offset=offset)
    try:
        registers = subject.encode(value)
    except UnusableError:
        lowest = -(2 ** (type.bits - 1)) if type.is_signed else 0
        assert not lowest <= (value - offset) / scale <= lowest + 2**type.bits - 1
    else:
        assert abs(subject.decode(registers) - value) <= abs(scale) / 2 + 1e-9
