"""`probe` for a peer: one short association, which neither subscribes nor serves a value."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from gateway.door import Finding, Missed, Sheet
from gateway.iccp import client
from gateway.iccp.address import IccpAddress, address_of, types_of
from gateway.iccp.client import Client, Task
from gateway.iccp.errors import RefusedError
from gateway.iccp.indications import Indication, PointType, described
from gateway.iccp.mms import VCC, Name
from gateway.iccp.peer import Peer
from gateway.iccp.server import is_reserved
from gateway.iccp.settings import our_end, peers_in
from gateway.iccp.station import Station
from gateway.iccp.subscription import check_table, interpret
from gateway.points.point import Point
from gateway.points.point_map import PointMap
from gateway.tasks import first_of

log = logging.getLogger(__name__)

# How long to wait for a peer that calls us.
WAIT_S = 30.0
_T = TypeVar("_T")


async def probe_inputs(point_map: PointMap, device: str, inputs: Sequence[Point]) -> list[Finding]:
    def task(link: Client, peer: Peer) -> Task[dict[Name, Indication | str]]:
        yield from check_table(peer.settings.domain(is_input=True), peer.settings.bilateral_table)
        return (yield from _read(link, types_of(inputs)))

    try:
        got = await _ask(point_map, device, task)
    except RefusedError as error:
        return [Finding(p, Missed(str(error)), cells={"address": p.where}) for p in inputs]
    findings = []
    for point in inputs:
        address = address_of(point)
        indication = got[address.name]
        flags = None if isinstance(indication, str) else f"{indication.flags:04X}"
        cells = {"address": point.where, "flags": flags if address.type.has_flags else None}
        findings.append(Finding(point, address.sample(indication), cells=cells))
    return findings


async def list_offers(point_map: PointMap, device: str) -> Sheet:
    """Raises RefusedError."""
    mapped = {
        address_of(p).name: p.label for p in point_map.points if p.device == device and p.is_input
    }

    def task(link: Client, peer: Peer) -> Task[list[Sequence[object]]]:
        types: dict[Name, PointType] = {}
        for domain in peer.settings.domain(is_input=True), VCC:
            for name in (yield from client.variables_in(domain)):
                if not is_reserved(name.item):
                    with suppress(RefusedError):
                        if of := described((yield from client.describe(name))):
                            types[name] = of
        rows: list[Sequence[object]] = []
        for name, got in (yield from _read(link, types)).items():
            value, validity, *_ = IccpAddress(name, types[name]).sample(got)
            about = name.domain or None, name.item, types[name].name
            rows.append((*about, value, validity.name, mapped.get(name)))
        return rows

    columns = "domain", "address", "type", "value", "validity", "mapped_to"
    return Sheet(f"What {device} offers", columns, await _ask(point_map, device, task))


def _read(link: Client, types: dict[Name, PointType]) -> Task[dict[Name, Indication | str]]:
    got = {}
    for batch in link.batches(list(types)):
        for name, data in zip(batch, (yield from client.read(batch)), strict=True):
            got[name] = interpret(name, types[name], data)
    return got


async def _ask(point_map: PointMap, device: str, task: Callable[[Client, Peer], Task[_T]]) -> _T:
    """Run one task on an association with the peer. Raises RefusedError if that cannot be done."""
    us, peer = our_end(point_map.settings), Peer(device, peers_in(point_map.settings)[device])
    assert us
    peer.table.offer(types_of(p for p in point_map.points if p.device == device and not p.is_input))
    endpoints, news = peer.settings.endpoints, asyncio.Event()
    peer.on_news = news.set
    results: list[_T | RefusedError] = []

    def run(link: Client) -> Task[None]:
        try:
            results.append((yield from task(link, peer)))
        except RefusedError as refusal:
            results.append(refusal)

    async def converse() -> None:
        causes: dict[str, None] = {}
        with suppress(TimeoutError):
            async with asyncio.timeout(None if endpoints else WAIT_S):
                while not (peer.main or 0 < len(endpoints) <= len(causes)):
                    await news.wait()
                    news.clear()
                    causes |= {peer.cause: None} if peer.cause else {}
        if (main := peer.main) is None:
            raise RefusedError("; ".join(causes) or f"it did not call within {WAIT_S:g} s")
        main.client.start(run(main.client))
        main.wake()
        while not results:
            if peer.main is not main:
                raise RefusedError(peer.cause)
            await news.wait()
            news.clear()

    if endpoints:
        us = us.model_copy(update={"listen": None})
    else:
        log.warning("waiting %g s for %s to call %s", WAIT_S, device, us.listen)
    station = Station(us, lambda: True, lambda _, host, why: log.warning("%s: %s", host, why))
    try:
        await first_of(converse(), station.run([peer]))
    finally:
        await station.close()
    if isinstance(result := results[0], RefusedError):
        raise result
    return result
