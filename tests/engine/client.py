"""A Modbus/TCP client that speaks hex, and shares nothing with the gateway."""

import asyncio
import struct
from contextlib import asynccontextmanager, closing


def frame(pdu, unit=1):
    body = bytes.fromhex(pdu)
    return struct.pack(">HHHB", 7, 0, len(body) + 1, unit) + body


class Client:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    async def ask(self, pdu, unit=1):
        self.writer.write(frame(pdu, unit))
        return await self.reply()

    async def reply(self):
        """Its PDU, or None if the server hangs up."""
        try:
            async with asyncio.timeout(20):
                transaction, _, length = struct.unpack(">HHH", await self.reader.readexactly(6))
                assert transaction == 7
                return (await self.reader.readexactly(length))[1:].hex().upper()
        except TimeoutError:
            raise
        except (EOFError, OSError):
            return None


@asynccontextmanager
async def connected(endpoint, **options):
    reader, writer = await asyncio.open_connection(*endpoint, **options)
    with closing(writer):
        yield Client(reader, writer)
