"""How format_1.sqlite was made, by a real gateway. Once released, that file is never made again.

U1 and U2 have the worked example of docs/rules.md. A first run at 13:00 is pruned. In the second,
from 14:04:56, U1 moves from 200 to 210 MW; rtu2 is lost until U2 is NOTVALID, and comes back;
14:05 brings a posting and a score; and the map is loaded again with REGP 1.
"""

import asyncio
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import pytest

from gateway.audit.prune import prune
from gateway.times import parse_time
from tests.audit.logs import ShiftedClock
from tests.rig import TEMPLATE, filled, point_at, rig, until, write_map

SCORED = 'qse = "Q1"\nfrequency_bias = 4\ndeadband_hz = 0.036\nconstants = { base_point = 200 }'


async def tell(clock):
    scan = "period_s = 0.2\nstale_s = 1.0\nmonitor_s = 1.0"
    points = ",frequency,rtu1,70,float32,\n,prc,rtu1,80,float32,\n"
    path = write_map(Path(), 2, template=TEMPLATE, points=points, scan=scan)
    path.write_text(path.read_text().replace('qse = "Q1"', SCORED))

    clock.set(parse_time("2026-08-05 13:00"))
    async with rig(path) as r:
        await until(lambda: r.rows("SELECT 1 FROM summaries"))

    clock.set(parse_time("2026-08-05 14:04:56"))
    async with rig(path, registers=filled(path)) as r:

        async def seen(view, where):
            sql = f"SELECT 1 FROM {view} WHERE time > '2026-08-05T19' AND {where}"
            await until(lambda: r.rows(sql))

        await seen("summaries", "time > '2026-08-05T19:04:57'")
        r.registers.set("U1", "net_mw", 210.0)
        await seen("writes", "value = 245 AND outcome = 'ok'")
        await r.devices.stop("rtu2")
        await seen("summaries", "left_out")
        await r.devices.start("rtu2")
        await seen("summaries", "time > '2026-08-05T19:05:01' AND validity = 'VALID'")
        point_at(path, r.devices)
        path.write_text(path.read_text().replace("regp = 0.75", "regp = 1.0"))
        await r.gateway.reload(path)
        await seen("summaries", "item = 'sced_up_5min' AND mw = 60")
        await seen("writes", "value = 230 AND outcome = 'ok'")
    prune(Path("audit.db"), parse_time("2026-08-05 14:00"))


if __name__ == "__main__":
    target = Path(__file__).resolve().with_name("format_1.sqlite")
    with tempfile.TemporaryDirectory() as folder, chdir(folder), pytest.MonkeyPatch.context() as m:
        asyncio.run(tell(ShiftedClock(m)))
        shutil.copy("audit.db", target)
