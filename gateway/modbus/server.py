"""The gateway's own Modbus/TCP server. It answers the four read functions and nothing else."""

import asyncio
import socket
from contextlib import suppress
from ipaddress import IPv6Address, ip_address

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU

from gateway.door import Door
from gateway.modbus.address import Table
from gateway.modbus.requests import EXCEPTION_BIT, HEAD, READ_FUNCTIONS, Span, pack_bits
from gateway.points.network import Endpoint, Server
from gateway.points.tls import tls_context
from gateway.sockets import listen

_FRAMER = FramerSocket(DecodePDU(is_server=True))
_TABLES = {function: table for table, function in READ_FUNCTIONS.items()}
_WRITE_FUNCTIONS = (5, 6, 15, 16, 21, 22, 23)
# Unit 1, and the two numbers by which Modbus/TCP means "whoever is at this address".
_UNITS = (1, 0, 255)
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE, _BUSY, _NO_SUCH_UNIT = 1, 2, 3, 6, 11
_MAX_FRAME = 260
# What a client may leave unread, and how long it may do so, before it is cut off.
_MAX_UNREAD_BYTES, _MAX_UNREAD_S = 65_536, 5.0
_HANDSHAKE_S = 10.0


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
        self.settings, self.registers = settings, registers
        self._refused, self._gate = door.refused, door.gate
        self._tls = tls_context(settings.tls) if settings.tls else None
        self._socket = listen(settings.listen, "[server]")
        self.endpoint = Endpoint(*self._socket.getsockname()[:2])
        self._clients: dict[asyncio.Task[None], str] = {}
        self._accepting: asyncio.Task[None] | None = None

    async def serve(self) -> None:
        """Raises the server's error, if it has one. It goes on serving if this is cancelled."""
        self._accepting = self._accepting or asyncio.create_task(self._accept())
        await asyncio.shield(self._accepting)

    async def _accept(self) -> None:
        """We accept by hand, so that a stranger gets not even a TLS handshake."""
        loop = asyncio.get_running_loop()
        try:
            while True:
                try:
                    client, (host, *_) = await loop.sock_accept(self._socket)
                except OSError:  # Out of files, or the client has gone already.
                    await asyncio.sleep(0.1)
                    continue
                if cause := self._objection(host):
                    self._refused("client_refused", host, cause)
                    client.close()
                else:
                    task = loop.create_task(self._converse(client, host))
                    self._clients[task] = host
                    task.add_done_callback(self._clients.pop)
                await asyncio.sleep(0)
        finally:
            for task in self._clients:
                task.cancel()
            await asyncio.gather(*self._clients, return_exceptions=True)

    def reconfigure(self, settings: Server, registers: Registers) -> None:
        self.settings, self.registers = settings, registers
        for task, host in self._clients.items():
            if not self._allows(host):
                task.cancel()

    async def close(self) -> None:
        if self._accepting:
            self._accepting.cancel()
            await asyncio.wait([self._accepting])
        self._socket.close()

    def _allows(self, host: str) -> bool:
        address = ip_address(host)
        if isinstance(address, IPv6Address) and address.ipv4_mapped:
            address = address.ipv4_mapped
        allow = self.settings.allow
        return address.is_loopback if allow is None else any(address in net for net in allow)

    def _objection(self, host: str) -> str | None:
        if not self._allows(host):
            return "not in the allow-list"
        if len(self._clients) >= self.settings.max_connections:
            return f"all {self.settings.max_connections} connections are in use"
        return None

    async def _converse(self, client: socket.socket, host: str) -> None:
        loop = asyncio.get_running_loop()
        reader = asyncio.StreamReader(limit=4 * _MAX_FRAME)
        protocol = asyncio.StreamReaderProtocol(reader)
        client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _MAX_UNREAD_BYTES)
        try:
            async with asyncio.timeout(min(_HANDSHAKE_S, self.settings.idle_s)):
                transport, _ = await loop.connect_accepted_socket(
                    lambda: protocol, client, ssl=self._tls
                )
        except OSError as error:
            cause = str(error) or "the client left, or took too long"
            self._refused("client_refused", host, f"TLS handshake failed: {cause}")
            return
        transport.set_write_buffer_limits(_MAX_UNREAD_BYTES)
        writer = asyncio.StreamWriter(transport, protocol, reader, loop)
        try:
            with suppress(OSError, EOFError):
                while await self._answer_one(reader, writer, host):
                    # A client that never pauses must not keep the loop from the scans.
                    await asyncio.sleep(0)
        finally:
            transport.abort()

    async def _answer_one(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, host: str
    ) -> bool:
        async with asyncio.timeout(self.settings.idle_s):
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
            async with asyncio.timeout(min(_MAX_UNREAD_S, self.settings.idle_s)):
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
        if (registers := self.registers.get(Span(table, address, count))) is None:
            return _ILLEGAL_ADDRESS
        if not self._gate.is_open():
            return _BUSY
        data = pack_bits(registers) if table.has_bits else registers
        return bytes((function, len(data))) + data
