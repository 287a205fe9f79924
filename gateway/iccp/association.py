"""One association on a socket, as client and server at once."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from math import inf
from time import thread_time
from typing import TYPE_CHECKING, cast

from gateway.clock import Instant, monotonic
from gateway.iccp import mms
from gateway.iccp.ber import elements, integer, only, tlv
from gateway.iccp.client import Client, identify
from gateway.iccp.connection import Connection, Event, Pdu, State
from gateway.iccp.delivery import Delivery
from gateway.iccp.errors import PeerError
from gateway.iccp.server import Server
from gateway.iccp.subscription import Subscription
from gateway.points.network import Endpoint
from gateway.sockets import reset_on_close

if TYPE_CHECKING:
    from gateway.iccp.peer import Peer

# What a peer may leave unread, and for how long, before it is cut off.
MAX_UNREAD_BYTES, MAX_UNREAD_S = 4_000_000, 10.0
RELEASE_S = 0.3
_OPTIONS = (
    # What waits in the kernel's buffers is out of our sight, and grows stale there.
    (socket.SOL_SOCKET, "SO_SNDBUF", 65_536),
    (socket.SOL_SOCKET, "SO_RCVBUF", 262_144),
    (socket.IPPROTO_TCP, "TCP_USER_TIMEOUT", int(1000 * MAX_UNREAD_S)),
    # A peer that is only a client need not answer Identify, so TCP must notice its death.
    (socket.SOL_SOCKET, "SO_KEEPALIVE", 1),
    (socket.IPPROTO_TCP, "TCP_KEEPIDLE", 60),
    (socket.IPPROTO_TCP, "TCP_KEEPINTVL", 5),
)


class Association(asyncio.Protocol):
    """Nothing is sent unless `may_send` says so at that moment. Faults are raised as PeerError."""

    endpoint: Endpoint
    client: Client

    def __init__(self, may_send: Callable[[], bool]) -> None:
        self.connection, self._may_send = Connection(), may_send
        self.subscription: Subscription | None = None
        self.is_our_call = False
        self._transport: asyncio.Transport | None = None
        self._woken, self._why_lost = asyncio.Event(), ""
        self._read_by = self._ends_by = inf

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._delivery = Delivery(self._transport)
        self.endpoint = Endpoint(*(transport.get_extra_info("peername") or ("", 0))[:2])
        for level, option, value in _OPTIONS:
            with suppress(AttributeError, OSError):  # Not every system has every option.
                transport.get_extra_info("socket").setsockopt(level, getattr(socket, option), value)

    def data_received(self, data: bytes) -> None:
        assert self._transport
        self.connection.receive(data)
        self._transport.pause_reading()
        self.wake()

    def connection_lost(self, exc: Exception | None) -> None:
        self._why_lost = f"the connection broke: {exc}" if exc else "it closed the connection"
        self.wake()

    def wake(self) -> None:
        self._woken.set()

    async def handshake(self, timeout_s: float) -> Event:
        """Wait for the peer's call, or for its answer to ours."""
        deadline = monotonic() + timeout_s
        while (event := self.connection.next_event()) is None:
            if monotonic() >= deadline:
                raise PeerError(f"no association in {timeout_s:g} s")
            self._flush()
            await self._wait(deadline)
        return event

    async def converse(self, peer: "Peer") -> None:
        """Until the association has been released."""
        connection, timeout_s = self.connection, peer.settings.timeout_s
        self.client = Client(connection.pdu_size, connection.send, timeout_s, Instant.now())
        server = Server(
            peer.table, connection.pdu_size, connection.send, lambda n: peer.on_denied(n)
        )
        if self.is_our_call or (self is peer.main and peer.wanted.points):
            self.client.start(identify())
        try:
            while not self._has_ended():
                await peer.share.wait()
                began, now, deadline = thread_time(), Instant.now(), inf
                self._check_gate()
                if isinstance(pdu := connection.next_event(), Pdu):
                    self._take(pdu, server, peer, now)
                if connection.state is State.OPEN:
                    deadline = min(server.poll(now), self._poll_client(peer, now))
                else:
                    self._ends_by = min(self._ends_by, now.monotonic + timeout_s)
                self._flush()
                deadline = min(deadline, self._delivery.follow(server.receipts))
                peer.on_news()
                peer.share.spend(thread_time() - began)
                if not (pdu or self._has_ended()):
                    await self._wait(min(deadline, self._read_by, self._ends_by))
        except PeerError:
            # Some peers hang up in place of their part of a release.
            if self._ends_by == inf:
                raise
        finally:
            server.close()
            self._delivery.end(server.receipts)

    def release(self) -> None:
        if self.connection.state is State.OPEN:
            self.connection.conclude()
        self._ends_by = monotonic() + RELEASE_S
        self.wake()

    async def close(self) -> None:
        """Let a refusal or the end of a release get out. Anything else unsent is thrown away."""
        if self._transport is None:
            return
        if not self._may_send():
            reset_on_close(self._transport)
        try:
            if self.connection.state is State.CLOSED:
                self._flush()
                self._transport.close()
                await self._wait(monotonic() + RELEASE_S)
        except PeerError:
            pass
        finally:
            self._transport.abort()

    def _has_ended(self) -> bool:
        return self.connection.state is State.CLOSED or monotonic() >= self._ends_by

    def _take(self, pdu: Pdu, server: Server, peer: "Peer", now: Instant) -> None:
        self.client.heard = now
        peer.messages += 1
        match pdu.tag:
            case mms.REQUEST:
                server.request(pdu.content, now)
            case mms.RESPONSE | mms.ERROR | mms.REJECT:
                self.client.answer(*pdu, now)
            case mms.UNCONFIRMED:
                service, arguments = only(pdu.content)
                if service == 0xA0:
                    what, data = mms.pair(arguments)
                    results = elements(data)
                    if not server.acknowledged(what, results) and self.subscription:
                        self.subscription.report(what, results, now)
            case _:
                self.connection.send(tlv(mms.REJECT, integer(0x85, 0)))

    def _poll_client(self, peer: "Peer", now: Instant) -> float:
        deadline = inf
        if self is peer.main and peer.wanted.points:
            self.subscription = self.subscription or Subscription(self.client, peer.wanted)
        if self.subscription:
            deadline = self.subscription.poll(now)
        keep_alive_s = peer.keep_alive_s if self.is_our_call or self.subscription else inf
        return min(deadline, self.client.poll(now, keep_alive_s))

    def _check_gate(self) -> None:
        if not self._may_send():
            raise PeerError("the gateway may not send just now")

    def _flush(self) -> None:
        assert self._transport
        if not self._delivery.buffered:
            self._read_by = inf
        if (data := self.connection.data_to_send()) and not self._transport.is_closing():
            self._check_gate()
            self._transport.write(data)
            self._delivery.written += len(data)
        if unread := self._delivery.buffered:
            self._read_by = min(self._read_by, monotonic() + MAX_UNREAD_S)
        if unread > MAX_UNREAD_BYTES or monotonic() >= self._read_by:
            raise PeerError("it does not read what it is sent")

    async def _wait(self, deadline: float) -> None:
        assert self._transport
        if self._why_lost:
            raise PeerError(self._why_lost)
        if not self._transport.is_closing():
            self._transport.resume_reading()
        with suppress(TimeoutError):
            async with asyncio.timeout(None if deadline == inf else deadline - monotonic()):
                await self._woken.wait()
        self._woken.clear()
