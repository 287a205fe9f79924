"""Reading inputs once, and finding what a register that makes no sense might have meant.

Nothing here can write: no command is ever posted to a link.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from itertools import groupby
from math import nan
from operator import attrgetter
from typing import NamedTuple

from gateway.door import Finding
from gateway.files.output import figure
from gateway.modbus import requests
from gateway.modbus.address import LAST_ADDRESS, Span, address_of
from gateway.modbus.codec import UnusableError, codec_of, scaled, unbounded, words
from gateway.modbus.encoding import DataType, Encoding, Order
from gateway.modbus.faults import DeviceError, NoAnswerError, NoConnectionError
from gateway.modbus.link import Link, Station, plan_links
from gateway.modbus.planner import Content, read_for
from gateway.modbus.reader import Reply
from gateway.modbus.settings import modbus_devices
from gateway.points.point import Point
from gateway.points.point_map import PointMap
from gateway.rules.deployment.frequency import plausible
from gateway.rules.telemetry import FREQUENCY

log = logging.getLogger(__name__)

# This many sockets are well inside the usual limit on open files.
_SOCKETS_AT_ONCE = 128
# No meter resolves a watt in a megawatt, and no Resource is the size of ERCOT's whole load.
# A float read in the wrong order has a random exponent, and seldom lands between the two.
_TINY, _HUGE = 1e-6, 1e5


class _Alternative(NamedTuple):
    address: int
    order: Order
    value: float
    plausible: bool

    def __str__(self) -> str:
        return figure(self.value) + (" *" if self.plausible else "")


async def probe_inputs(point_map: PointMap, inputs: Sequence[Point]) -> list[Finding]:
    """With the requests that `run` would make for these inputs."""
    on_device: dict[str, list[Point]] = defaultdict(list)
    for point in inputs:
        on_device[point.device].append(point)
    devices = {n: d for n, d in modbus_devices(point_map.settings).items() if n in on_device}
    findings: list[Finding] = []
    sockets = asyncio.Semaphore(_SOCKETS_AT_ONCE)

    async def visit(link: Link) -> None:
        async with sockets:
            with closing(link.channel):
                for station in link.stations:
                    findings.extend(await _probe(station))

    await asyncio.gather(*map(visit, plan_links(devices, on_device, 1.0)))
    return findings


def oddity(encoding: Encoding, registers: bytes) -> str | None:
    """Why these registers hardly hold a measurement, though the gateway might take them for one."""
    try:
        value = codec_of(encoding).decode(registers)
    except UnusableError as error:
        return str(error)
    if abs(value) > _HUGE:
        return f"{value:.4g} is implausibly large"
    if encoding.type.is_float and 0 < abs(tiny := _bare(encoding, registers, offset=0.0)) < _TINY:
        return f"{tiny:.4g} is implausibly small"
    return None


def _off_frequency(point: Point, encoding: Encoding, registers: bytes) -> str | None:
    hz = codec_of(encoding).decode(registers)
    is_off = point.role == FREQUENCY and not plausible(hz)
    return f"{hz:.4g} Hz is not the grid's frequency" if is_off else None


async def _probe(station: Station) -> list[Finding]:
    replies = await _scan(station)
    contents = {s: c for r in replies for s, c in zip(r.read.spans, r.contents, strict=True)}
    findings, answering = [], True
    for group, _, changes in station.decoder.readings(replies):
        for index, sample in dict(changes).items():
            point = group.inputs[index]
            finding = Finding(point, sample)
            findings.append(finding)
            if not (odd := _examine(finding, *(contents[span] for span in read_for(point)))):
                continue
            (encoding, registers), here = odd, address_of(point).spans[0]
            held = {here.address: registers}
            # One timeout is enough to learn that a device dislikes reads outside its map.
            answering = answering and await _read_neighbours(station, here, held)
            _advise(finding, list(_alternatives(encoding, held)))
    return findings


def _examine(
    finding: Finding, content: Content, flags: Content = ""
) -> tuple[Encoding, bytes] | None:
    """Fill in the finding. For an implausible value, give its encoding and its registers."""
    at = address_of(finding.point)
    encoding, size = at.encoding, 2 * at.encoding.registers
    finding.cells = at.register._asdict() | {
        "in_map": at.number(at.register),
        "words": _words(content, slice(size)),
        "exponent": _words(content, slice(size, None)),
        "flags": _words(flags, slice(None)),
    }
    if isinstance(content, str) or encoding.type is DataType.BOOL:
        return None
    try:
        encoding = scaled(encoding, content[size:]) if at.exponent else encoding
    except UnusableError as error:
        finding.oddity = str(error)
        return None
    registers = content[:size]
    with suppress(UnusableError):
        finding.unbounded = unbounded(encoding).decode(registers)
    finding.oddity = oddity(encoding, registers) or _off_frequency(
        finding.point, encoding, registers
    )
    return (encoding, registers) if finding.oddity else None


async def _scan(station: Station) -> list[Reply]:
    health = station.health
    replies, fault = await station.reader.scan()
    # A refused connection has sent the channel to the backup already; silence has not.
    if fault and health.device.backup and not isinstance(fault, NoConnectionError):
        station.link.channel.use_other_address()
        replies, fault = await station.reader.scan()
    if not fault and health.endpoint != health.device.endpoint:
        log.warning("%s answered at its backup address, %s", health.name, health.endpoint)
    is_whole = all(isinstance(content, bytes) for reply in replies for content in reply.contents)
    if health.errors["exception"] and is_whole:
        log.warning(
            "%s gave every input, but only after refusing some requests: try max_gap = 0,"
            " a smaller max_read or, if it is busy, request_pause_s",
            health.name,
        )
    return replies


async def _read_neighbours(station: Station, here: Span, held: dict[int, bytes]) -> bool:
    """Adds what is one address to either side. False if the device fell silent."""
    for address in (here.address - 1, here.address + 1):
        if 0 <= address <= LAST_ADDRESS + 1 - here.length:
            request = requests.read(here._replace(address=address))
            try:
                held[address] = await station.link.channel.ask(station.health, request)
            except NoAnswerError:
                return False
            except DeviceError:
                continue
    return True


def _alternatives(encoding: Encoding, held: dict[int, bytes]) -> Iterator[_Alternative]:
    """Every order at every address, the map's own among them."""
    # One register has no words to swap.
    single = (Order.CDAB, Order.DCBA) if encoding.order in (Order.CDAB, Order.DCBA) else None
    orders = Order if encoding.registers > 1 else single or (Order.ABCD, Order.BADC)
    for address, registers in sorted(held.items()):
        for order in orders:
            other = encoding.model_copy(update={"order": order})
            value = _bare(other, registers)
            yield _Alternative(address, order, value, not oddity(other, registers))


def _advise(finding: Finding, alternatives: list[_Alternative]) -> None:
    """As a table, and as one cell with the likeliest first: plausible, and nearest to the map."""
    mapped = address_of(finding.point)

    def changes(other: _Alternative) -> int:
        return (other.address != mapped.register.address) + (other.order != mapped.encoding.order)

    def named(address: int) -> int | str:
        number = mapped.number(mapped.register._replace(address=address))
        return address if number is None else f"{address} ({number})"

    by_address = groupby(alternatives, attrgetter("address"))
    others = sorted(filter(changes, alternatives), key=lambda a: (not a.plausible, changes(a)))
    phrases = "; ".join(f"{other.order} at {named(other.address)}: {other}" for other in others)
    finding.cells = {**finding.cells, "alternatives": phrases or None}
    finding.advice = (
        f"{finding.point.label}, by address and order (* is plausible):",
        ["address", *dict.fromkeys(other.order for other in alternatives)],
        [[named(at), *map(str, its)] for at, its in by_address],
    )


def _words(content: Content, part: slice) -> str | None:
    return words(content[part]) or None if isinstance(content, bytes) else None


def _bare(encoding: Encoding, registers: bytes, **changes: float) -> float:
    """The value whatever the point's limits say of it."""
    bare = encoding.model_copy(update={"min": None, "max": None, "invalid": (), **changes})
    try:
        return codec_of(bare).decode(registers)
    except UnusableError:
        return nan
