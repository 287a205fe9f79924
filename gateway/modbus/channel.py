"""The way to one host and port: connecting, pausing, and the few retries that are safe."""

import asyncio
import os
import ssl
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import count
from time import monotonic

from gateway.modbus import requests
from gateway.modbus.connection import Connection
from gateway.modbus.faults import (
    BadReplyError,
    ClosedError,
    DeviceError,
    NoAnswerError,
    NoConnectionError,
    RefusedError,
)
from gateway.modbus.requests import Request
from gateway.points.network import Device, Endpoint, Framing
from gateway.points.tls import tls_context

_BUSY_PAUSE_S = 0.05
# A device that takes one connection needs a moment to see that the last one has gone.
_RELEASE_S = 0.05


@dataclass(slots=True)
class Health:
    """How a device is doing. `up` is None until it has been tried."""

    name: str
    device: Device
    endpoint: Endpoint
    up: bool | None = None
    cause: str | None = None
    since_ms: int | None = None
    requests: int = 0
    errors: Counter[str] = field(default_factory=Counter)
    scans: int = 0
    overruns: int = 0
    scan_s: float = 0.0


class Contexts:
    """One TLS context for each distinct setting of one map. A reload reads the files again."""

    def __init__(self) -> None:
        self.of = lru_cache(maxsize=None)(tls_context)


class Channel:
    """At most one socket, whichever unit is asked. One caller at a time."""

    def __init__(self, device: Device, contexts: Contexts) -> None:
        self.connections = 0
        self._framing = device.framing
        self._endpoints = [device.endpoint, *filter(None, [device.backup])]
        self._tls = contexts.of(device.tls) if device.tls else None
        self._server_name = device.tls.server_name if device.tls else None
        self._connection: Connection | None = None
        self._quiet_until = 0.0
        # Under RTU framing: the requests whose replies may yet come, and the read sizes in use.
        self._unanswered: dict[int, Request] = {}
        self._reply_sizes: set[tuple[int, int]] = set()

    async def ask(self, health: Health, request: Request) -> bytes:
        """What the device gave, or DeviceError."""
        retries = health.device.busy_retries
        while True:
            was_open = self._connection is not None and self._connection.is_active()
            try:
                return await self._ask_once(health, request)
            except DeviceError as error:
                health.errors[error.kind] += 1
                if isinstance(error, RefusedError) and error.busy and retries:
                    retries -= 1
                    await asyncio.sleep(_BUSY_PAUSE_S)
                # Firewalls and devices close idle sockets, and we learn of it only by asking.
                elif not (isinstance(error, ClosedError) and was_open):
                    raise

    def use_other_address(self) -> None:
        if self._endpoints[1:]:
            self.close()
            self._endpoints.reverse()

    def close(self) -> None:
        if self._connection:
            self._connection.drop()

    async def _ask_once(self, health: Health, request: Request) -> bytes:
        device, connection = health.device, self._connection
        if self._quiet_until and (pause := self._quiet_until - monotonic()) > 0:
            await asyncio.sleep(pause)
        if connection is None or not connection.is_active():
            connection = await self._connect(device)
        health.endpoint = self._endpoints[0]
        try:
            if self._framing is Framing.RTU:
                await self._get_in_step(connection, health, request)
            health.requests += 1
            return request.result(await connection.ask(device.unit, request.pdu, device.timeout_s))
        except (NoAnswerError, BadReplyError) as error:
            if isinstance(error, BadReplyError):
                connection.drop()
            if self._framing is Framing.RTU:
                self._unanswered[device.unit] = request
            raise
        finally:
            if device.request_pause_s:
                self._quiet_until = monotonic() + device.request_pause_s

    async def _get_in_step(self, connection: Connection, health: Health, request: Request) -> None:
        """RTU framing has no transaction id, and a converter may pass a late reply to a new socket.

        So after a miss we read a length that no other read has. Replies keep their order, and
        once that one is in, none is outstanding that could be taken for another's.
        """
        device = health.device
        self._reply_sizes.add((device.unit, request.reply_length))
        if (missed := self._unanswered.get(device.unit)) is None:
            return
        if missed.is_read:
            step = 8 if missed.span.table.has_bits else 1
            reads = (requests.read(missed.span._replace(length=n)) for n in count(1, step))
            marker = next(
                read
                for read in reads
                if (device.unit, read.reply_length) not in self._reply_sizes
                or read.span.length == 125 * step
            )
            health.requests += 1
            await connection.ask(
                device.unit,
                marker.pdu,
                device.timeout_s,
                lambda reply: marker.is_answered_by(reply) or marker.is_refused_by(reply),
            )
            await self._pause(connection, device.request_pause_s)
        del self._unanswered[device.unit]

    async def _connect(self, device: Device) -> Connection:
        causes = []
        replacing, self._connection = self._connection is not None, None
        if replacing:
            await asyncio.sleep(_RELEASE_S)
        for _ in self._endpoints:
            connection, endpoint = Connection(self._framing), self._endpoints[0]
            try:
                async with asyncio.timeout(device.timeout_s):
                    await connection.open(endpoint, self._tls, self._server_name)
            except OSError as error:
                causes.append(f"{endpoint}: {_cause(error, device)}")
                self._endpoints.reverse()
                continue
            self._connection = connection
            self.connections += 1
            await self._pause(connection, device.connect_pause_s)
            return connection
        raise NoConnectionError(f"cannot connect to {', nor to '.join(causes)}")

    @staticmethod
    async def _pause(connection: Connection, seconds: float) -> None:
        if seconds:
            await asyncio.sleep(seconds)
        if not connection.is_active():
            raise NoConnectionError("the device closed the connection before it was asked")


def _cause(error: OSError, device: Device) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer in {device.timeout_s:g} s"
    if error.errno and error.errno > 0 and not isinstance(error, ssl.SSLError):
        return os.strerror(error.errno)
    return str(error) or "closed during the handshake"
