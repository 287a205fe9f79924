"""ICCP, as the door knows it."""

from collections.abc import Iterator, Sequence
from textwrap import wrap

from gateway.door import Door, Finding, Protocol, Sheet
from gateway.errors import Problem
from gateway.iccp.address import IccpAddress, address_of, read_row
from gateway.iccp.driver import IccpDriver
from gateway.iccp.errors import RefusedError
from gateway.iccp.probe import list_offers, probe_inputs
from gateway.iccp.server import is_reserved
from gateway.iccp.settings import Iccp, IccpDevice, our_end, peers_in
from gateway.points.document import Document
from gateway.points.network import Device, Server
from gateway.points.point import Point
from gateway.points.point_list import Row
from gateway.points.point_map import PointMap
from gateway.points.roles import sent_by
from gateway.points.settings import Settings
from gateway.words import first_few


class IccpProtocol(Protocol):
    device = IccpDevice
    table = Iccp
    needs_address = False

    def address(self, row: Row, device: Device | None, base: int) -> IccpAddress:
        assert isinstance(device, IccpDevice)
        return read_row(row, device)

    def named(self, point: Point) -> IccpAddress:
        address = address_of(point)
        return address._replace(name=address.name._replace(item=address.name.item or point.name))

    def driver(self, door: Door) -> IccpDriver:
        return IccpDriver(door)

    def faults(self, document: Document, point_map: PointMap) -> Iterator[Problem]:
        settings, titles = point_map.settings, dict[str, IccpDevice]()
        us, peers = our_end(settings), peers_in(settings)
        for name, peer in peers.items():
            causes = [
                f"{other} has the same ap_title, and no ae_qualifier tells them apart"
                for other, known in titles.items()
                if known.identity.admits(peer.identity) or peer.identity.admits(known.identity)
            ]
            titles[name] = peer
            if not (us or document.is_broken("iccp")):
                causes.append("the map has no [iccp] table, with our own ap_title")
            if us and not (us.listen or peer.host):
                causes.append("give its host, or [iccp] listen for it to call")
            yield from (document.problem(f"{name}: {cause}", "devices", name) for cause in causes)
        for table, other in (("[server]", settings.server), ("[web]", settings.web)):
            if us and other and us.listen == other.listen and other.listen.port:
                yield document.problem(f"{table} listens on {us.listen} too", "iccp", "listen")
        first: dict[object, Point] = {}
        for point in point_map.points:
            if point.device in peers:
                address = address_of(point)
                row = first.setdefault((point.device, point.is_input, address.name), point)
                if is_reserved(address.name.item):
                    yield point.problem(f"{address.name.item} is one of TASE.2's own names")
                elif row is not point and not point.is_input:
                    yield point.problem(f"{address.name} is already served at {row.origin}")
                elif address_of(row).type is not address.type:
                    yield point.problem(f"{address.name} has another type at {row.origin}")

    def warnings(self, document: Document, point_map: PointMap) -> Iterator[Problem]:
        us, peers = our_end(point_map.settings), peers_in(point_map.settings)
        if us and us.tls and not us.tls.ca:
            cause = "[iccp] tls has no ca, so a caller need show no certificate"
            yield document.problem(cause, "iccp", "tls")
        points = (p for p in point_map.points if p.device in peers)
        if bare := [p for p in points if not address_of(p).type.has_flags]:
            names = first_few([point.where for point in bare])
            yield bare[0].problem(f"a type without flags cannot say SUSPECT or HELD: {names}")

    def listeners(self, settings: Settings) -> dict[str, Server]:
        us = our_end(settings)
        return {"[iccp]": us.server} if us and us.server else {}

    def agreement(self, point_map: PointMap, device: str) -> Sheet:
        us, peer = our_end(point_map.settings), peers_in(point_map.settings)[device]
        assert us
        endpoints = " or ".join(map(str, peer.endpoints))
        interval_s = peer.interval(point_map.settings.scan.period_s)
        points = [point for point in point_map.points if point.device == device]
        lines = [
            f"Bilateral table {peer.bilateral_table}: TASE.2 {peer.edition}-08, blocks 1 and 2",
            f"  gateway: {us.address}, domain {peer.local_domain or 'none'}",
            f"  {device}: {peer.address}, domain {peer.remote_domain or 'none'}",
            f"  The gateway calls {endpoints}{' with TLS' * bool(peer.tls)}."
            if endpoints
            else f"  {device} calls {us.listen}{' with TLS' * bool(us.tls)}.",
        ]
        if any(point.is_input for point in points):
            when = "each change, and for an integrity report" if peer.on_change else "a report"
            lines.append(f"  The gateway asks for {when} every {interval_s} s.")
        if any((sent_by(point.role) or point.role) == "status" for point in points):
            names = point_map.settings.codes_of(device).names
            codes = ", ".join(f"{code}={status}" for code, status in sorted(names.items()))
            lines += wrap(
                f"Status codes: {codes}.", 96, initial_indent="  ", subsequent_indent="    "
            )
        rows: dict[object, Sequence[object]] = {}
        for point in sorted(points, key=lambda point: point.is_input):
            name, of, scale, offset = address_of(point)
            server = device if point.is_input else "gateway"
            scope = name.domain or "VCC"
            meaning = point.description or point.label
            if scale != 1 or offset:
                meaning += f" = number * {scale:g}" + (f" {offset:+g}" if offset else "")
            rows.setdefault((server, name), (server, scope, name.item, of.name, meaning))
        columns = "served_by", "scope", "name", "type", "meaning"
        return Sheet("\n".join(lines), columns, list(rows.values()))

    async def probe(self, point_map: PointMap, inputs: Sequence[Point]) -> list[Finding]:
        findings = []
        for device in dict.fromkeys(point.device for point in inputs):
            its = [point for point in inputs if point.device == device]
            findings += await probe_inputs(point_map, device, its)
        return findings

    async def offers(self, point_map: PointMap, device: str) -> Sheet:
        try:
            return await list_offers(point_map, device)
        except RefusedError as error:
            raise ConnectionError(str(error)) from None


PROTOCOL = IccpProtocol()
