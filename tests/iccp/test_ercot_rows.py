"""ERCOT's telemetry goes in from hat's server, and ERCOT's limits come out to libiec61850."""

import csv
from itertools import groupby

from pytest import approx

from tests.iccp.hat_peer import HatServer, discrete_q, real_q
from tests.iccp.site import ICCP, at, site
from tests.iccp.witnesses import Tap, faults, libiec61850
from tests.rig import FAST_SCAN, until

COLUMNS = {
    "net_mw": "Telemetered Net Output", "hsl": "HSL", "lsl": "LSL", "ramp_up": "Ramp Rate Up",
    "ramp_down": "Ramp Rate Down", "soc": "State of Charge", "min_soc": "Minimum SOC",
    "max_soc": "Maximum SOC",
}  # fmt: skip
CODES = {"ON": 1, "ONTEST": 2, "OUT": 3, "ONHOLD": 4, "ONOS": 5, "ONEMR": 6}


def write_map(folder, names, port):
    (folder / "battery.csv").write_text(
        "role,device,address,type\n"
        + "".join(f"{role},plant,{role}_{{resource}},\n" for role in ("status", *COLUMNS))
        + "hdl,ercot,,RealExtended\nldl,ercot,,RealQ\n"
    )
    peer = 'protocol = "iccp"\nbilateral_table = "BLT1"\n'
    battery = 'kind = "storage"\ntemplate = "battery.csv"\ndevice = "plant"\n'
    (folder / "map.toml").write_text(
        f'rules = "rtcb"\n[scan]\n{FAST_SCAN}\n{ICCP}[status_codes]\n'
        + "".join(f"{status} = {code}\n" for status, code in CODES.items())
        + f'[devices.plant]\n{peer}{at(port)}ap_title = "1.1.3"\nremote_domain = "ERCOT"\n'
        + f'interval_s = 600\n[devices.ercot]\n{peer}ap_title = "1.1.1"\nlocal_domain = "QSE1"\n'
        + "".join(f"[resources.{name}]\n{battery}" for name in names)
    )
    return folder / "map.toml"


def telemetry(row):
    name = row["Resource Name"]
    status = discrete_q(CODES[row["Telemetered Resource Status"]])
    values = {role: real_q(float(row[column])) for role, column in COLUMNS.items()}
    return {f"ERCOT/{role}_{name}": data for role, data in (values | {"status": status}).items()}


async def test_every_row(tmp_path, ercot):
    published = list(csv.DictReader((ercot / "sced_esr_2026-08-05.csv").read_text().splitlines()))
    firsts = {row["Resource Name"]: row for row in reversed(published)}
    plant = HatServer({k: v for row in firsts.values() for k, v in telemetry(row).items()})
    checked = 0

    def has_come_out(row):
        """The log has this row's telemetry, and the client has what the log made of it."""
        name = row["Resource Name"]
        sql = "SELECT * FROM limits WHERE resource = ? ORDER BY time_ms DESC LIMIT 1"
        roles = ("net_mw", "hsl", "lsl")
        return any(
            [logged[role] for role in roles] == approx([float(row[COLUMNS[r]]) for r in roles])
            and [learnt[f"{limit}_{name}"][0] for limit in ("HDL", "LDL")]
            == approx([logged["hdl"], logged["ldl"]])
            for logged in s.rows(sql, name)
        )

    async with (
        plant.listening() as port,
        Tap(port) as inward,
        site(write_map(tmp_path, firsts, inward.port)) as s,
        Tap(s.port) as outward,
        libiec61850(outward.port, "QSE1") as learnt,
    ):
        await until(lambda: plant.transfer_sets and s.rows("SELECT * FROM limits WHERE hsl >= 0"))
        for _, group in groupby(published, lambda row: row["SCED Time Stamp"]):
            for row in (rows := list(group)):
                plant.values |= telemetry(row)
            await plant.report()
            for row in rows:
                await until(lambda row=row: has_come_out(row))
                hdl, _, hdl_flags, _ = learnt[f"HDL_{row['Resource Name']}"]
                ldl, ldl_flags = learnt[f"LDL_{row['Resource Name']}"]
                assert [hdl, ldl] == approx([float(row["HDL"]), float(row["LDL"])], abs=0.06)
                assert hdl_flags == ldl_flags == 0x04
                checked += 1
    assert checked == 93
    assert faults(inward.dissected(tmp_path), "O") == faults(outward.dissected(tmp_path), "I") == []
