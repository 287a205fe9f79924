"""A real gateway whose one device is the ICCP peer `ercot`."""

from contextlib import asynccontextmanager

from gateway.points.loader import load_map
from gateway.service import running
from tests.iccp.hat_peer import HatServer, discrete_q, real_q
from tests.rig import Rig

POINTS = """resource,role,device,address,type,deadband,scale
U1,status,ercot,,
U1,net_mw,ercot,,
U1,hdl,ercot,,
U1,ldl,ercot,LOW,RealQTimeTag
"""
# A stall of `stale_s` would end the associations, so it is too long for a busy machine to reach.
STEADY_SCAN = "period_s = 0.1\nstale_s = 60\nmonitor_s = 0.2"
ICCP = '[iccp]\nlisten = "127.0.0.1:0"\nap_title = "1.1.2"\nae_qualifier = 2\n'


def write_map(folder, device="", *, points=POINTS, iccp=ICCP, scan=STEADY_SCAN, more=""):
    """U1 ramps 10 MW/min between 100 and 300 MW, so HDL and LDL are 50 MW from its net MW."""
    (folder / "points.csv").write_text(points)
    (folder / "map.toml").write_text(
        f'rules = "rtcb"\npoints = "points.csv"\n[factors]\nrdf = 1\n[scan]\n{scan}\n{iccp}'
        "[status_codes]\nON = 1\n"
        "[resources.U1]\nconstants = { hsl = 300, lsl = 100, ramp_up = 10, ramp_down = 10 }\n"
        '[devices.ercot]\nprotocol = "iccp"\nap_title = "1.1.1"\nae_qualifier = 1\n'
        f'local_domain = "QSE1"\nremote_domain = "ERCOT"\nbilateral_table = "BLT1"\n'
        f"{device}\n{more}"
    )
    return folder / "map.toml"


def at(port):
    return f'host = "127.0.0.1"\nport = {port}\n'


def ercot(**options):
    return HatServer({"ERCOT/RST_U1": discrete_q(1), "ERCOT/MW_U1": real_q(200)}, **options)


class Site(Rig):
    @property
    def port(self):
        return self.gateway.listening["ICCP"].port

    @property
    def health(self):
        return next(health for health in self.gateway.engine.devices if health.name == "ercot")

    def net_mw(self):
        value, validity, cause, *_ = self.input("net_mw").judged
        return value, validity.name, cause

    def writes(self, role="hdl"):
        sql = "SELECT value, outcome FROM writes WHERE role = ? AND device = 'ercot'"
        return [tuple(row.values()) for row in self.rows(sql, role)]


@asynccontextmanager
async def site(path, **options):
    async with running(load_map(path), **options) as service:
        yield Site(None, service)
