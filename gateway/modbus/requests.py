"""The requests that the gateway makes, each with the only reply that it accepts. No I/O."""

from dataclasses import dataclass
from struct import Struct

from gateway.modbus.address import Span, Table
from gateway.modbus.faults import BadReplyError, NoAnswerError, RefusedError, describe_exception

READ_FUNCTIONS = {Table.COIL: 1, Table.DISCRETE: 2, Table.HOLDING: 3, Table.INPUT: 4}
EXCEPTION_BIT = 0x80
# Function, address, and a count or a value: how every request of ours begins.
HEAD = Struct(">BHH")
# Inside the gateway a coil is a register that holds 0 or 1, so that one codec serves both.
_OFF, _ON = b"\0\0", b"\0\1"


@dataclass(slots=True)
class Request:
    span: Span
    pdu: bytes
    reply_start: bytes
    reply_length: int
    is_read: bool = False

    def is_answered_by(self, reply: bytes) -> bool:
        return len(reply) == self.reply_length and reply.startswith(self.reply_start)

    def is_refused_by(self, reply: bytes) -> bool:
        return len(reply) == 2 and reply[0] == self.pdu[0] | EXCEPTION_BIT

    def fits(self, reply: bytes) -> bool:
        return self.is_answered_by(reply) or self.is_refused_by(reply)

    def result(self, reply: bytes) -> bytes:
        """The registers that a read gave. Raises DeviceError for any but the reply that is due."""
        if self.is_answered_by(reply):
            data = reply[len(self.reply_start) :]
            return unpack_bits(data, self.span.length) if self.pdu[0] <= 2 else data
        if self.is_refused_by(reply):
            if reply[1] in (10, 11):
                raise NoAnswerError(describe_exception(reply[1]))
            raise RefusedError(reply[1])
        if reply[0] != self.pdu[0]:
            raise BadReplyError(f"a reply with function {reply[0]} to one with {self.pdu[0]}")
        if self.is_read:
            raise BadReplyError(f"a reply of {len(reply)} bytes that is not the block asked for")
        raise BadReplyError("the echo of a write is not what was written")


def read(span: Span) -> Request:
    function = READ_FUNCTIONS[span.table]
    size = (span.length + 7) // 8 if span.table.has_bits else 2 * span.length
    pdu = HEAD.pack(function, span.address, span.length)
    return Request(span, pdu, bytes((function, size)), 2 + size, is_read=True)


def writes(span: Span, registers: bytes, write_function: int) -> list[Request]:
    """One request with function 16 (15 for coils), or one for each register with 6 (5)."""
    coils = span.table is Table.COIL
    if write_function == 16:
        head = HEAD.pack(15 if coils else 16, span.address, span.length)
        data = pack_bits(registers) if coils else registers
        return [Request(span, head + bytes((len(data),)) + data, head, HEAD.size)]
    requests = []
    for index, address in enumerate(range(span.address, span.end)):
        word = int.from_bytes(registers[2 * index : 2 * index + 2])
        pdu = HEAD.pack(5, address, word and 0xFF00) if coils else HEAD.pack(6, address, word)
        requests.append(Request(Span(span.table, address, 1), pdu, pdu, HEAD.size))
    return requests


def unpack_bits(data: bytes, count: int) -> bytes:
    bits = int.from_bytes(data, "little")
    return b"".join(_ON if bits >> index & 1 else _OFF for index in range(count))


def pack_bits(registers: bytes) -> bytes:
    count = len(registers) // 2
    bits = sum((registers[2 * i : 2 * i + 2] != _OFF) << i for i in range(count))
    return bits.to_bytes((count + 7) // 8, "little")
