"""A real gateway against simulated devices on real sockets, both in the test's own event loop."""

import asyncio
import sqlite3
from contextlib import asynccontextmanager, closing

from gateway.cli.service import running
from gateway.points.loader import load_map
from simulators.devices.registers import Registers
from simulators.devices.server import Devices

# The worked example of docs/rules.md. Under nprr277 with REGP 0.75 it has the limits below.
EXAMPLE = {
    "status": "ON", "net_mw": 200.0, "hsl": 300.0, "lsl": 100.0, "regup": 20.0, "regdown": 10.0,
    "rrs": 30.0, "rrs_schedule": 30.0, "nonspin_schedule": 0.0, "ramp_up": 10.0, "ramp_down": 10.0,
    "emergency_ramp": 15.0, "frequency": 60.0,
}  # fmt: skip
EXAMPLE_LIMITS = {"hasl": 250, "lasl": 110, "suramp": 7, "sdramp": 8.5, "hdl": 235, "ldl": 157.5}

TEMPLATE = """role,address,type,quality_address
status,0,uint16,
net_mw,2,float32,
hsl,4,float32,
lsl,6,float32,
regup,8,float32,
regdown,10,float32,
rrs,12,float32,
rrs_schedule,14,float32,
ramp_up,16,float32,
hdl,50,float32,54
ldl,52,float32,55
"""
QUICK_SCAN = "period_s = 0.1\nstale_s = 2.0\nmonitor_s = 0.2"


def write_map(
    folder, units=1, *, template=TEMPLATE, points="", scan=QUICK_SCAN, device="", more=""
):
    """U1 on rtu1, U2 on rtu2 and so on, each on a port of its own and with a heartbeat at 60.

    `points` are more rows of resource,role,device,address,type,quality_address.
    """
    numbers = range(1, units + 1)
    beats = "".join(f",heartbeat,rtu{n},60,uint16,\n" for n in numbers)
    (folder / "unit.csv").write_text(template)
    (folder / "points.csv").write_text(
        f"resource,role,device,address,type,quality_address\n{beats}{points}"
    )
    tables = "".join(
        f'[devices.rtu{n}]\nhost = "127.0.0.1"\nport = {20_000 + n}\n{device}\n'
        f'[resources.U{n}]\nqse = "Q1"\ntemplate = "unit.csv"\ndevice = "rtu{n}"\n'
        for n in numbers
    )
    (folder / "map.toml").write_text(
        f'rules = "nprr277"\npoints = "points.csv"\n[factors]\nregp = 0.75\nrdf = 1.0\n'
        f"[scan]\n{scan}\n{tables}{more}"
    )
    return folder / "map.toml"


def filled(path):
    """The map's registers, with every input that the worked example has."""
    registers = Registers(load_map(path))
    for subject, roles in registers.inputs.items():
        for role in roles.keys() & EXAMPLE.keys():
            registers.set(subject, role, EXAMPLE[role])
    return registers


def rows(db_path, sql, *parameters):
    with closing(sqlite3.connect(f"file:{db_path}?mode=ro", uri=True)) as db:
        db.row_factory = sqlite3.Row
        return [dict(row) for row in db.execute(sql, parameters)]


async def until(condition, timeout_s=20):
    """The condition's first true value."""
    async with asyncio.timeout(timeout_s):
        while not (value := condition()):
            await asyncio.sleep(0.005)
    return value


class Rig:
    def __init__(self, devices, service):
        self.devices, self.registers = devices, devices.registers
        self.service, self.gateway = service, service.gateway
        self.db = self.gateway.audit.path

    def rows(self, sql, *parameters):
        return rows(self.db, sql, *parameters)

    def alarms(self):
        return {(alarm.subject, alarm.kind) for alarm in self.gateway.alarms}


@asynccontextmanager
async def rig(path, *, faults=(), write=True, registers=None, **options):
    """The devices get free ports, whatever the map says. `faults` are in play from the start."""
    async with Devices(registers or filled(path), free_ports=True, **options) as devices:
        for fault in faults:
            await devices.switch(fault, on=True)
        async with running(devices.point_map, write=write) as service:
            yield Rig(devices, service)
