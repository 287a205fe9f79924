"""The HTTP listener. It shares the event loop with the scans, and gives way to them.

We accept by hand and use only uvicorn's protocol, which is private, so its minor version is pinned.
Uvicorn's public server accepts without limit and never times out a client that sends nothing, so
idle clients could use up the files that the devices' sockets need. A thread of its own would not
replace the throttle either: it shares the interpreter lock with the scans, and at fleet size greedy
clients then make limits late.
"""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import closing, contextmanager
from email.utils import formatdate

from starlette.responses import JSONResponse
from starlette.types import Message, Receive, Scope, Send
from uvicorn import Config
from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.server import ServerState

from gateway.points.network import LOOPBACK, Endpoint, Web
from gateway.points.tls import tls_context
from gateway.sockets import listen
from gateway.tasks import first_of
from gateway.web.access import Access
from gateway.web.app import app
from gateway.web.connection import IDLE_TIMEOUT_S, Connection
from gateway.web.context import Context, Gateway
from gateway.web.throttle import Throttle

MAX_CONNECTIONS, MAX_OF_ONE_ADDRESS = 128, 48
# A handshake runs in the transport, where we cannot meter it.
_HANDSHAKE_COST_S = 0.003
_STOP_S = 0.2
_HEADERS = [
    (b"content-security-policy",
     b"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self';"
     b" connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none';"
     b" require-trusted-types-for 'script'"),
    (b"x-content-type-options", b"nosniff"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"referrer-policy", b"no-referrer"),
    (b"cache-control", b"no-store"),
]  # fmt: skip


class WebServer:
    """Use `open_web` to make one."""

    _context: Context

    def __init__(self, settings: Web) -> None:
        self._access = Access(settings)
        self._tls = tls_context(settings.tls) if settings.tls else None
        self._config = Config(
            self._answer, interface="asgi3", http="h11", ws="none", lifespan="off",
            proxy_headers=False, log_config=None, log_level="error", access_log=False,
        )  # fmt: skip
        self._config.load()
        app.openapi()  # Build the description now, so that it cannot delay a scan later.
        self._throttle, self._state = Throttle(), ServerState()
        self._clients: dict[asyncio.Task[None], str] = {}
        self._socket = listen(settings.listen, "[web]")
        host, port = self._socket.getsockname()[:2]
        reachable = Endpoint({"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host), port)
        self.url = f"{'https' if self._tls else 'http'}://{reachable}/"

    async def serve(self, gateway: Gateway) -> None:
        """Serve until cancelled, and then cut off every client."""
        self._context = Context(gateway, self._throttle)
        try:
            await first_of(self._throttle.metered(self._accept()), self._context.log.search())
        finally:
            for task in self._clients:
                task.cancel()
            if tasks := {*self._clients, *self._state.tasks}:
                await asyncio.wait(tasks, timeout=_STOP_S)

    def close(self) -> None:
        self._socket.close()

    async def _accept(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            await self._throttle.turn()
            try:
                sock, (host, *_) = await loop.sock_accept(self._socket)
            except OSError:  # Out of files, or the client has gone already.
                await asyncio.sleep(0.1)
                continue
            hosts = list(self._clients.values())
            if len(hosts) >= MAX_CONNECTIONS or hosts.count(host) >= MAX_OF_ONE_ADDRESS:
                self._note(host, "too many connections")
                sock.close()
            else:
                task = loop.create_task(self._attend(sock, host))
                self._clients[task] = host
                task.add_done_callback(self._clients.pop)

    async def _attend(self, sock: socket.socket, host: str) -> None:
        connection = Connection(self._http_for)
        self._throttle.charge(_HANDSHAKE_COST_S if self._tls else 0)
        try:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            async with asyncio.timeout(IDLE_TIMEOUT_S):
                await asyncio.get_running_loop().connect_accepted_socket(
                    lambda: connection, sock, ssl=self._tls
                )
        except OSError as error:
            if self._tls:
                self._note(host, f"TLS handshake failed: {str(error) or 'it was not finished'}")
            sock.close()
        else:
            await self._throttle.metered(connection.serve(self._throttle))

    def _http_for(self, connection: Connection) -> asyncio.Protocol:
        state = {"connection": connection, "context": self._context}
        return H11Protocol(self._config, self._state, state)

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                date = b"date", formatdate(usegmt=True).encode()
                message["headers"] = [*message["headers"], *_HEADERS, date]
            await send(message)

        with scope["state"]["connection"].answering():
            await self._throttle.turn()
            await self._throttle.metered(self._admit(scope, receive, send_with_headers))

    async def _admit(self, scope: Scope, receive: Receive, send: Send) -> None:
        # A client that has already reset the connection has no address.
        if not (scope["client"] and scope["server"]):
            await JSONResponse({"detail": "the connection is closed"}, 400)(scope, receive, send)
        elif refusal := self._access.refusal(scope):
            if refusal.is_noted:
                self._note(scope["client"][0], refusal.detail)
            response = JSONResponse({"detail": refusal.detail}, refusal.status, refusal.headers)
            await response(scope, receive, send)
        else:
            # Uvicorn leaves out the body of an answer to HEAD.
            await app({**scope, "method": "GET"}, receive, send)

    def _note(self, host: str, cause: str) -> None:
        self._context.gateway.journal.refused("client_refused", host, f"HTTP: {cause}")


@contextmanager
def open_web(settings: Web) -> Iterator[WebServer]:
    """Raises InputError for a bad token or certificate, or a port that cannot be had."""
    with closing(WebServer(settings)) as server:
        yield server
