"""One socket to a device, on pymodbus's transport and framers, with one request at a time.

pymodbus's own client accepts a reply with transaction id 0, waits out the timeout after a close,
and can swallow a cancellation. So the matching of replies, and the waiting, are done here.
"""

import asyncio
import ssl
from collections.abc import Callable

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU
from pymodbus.transport import CommParams, CommType, ModbusProtocol

from gateway.clock import monotonic
from gateway.modbus.faults import BadReplyError, ClosedError, DeviceError, NoAnswerError
from gateway.modbus.settings import Framing
from gateway.points.network import Endpoint

_DECODER = DecodePDU(is_server=False)
_FRAMERS = {Framing.TCP: FramerSocket(_DECODER), Framing.RTU: FramerRTU(_DECODER)}
# If it was we who were held up, the reply is in the socket already. One more look finds it.
_LAST_LOOK_S = 0.002


class Connection(ModbusProtocol):
    """It closes itself on anything unexpected: what follows on that socket cannot be trusted."""

    def __init__(self, framing: Framing) -> None:
        super().__init__(CommParams(comm_type=CommType.TCP), is_server=False)
        self._rtu, self._framer = framing is Framing.RTU, _FRAMERS[framing]
        self._transaction = self._unit = 0
        self._wanted: Callable[[bytes], bool] | None = None
        self._reply: asyncio.Future[bytes] | None = None
        # One timer serves many requests: most are answered long before it runs out.
        self._timer: asyncio.TimerHandle | None = None
        self._timeout_s = self._deadline = self._alarm_at = 0.0

    async def open(self, endpoint: Endpoint, tls: ssl.SSLContext | None, name: str | None) -> None:
        await self.loop.create_connection(lambda: self, *endpoint, ssl=tls, server_hostname=name)

    def ask(
        self, unit: int, pdu: bytes, timeout_s: float, wanted: Callable[[bytes], bool] | None = None
    ) -> asyncio.Future[bytes]:
        """The reply's PDU. Under RTU framing, replies that are not `wanted` are passed over."""
        self._transaction = self._framer.next_transaction_id(self._transaction)
        self._unit, self._wanted = unit, wanted
        self._reply = self.loop.create_future()
        self._timeout_s, self._deadline = timeout_s, monotonic() + timeout_s
        if self._timer is None or self._alarm_at > self._deadline:
            self._set_timer(timeout_s)
        self.send(self._framer.encode(pdu, unit, self._transaction))
        return self._reply

    def drop(self, error: DeviceError | None = None) -> None:
        # A polite close of TLS waits for the peer, which may be the very thing that is gone.
        if self.transport:
            self.transport.abort()  # type: ignore[attr-defined]  # A TCP transport has it.
        self.close()
        if self._timer:
            self._timer.cancel()
        if reply := self._end_wait():
            reply.set_exception(error or ClosedError("the device closed the connection"))

    def callback_data(self, data: bytes, addr: object = None) -> int:
        try:
            return self._take(data)
        except BadReplyError as error:
            self.drop(error)
            return len(data)

    def callback_disconnected(self, exc: Exception | None) -> None:
        self.drop(ClosedError(f"the connection broke: {exc}") if exc else None)

    def callback_connected(self) -> None:
        """Nothing is said until we ask."""

    def callback_new_connection(self) -> ModbusProtocol:
        raise NotImplementedError("only a listener accepts connections")

    def _take(self, data: bytes) -> int:
        """How many of these bytes are dealt with."""
        done = 0
        while done < len(data):
            if self._reply is None:
                raise BadReplyError("bytes that nothing asked for")
            if not self._rtu and len(data) > 1 and int.from_bytes(data[:2]) != self._transaction:
                raise BadReplyError("a reply with another request's transaction id")
            used, unit, _, pdu = self._framer.decode(data[done:])
            if not used:
                break
            if not pdu:
                raise BadReplyError("a reply with a wrong CRC" if self._rtu else "a broken frame")
            done += used
            if self._rtu and (unit != self._unit or (self._wanted and not self._wanted(pdu))):
                continue  # A late reply on the serial line. Ours may still come.
            if unit != self._unit:
                raise BadReplyError(f"a reply from unit {unit} to a request for {self._unit}")
            if done < len(data):
                raise BadReplyError("more bytes than one reply")
            if reply := self._end_wait():
                reply.set_result(pdu)
        return done

    def _set_timer(self, seconds: float, *, last_look: bool = False) -> None:
        if self._timer:
            self._timer.cancel()
        self._alarm_at = monotonic() + seconds
        self._timer = self.loop.call_later(seconds, self._check_deadline, last_look)

    def _check_deadline(self, last_look: bool) -> None:
        self._timer = None
        if self._reply is None:
            return
        if (left_s := self._deadline - monotonic()) > 0:
            self._set_timer(max(left_s, _LAST_LOOK_S))
        elif not last_look:
            self._set_timer(_LAST_LOOK_S, last_look=True)
        elif self.recv_buffer:
            self.drop(NoAnswerError("a reply that was cut short"))
        else:
            self.drop(NoAnswerError(f"no reply in {self._timeout_s:g} s"))

    def _end_wait(self) -> asyncio.Future[bytes] | None:
        """The future that someone still waits on, if any."""
        reply, self._reply = self._reply, None
        return None if reply is None or reply.done() else reply
