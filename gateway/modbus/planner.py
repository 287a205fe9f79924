"""Which requests read a device's points, and which carry its outputs. No I/O.

A cell is the span that one value takes up. No request begins or ends inside one, so no value is
ever put together from two moments.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from struct import Struct

from gateway.modbus import requests
from gateway.modbus.requests import Request, Span
from gateway.points.network import Device
from gateway.points.point import Point
from gateway.points.roles import HEARTBEAT

_BITS_PER_REGISTER = 16
_layout = lru_cache(maxsize=1024)(Struct)


class Read:
    """One request, and how its reply comes apart into cells."""

    __slots__ = ("cells", "request", "scan_s", "unpack")

    def __init__(self, cells: Sequence[Span], scan_s: float | None = None) -> None:
        self.cells, self.scan_s = tuple(cells), scan_s
        first = cells[0]
        self.request = requests.read(first._replace(length=cells[-1].end - first.address))
        fields = (f"{2 * (b.address - a.end)}x{2 * b.length}s" for a, b in pairwise(cells))
        self.unpack = _layout(f"{2 * first.length}s{''.join(fields)}").unpack

    def halves(self) -> list["Read"]:
        """For a read that is refused. A gap is the likeliest cause, so we part at one if we can."""
        cells = self.cells
        places = range(1, len(cells))
        gaps = [i for i in places if cells[i].address > cells[i - 1].end]
        at = min(gaps or places, key=lambda i: abs(2 * i - len(cells)))
        return [Read(cells[:at]), Read(cells[at:])]


def cells_of(point: Point) -> list[Span]:
    """The value's cell, then that of its flags if it has any."""
    value = Span.at(point.register, point.encoding.registers)
    return [value, Span.at(point.quality)] if point.quality else [value]


def plan_reads(inputs: Iterable[Point], device: Device) -> list[Read]:
    """As few reads as the device's settings allow. Taking all that fits, in order, is optimal."""
    rates: dict[Span, float] = {}
    for point in inputs:
        for cell in cells_of(point):
            rates[cell] = min(point.scan_s or 0.0, rates.get(cell, float("inf")))
    groups: dict[float, list[list[Span]]] = defaultdict(list)
    for cell in sorted(rates):
        blocks = groups[rates[cell]]
        if blocks and _joins(blocks[-1], cell, device):
            blocks[-1].append(cell)
        else:
            blocks.append([cell])
    return [Read(block, rate or None) for rate in sorted(groups) for block in groups[rate]]


def _joins(block: list[Span], cell: Span, device: Device) -> bool:
    per_register = _BITS_PER_REGISTER if cell.table.has_bits else 1
    return (
        not device.one_request_per_point
        and cell.table is block[0].table
        and cell.address - block[-1].end <= device.max_gap * per_register
        and cell.end - block[0].address <= device.max_read * per_register
    )


def extended(span: Span, following: Span, device: Device) -> Span | None:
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


def plan_writes(cells: Iterable[Span], device: Device) -> list[Span]:
    """As few writes as can carry these cells."""
    spans: list[Span] = []
    for cell in sorted(cells):
        if spans and (longer := extended(spans[-1], cell, device)):
            spans[-1] = longer
        else:
            spans.append(cell)
    return spans


def output_requests(outputs: Sequence[Point], device: Device) -> Iterator[Request]:
    """Those of a scan in which every output is due and good: values, their flags, heartbeats."""
    values = [cells_of(point)[0] for point in outputs if point.role != HEARTBEAT]
    flags = [Span.at(point.quality) for point in outputs if point.quality]
    heartbeats = [cells_of(point)[0] for point in outputs if point.role == HEARTBEAT]
    for cells in (values, flags, heartbeats):
        for span in plan_writes(cells, device):
            yield from requests.writes(span, bytes(2 * span.length), device.write_function)
            if device.read_back:
                yield requests.read(span)
