"""libiec61850's client in its own process, and tshark's opinion of what crossed a socket."""

import asyncio
import json
import shutil
import subprocess
import sys
from contextlib import asynccontextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.rig import until


@asynccontextmanager
async def libiec61850(port, domain):
    """The latest that it has learnt, by name. It has subscribed, and at the end it concludes."""
    if not find_spec("pyiec61850"):
        pytest.skip("pyiec61850-ng is not installed")
    script, pipe = Path(__file__).with_name("libiec61850_client.py"), asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, script, str(port), domain, stdin=pipe, stdout=pipe
    )
    learnt = {}

    async def listen():
        async for line in process.stdout:
            learnt.update([json.loads(line)])

    listening = asyncio.create_task(listen())
    try:
        await until(lambda: "subscribed" in learnt or listening.done())
        learnt.update(learnt["subscribed"] | learnt)
        yield learnt
    finally:
        process.stdin.close()
        await listening
        await process.wait()
    assert learnt["concluded"]


class Tap:
    """A relay to a port on loopback, which keeps what passes. While `is_cut`, nothing does."""

    def __init__(self, port):
        self.target, self.conversations, self.is_cut = port, [], False

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._relay, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()

    async def _relay(self, from_caller, to_caller):
        self.conversations.append(packets := [])

        async def carry(reader, writer, direction):
            with suppress(OSError):
                while data := await reader.read(30_000):
                    if not self.is_cut:
                        packets.append((direction, data))
                        writer.write(data)
            writer.close()

        with suppress(OSError, asyncio.CancelledError):
            from_called, to_called = await asyncio.open_connection("127.0.0.1", self.target)
            await asyncio.gather(
                carry(from_caller, to_called, "O"), carry(from_called, to_caller, "I")
            )
        to_caller.close()

    def dissected(self, folder):
        """Each frame's direction, layers and expert findings. "O" is the caller's direction."""
        if not (shutil.which("tshark") and shutil.which("text2pcap")):
            pytest.skip("tshark is not installed")
        # One capture holds them all, since tshark is slow to start.
        packets = [packet for packets in self.conversations for packet in packets]
        text = "".join(f"{direction} 000000 {data.hex(' ')}\n" for direction, data in packets)
        (folder / "frames.txt").write_text(text)
        fields = "-e frame.protocols -e _ws.expert.message -e _ws.col.Info"
        for command in (
            "text2pcap -D -T 40000,102 frames.txt frames.pcap",
            f"tshark -n -r frames.pcap -T fields {fields}",
        ):
            done = subprocess.run(command.split(), cwd=folder, capture_output=True, check=True)
        frames = [line.split("\t") for line in done.stdout.decode().splitlines()]
        return [(direction, *frame) for (direction, _), frame in zip(packets, frames, strict=True)]


def faults(frames, direction):
    assert any("mms" in layers for way, layers, _, _ in frames if way in direction)
    return [frame for frame in frames if frame[0] in direction and frame[2]]
