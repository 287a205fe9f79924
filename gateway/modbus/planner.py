"""Which requests read a device's points, and which carry its outputs. No I/O.

No request begins or ends inside the span of a value, so no value is put together from two moments.
A value and its exponent count as one span, so two reads may overlap.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from struct import Struct
from typing import NamedTuple

from gateway.modbus import requests
from gateway.modbus.address import Span, Table, address_of
from gateway.modbus.requests import Request
from gateway.modbus.settings import ModbusDevice
from gateway.points.point import Point
from gateway.points.roles import HEARTBEAT

_BITS_PER_REGISTER = 16
_layout = lru_cache(maxsize=1024)(Struct)

# What was read for a span, or why the device did not give it.
Content = bytes | str


class Pair(NamedTuple):
    """A value and its exponent, which are read as one span and come as one content."""

    table: Table
    address: int
    length: int
    value: Span
    exponent: Span

    @classmethod
    def of(cls, value: Span, exponent: Span) -> "Pair":
        first = min(value.address, exponent.address)
        return cls(value.table, first, max(value.end, exponent.end) - first, value, exponent)

    @property
    def end(self) -> int:
        return self.address + self.length


class Read:
    """One request, and how its reply comes apart into spans."""

    __slots__ = ("is_apart", "request", "scan_s", "spans", "unpack")

    def __init__(
        self, spans: Sequence[Span | Pair], scan_s: float | None = None, *, apart: bool = False
    ) -> None:
        self.spans, self.scan_s = tuple(spans), scan_s
        table, first = spans[0][:2]
        whole = Span(table, first, max(span.end for span in spans) - first)
        # A pair that no one request may cover is always read in its parts.
        self.is_apart = apart
        self.request = requests.read(whole._replace(length=1) if apart else whole)
        self.unpack: Callable[[bytes], tuple[Content, ...]]
        if apart:
            self.unpack = lambda _: ("it cannot be read in one request with its exponent",)
        elif Pair in map(type, spans):
            self.unpack = _overlapping(spans, first)
        else:
            fields = (f"{2 * (b.address - a.end)}x{2 * b.length}s" for a, b in pairwise(spans))
            self.unpack = _layout(f"{2 * spans[0].length}s{''.join(fields)}").unpack

    @property
    def requests(self) -> list[Request]:
        return [part.request for part in self.halves()] if self.is_apart else [self.request]

    def halves(self) -> list["Read"]:
        """The smaller reads that stand in for this one, if there are any."""
        spans = self.spans
        if len(spans) > 1:
            # Split at a gap if there is one, since a gap is the likeliest cause of a refusal.
            places = range(1, len(spans))
            gaps = [i for i in places if spans[i].address > spans[i - 1].end]
            at = min(gaps or places, key=lambda i: abs(2 * i - len(spans)))
            return [Read(spans[:at]), Read(spans[at:])]
        if isinstance(pair := spans[0], Pair):
            # An exponent that changes with every request is the same before and after the value.
            # Reading it twice running shows that up.
            exponent = Read([pair.exponent])
            return [exponent, Read([pair.value]), exponent, exponent]
        return []

    def joined(self, contents: Sequence[Content]) -> tuple[Content, ...]:
        """Its own contents, from those of its parts in their order."""
        if len(self.spans) > 1:
            return tuple(contents)
        before, value, *after = contents
        if isinstance(value, str):
            return (value,)
        if isinstance(before, str):
            return (f"its exponent: {before}",)
        if any(exponent != before for exponent in after):
            return ("its exponent was not the same before and after it",)
        return (value + before,)


def _overlapping(spans: Sequence[Span | Pair], first: int) -> Callable[[bytes], tuple[bytes, ...]]:
    parts = [(s.value, s.exponent) if isinstance(s, Pair) else (s,) for s in spans]
    cuts = [[slice(2 * (s.address - first), 2 * (s.end - first)) for s in its] for its in parts]
    return lambda registers: tuple([b"".join([registers[cut] for cut in its]) for its in cuts])


def read_for(point: Point) -> Sequence[Span | Pair]:
    """What a scan reads: an input's value and then its flags, or an output's exponent."""
    if not point.is_input:
        return _exponent_of(point)
    at = address_of(point)
    return [Pair.of(at.spans[0], Span.at(at.exponent)), *at.spans[1:]] if at.exponent else at.spans


def _exponent_of(point: Point) -> list[Span]:
    register = address_of(point).exponent
    return [Span.at(register)] if register else []


class _Reach(NamedTuple):
    """A device's settings, as far as they shape its reads."""

    max_read: int
    max_gap: int
    one_request_per_point: bool


def plan_reads(points: Iterable[Point], device: ModbusDevice) -> Sequence[Read]:
    """As few reads as the device's settings allow. Taking all that fits, in order, is optimal."""
    wanted = tuple([(span, point.scan_s or 0.0) for point in points for span in read_for(point)])
    return _reads(wanted, _Reach(device.max_read, device.max_gap, device.one_request_per_point))


# A fleet's devices have a few layouts between them, so each plan is made and held once.
@lru_cache(64)
def _reads(wanted: tuple[tuple[Span | Pair, float], ...], device: _Reach) -> Sequence[Read]:
    rates: dict[Span | Pair, float] = {}
    for span, rate in wanted:
        rates[span] = min(rate, rates.get(span, rate))
    apart = _apart(rates, device)
    groups: dict[float, list[list[Span | Pair]]] = defaultdict(list)
    ends: dict[float, int] = {}
    for span in sorted(rates.keys() - apart):
        rate = rates[span]
        if (blocks := groups[rate]) and _joins(blocks[-1][0], ends[rate], span, device):
            blocks[-1].append(span)
            ends[rate] = max(ends[rate], span.end)
        else:
            blocks.append([span])
            ends[rate] = span.end
    reads = [Read(block, rate or None) for rate in sorted(groups) for block in groups[rate]]
    return *reads, *(Read([pair], rates[pair] or None, apart=True) for pair in sorted(apart))


def _joins(first: Span | Pair, end: int, span: Span | Pair, device: _Reach) -> bool:
    per_register = _BITS_PER_REGISTER if span.table.has_bits else 1
    return (
        not device.one_request_per_point
        and span.table is first.table
        and span.address - end <= device.max_gap * per_register
        and span.end - first.address <= device.max_read * per_register
    )


def _apart(spans: Collection[Span | Pair], device: _Reach) -> set[Pair]:
    """The pairs that the device's settings keep out of one request."""
    if not (pairs := [span for span in spans if isinstance(span, Pair)]):
        return set()
    parts = [part for s in spans for part in (s[3:] if isinstance(s, Pair) else [s])]
    mapped = {(part.table, at) for part in parts for at in range(part.address, part.end)}

    def fits(pair: Pair) -> bool:
        if pair.exponent.table is not pair.table or pair.length > device.max_read:
            return False
        within = [at for at in range(pair.address, pair.end) if (pair.table, at) in mapped]
        return all(b - a - 1 <= device.max_gap for a, b in pairwise(within))

    return {pair for pair in pairs if device.one_request_per_point or not fits(pair)}


def extended(span: Span, following: Span, device: ModbusDevice) -> Span | None:
    """One write for both, if there can be one. It never covers a register that neither has."""
    if not following.follows(span):
        return None
    length = span.length + following.length
    return Span(span.table, span.address, length) if length <= device.longest_write else None


def plan_writes(spans: Iterable[Span], device: ModbusDevice) -> list[Span]:
    """As few writes as can carry these spans."""
    writes: list[Span] = []
    for span in sorted(spans):
        if writes and (longer := extended(writes[-1], span, device)):
            writes[-1] = longer
        else:
            writes.append(span)
    return writes


def output_requests(outputs: Sequence[Point], device: ModbusDevice) -> Iterator[Request]:
    """Those of a scan in which every output is due and good: values, their flags, heartbeats."""
    values = [address_of(point).spans[0] for point in outputs if point.role != HEARTBEAT]
    flags = [Span.at(quality) for point in outputs if (quality := address_of(point).quality)]
    heartbeats = [address_of(point).spans[0] for point in outputs if point.role == HEARTBEAT]
    scaled = [(address_of(p).register.address, at) for p in outputs for at in _exponent_of(p)]
    for spans in (values, flags, heartbeats):
        for span in plan_writes(spans, device):
            exponents = sorted({at for value, at in scaled if span.address <= value < span.end})
            yield from map(requests.read, exponents)
            yield from requests.writes(span, bytes(2 * span.length), device.write_function)
            yield from map(requests.read, 2 * exponents)
            if device.read_back:
                yield requests.read(span)
