"""A real gateway against simulated devices on real sockets, both in the test's own event loop."""

import asyncio
import re
import sqlite3
from contextlib import asynccontextmanager, closing
from itertools import groupby

from gateway.points.loader import load_map
from gateway.service import running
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
# The fastest scan there is, with values that outlast any test, or that soon go stale.
FAST_SCAN = "period_s = 0.05\nstale_s = 60\nmonitor_s = 0.1"
SOON_STALE = "period_s = 0.05\nstale_s = 0.6\nmonitor_s = 0.1"
SELDOM_MONITORED = "period_s = 0.05\nstale_s = 60\nmonitor_s = 300"
# For a test that allows no missed read: a busy machine can outlast the default timeout.
LONG_TIMEOUT = "timeout_s = 10"
STORAGE = 'kind = "storage"'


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


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))
    return path


def rtcb_map(folder, units=1, settings="", rows="", scan=FAST_SCAN, **options):
    """As `write_map`, under rtcb. Each Resource gets `settings`, and the template gets `rows`."""
    path = write_map(folder, units, template=TEMPLATE + rows, scan=scan, **options)
    return edit(edit(path, "nprr277", "rtcb"), 'qse = "Q1"', f'qse = "Q1"\n{settings}')


def behind_one_port(path):
    """Makes rtu1, rtu2 and so on the units 1, 2 and so on of one converter."""
    path.write_text(re.sub(r"port = 2000(\d)", r"port = 20001\nunit = \1", path.read_text()))
    return path


def point_at(path, devices):
    """Puts the ports that the devices got into the map's file, for a process or a reload."""
    ports = {str(at.port): listener.endpoint.port for at, listener in devices.listeners.items()}
    path.write_text(re.sub(r"(?<=port = )\d+", lambda m: str(ports[m[0]]), path.read_text()))


def filled(path):
    """The map's registers, with every input that the worked example has."""
    registers = Registers(load_map(path))
    for subject, roles in registers.inputs.items():
        for role in roles.keys() & EXAMPLE.keys():
            registers.set(subject, role, EXAMPLE[role])
    return registers


@asynccontextmanager
async def devices_of(path, registers=None):
    """The map's devices with no gateway. The map's file gets their ports."""
    async with Devices(registers or filled(path), free_ports=True) as devices:
        point_at(path, devices)
        yield devices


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
    """`devices` is None for a gateway that faces something other than the simulators."""

    def __init__(self, devices, service):
        self.devices, self.registers = devices, devices.registers if devices else None
        self.service, self.gateway = service, service.gateway
        self.db = self.gateway.audit.path

    def rows(self, sql, *parameters):
        return rows(self.db, sql, *parameters)

    def alarms(self):
        return {(alarm.subject, alarm.kind) for alarm in self.gateway.alarms}

    @property
    def modbus(self):
        return self.gateway.engine.drivers["modbus"]

    @property
    def server(self):
        return self.gateway.listening["Modbus server"]

    def unit(self, device="rtu1"):
        return next(station for station in self.modbus.stations if station.health.name == device)

    def input(self, role, resource="U1"):
        (state,) = (s for s in self.gateway.engine.image.states if s.subject.resource == resource)
        return next(input for input in state.inputs if input.point.role == role)

    def at_plant(self, resource="U1", role="hdl"):
        """What the device holds of a limit: its value and validity, each None until written."""
        point = self.registers._point(resource, role, None)
        flagged = any(self.registers.stations[point.device].memory.read(point.address.quality, 1))
        validity = self.registers.validity(resource, role).name if flagged else None
        return self.registers.get(resource, role), validity

    async def reaches(self, hdl, validity="VALID", resource="U1"):
        await until(lambda: self.at_plant(resource) == (hdl, validity))

    async def scans(self, count, device="rtu1"):
        health = self.unit(device).health
        target = health.scans + count
        await until(lambda: health.scans >= target)

    def written(self, address):
        """In hex, what each write that began at this address carried, taken or not."""
        return [w.data.hex().upper() for w in self.devices.writes if w.at.address == address]

    def events(self, kind):
        sql = "SELECT subject, detail FROM events WHERE kind = ?"
        return [tuple(event.values()) for event in self.rows(sql, kind)]

    def history(self, role="net_mw", resource="U1"):
        """Each (value, validity) that the log has of an input, without immediate repeats."""
        sql = "SELECT value, validity FROM telemetry WHERE resource = ? AND role = ?"
        return [
            pair for pair, _ in groupby(tuple(t.values()) for t in self.rows(sql, resource, role))
        ]

    def believed(self):
        """Each (role, value) that the log has for an input, whatever its validity."""
        sql = "SELECT DISTINCT role, value FROM telemetry WHERE value IS NOT NULL"
        return {tuple(row.values()) for row in self.rows(sql)}


@asynccontextmanager
async def rig(path, *, faults=(), write=True, registers=None, **options):
    """The devices get free ports, whatever the map says. `faults` are in play from the start."""
    async with Devices(registers or filled(path), free_ports=True, **options) as devices:
        for fault in faults:
            await devices.switch(fault, on=True)
        async with running(devices.point_map, write=write) as service:
            yield Rig(devices, service)
