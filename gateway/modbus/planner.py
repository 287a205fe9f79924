"""Which requests read a device's points, and which carry its outputs. No I/O.

No request begins or ends inside the span of a value, so no value is put together from two moments.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from struct import Struct

from gateway.modbus import requests
from gateway.modbus.address import address_of
from gateway.modbus.requests import Request, Span
from gateway.modbus.settings import ModbusDevice
from gateway.points.point import Point
from gateway.points.roles import HEARTBEAT

_BITS_PER_REGISTER = 16
_layout = lru_cache(maxsize=1024)(Struct)


class Read:
    """One request, and how its reply comes apart into spans."""

    __slots__ = ("request", "scan_s", "spans", "unpack")

    def __init__(self, spans: Sequence[Span], scan_s: float | None = None) -> None:
        self.spans, self.scan_s = tuple(spans), scan_s
        first = spans[0]
        self.request = requests.read(first._replace(length=spans[-1].end - first.address))
        fields = (f"{2 * (b.address - a.end)}x{2 * b.length}s" for a, b in pairwise(spans))
        self.unpack = _layout(f"{2 * first.length}s{''.join(fields)}").unpack

    def halves(self) -> list["Read"]:
        """Split a refused read, at a gap if it has one, since a gap is the likeliest cause."""
        spans = self.spans
        places = range(1, len(spans))
        gaps = [i for i in places if spans[i].address > spans[i - 1].end]
        at = min(gaps or places, key=lambda i: abs(2 * i - len(spans)))
        return [Read(spans[:at]), Read(spans[at:])]


def spans_of(point: Point) -> list[Span]:
    """The value's span, then that of its flags if it has any."""
    register, encoding, quality = address_of(point)
    value = Span.at(register, encoding.registers)
    return [value, Span.at(quality)] if quality else [value]


def plan_reads(inputs: Iterable[Point], device: ModbusDevice) -> list[Read]:
    """As few reads as the device's settings allow. Taking all that fits, in order, is optimal."""
    rates: dict[Span, float] = {}
    for point in inputs:
        for span in spans_of(point):
            rates[span] = min(point.scan_s or 0.0, rates.get(span, float("inf")))
    groups: dict[float, list[list[Span]]] = defaultdict(list)
    for span in sorted(rates):
        blocks = groups[rates[span]]
        if blocks and _joins(blocks[-1], span, device):
            blocks[-1].append(span)
        else:
            blocks.append([span])
    return [Read(block, rate or None) for rate in sorted(groups) for block in groups[rate]]


def _joins(block: list[Span], span: Span, device: ModbusDevice) -> bool:
    per_register = _BITS_PER_REGISTER if span.table.has_bits else 1
    return (
        not device.one_request_per_point
        and span.table is block[0].table
        and span.address - block[-1].end <= device.max_gap * per_register
        and span.end - block[0].address <= device.max_read * per_register
    )


def extended(span: Span, following: Span, device: ModbusDevice) -> Span | None:
    """One write for both, if there can be one. It never covers a register that neither has."""
    length = span.length + following.length
    if (
        following.address != span.address + span.length
        or following.table is not span.table
        or length > device.max_write
        or device.one_request_per_point
    ):
        return None
    return Span(span.table, span.address, length)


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
    values = [spans_of(point)[0] for point in outputs if point.role != HEARTBEAT]
    flags = [Span.at(quality) for point in outputs if (quality := address_of(point).quality)]
    heartbeats = [spans_of(point)[0] for point in outputs if point.role == HEARTBEAT]
    for spans in (values, flags, heartbeats):
        for span in plan_writes(spans, device):
            yield from requests.writes(span, bytes(2 * span.length), device.write_function)
            if device.read_back:
                yield requests.read(span)
