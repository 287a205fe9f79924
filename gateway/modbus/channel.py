"""The way to one host and port: connecting, pausing, and the few retries that are safe."""

import asyncio
import ssl
from collections import Counter
from collections.abc import Callable
from itertools import count

from gateway.clock import Instant, monotonic, now_ms
from gateway.modbus import requests
from gateway.modbus.address import Span
from gateway.modbus.connection import Connection, ModbusHealth
from gateway.modbus.faults import (
    BadReplyError,
    ClosedError,
    DeviceError,
    EchoError,
    NoConnectionError,
    RefusedError,
)
from gateway.modbus.frames import ECHO_LIKE
from gateway.modbus.requests import Request
from gateway.modbus.settings import Framing, ModbusDevice, Quirk
from gateway.points.network import Endpoint
from gateway.sockets import RECONNECT_S, cause_of, reset_on_close

BUSY_PAUSE_S = 0.05
# Firewalls forget an idle socket without a word. A new one is cheaper than the timeout.
IDLE_S = 30.0


class Channel:
    """The one socket that all stations at a host and port share. It has one caller at a time."""

    def __init__(self, device: ModbusDevice, tls: ssl.SSLContext | None = None) -> None:
        self.connections = 0
        # Set in a standby pair, where no write may arrive after the other node has taken over.
        self.resets = False
        # When the last read left. A reply is no older than that, however late we get to it.
        self.asked_at = Instant.now()
        self._idle_at = 0.0
        self._endpoints = [device.endpoint, *filter(None, [device.backup])]
        self._tls, self._is_rtu = tls, device.framing is Framing.RTU
        self._connection: Connection | None = None
        self._quiet_until = 0.0
        # True until a request has shown that the line does not echo.
        self._may_echo = True
        # By unit: how often it has acted out of the ordinary, and the requests that it refuses.
        self._lapses = Counter[int]()
        self._refused: set[tuple[int, int, Span]] = set()
        # Without transaction ids, by unit: a read whose reply may yet come, and the last answered.
        self._unanswered: dict[int, Request] = {}
        self._answered: dict[int, tuple[Request, bytes]] = {}
        self._reply_sizes: set[tuple[int, int]] = set()
        self._catch_ups = Counter[int]()

    def lapses(self, unit: int) -> int:
        """A count that rises at each sign that the unit may have restarted.

        The signs are a lost connection, a missing or broken reply, a busy one, and the first and
        the last of a run of refusals of one request.
        """
        is_closed = self._connection is None or self._connection.transport is None
        return self.connections + is_closed + self._lapses.get(unit, 0)

    def take_over(self, old: "Channel") -> None:
        """A new map changes neither which address works nor which replies are on their way."""
        if old._endpoints == self._endpoints[::-1]:
            self._endpoints.reverse()
        self._unanswered, self._reply_sizes = old._unanswered, old._reply_sizes
        self._quiet_until = old._quiet_until

    async def ask(
        self, health: ModbusHealth, request: Request, may_send: Callable[[], bool] | None = None
    ) -> bytes:
        """What the device gave, or DeviceError. `may_send` has the last word on a write."""
        if self._may_echo and request.pdu[0] in ECHO_LIKE:
            await self._rule_out_echo(health, request)
        device, busy_replies = health.device, 0
        is_plain = not (self._is_rtu or device.tolerate or device.request_pause_s)
        while True:
            ready = self._connection if self._connection and self._connection.transport else None
            try:
                if ready and is_plain and self._quiet_until <= monotonic() <= self._idle_at:
                    result = request.result(await self._send(ready, health, request, may_send))
                else:
                    result = await self._ask_with_care(health, request, may_send)
            except DeviceError as error:
                self._note_fault(health, request, error)
                is_busy = isinstance(error, RefusedError) and error.is_busy(request.is_read)
                if is_busy and busy_replies < device.busy_retries:
                    busy_replies += 1
                    await asyncio.sleep(BUSY_PAUSE_S)
                # Firewalls and devices close idle sockets, and we learn of it only by asking.
                elif not (isinstance(error, ClosedError) and ready):
                    raise
            else:
                if self._refused and (key := _key(device, request)) in self._refused:
                    self._refused.remove(key)
                    self._lapses[device.unit] += 1
                self._may_echo = False
                return result

    def use_other_address(self) -> None:
        if self._endpoints[1:]:
            self.close()
            self._endpoints.reverse()

    def close(self) -> None:
        if self._connection:
            self._connection.drop()

    def _note_fault(self, health: ModbusHealth, request: Request, error: DeviceError) -> None:
        health.errors[error.kind] += 1
        if isinstance(error, BadReplyError):
            self.close()
        if isinstance(error, EchoError):
            self._may_echo = True
        if isinstance(error, RefusedError) and not error.is_busy(request.is_read):
            key = _key(health.device, request)
            if error.is_accepted or key in self._refused:
                return
            self._refused.add(key)
        self._lapses[health.device.unit] += 1

    async def _rule_out_echo(self, health: ModbusHealth, write: Request) -> None:
        """An echo of this write would pass for its reply. An echo of a read cannot."""
        try:
            await self.ask(health, requests.read(write.span))
        except (EchoError, NoConnectionError):
            raise
        except DeviceError:
            self._may_echo = False

    async def _ask_with_care(
        self, health: ModbusHealth, request: Request, may_send: Callable[[], bool] | None
    ) -> bytes:
        """For a line that must first be opened or left quiet, and for a device with quirks."""
        device, connection = health.device, self._connection
        if (pause := self._quiet_until - monotonic()) > 0:
            await asyncio.sleep(pause)
        if monotonic() > self._idle_at:
            self.close()
        if connection is None or connection.transport is None:
            connection = await self._connect(health)
        try:
            if self._is_rtu or Quirk.TRANSACTION_ID in device.tolerate:
                await self._catch_up(connection, health, request)
                if request.is_read:
                    return request.result(await self._read_in_step(connection, health, request))
            reply = await self._send(connection, health, request, may_send)
            takes_any_reply = Quirk.WRITE_REPLY in device.tolerate and not request.is_read
            return b"" if takes_any_reply else request.result(reply)
        finally:
            if device.request_pause_s:
                self._quiet_until = monotonic() + device.request_pause_s

    def _send(
        self,
        connection: Connection,
        health: ModbusHealth,
        request: Request,
        may_send: Callable[[], bool] | None = None,
        is_patient: bool = False,
    ) -> asyncio.Future[bytes]:
        health.endpoint = self._endpoints[0]
        now = monotonic()
        self._idle_at = now + IDLE_S
        if request.is_read:
            self.asked_at = Instant(now_ms(), now)
        return connection.ask(health, request, may_send, is_patient)

    async def _read_in_step(
        self, connection: Connection, health: ModbusHealth, request: Request
    ) -> bytes:
        """Without a transaction id, a late or repeated reply fits any read of its size."""
        unit = health.device.unit
        self._unanswered[unit] = request
        reply = await self._send(connection, health, request)
        last_request, last_reply = self._answered.get(unit, (request, b""))
        if reply == last_reply and request != last_request:
            # The values may be equal, or the last reply may have come twice. Then ours comes next.
            await self._pause(connection, health.device.request_pause_s)
            if await self._send(connection, health, request) != reply:
                raise BadReplyError("the reply to the read before, over again")
        if request.fits(reply):
            del self._unanswered[unit]
            self._answered[unit] = request, reply
        return reply

    async def _catch_up(self, connection: Connection, health: ModbusHealth, due: Request) -> None:
        """Make sure that no late reply is on its way: a converter may pass it to a new socket.

        Replies keep their order, so none is outstanding once a read of an unused length is
        answered. A device may ignore such a read, so every second try is a read that it knows.
        """
        device, unit = health.device, health.device.unit
        self._reply_sizes.add((unit, due.reply_length))
        if (missed := self._unanswered.get(unit)) is None:
            return
        self._catch_ups[unit] += 1
        if is_marker := self._catch_ups[unit] % 2:
            read = self._of_unused_length(missed, unit)
        else:
            read = self._answered.get(unit, (due if due.is_read else missed,))[0]
        reply = await self._send(connection, health, read, is_patient=True)
        # Any other reply may itself be a late one, and only a quiet line shows that none follows.
        quiet_s = 0.0 if is_marker and read.is_answered_by(reply) else device.timeout_s
        await self._pause(connection, max(quiet_s, device.request_pause_s))
        del self._unanswered[unit], self._catch_ups[unit]

    def _of_unused_length(self, missed: Request, unit: int) -> Request:
        step = 8 if missed.span.table.has_bits else 1
        reads = (requests.read(missed.span._replace(length=n)) for n in count(1, step))
        return next(
            read
            for read in reads
            if (unit, read.reply_length) not in self._reply_sizes or read.span.length >= 125 * step
        )

    async def _connect(self, health: ModbusHealth) -> Connection:
        device, causes = health.device, []
        replaced, self._connection = self._connection, None
        if replaced:
            if replaced.unasked:
                raise replaced.unasked
            await asyncio.sleep(RECONNECT_S)
        for _ in self._endpoints:
            connection, endpoint = Connection(device), self._endpoints[0]
            try:
                async with asyncio.timeout(device.timeout_s):
                    await connection.open(endpoint, self._tls, _certified_name(device, endpoint))
                if self.resets and connection.transport:
                    reset_on_close(connection.transport)
                self._connection = connection
                self.connections += 1
                self._idle_at = monotonic() + IDLE_S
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


def _key(device: ModbusDevice, request: Request) -> tuple[int, int, Span]:
    return device.unit, request.pdu[0], request.span


def _certified_name(device: ModbusDevice, endpoint: Endpoint) -> str | None:
    """The host as the map spells it, which for localhost is not the endpoint's."""
    if device.tls is None:
        return None
    is_backup = endpoint != device.endpoint
    return device.tls.server_name or (is_backup and device.backup_host) or device.host


def _cause(error: OSError | ClosedError, device: ModbusDevice) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer in {device.timeout_s:g} s"
    return cause_of(error) if isinstance(error, OSError) else str(error)
