"""A plant that has no register for what the rules need: three meters, a state word, a breaker."""

import asyncio
import json
import subprocess
import sys
from contextlib import asynccontextmanager

from gateway.points.loader import load_map
from simulators.devices.registers import Registers
from tests.rig import point_at, rig

POINTS = """resource,role,device,address,type,scale,quality_address,frozen_s,deadband,formula
CC1,signal:ct1,meter1,0,int32,0.001,,,,
CC1,signal:check,meter2,4,int32,0.001,,,,
CC1,signal:ct2,meter2,0,int32,0.001,,,,
CC1,signal:aux,meter2,2,int16,0.1,,,,
CC1,signal:state,dcs,0,uint16,,,,,
CC1,signal:alarms,dcs,1,uint16,,,,,
CC1,signal:turbine,dcs,2,uint16,,,,,
,signal:line,dcs,3,uint16,,,,,
CC1,signal:gross,,,,,,,,"first(ct1, check) + ct2"
CC1,net_mw,,,,,,,,gross - aux
CC1,hsl,,,,,,,,"min(turbine, line, 450)"
CC1,status,,,,,,,,"OUT if bit(alarms, 7) else ON if state in (3, 4) else OFF"
CC1,hdl,dcs,50,float32,,54,,,
CC1,ldl,dcs,52,float32,,55,,,
CC1,send:net_mw,ems,0,float32,,2,,,
,heartbeat,ems,9,uint16,,,,,
"""
# Net MW is 150 + 160 - 10 = 300. At 10 MW/min for five minutes, HDL is 350 and LDL 250.
SIGNALS = {
    "ct1": 150, "check": 151, "ct2": 160, "aux": 10, "state": 3, "alarms": 0, "turbine": 420,
    "line": 400,
}  # fmt: skip


def write_plant(folder, points=POINTS, more="", stale_s=60):
    (folder / "points.csv").write_text(points)
    devices = "".join(
        f'[devices.{name}]\nhost = "127.0.0.1"\nport = {20_001 + n}\n'
        for n, name in enumerate(("meter1", "meter2", "dcs", "ems"))
    )
    (folder / "map.toml").write_text(
        f'rules = "rtcb"\npoints = "points.csv"\n{devices}'
        f"[scan]\nperiod_s = 0.05\nstale_s = {stale_s}\nmonitor_s = 0.1\n"
        f'[resources.CC1]\nqse = "Q1"\nconstants = {{ lsl = 100, ramp_up = 10 }}\n{more}'
    )
    return folder / "map.toml"


def put(registers, **signals):
    for name, value in signals.items():
        registers.set(None if name == "line" else "CC1", f"signal:{name}", value)


@asynccontextmanager
async def plant(path, **options):
    """The map's file gets the devices' real ports, for commands and reloads."""
    registers = Registers(load_map(path))
    put(registers, **SIGNALS)
    async with rig(path, registers=registers, **options) as r:
        point_at(path, r.devices)
        yield r


def at_ems(r):
    """Net MW and its flags octet."""
    (flags,) = r.registers.stations["ems"].memory.read(_sent(r).address.quality, 1)[1:]
    return r.registers.get("CC1", "send:net_mw"), flags


def _sent(r):
    return next(p for p in r.devices.point_map.points if p.role == "send:net_mw")


async def command(*words):
    """Runs rlc-gateway as a process, so that the gateway's loop runs on meanwhile."""
    line = [sys.executable, "-m", "gateway", *map(str, words)]
    return await asyncio.to_thread(subprocess.run, line, capture_output=True, text=True)


async def rows_of(*words):
    done = await command(*words, "--format", "json")
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)
