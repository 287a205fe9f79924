"""A serial converter with one unit behind it. `Converter` uses neither gateway nor simulators."""

import asyncio
import struct
from contextlib import asynccontextmanager, suppress

from gateway.points.loader import load_map
from gateway.service import running
from tests.rig import FAST_SCAN, Rig, edit, until, write_map

# Four reads of one size, so that under RTU framing the reply to any of them fits the others.
TEMPLATE = "role,address,type\nnet_mw,10,float32\nhsl,20,float32\nlsl,30,float32\nramp_up,40,REAL\n"
HELD = {("net_mw", 200), ("hsl", 300), ("lsl", 100), ("ramp_up", 10), ("status", "ON")}
_WORDS = {10: "43480000", 20: "43960000", 30: "42c80000", 40: "41200000"}
FRAME_GAP_S = 0.004


def with_crc(frame):
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return frame + crc.to_bytes(2, "little")


class Converter:
    """The line is one queue, and whatever comes off it goes to the socket that is open then."""

    def __init__(self):
        self.asked = []
        self.whole_values_only = False
        # Given a request's address and its reply, the frames to send instead.
        self.mangle = lambda address, frame: [frame]
        self.flowing = asyncio.Event()
        self.flowing.set()
        self._line, self._writer = asyncio.Queue(), None

    async def converse(self, reader, writer):
        self._writer = writer
        with suppress(EOFError, OSError):
            while request := await reader.readexactly(8):
                assert request == with_crc(request[:6])
                address, count = struct.unpack(">HH", request[2:6])
                self.asked.append(address)
                for frame in self.mangle(address, self._reply(address, count)):
                    self._line.put_nowait(frame)
        writer.close()

    def _reply(self, address, count):
        if self.whole_values_only and count != 2:
            return with_crc(bytes.fromhex("018302"))
        data = bytes.fromhex(_WORDS[address]).ljust(2 * count, b"\0")[: 2 * count]
        return with_crc(bytes([1, 3, len(data)]) + data)

    async def relay(self):
        while frame := await self._line.get():
            await self.flowing.wait()
            if not self._writer.is_closing():
                self._writer.write(frame)
            await asyncio.sleep(FRAME_GAP_S)


@asynccontextmanager
async def converter(folder):
    """A converter, and the path of a map that reads it."""
    device = Converter()
    server = await asyncio.start_server(device.converse, "127.0.0.1", 0)
    path = write_map(
        folder, template=TEMPLATE, scan=FAST_SCAN, more='constants = { status = "ON" }',
        device='framing = "rtu"\nmax_gap = 0\ntimeout_s = 0.1',
    )  # fmt: skip
    edit(folder / "points.csv", ",heartbeat,rtu1,60,uint16,\n", "")
    edit(path, 'points = "points.csv"\n', "")
    relay = asyncio.create_task(device.relay())
    try:
        yield device, edit(path, "20001", str(server.sockets[0].getsockname()[1]))
    finally:
        relay.cancel()
        server.close()


@asynccontextmanager
async def polled(path):
    """A gateway that has read the converter, and must never believe any but its true values."""
    async with running(load_map(path)) as service:
        r = Rig(None, service)
        await until(lambda: all_valid(r))
        yield r
    assert r.believed() == HELD


def all_valid(r):
    return not r.gateway.engine.image.states[1].impaired
