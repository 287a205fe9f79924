"""An ICCP peer of a map: it serves the map's inputs, and subscribes to the map's outputs."""

import asyncio
import logging
from array import array
from collections.abc import Callable, Iterator
from contextlib import suppress
from math import inf

from gateway.clock import monotonic, now_ms
from gateway.iccp.address import address_of, types_of
from gateway.iccp.indications import Indication
from gateway.iccp.mms import Name
from gateway.iccp.peer import Peer
from gateway.iccp.settings import Iccp, IccpDevice, our_end, peers_in
from gateway.iccp.station import Station
from gateway.iccp.table import Value, encode
from gateway.points.network import LOOPBACK, ClientTls, ServerTls
from gateway.points.point import Point
from gateway.points.point_map import PointMap
from gateway.points.quality import NOTVALID_FLAGS, Source, flags
from gateway.points.tls import tls_context
from gateway.rules.model import Validity
from gateway.words import first_few
from simulators.devices.faults import Fault

log = logging.getLogger(__name__)

_ADDRESS = {"ap_title", "ae_qualifier", "tsel", "ssel", "psel"}
_NARRATE_S = 10.0


def _in_words(name: Name, point: Indication | str) -> str:
    if isinstance(point, str):
        return f"no {name.item} ({point})"
    return f"{name.item}={point.value:g} {Validity(point.flags >> 4).name}"


class Offered:
    """One input of the map, in the control centre's table."""

    def __init__(self, point: Point, peer: Peer) -> None:
        self.point, self._peer, self._changes = point, peer, 0
        self.value: float | None = None
        self.validity = Validity.NOTVALID
        self.has_two_states = address_of(point).type.kind == "State"

    def set(self, value: float | None, validity: Validity = Validity.VALID) -> None:
        """None is "no data"."""
        self.value, self.validity = value, Validity.NOTVALID if value is None else validity
        address, self._changes = address_of(self.point), self._changes + 1
        data = encode(address.type, Indication(0, NOTVALID_FLAGS))
        with suppress(OverflowError):
            if value is not None:
                value = float(bool(value)) if self.has_two_states else value
                number, self.value = address.number(value)
                if address.type.kind == "Real":  # The wire has a float32.
                    self.value = array("f", [number])[0] * address.scale + address.offset
                octet = flags(validity, Source.TELEMETERED)
                data = encode(address.type, Indication(number, octet, now_ms(), self._changes))
        self._peer.table.put([Value(address.name, data)])
        self._peer.wake()


class ControlCentre:
    """The mirror image of `[devices.NAME]`. While `is_down` it keeps no association."""

    def __init__(self, name: str, point_map: PointMap) -> None:
        self.name = name
        self.outages: set[Fault] = set()
        self.tls: ServerTls | None = None
        self.device, gateway = peers_in(point_map.settings)[name], our_end(point_map.settings)
        assert gateway
        # A peer without a host calls the gateway.
        self._calls = None if self.device.host else gateway.server
        mirrored = IccpDevice(
            **gateway.model_dump(include=_ADDRESS),
            **self.device.model_dump(include={"bilateral_table", "scope", "edition", "timeout_s"}),
            local_domain=self.device.remote_domain,
            remote_domain=self.device.local_domain,
            on_change=True,
            interval_s=10,
        )
        if self._calls:
            host, port = self._calls.listen
            host = host if self._calls.listen.is_loopback else LOOPBACK
            mirrored = mirrored.model_copy(update={"host": host, "port": port})
        points = [point for point in point_map.points if point.device == name]
        self.peer = Peer("gateway", mirrored)
        self.peer.table.offer(types_of(point for point in points if point.is_input))
        self.peer.ask(types_of(point for point in points if not point.is_input), 2.0)
        self._inputs: dict[Point, Offered] = {}
        self._running: tuple[Station, asyncio.Task[None]] | None = None

    @property
    def is_down(self) -> bool:
        return bool(self.outages)

    def add_input(self, point: Point) -> Offered:
        return self._inputs.setdefault(point, Offered(point, self.peer))

    def add_output(self, point: Point) -> None:
        """It has subscribed to them all already."""

    def value_of(self, point: Point) -> float | None:
        return self._inputs[point].value if point.is_input else self._received(point)[0]

    def validity_of(self, point: Point) -> Validity:
        return self._inputs[point].validity if point.is_input else self._received(point)[1]

    @property
    def written_at(self) -> float:
        good_at = self.peer.subscription.good_at if self.peer.subscription else None
        return good_at.monotonic if good_at else -inf

    def obstacles(self) -> Iterator[tuple[str, str]]:
        """Each setting of the peer that a simulator cannot play, and why."""
        if self.device.endpoints and not self.device.endpoints[0].is_loopback:
            yield (
                "host",
                f"{self.device.host} is not loopback, and a simulator listens nowhere else",
            )
        if (self._calls or self.device).tls and not self.tls:
            yield "tls", "uses TLS, so its simulator needs --tls-cert"

    def open(self, on_asked: Callable[[], None], *, free_port: bool) -> None:
        """Listen at the peer's first address, or call the gateway. Raises InputError."""
        listen = next(iter(self.device.endpoints), None)
        us = Iccp(
            **self.device.model_dump(include=_ADDRESS),
            listen=listen._replace(port=0) if listen and free_port else listen,
            tls=self.tls if self.device.tls else None,
        )
        if self._calls and self._calls.tls and self.tls:
            tls = ClientTls(**self.tls.model_dump())
            self.peer.settings = self.peer.settings.model_copy(update={"tls": tls})
            self.peer.tls = tls_context(tls)
        station = Station(us, lambda: not self.is_down, self._refused, f"[devices.{self.name}]")
        self.peer.on_news = lambda: on_asked() if self.peer.table.running else None
        self._running = station, asyncio.create_task(station.run([self.peer]))
        if station.listener:
            self.device = self.device.model_copy(update={"port": station.listener.endpoint.port})

    async def narrate(self) -> None:
        """Log a refusal of its subscription at once, and now and then what it has received."""
        fault, due = None, 0.0
        while True:
            subscription = self.peer.subscription
            before, fault = fault, subscription.fault if subscription else None
            if fault and fault != before:
                log.warning("%s cannot subscribe to the gateway: %s", self.name, fault)
            if subscription and subscription.good_at and monotonic() >= due:
                due = monotonic() + _NARRATE_S
                got = [_in_words(name, point) for name, point in subscription.points.items()]
                log.info("%s has %s", self.name, first_few(got, 5))
            await asyncio.sleep(0.5)

    async def close(self) -> None:
        if self._running:
            (station, task), self._running = self._running, None
            task.cancel()
            await station.close()
            with suppress(asyncio.CancelledError):
                await task

    def _received(self, point: Point) -> tuple[float | None, Validity]:
        address, subscription = address_of(point), self.peer.subscription
        points = subscription.points if subscription else {}
        return address.sample(points.get(address.name, "not received"))[:2]

    def _refused(self, _kind: str, client: str, detail: str) -> None:
        log.warning("%s refused %s: %s", self.name, client, detail)
