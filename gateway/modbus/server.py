"""The gateway's own Modbus/TCP server. It answers the four read functions and nothing else."""

import asyncio
import socket
from contextlib import suppress

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU

from gateway.door import Door
from gateway.listener import Listener
from gateway.modbus.address import Span, Table
from gateway.modbus.requests import EXCEPTION_BIT, HEAD, READ_FUNCTIONS, pack_bits
from gateway.points.network import Server

_FRAMER = FramerSocket(DecodePDU(is_server=True))
_TABLES = {function: table for table, function in READ_FUNCTIONS.items()}
_WRITE_FUNCTIONS = (5, 6, 15, 16, 21, 22, 23)
# Unit 1, and the two numbers by which Modbus/TCP means "whoever is at this address".
_UNITS = (1, 0, 255)
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE, _BUSY, _NO_SUCH_UNIT = 1, 2, 3, 6, 11
_MAX_FRAME = 260
# What a client may leave unread, and how long it may do so, before it is cut off.
_MAX_UNREAD_BYTES, _MAX_UNREAD_S = 65_536, 5.0


class Registers:
    """What the server shows."""

    def __init__(self) -> None:
        self._tables: dict[Table, tuple[int, bytearray]] = {}

    def put(self, span: Span, registers: bytes) -> None:
        first, memory = self._tables.get(span.table, (span.address, bytearray()))
        # A gap holds all ones, which is NaN as a float and NOTVALID as flags. 0 would be believed.
        filler = b"\0\0" if span.table.has_bits else b"\xff\xff"
        if span.address < first:
            memory[:0] = filler * (first - span.address)
            first = span.address
        memory += filler * (span.end - first - len(memory) // 2)
        memory[2 * (span.address - first) : 2 * (span.end - first)] = registers
        self._tables[span.table] = first, memory

    def get(self, span: Span) -> bytes | None:
        """None if the span reaches below the table's first point or beyond its last."""
        first, memory = self._tables.get(span.table, (0, bytearray()))
        if span.address < first or 2 * (span.end - first) > len(memory):
            return None
        return bytes(memory[2 * (span.address - first) : 2 * (span.end - first)])


class ReadOnlyServer:
    """It outlasts a map, so that a reload costs no client its connection."""

    def __init__(self, settings: Server, registers: Registers, door: Door) -> None:
        self._registers, self._refused, self._gate = registers, door.refused, door.gate
        self._listener = Listener(settings, "[server]", door.refused)
        self.endpoint = self._listener.endpoint
        self._serving: asyncio.Task[None] | None = None

    async def serve(self) -> None:
        """Raises the server's error, if it has one. It goes on serving if this is cancelled."""
        self._serving = self._serving or asyncio.create_task(self._listener.serve(self._converse))
        await asyncio.shield(self._serving)

    def reconfigure(self, settings: Server, registers: Registers) -> None:
        self._registers = registers
        self._listener.reconfigure(settings)

    async def close(self) -> None:
        if self._serving:
            self._serving.cancel()
            await asyncio.wait([self._serving])
        self._listener.close()

    async def _converse(self, client: socket.socket, host: str) -> None:
        self._listener.heard()
        reader = asyncio.StreamReader(limit=4 * _MAX_FRAME)
        writers: list[asyncio.StreamWriter] = []
        protocol = asyncio.StreamReaderProtocol(reader, lambda _, writer: writers.append(writer))
        client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _MAX_UNREAD_BYTES)
        if not await self._listener.attach(client, host, protocol):
            return
        (writer,) = writers
        writer.transport.set_write_buffer_limits(_MAX_UNREAD_BYTES)
        try:
            with suppress(OSError, EOFError):
                while await self._answer_one(reader, writer, host):
                    self._listener.heard()
                    # A client that never pauses must not keep the loop from the scans.
                    await asyncio.sleep(0)
        finally:
            writer.transport.abort()

    async def _answer_one(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, host: str
    ) -> bool:
        async with asyncio.timeout(self._listener.settings.idle_s):
            frame = await reader.readexactly(6)
            length = int.from_bytes(frame[4:])
            if frame[2:4] != b"\0\0" or not 2 <= length <= _MAX_FRAME - 6:
                self._refused("client_refused", host, "it does not speak Modbus/TCP")
                return False
            frame += await reader.readexactly(length)
        _, unit, transaction, pdu = _FRAMER.decode(frame)
        if pdu[0] in _WRITE_FUNCTIONS:
            detail = f"function {pdu[0]} at address {int.from_bytes(pdu[1:3])}"
            self._refused("write_refused", host, detail)
        reply = self._read(pdu) if unit in _UNITS else _NO_SUCH_UNIT
        if isinstance(reply, int):
            reply = bytes((pdu[0] | EXCEPTION_BIT, reply))
        if writer.is_closing():
            return False
        writer.write(_FRAMER.encode(reply, unit, transaction))
        try:
            async with asyncio.timeout(min(_MAX_UNREAD_S, self._listener.settings.idle_s)):
                await writer.drain()
        except TimeoutError:
            self._refused("client_refused", host, "it does not read its replies")
            return False
        return True

    def _read(self, pdu: bytes) -> bytes | int:
        """The reply, or an exception code."""
        if (table := _TABLES.get(pdu[0])) is None:
            return _ILLEGAL_FUNCTION
        if len(pdu) != HEAD.size:
            return _ILLEGAL_VALUE
        function, address, count = HEAD.unpack(pdu)
        if not 1 <= count <= (2_000 if table.has_bits else 125):
            return _ILLEGAL_VALUE
        if not self._gate.is_open():
            return _BUSY
        if (registers := self._registers.get(Span(table, address, count))) is None:
            return _ILLEGAL_ADDRESS
        data = pack_bits(registers) if table.has_bits else registers
        return bytes((function, len(data))) + data
