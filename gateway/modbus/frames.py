"""Finding the reply to one request among the bytes received, and naming what is wrong. No I/O."""

from struct import Struct

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from gateway.modbus.faults import EchoError, FramingError
from gateway.modbus.requests import EXCEPTION_BIT, Request
from gateway.modbus.settings import Framing, ModbusDevice, Quirk

_DECODER = DecodePDU(is_server=False)
_RTU, _TCP = FramerRTU(_DECODER), FramerSocket(_DECODER)
_TCP_FRAMING = Framing.TCP
# The transaction and protocol ids, the length, and the unit.
_MBAP = Struct(">4sHB")
_HEADER, _SHORTEST_RTU_FRAME, _LONGEST_FRAME = 7, 5, 260
# Modbus/TCP's guide has a client ignore the unit of a reply when it asked for this one.
_NO_UNIT = 255
# Their reply is the request over again, and so looks just like an echo.
ECHO_LIKE = (5, 6)


class Exchange:
    """One request. A patient one passes over the late replies to others."""

    __slots__ = ("_device", "_function", "_has_echo", "_is_patient", "_is_tcp", "_request", "frame")

    def __init__(
        self, device: ModbusDevice, request: Request, transaction: int, is_patient: bool = False
    ) -> None:
        self._device, self._request, self._is_patient = device, request, is_patient
        self._function, self._has_echo = request.pdu[0], False
        self._is_tcp = device.framing is _TCP_FRAMING
        self.frame = (_TCP if self._is_tcp else _RTU).encode(request.pdu, device.unit, transaction)

    def usual_reply(self, data: bytes) -> bytes | None:
        """The PDU, if these bytes are the very reply that is due. Nearly all replies are."""
        pdu, frame = data[_HEADER:], self.frame
        is_due = self._is_tcp and self._request.is_answered_by(pdu) and data != frame
        has_header = is_due and _MBAP.unpack_from(data) == (frame[:4], len(pdu) + 1, frame[6])
        return pdu if has_header else None

    @property
    def takes_any_reply(self) -> bool:
        return self._function > 4 and Quirk.WRITE_REPLY in self._device.tolerate

    def take(self, data: bytes) -> tuple[int, bytes | None]:
        """How many bytes are dealt with, and the reply's PDU once it is whole."""
        done = 0
        if Quirk.ECHO in self._device.tolerate and not self._has_echo:
            if self.frame.startswith(data) and data != self.frame:
                return 0, None
            if (at := data.find(self.frame)) >= 0:
                done, self._has_echo = at + len(self.frame), True
            elif self._function in ECHO_LIKE:
                return 0, None
        elif self._function not in ECHO_LIKE and data.startswith(self.frame):
            raise EchoError(fault("the request itself came back", data, Quirk.ECHO))

        find = self._tcp_frame if self._is_tcp else self._rtu_frame
        while done < len(data):
            used, pdu = find(data[done:])
            done += used
            if pdu and (not self._is_patient or self._request.fits(pdu)):
                self._check_rest(data, done)
                return len(data), pdu
            if not used:
                break
        return done, None

    def cut_short(self, data: bytes) -> str:
        """Why these bytes, which no more have followed, are no reply."""
        quirk = Quirk.WRITE_REPLY if self._function > 4 else None
        if self._is_tcp and _size_of(data[_HEADER:]) == len(data) - _HEADER:
            quirk = Quirk.LENGTH
        return fault("a reply that was cut short", data, self._stray_in(data) or quirk)

    def _tcp_frame(self, data: bytes) -> tuple[int, bytes | None]:
        tolerate, unit = self._device.tolerate, self._device.unit
        if not self.frame.startswith(data[:4]):
            if Quirk.STRAY_BYTES in tolerate and (start := self._start_in(data)):
                return start, None
            if data[2:4] != b"\0\0"[: len(data[2:4])] or Quirk.TRANSACTION_ID not in tolerate:
                if len(data) < _HEADER:
                    return 0, None
                if self._start_in(data) or data[2:4] != b"\0\0":
                    raise FramingError(fault("a broken frame", data, self._stray_in(data)))
                cause = "a reply with another request's transaction id"
                raise FramingError(fault(cause, data, Quirk.TRANSACTION_ID))
        if len(data) < _HEADER + 2:
            return 0, None
        stated, size = int.from_bytes(data[4:6]) - 1, _size_of(data[_HEADER:])
        if size and size != stated and Quirk.LENGTH not in tolerate:
            cause = f"a reply of {size + 1} bytes whose length field says {stated + 1}"
            is_cut_short = self._function > 4 and _HEADER + stated == len(data)
            cure = Quirk.WRITE_REPLY if is_cut_short else Quirk.LENGTH
            raise FramingError(fault(cause, data, cure))
        if (end := _HEADER + (size or max(stated, 1))) > len(data):
            return 0, None
        if data[6] != unit != _NO_UNIT:
            raise FramingError(fault(f"a reply from unit {data[6]} to a request for {unit}", data))
        return end, data[_HEADER:end]

    def _rtu_frame(self, data: bytes) -> tuple[int, bytes | None]:
        if Quirk.STRAY_BYTES in self._device.tolerate and (start := self._start_in(data)):
            return start, None
        used, unit, _, pdu = _RTU.decode(data)
        if used and not pdu:
            raise FramingError(fault("a reply with a wrong CRC", data, self._stray_in(data)))
        # A reply of another unit is a late one on the serial line, and ours may still come.
        return used, pdu if unit == self._device.unit else None

    def _start_in(self, data: bytes) -> int:
        """Where our reply begins, if other bytes come before it. Otherwise 0."""
        functions = (bytes([f]) for f in (self._function, self._function | EXCEPTION_BIT))
        starts = [self.frame[:4]] if self._is_tcp else [self.frame[:1] + f for f in functions]
        found = (data.find(start, 0, _LONGEST_FRAME) for start in starts)
        return min((at for at in found if at >= 0), default=0)

    def _stray_in(self, data: bytes) -> Quirk | None:
        return Quirk.STRAY_BYTES if self._start_in(data) else None

    def _check_rest(self, data: bytes, done: int) -> None:
        """Only a CRC shows that a stray byte came after the reply, and not in the middle of it."""
        if done < len(data):
            if self._function in ECHO_LIKE and data.startswith(self.frame):
                raise EchoError(fault("the request itself came back", data, Quirk.ECHO))
            raise FramingError(fault("more bytes than one reply", data))


def check_unasked(data: bytes, device: ModbusDevice) -> None:
    """Raises FramingError for bytes that come between requests, unless they are tolerated."""
    is_stray = len(data) < _SHORTEST_RTU_FRAME
    if not (is_stray and Quirk.STRAY_BYTES in device.tolerate):
        cure = Quirk.STRAY_BYTES if is_stray else None
        raise FramingError(fault("bytes that nothing asked for", data, cure))


def fault(cause: str, data: bytes, cure: Quirk | None = None) -> str:
    shown = data[:24].hex(" ").upper() + (" ..." if data[24:] else "")
    advice = f'; if it always does so, set tolerate = ["{cure}"]' if cure else ""
    return f"{cause} (received {shown}){advice}"


def _size_of(pdu: bytes) -> int | None:
    """The size that a reply's own first bytes imply, if it is to a function that we use."""
    if len(pdu) < 2:
        return None
    if pdu[0] & EXCEPTION_BIT:
        return 2
    return 2 + pdu[1] if 1 <= pdu[0] <= 4 else 5 if pdu[0] in (5, 6, 15, 16) else None
