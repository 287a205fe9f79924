"""Reading inputs once, and finding what a register that makes no sense might have meant.

Nothing here can write: no output is ever posted to a link.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from math import nan
from typing import NamedTuple

from gateway.modbus import requests
from gateway.modbus.codec import UnusableError, codec_of
from gateway.modbus.faults import DeviceError, NoAnswerError, NoConnectionError
from gateway.modbus.link import Link, Unit, plan_links
from gateway.modbus.planner import cells_of
from gateway.modbus.reader import Content
from gateway.modbus.requests import Span
from gateway.points.address import LAST_ADDRESS
from gateway.points.encoding import DataType, Encoding, Order
from gateway.points.point import Point
from gateway.points.point_map import PointMap
from gateway.rules.deployment.frequency import plausible
from gateway.rules.telemetry import FREQUENCY

log = logging.getLogger(__name__)

# Well inside the usual limit on open files.
_SOCKETS_AT_ONCE = 128
# No meter resolves a watt in a megawatt, and no Resource is the size of ERCOT's whole load.
# A float read in the wrong order has a random exponent, and seldom lands between the two.
_TINY, _HUGE = 1e-6, 1e5


class Alternative(NamedTuple):
    address: int
    order: Order
    value: float
    plausible: bool


@dataclass
class Finding:
    """`oddity` says why the value is implausible. Only then are there `alternatives`."""

    point: Point
    content: Content
    flags: Content | None = None
    oddity: str | None = None
    alternatives: list[Alternative] = field(default_factory=list)


async def probe_inputs(point_map: PointMap, inputs: Sequence[Point]) -> list[Finding]:
    """With the requests that `run` would make for these inputs. Findings keep their order."""
    on_device: dict[str, list[Point]] = defaultdict(list)
    for point in inputs:
        on_device[point.device].append(point)
    found: dict[str, Iterator[Finding]] = {}
    sockets = asyncio.Semaphore(_SOCKETS_AT_ONCE)

    async def visit(link: Link) -> None:
        async with sockets:
            with closing(link.channel):
                for unit in link.units:
                    name = unit.health.name
                    found[name] = iter(await _probe_unit(unit, on_device[name]))

    await asyncio.gather(*map(visit, plan_links(replace(point_map, points=inputs))))
    return [next(found[point.device]) for point in inputs]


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


def _off_frequency(point: Point, registers: bytes) -> str | None:
    if point.role == FREQUENCY and not plausible(hz := codec_of(point.encoding).decode(registers)):
        return f"{hz:.4g} Hz is not the grid's frequency"
    return None


async def _probe_unit(unit: Unit, points: list[Point]) -> list[Finding]:
    cells = await _read_cells(unit)
    findings = [
        Finding(p, cells[cells_of(p)[0]], cells[Span.at(p.quality)] if p.quality else None)
        for p in points
    ]
    answering = True
    for finding in findings:
        encoding, content = finding.point.encoding, finding.content
        if isinstance(content, str) or encoding.type is DataType.BOOL:
            continue
        finding.oddity = oddity(encoding, content) or _off_frequency(finding.point, content)
        if not finding.oddity:
            continue
        here = cells_of(finding.point)[0]
        held = {here.address: content}
        # One timeout is enough to learn that a device dislikes reads outside its map.
        answering = answering and await _read_neighbours(unit, here, held)
        finding.alternatives = list(_alternatives(encoding, held))
    return findings


async def _read_cells(unit: Unit) -> dict[Span, Content]:
    health = unit.health
    readings, fault = await unit.reader.scan()
    # A refused connection has sent the channel to the backup already; silence has not.
    if fault and health.device.backup and not isinstance(fault, NoConnectionError):
        unit.link.channel.use_other_address()
        readings, fault = await unit.reader.scan()
    cells = {
        cell: content
        for reading in readings
        for cell, content in zip(reading.read.cells, reading.cells, strict=True)
    }
    if not fault and health.endpoint != health.device.endpoint:
        log.warning("%s answered at its backup address, %s", health.name, health.endpoint)
    if health.errors["exception"] and all(isinstance(c, bytes) for c in cells.values()):
        log.warning(
            "%s gave every input, but only after refusing some requests: try max_gap = 0,"
            " a smaller max_read or, if it is busy, request_pause_s",
            health.name,
        )
    return cells


async def _read_neighbours(unit: Unit, here: Span, held: dict[int, bytes]) -> bool:
    """Adds what is one address to either side. False if the device fell silent."""
    for address in (here.address - 1, here.address + 1):
        if 0 <= address <= LAST_ADDRESS + 1 - here.length:
            request = requests.read(here._replace(address=address))
            try:
                held[address] = await unit.link.channel.ask(unit.health, request)
            except NoAnswerError:
                return False
            except DeviceError:
                continue
    return True


def _alternatives(encoding: Encoding, held: dict[int, bytes]) -> Iterator[Alternative]:
    """Every order at every address, the map's own among them."""
    # One register has no words to swap.
    single = (Order.CDAB, Order.DCBA) if encoding.order in (Order.CDAB, Order.DCBA) else None
    orders = Order if encoding.registers > 1 else single or (Order.ABCD, Order.BADC)
    for address, registers in sorted(held.items()):
        for order in orders:
            other = encoding.model_copy(update={"order": order})
            value = _bare(other, registers)
            yield Alternative(address, order, value, not oddity(other, registers))


def _bare(encoding: Encoding, registers: bytes, **changes: float) -> float:
    """The value whatever the point's limits say of it."""
    unbounded = encoding.model_copy(update={"min": None, "max": None, "invalid": None, **changes})
    try:
        return codec_of(unbounded).decode(registers)
    except UnusableError:
        return nan
