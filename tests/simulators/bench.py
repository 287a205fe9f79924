"""Small maps, a bare Modbus client, and a fleet on simulated time."""

import asyncio
import re
import shutil
import struct
from contextlib import asynccontextmanager, suppress
from importlib.resources import files
from pathlib import Path

from gateway.modbus.codec import unbounded
from gateway.points.loader import load_map
from gateway.points.point import Subject
from gateway.rules import Telemetry, evaluate
from gateway.rules.limits import LIMITS
from simulators.devices.registers import Registers
from simulators.devices.server import Devices
from simulators.grid.grid import Grid
from simulators.grid.scenarios import SCENARIOS

EXAMPLES = Path(str(files("point_maps")))
FLEETS = ("fleet_nprr277", "fleet_rtcb")

POINTS = """resource,role,device,table,address,type,order,scale,bit,invalid,quality_address
U1,status,rtu,holding,0,uint16,,,,,
U1,net_mw,rtu,holding,1,float32,,,,,6
U1,hsl,rtu,holding,3,int16,,0.1,,0x7FFF,
U1,regup,rtu,input,0,float32,CDAB,,,,
U1,has_offer,rtu,discrete,2,bool,,,,,
U1,hdl,rtu,holding,10,float32,,,,,12
,heartbeat,rtu,coil,1,bool,,,,,
"""
PEER = """[iccp]
ap_title = "1.1.2"
[devices.ercot]
protocol = "iccp"
host = "127.0.0.1"
ap_title = "1.1.1"
local_domain = "QSE"
remote_domain = "ERCOT"
bilateral_table = "BLT1"
"""


def small_map(folder, points=POINTS, device="", more="", constants="lsl = 100, ramp_up = 10"):
    (folder / "points.csv").write_text(points)
    (folder / "map.toml").write_text(
        f'rules = "nprr277"\npoints = "points.csv"\n[devices.rtu]\nhost = "127.0.0.1"\n{device}\n'
        f"[resources.U1]\nconstants = {{ {constants} }}\n{more}"
    )
    return folder / "map.toml"


@asynccontextmanager
async def serving(path, **options):
    """U1 is ON at 235 MW, which is 436B 0000, with an HSL of 300, which is 0BB8."""
    registers = Registers(load_map(path))
    for role, value in (("status", "ON"), ("net_mw", 235.0), ("hsl", 300.0), ("regup", 20.0)):
        registers.set("U1", role, value)
    async with Devices(registers, free_ports=True, **options) as devices:
        yield devices


class Client:
    """Speaks hex, so that nothing is shared with the simulator's own framing."""

    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    def send(self, pdu, unit=1, transaction=7):
        body = bytes.fromhex(pdu)
        self.writer.write(struct.pack(">HHHB", transaction, 0, len(body) + 1, unit) + body)

    async def take(self, size):
        return (await asyncio.wait_for(self.reader.readexactly(size), 5)).hex(" ").upper()

    async def reply(self):
        """The transaction, the unit and the PDU."""
        transaction, _, length, unit = struct.unpack(">HHHB", bytes.fromhex(await self.take(7)))
        return transaction, unit, await self.take(length - 1)

    async def ask(self, pdu, unit=1):
        self.send(pdu, unit)
        transaction, replier, answer = await self.reply()
        assert (transaction, replier) == (7, unit)
        return answer

    async def is_ignored(self, pdu):
        """Replies come in order, and the simulator refuses an absent unit whatever it plays."""
        self.send(pdu)
        self.send(pdu, unit=99)
        return (await self.reply())[1] == 99

    async def is_closed(self):
        with suppress(ConnectionResetError):
            return await asyncio.wait_for(self.reader.read(1), 5) == b""
        return True


@asynccontextmanager
async def connected(devices, device="rtu", backup=False, **options):
    settings = devices.point_map.settings.devices[device]
    endpoint = settings.backup if backup else settings.endpoint
    reader, writer = await asyncio.open_connection(*endpoint, **options)
    try:
        yield Client(reader, writer)
    finally:
        writer.transport.abort()


def quick_copy(name, folder):
    """An example map that scans as fast as it may, with its log in `folder` and free ports."""
    path = shutil.copytree(EXAMPLES, folder / "maps") / f"{name}.toml"
    text = re.sub(r"(period|monitor)_s = \S+", r"\1_s = 0.05", path.read_text())
    path.write_text(re.sub(r'listen = ".*"', 'listen = "127.0.0.1:0"', text))
    return path


def grid_of(path, scenario="normal", seed=0):
    grid = Grid(Registers(load_map(EXAMPLES / f"{path}.toml" if type(path) is str else path)), seed)
    SCENARIOS[scenario].set_up(grid)
    return grid


def read_inputs(grid, name):
    registers = grid.registers
    read = {role: registers.get(name, role) for role in registers.inputs[Subject(name)]}
    return {**registers.point_map.constants[name], **read}


def write_output(grid, name, role, mw):
    for point in grid.registers.point_map.points:
        if (point.subject.resource, point.role) == (name, role) and (
            station := grid.registers.stations.get(point.device)
        ):
            station.receive(point.address.register, unbounded(point.address.encoding).encode(mw))


def scans(grid, seconds, every_s=10):
    """Closes the loop as a gateway would. Gives each scan's Resources, telemetry and limits."""
    point_map = grid.registers.point_map
    for _ in range(seconds // every_s):
        fleet = []
        for name, resource in point_map.resources.items():
            t = Telemetry(read_inputs(grid, name))
            limits = evaluate(resource, t, point_map.rules)
            fleet.append((resource, t, limits))
            for role in LIMITS[4:]:
                if (mw := getattr(limits, role)) is not None:
                    write_output(grid, name, role, mw)
        yield fleet
        grid.advance(every_s)
