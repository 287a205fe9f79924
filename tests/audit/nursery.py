"""Real `rlc-gateway run` processes, forked from one that has done the importing already."""

import asyncio
import os
import signal
import sys
from contextlib import asynccontextmanager
from pathlib import Path

from simulators.devices.server import Devices
from tests.rig import filled, point_at


class Nursery:
    def __init__(self, process, devices):
        self._process, self.devices = process, devices
        # What the gateways have written to stderr.
        self.log = ""

    async def listen(self):
        async for line in self._process.stderr:
            self.log += line.decode()

    async def start(self):
        """The new gateway's process id."""
        return await self._ask(0)

    async def end(self, how):
        """Its exit status, which is negative for a signal."""
        return await self._ask(int(how))

    async def _ask(self, number):
        self._process.stdin.write(f"{number}\n".encode())
        return int(await self._process.stdout.readline())


@asynccontextmanager
async def nursery(path):
    """With the map's devices, whose ports it writes into the map."""
    async with Devices(filled(path), free_ports=True) as devices:
        point_at(path, devices)
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-m", __name__, path, cwd=Path(__file__).parents[2],
            stdin=asyncio.subprocess.PIPE, stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
        )  # fmt: skip
        made = Nursery(process, devices)
        listening = asyncio.create_task(made.listen())
        try:
            yield made
        finally:
            process.stdin.close()
            await process.wait()
            await listening


def _serve(path):
    from gateway.cli import run  # noqa: F401
    from gateway.cli.main import main
    from gateway.points.loader import load_map

    load_map(path)
    child = None
    for line in sys.stdin:
        if number := int(line):
            os.kill(child, number)
            answer, child = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), None
        else:
            answer = child = os.fork()
            if not child:
                main(["run", str(path)])
        print(answer, flush=True)
    if child:
        os.kill(child, signal.SIGKILL)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
