"""The transport layer (ISO 8073, class 0): a handshake, then messages cut into TPDUs."""

from gateway.iccp import tpkt
from gateway.iccp.ber import Fields
from gateway.iccp.errors import PeerError

_REQUEST, _CONFIRM, _DISCONNECT, _DATA = 0xE0, 0xD0, 0x80, 0xF0
_SIZE, _CALLING, _CALLED = 0xC0, 0xC1, 0xC2
_OUR_REFERENCE = b"\x00\x01"
# A TPDU's size is given as a power of two. We propose 1,024 octets.
_SMALLEST, _PROPOSED, _LARGEST = 7, 10, 13


class Transport:
    """Puts what it has to send in `outgoing`. A message of more than `limit` octets is refused."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.incoming, self.outgoing = bytearray(), bytearray()
        self.calling = self.called = b""
        self._expected = _REQUEST
        self._power = _LARGEST
        self._message = bytearray()
        self._held = b""

    def connect(self, calling: bytes, called: bytes, first_message: bytes) -> None:
        """The message follows once the peer has confirmed the connection."""
        self.calling, self.called, self._held = calling, called, first_message
        self._expected, self._power = _CONFIRM, _PROPOSED
        self._handshake(_REQUEST, b"\0\0")

    def send(self, message: bytes) -> None:
        room = (1 << self._power) - 3
        for at in range(0, len(message), room):
            head = bytes((2, _DATA, 0x80 if at + room >= len(message) else 0))
            self.outgoing += tpkt.packet(head + message[at : at + room])

    def next_message(self) -> bytes | None:
        while tpdu := tpkt.take(self.incoming):
            kind = tpdu[1] & 0xF0
            if kind == _DISCONNECT:
                raise PeerError(f"a refusal of the connection (COTP reason {tpdu[6:7].hex()})")
            if kind != self._expected or tpdu[0] >= len(tpdu):
                raise PeerError(f"an unexpected TPDU: {tpdu[:8].hex(' ')}")
            if kind != _DATA:
                self._agree(tpdu)
                continue
            if not (data := tpdu[tpdu[0] + 1 :]) and not tpdu[2] & 0x80:
                raise PeerError("an empty part of a message")
            self._message += data
            if len(self._message) > self.limit:
                raise PeerError(f"a message of more than {self.limit:,} octets")
            if tpdu[2] & 0x80:
                message, self._message = bytes(self._message), bytearray()
                return message
        return None

    def _agree(self, tpdu: bytes) -> None:
        if tpdu[0] < 6 or tpdu[6] >> 4:
            raise PeerError("a transport class other than 0")
        given, rest = Fields(), tpdu[7 : tpdu[0] + 1]
        while len(rest) >= 2:
            given[rest[0]], rest = rest[2 : 2 + rest[1]], rest[2 + rest[1] :]
        self._power = max(_SMALLEST, min(self._power, int.from_bytes(given.get(_SIZE, b""))))
        if self._expected == _REQUEST:
            self.calling, self.called = given.get(_CALLING, b""), given.get(_CALLED, b"")
            self._handshake(_CONFIRM, tpdu[4:6])
        self._expected = _DATA
        self.send(self._held)

    def _handshake(self, kind: int, their_reference: bytes) -> None:
        header = bytes((kind,)) + their_reference + _OUR_REFERENCE + b"\0"
        size = bytes((self._power,))
        for code, value in (_SIZE, size), (_CALLING, self.calling), (_CALLED, self.called):
            if value:
                header += bytes((code, len(value))) + value
        if len(header) > 254:
            raise PeerError("transport selectors too long to answer")
        self.outgoing += tpkt.packet(bytes((len(header),)) + header)
