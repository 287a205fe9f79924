"""How format_2_a.sqlite and format_2_b.sqlite were made, by release 1.1.0. They are never remade.

Nodes a and b serve a battery that ramps 2 MW a minute and has a Reg-Up award of 10 MW from an ICCP
peer. Its net MW is a meter's 32 MW, read with an exponent, less 2 MW of auxiliaries. From 14:04:58
a is active. The meter rises to 37 MW, an operator enters a net MW of 50, a stops, and b takes over.
"""

import asyncio
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import pytest

from gateway.standby import lease
from gateway.times import parse_time
from simulators.devices.server import Devices
from simulators.pair import Cluster, free_ports
from tests.audit.logs import ShiftedClock
from tests.rig import filled, until
from tests.standby.test_pair import net_mw_entry, node, table

INPUTS = {"signal:meter": 32.0, "signal:aux": 2.0, "soc": 40.0, "regup": 10.0}
POINTS = """resource,role,device,address,type,scale_address,quality_address,formula
U1,status,bess,0,uint16,,,
U1,signal:meter,bess,1,int16,2,,
U1,signal:aux,bess,3,float32,,,
U1,soc,bess,5,float32,,,
U1,net_mw,,,,,,meter - aux
U1,hdl,bess,50,float32,,54,
U1,ldl,bess,52,float32,,55,
U1,soc_margin,bess,56,float32,,,
,heartbeat,bess,60,uint16,,,
U1,regup,ercot,,,,,
U1,hdl,ercot,,,,,
U1,send:net_mw,ercot,,,,,
"""
MAP = """rules = "rtcb"
points = "points.csv"
scan = { period_s = 0.2, stale_s = 5, monitor_s = 1 }
iccp = { ap_title = "1.1.2" }
[devices.bess]
host = "127.0.0.1"
port = BESS
[devices.ercot]
protocol = "iccp"
host = "127.0.0.1"
port = PEER
ap_title = "1.1.1"
local_domain = "QSE"
remote_domain = "ERCOT"
bilateral_table = "T1"
on_change = true
[resources.U1]
kind = "storage"
qse = "Q1"
constants = { hsl = 100, lsl = -100, ramp_up = 2, ramp_down = 2, min_soc = 5, max_soc = 200 }
"""


async def tell(clock, urls, monkeypatch):
    async def delivered(its, hdl):
        sql = "SELECT DISTINCT device FROM writes WHERE value = ? AND outcome = 'ok'"
        await until(lambda: len(its.rows(f"{sql} AND role = 'hdl'", hdl)) == 2)
        await asyncio.sleep(1)

    Path("points.csv").write_text(POINTS)
    bess, ercot = map(str, free_ports(2))
    (path := Path("map.toml")).write_text(
        MAP.replace("BESS", bess).replace("PEER", ercot) + table(urls)
    )
    registers = filled(path)
    for role, value in INPUTS.items():
        registers.set("U1", role, value)

    clock.set(parse_time("2026-08-05 14:04:58"))
    monkeypatch.setattr(lease, "WAIT_S", 0)
    async with Devices(registers), node(path, "a") as a:
        await delivered(a, 40)
        monkeypatch.setattr(lease, "WAIT_S", 90)
        async with node(path, "b") as b:
            registers.set("U1", "signal:meter", 37.0)
            await delivered(a, 45)
            a.gateway.entries.enter(net_mw_entry(50.0))
            await delivered(a, 60)
            a.gateway.stop("asked to")
            await delivered(b, 60)


if __name__ == "__main__":
    here = Path(__file__).resolve().parent
    with tempfile.TemporaryDirectory() as folder, chdir(folder), pytest.MonkeyPatch.context() as m:
        with Cluster(Path(folder), size=1) as etcd:
            asyncio.run(tell(ShiftedClock(m), etcd.urls, m))
        for name in "ab":
            shutil.copy(f"{name}.db", here / f"format_2_{name}.sqlite")
