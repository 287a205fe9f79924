"""One socket to a device, on pymodbus's transport, with one request at a time.

pymodbus's own client accepts a reply with transaction id 0, waits out the timeout after a close,
and can swallow a cancellation. So the matching of replies, and the waiting, are done here.
"""

import asyncio
import ssl
from collections.abc import Callable
from math import inf

from pymodbus.transport import CommParams, CommType, ModbusProtocol

from gateway.clock import monotonic
from gateway.door import Health
from gateway.modbus.faults import (
    ClosedError,
    DeviceError,
    FramingError,
    NoAnswerError,
    WithheldError,
)
from gateway.modbus.frames import Exchange, check_unasked
from gateway.modbus.requests import Request
from gateway.modbus.settings import ModbusDevice
from gateway.modbus.timers import Timer
from gateway.points.network import Endpoint

# If the gateway itself was held up, the reply is in the socket already. One more look finds it.
_LAST_LOOK_S = 0.002
# Where any reply to a write will do, it has ended when the line has been quiet for so long.
_QUIET_S = 0.05
_LAST_TRANSACTION = 65_000

ModbusHealth = Health[ModbusDevice]


class Connection(ModbusProtocol):
    """It closes itself on anything unexpected: what follows on that socket cannot be trusted."""

    def __init__(self, device: ModbusDevice) -> None:
        super().__init__(CommParams(comm_type=CommType.TCP), is_server=False)
        self._device, self._transaction = device, 0
        self._exchange: Exchange | None = None
        self._reply: asyncio.Future[bytes] | None = None
        # Why it closed itself between two requests, if it did.
        self.unasked: FramingError | None = None
        # One timer serves many requests: most are answered long before it runs out.
        self._timer = Timer()
        self._last_look = False
        self._deadline = inf

    async def open(self, endpoint: Endpoint, tls: ssl.SSLContext | None, name: str | None) -> None:
        await self.loop.create_connection(lambda: self, *endpoint, ssl=tls, server_hostname=name)

    def ask(
        self,
        health: ModbusHealth,
        request: Request,
        may_send: Callable[[], bool] | None,
        is_patient: bool,
    ) -> asyncio.Future[bytes]:
        """The reply's PDU, which is empty where a broken reply to a write is tolerated."""
        self._device, self._transaction = health.device, self._transaction % _LAST_TRANSACTION + 1
        exchange = Exchange(health.device, request, self._transaction, is_patient)
        self._reply = reply = self.loop.create_future()
        # Many links' requests then leave back to back, which takes less CPU than one by one.
        self.loop.call_soon(self._send, exchange, reply, health, may_send)
        return reply

    def _send(
        self,
        exchange: Exchange,
        reply: asyncio.Future[bytes],
        health: ModbusHealth,
        may_send: Callable[[], bool] | None,
    ) -> None:
        if reply.done():
            return
        if may_send and not may_send():
            reply.set_exception(WithheldError())
            return
        health.requests += 1
        self._exchange = exchange
        self._wait(health.device.timeout_s)
        self.transport.write(exchange.frame)  # type: ignore[attr-defined]

    def data_received(self, data: bytes) -> None:
        """This and `ask` pass by pymodbus's debug log, which would keep a copy of every frame."""
        if self._exchange and not self.recv_buffer and (pdu := self._exchange.usual_reply(data)):
            self._answer(pdu)
        else:
            data = self.recv_buffer + data
            rest = data[self.callback_data(data) :]
            self.recv_buffer = rest if len(rest) <= self.max_buffer_size else b""

    def drop(self, error: DeviceError | None = None) -> None:
        # A polite close of TLS waits for the peer, which may be the very thing that is gone.
        if self.transport:
            self.transport.abort()  # type: ignore[attr-defined]  # A TCP transport has it.
        self.close()
        self._timer.cancel()
        reply, self._reply, self._exchange = self._reply, None, None
        if reply and not reply.done():
            reply.set_exception(error or ClosedError("the device closed the connection"))

    def callback_data(self, data: bytes, addr: object = None) -> int:
        """How many of these bytes are dealt with. The transport keeps the rest."""
        exchange, done, pdu = self._exchange, 0, None
        try:
            if exchange is None:
                check_unasked(data, self._device)
                return len(data)
            done, pdu = exchange.take(data)
        except FramingError as error:
            if not (exchange and exchange.takes_any_reply):
                self.unasked = None if exchange else error
                self.drop(error)
                return len(data)
        if pdu:
            self._answer(pdu)
        elif exchange.takes_any_reply:
            self._wait(_QUIET_S)
        return done

    def callback_disconnected(self, exc: Exception | None) -> None:
        self.drop(ClosedError(f"the connection broke: {exc}") if exc else None)

    def callback_connected(self) -> None:
        """A device says nothing until it is asked."""

    def callback_new_connection(self) -> ModbusProtocol:
        raise NotImplementedError("only a listener accepts connections")

    def _wait(self, seconds: float) -> None:
        self._deadline = monotonic() + seconds
        if self._deadline < self._timer.at:
            self._set_timer(seconds)

    def _set_timer(self, seconds: float, *, last_look: bool = False) -> None:
        self._timer.set(self.loop, monotonic() + seconds, self._check_deadline)
        self._last_look = last_look

    def _check_deadline(self) -> None:
        if self._exchange is None:
            return
        if (left_s := self._deadline - monotonic()) > 0:
            self._set_timer(max(left_s, _LAST_LOOK_S))
        elif not self._last_look:
            self._set_timer(_LAST_LOOK_S, last_look=True)
        elif not self.recv_buffer:
            self.drop(NoAnswerError(f"no reply in {self._device.timeout_s:g} s"))
        elif self._exchange.takes_any_reply:
            self.recv_buffer = b""
            self._answer(b"")
        else:
            self.drop(NoAnswerError(self._exchange.cut_short(self.recv_buffer)))

    def _answer(self, pdu: bytes) -> None:
        reply, self._reply, self._exchange = self._reply, None, None
        if reply and not reply.done():
            reply.set_result(pdu)
