"""The gateway's server, as seen by a client that shares no code with it."""

import asyncio
import re
import shutil
from asyncio.subprocess import PIPE, STDOUT

import pytest

from tests.rig import rig, until, write_map

pytestmark = pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")


async def test_it_reads_hdl_flags_and_prc_and_cannot_write(tmp_path):
    async def mbpoll(options, *written):
        process = await asyncio.create_subprocess_exec(
            "mbpoll", "-1", "-0", "-B", "-o", "10", "-p", str(r.server.port),
            *options.split(), "127.0.0.1", *written, stdout=PIPE, stderr=STDOUT,
        )  # fmt: skip
        return (await process.communicate())[0].decode()

    async def read(options):
        return re.findall(r"^\[\d+\]:\s+(\S+)", await mbpoll(options), re.MULTILINE)

    points = "U1,hdl,server,0,float32,10\n,prc,server,2,float32,11\n"
    async with rig(
        write_map(tmp_path, points=points, more='[server]\nlisten = "127.0.0.1:0"')
    ) as r:
        await r.gateway.engine.ready.wait()
        # PRC is min(300 - 200, 0.2 * 300). Flags of 4 are VALID and CALCULATED.
        assert await read("-t 4:float -r 0 -c 2") == ["235", "60"]
        assert await read("-t 4 -r 10 -c 2") == ["4", "4"]

        assert "Illegal function" in await mbpoll("-t 4:float -r 0", "999")
        assert await read("-t 4:float -r 0") == ["235"]
        await until(lambda: r.rows("SELECT * FROM events WHERE kind = 'write_refused'"))
