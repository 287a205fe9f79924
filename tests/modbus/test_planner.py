from dataclasses import replace
from functools import cache
from pathlib import Path
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.modbus.address import ModbusAddress, Register, Span, Table
from gateway.modbus.encoding import Encoding
from gateway.modbus.planner import Read, output_requests, plan_reads, plan_writes
from gateway.modbus.settings import ModbusDevice
from gateway.points.point import FLEET, Point

TYPES = {1: Encoding(type="uint16"), 2: Encoding(), 4: Encoding(type="float64")}


def point(address, length=2, table=Table.HOLDING, quality=None, scan_s=None, role="hsl"):
    flags = None if quality is None else Register(table, quality)
    place = Register(table, address)
    return Point(
        FLEET, role, "", "rtu", ModbusAddress(place, TYPES[length], flags), 0, scan_s, "", Path(), 1
    )


def with_exponent(point, address):
    return replace(point, address=replace(point.address, exponent=Register(Table.HOLDING, address)))


def device(**settings):
    return ModbusDevice(host="127.0.0.1", **settings)


def reads(points, **settings):
    return [read.request.span[1:] for read in plan_reads(points, device(**settings))]


def test_63_floats_are_parted_between_two_of_them():
    assert reads([point(2 * n) for n in range(63)]) == [(0, 124), (124, 2)]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [(0, 12)]),
        ({"max_gap": 5}, [(0, 12)]),
        ({"max_gap": 4}, [(0, 5), (10, 2)]),
        ({"max_read": 3}, [(0, 2), (2, 3), (10, 2)]),
        ({"one_request_per_point": True}, [(0, 2), (2, 2), (4, 1), (10, 2)]),
    ],
)
def test_the_devices_settings(settings, expected):
    assert reads([point(10), point(0, quality=4), point(2, quality=4)], **settings) == expected


def test_tables_are_read_apart_and_bits_2000_at_a_time():
    bits = [point(address, 1, Table.COIL) for address in (0, 1999, 2000)]
    planned = plan_reads([point(0), point(2, table=Table.INPUT), *bits], device())
    assert [read.request.pdu.hex() for read in planned] == [
        "01000007d0", "0107d00001", "0300000002", "0400020002",
    ]  # fmt: skip


def test_a_slow_point_has_its_own_read_and_shared_flags_keep_the_faster_rate():
    planned = plan_reads([point(0, quality=2), point(4, quality=2, scan_s=60)], device())
    assert [(r.request.span[1:], r.scan_s) for r in planned] == [((0, 3), None), ((4, 2), 60)]


def test_a_refused_read_is_parted_at_a_gap_or_else_in_the_middle():
    def halves(*addresses):
        read = Read([Span(Table.HOLDING, address, 2) for address in addresses])
        return [half.request.span[1:] for half in read.halves()]

    assert halves(0, 2, 4, 10) == [(0, 6), (10, 2)]
    assert halves(0, 2, 4, 6) == [(0, 4), (4, 4)]


@given(
    st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), min_size=1, max_size=8),
    st.integers(2, 125),
    st.integers(0, 125),
    st.randoms(),
)
def test_each_value_comes_with_its_own_exponent_however_it_is_read(pairs, most, gap, random):
    memory = Random(0).randbytes(400)
    points = [with_exponent(point(3 * value), 3 * exponent + 2) for value, exponent in pairs]

    def contents(read):
        if read.is_apart or (read.halves() and random.random() < 0.5):
            return read.joined([content for half in read.halves() for content in contents(half)])
        span = read.request.span
        assert span.length <= most
        return read.unpack(memory[2 * span.address : 2 * span.end])

    found = {
        (pair.value.address // 3, pair.exponent.address // 3): content
        for read in plan_reads(points, device(max_read=most, max_gap=gap))
        for pair, content in zip(read.spans, contents(read), strict=True)
    }
    assert found == {(v, e): memory[6 * v :][:4] + memory[6 * e + 4 :][:2] for v, e in pairs}


def test_an_outputs_exponent_is_read_around_its_write():
    requests = output_requests([with_exponent(point(0, role="hdl"), 9)], device())
    assert [(r.pdu[0], r.span.address) for r in requests] == [(3, 9), (16, 0), (3, 9), (3, 9)]


def test_values_go_before_their_flags_and_the_heartbeat_last():
    outputs = [point(0, 1, role="heartbeat"), point(2, quality=1), point(4), point(7)]
    made = [(r.pdu[0], *r.span[1:]) for r in output_requests(outputs, device())]
    assert made == [(16, 2, 4), (16, 7, 2), (16, 1, 1), (16, 0, 1)]
    made = output_requests([point(7)], device(write_function=6, read_back=True))
    assert [(r.pdu[0], *r.span[1:]) for r in made] == [(6, 7, 1), (6, 8, 1), (3, 7, 2)]


@st.composite
def layouts(draw):
    """Cells in order of address, as (address, length)."""
    steps = st.tuples(st.sampled_from([0, 0, 0, 1, 3, 20]), st.sampled_from(list(TYPES)))
    cells, end = [], 0
    for gap, length in draw(st.lists(steps, min_size=1, max_size=20)):
        cells.append((end + gap, length))
        end += gap + length
    return cells


def fewest(cells, longest, widest_gap):
    """By trying every way to part the cells."""

    @cache
    def from_(first):
        counts = []
        for last in range(first, len(cells)):
            gap = cells[last][0] - sum(cells[last - 1]) if last > first else 0
            if gap > widest_gap or sum(cells[last]) - cells[first][0] > longest:
                break
            counts.append(1 + from_(last + 1))
        return min(counts, default=0)

    return from_(0)


@given(layouts(), st.integers(4, 125), st.integers(0, 25))
def test_each_value_comes_whole_from_one_of_the_fewest_reads(cells, max_read, max_gap):
    points = [point(*cell) for cell in reversed(cells)]
    planned = plan_reads(points, device(max_read=max_read, max_gap=max_gap))

    def memory(address, length):
        return b"".join(n.to_bytes(2) for n in range(address, address + length))

    taken = [content for r in planned for content in r.unpack(memory(*r.request.span[1:]))]
    assert taken == [memory(*cell) for cell in cells]
    assert max(read.request.span.length for read in planned) <= max_read
    assert len(planned) == fewest(cells, max_read, max_gap)


@given(layouts(), st.integers(4, 123))
def test_the_fewest_writes_cover_the_mapped_registers_and_no_other(cells, max_write):
    spans = [Span(Table.HOLDING, *cell) for cell in cells]
    planned = plan_writes(reversed(spans), device(max_write=max_write))
    covered = [address for span in planned for address in range(span.address, span.end)]
    assert covered == [address for span in spans for address in range(span.address, span.end)]
    assert {span.address for span in planned} <= {span.address for span in spans}
    assert max(span.length for span in planned) <= max_write
    assert len(planned) == fewest(cells, max_write, 0)
