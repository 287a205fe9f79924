"""How format_1_battery.sqlite was made, by release 1.0.0. That file is never made again.

Under rtcb, a 100 MW battery has awards of 10 MW of Reg-Up and 10 MW of ECRS, and its QSE owes that
ECRS. From 14:04:58 its charge falls from 40 MWh to 6, which is 1 MWh above its minimum. Then its
device is lost until the limits are NOTVALID.
"""

import asyncio
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import pytest

from gateway.times import parse_time
from tests.audit.logs import ShiftedClock
from tests.rig import filled, rig, until

INPUTS = {
    "net_mw": 0.0, "hsl": 100.0, "lsl": -100.0, "ramp_up": 20.0, "ramp_down": 20.0, "regup": 10.0,
    "ecrs": 10.0, "base_point": 0.0, "soc": 40.0, "min_soc": 5.0, "max_soc": 200.0,
}  # fmt: skip
MAP = """rules = "rtcb"
points = "points.csv"
[scan]
period_s = 0.2
stale_s = 1.0
monitor_s = 1.0
[devices.bess]
host = "127.0.0.1"
[resources.ESR1]
kind = "storage"
qse = "Q1"
[qses.Q1.constants]
ecrs_obligation = 10
"""


async def tell(clock):
    rows = [f"ESR1,{role},bess,{2 * n},float32," for n, role in enumerate(INPUTS, start=1)]
    rows += ["ESR1,status,bess,0,uint16,", "ESR1,hdl,bess,50,float32,54"]
    rows += ["ESR1,ldl,bess,52,float32,55", ",heartbeat,bess,60,uint16,"]
    header = "resource,role,device,address,type,quality_address"
    Path("points.csv").write_text("\n".join([header, *rows]))
    (path := Path("map.toml")).write_text(MAP)
    registers = filled(path)
    for role, value in INPUTS.items():
        registers.set("ESR1", role, value)

    clock.set(parse_time("2026-08-05 14:04:58"))
    async with rig(path, registers=registers) as r:
        await until(lambda: r.rows("SELECT 1 FROM summaries"))
        r.registers.set("ESR1", "soc", 6.0)
        await until(lambda: r.rows("SELECT 1 FROM summaries WHERE time > '2026-08-05T19:05:01'"))
        await r.devices.stop("bess")
        await until(lambda: r.rows("SELECT 1 FROM summaries WHERE left_out"))


if __name__ == "__main__":
    target = Path(__file__).resolve().with_name("format_1_battery.sqlite")
    with tempfile.TemporaryDirectory() as folder, chdir(folder), pytest.MonkeyPatch.context() as m:
        asyncio.run(tell(ShiftedClock(m)))
        shutil.copy("audit.db", target)
