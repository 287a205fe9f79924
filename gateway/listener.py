"""A port that is closed by default: an allow-list, a limit on connections, and TLS."""

import asyncio
import socket
from collections.abc import Callable, Coroutine
from ipaddress import IPv6Address, ip_address
from typing import Any

from gateway.clock import monotonic
from gateway.points.network import Endpoint, Server
from gateway.points.tls import tls_context
from gateway.sockets import listen

_HANDSHAKE_S = 10.0
_Converse = Callable[[socket.socket, str], Coroutine[None, None, None]]


class Listener:
    """`refused(kind, client, detail)` hears of each client that is turned away."""

    def __init__(
        self, settings: Server, table: str, refused: Callable[[str, str, str], None]
    ) -> None:
        self.settings, self._refused = settings, refused
        # When each client last spoke. Only one that is listed here can lose its place.
        self._heard_at: dict[asyncio.Task[Any], float] = {}
        self._tls = tls_context(settings.tls) if settings.tls else None
        self._socket = listen(settings.listen, table)
        self.endpoint = Endpoint(*self._socket.getsockname()[:2])
        self._clients: dict[asyncio.Task[None], str] = {}

    async def serve(self, converse: _Converse) -> None:
        """Until cancelled. We accept by hand, so that a stranger gets not even a TLS handshake."""
        loop = asyncio.get_running_loop()
        try:
            while True:
                try:
                    client, (host, *_) = await loop.sock_accept(self._socket)
                except OSError:  # Out of files, or the client has gone already.
                    await asyncio.sleep(0.1)
                    continue
                if cause := self._objection(host):
                    self._refused("client_refused", host, cause)
                    client.close()
                else:
                    task = loop.create_task(converse(client, host))
                    self._clients[task] = host
                    task.add_done_callback(self._forget)
                await asyncio.sleep(0)
        finally:
            for task in self._clients:
                task.cancel()
            await asyncio.gather(*self._clients, return_exceptions=True)

    async def attach(self, client: socket.socket, host: str, protocol: asyncio.Protocol) -> bool:
        """Give the protocol its transport, unless the TLS handshake fails."""
        try:
            async with asyncio.timeout(min(_HANDSHAKE_S, self.settings.idle_s)):
                loop = asyncio.get_running_loop()
                await loop.connect_accepted_socket(lambda: protocol, client, ssl=self._tls)
        except OSError as error:
            cause = str(error) or "the client left, or took too long"
            self._refused("client_refused", host, f"TLS handshake failed: {cause}")
            return False
        return True

    def heard(self) -> None:
        """The calling task's client has spoken. A full listener drops the longest idle one."""
        if (task := asyncio.current_task()) and task in self._clients:
            self._heard_at[task] = monotonic()

    def reconfigure(self, settings: Server) -> None:
        self.settings = settings
        for task, host in self._clients.items():
            if not self._allows(host):
                task.cancel()

    def close(self) -> None:
        self._socket.close()

    def _forget(self, task: asyncio.Task[Any]) -> None:
        self._clients.pop(task, None)
        self._heard_at.pop(task, None)

    def _allows(self, host: str) -> bool:
        address = ip_address(host)
        if isinstance(address, IPv6Address) and address.ipv4_mapped:
            address = address.ipv4_mapped
        allow = self.settings.allow
        return address.is_loopback if allow is None else any(address in net for net in allow)

    def _objection(self, host: str) -> str | None:
        if not self._allows(host):
            return "not in the allow-list"
        if len(self._clients) < self.settings.max_connections:
            return None
        full = f"all {self.settings.max_connections} connections are in use"
        if not self._heard_at:
            return full
        idlest = min(self._heard_at, key=self._heard_at.__getitem__)
        self._refused("client_refused", self._clients[idlest], f"{full}, and it idled longest")
        self._forget(idlest)
        idlest.cancel()
        return None
