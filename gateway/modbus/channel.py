"""The way to one host and port: connecting, pausing, and the few retries that are safe."""

import asyncio
import os
import ssl
from collections.abc import Callable
from itertools import count

from gateway.clock import Instant, monotonic
from gateway.door import Health
from gateway.modbus import requests
from gateway.modbus.connection import Connection
from gateway.modbus.faults import (
    BadReplyError,
    ClosedError,
    DeviceError,
    NoConnectionError,
    RefusedError,
)
from gateway.modbus.requests import Request
from gateway.modbus.settings import Framing, ModbusDevice
from gateway.points.network import Endpoint

_BUSY_PAUSE_S = 0.05
# A device that takes one connection needs a moment to see that the last one has gone.
_RELEASE_S = 0.05
# Firewalls forget an idle socket without a word. A new one is cheaper than the timeout.
IDLE_S = 30.0


ModbusHealth = Health[ModbusDevice]


class Channel:
    """The one socket that all stations at a host and port share. It has one caller at a time."""

    def __init__(self, device: ModbusDevice, tls: ssl.SSLContext | None = None) -> None:
        self.connections = 0
        # When the last request left. A reply is no older than that, however late we get to it.
        self.asked_at = Instant.now()
        self._framing = device.framing
        self._endpoints = [device.endpoint, *filter(None, [device.backup])]
        self._tls = tls
        self._connection: Connection | None = None
        self._quiet_until = 0.0
        # Under RTU framing, by unit: a read whose reply may yet come, and the last one answered.
        self._unanswered: dict[int, Request] = {}
        self._answered: dict[int, tuple[Request, bytes]] = {}
        self._reply_sizes: set[tuple[int, int]] = set()

    @property
    def is_open(self) -> bool:
        return self._connection is not None and self._connection.is_active()

    def take_over(self, old: "Channel") -> None:
        """A new map changes neither which address works nor which replies are on their way."""
        if old._endpoints == self._endpoints[::-1]:
            self._endpoints.reverse()
        self._unanswered, self._reply_sizes = old._unanswered, old._reply_sizes
        self._quiet_until = old._quiet_until

    async def ask(self, health: ModbusHealth, request: Request) -> bytes:
        """What the device gave, or DeviceError."""
        retries = health.device.busy_retries
        while True:
            was_open = self.is_open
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

    async def _ask_once(self, health: ModbusHealth, request: Request) -> bytes:
        device, connection = health.device, self._connection
        if self._quiet_until and (pause := self._quiet_until - monotonic()) > 0:
            await asyncio.sleep(pause)
        if monotonic() > self.asked_at.monotonic + IDLE_S:
            self.close()
        if connection is None or not connection.is_active():
            connection = await self._connect(device)
        health.endpoint = self._endpoints[0]
        try:
            if self._framing is Framing.RTU:
                return request.result(await self._ask_in_step(connection, health, request))
            return request.result(await self._send(connection, health, request))
        except BadReplyError:
            connection.drop()
            raise
        finally:
            if device.request_pause_s:
                self._quiet_until = monotonic() + device.request_pause_s

    def _send(
        self,
        connection: Connection,
        health: ModbusHealth,
        request: Request,
        *,
        patient: bool = False,
    ) -> asyncio.Future[bytes]:
        health.requests += 1
        self.asked_at = Instant.now()
        wanted = _either_reply_to(request) if patient else None
        return connection.ask(health.device.unit, request.pdu, health.device.timeout_s, wanted)

    async def _ask_in_step(
        self, connection: Connection, health: ModbusHealth, request: Request
    ) -> bytes:
        """RTU framing has no transaction id: a late or repeated reply fits any read of its size."""
        unit = health.device.unit
        self._reply_sizes.add((unit, request.reply_length))
        if missed := self._unanswered.get(unit):
            await self._catch_up(connection, health, missed)
            del self._unanswered[unit]
        if not request.is_read:
            return await self._send(connection, health, request)

        self._unanswered[unit] = request
        reply = await self._send(connection, health, request)
        last_request, last_reply = self._answered.get(unit, (request, b""))
        if reply == last_reply and request != last_request:
            # Equal values, or the last reply over again. If it is that, ours is next to come.
            await self._pause(connection, health.device.request_pause_s)
            if await self._send(connection, health, request) != reply:
                raise BadReplyError("the reply to the read before, over again")
        if _either_reply_to(request)(reply):
            del self._unanswered[unit]
            self._answered[unit] = request, reply
        return reply

    async def _catch_up(
        self, connection: Connection, health: ModbusHealth, missed: Request
    ) -> None:
        """A converter may pass a late reply to a new socket. So we read a length that no other
        read has: replies keep their order, and once that one is in, none is outstanding.
        """
        device = health.device
        step = 8 if missed.span.table.has_bits else 1
        reads = (requests.read(missed.span._replace(length=n)) for n in count(1, step))
        marker = next(
            read
            for read in reads
            if (device.unit, read.reply_length) not in self._reply_sizes
            or read.span.length >= 125 * step
        )
        reply = await self._send(connection, health, marker, patient=True)
        # A refusal may itself be a late one. Then only a quiet line shows that no more will come.
        quiet_s = 0.0 if marker.is_answered_by(reply) else device.timeout_s
        await self._pause(connection, max(quiet_s, device.request_pause_s))

    async def _connect(self, device: ModbusDevice) -> Connection:
        causes = []
        replacing, self._connection = self._connection is not None, None
        if replacing:
            await asyncio.sleep(_RELEASE_S)
        for _ in self._endpoints:
            connection, endpoint = Connection(self._framing), self._endpoints[0]
            try:
                async with asyncio.timeout(device.timeout_s):
                    await connection.open(endpoint, self._tls, _certified_name(device, endpoint))
                self._connection = connection
                self.connections += 1
                await self._pause(connection, device.connect_pause_s)
            except (OSError, ClosedError) as error:
                causes.append(f"{endpoint}: {_cause(error, device)}")
                self._endpoints.reverse()
            else:
                return connection
        raise NoConnectionError(f"cannot connect to {', nor to '.join(causes)}")

    @staticmethod
    async def _pause(connection: Connection, seconds: float) -> None:
        if seconds:
            await asyncio.sleep(seconds)
        if not connection.is_active():
            raise ClosedError("the connection closed before the device was asked")


def _either_reply_to(request: Request) -> Callable[[bytes], bool]:
    return lambda reply: request.is_answered_by(reply) or request.is_refused_by(reply)


def _certified_name(device: ModbusDevice, endpoint: Endpoint) -> str | None:
    """The host as the map spells it, which for localhost is not the endpoint's."""
    if device.tls is None:
        return None
    is_backup = endpoint != device.endpoint
    return device.tls.server_name or (is_backup and device.backup_host) or device.host


def _cause(error: OSError | ClosedError, device: ModbusDevice) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer in {device.timeout_s:g} s"
    errno = getattr(error, "errno", None)
    if errno and errno > 0 and not isinstance(error, ssl.SSLError):
        return os.strerror(errno)
    return str(error) or "closed during the handshake"
