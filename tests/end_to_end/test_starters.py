"""Each starter, commissioned by the steps of docs/first-rtu.md against libmodbus."""

import asyncio
import json
import re
import socket
import struct
import subprocess
import sys
from contextlib import contextmanager
from ctypes.util import find_library
from pathlib import Path

import pytest

from gateway.points.loader import load_map
from gateway.service import running
from tests.rig import rows, until

pytestmark = pytest.mark.skipif(not find_library("modbus"), reason="libmodbus is not installed")


def at(address, layout, *values):
    """Big-endian values as registers from this wire address on."""
    data = struct.pack(f">{layout}", *values)
    return dict(enumerate(struct.unpack(f">{len(data) // 2}H", data), address))


# Offsets are those of SunSpec's model definitions, from each model's first register.
M701, M702, M713, M802 = 40070, 40225, 40277, 40286
BATTERY = {
    "bess": {
        "holding": {
            **at(M701 + 4, "HH", 3, 1),  # InvSt RUNNING, ConnSt CONNECTED
            **at(M701 + 10, "h", -800),  # W
            **at(M701 + 17, "I", 59_980),  # Hz
            **at(M701 + 115, "hh", -3, 4),  # Hz_SF, W_SF
            **at(M702 + 26, "H", 1000),  # WMax
            **at(M702 + 34, "HH", 900, 950),  # WChaRteMax, WDisChaRteMax
            **at(M702 + 45, "h", 5),  # W_SF
            **at(M713 + 2, "HHHHHhh", 2000, 0, 555, 900, 0, 5, -1),  # WHRtg to Pct_SF
            **at(M802 + 7, "HH", 95, 5),  # SoCMax, SoCMin
            **at(M802 + 22, "H", 3),  # State CONNECTED
        },
        "counter": ["holding", M802 + 18],
    },
    "controller": {"holding": at(0, "5f", -8, 10, 10, 0, 0)},
}
SOLAR = {
    "controller": {
        # 150,000 kW is 0002 49F0 and 140,000 kW is 0002 22E0, low word first.
        "input": at(0, "6Hf", 3, 0, 0x49F0, 2, 0x22E0, 2, 120),
        "discrete": {0: 1},
        "counter": ["input", 1],
    },
    "meter": {"holding": at(0, "3H", 12, 345, 6001)},
    "check_meter": {"holding": at(0, "I", 120_400)},
}
THERMAL = {
    "ct1_meter": {"holding": at(100, "i", 160_000)},
    "ct2_meter": {"holding": at(100, "i", 150_000)},
    "st_meter": {"holding": at(100, "iH", 142_500, 60_010)},
    "dcs": {
        "input": at(0, "HHHh5f", 0, 3, 0, 125, 590, 530, 600, 380, 500),
        "discrete": {0: 1},
        "counter": ["input", 0],
    },
    "rtu": {"holding": at(0, "4f", 445, 20, 20, 30)},
}


@contextmanager
def libmodbus(devices):
    command = [sys.executable, Path(__file__).with_name("libmodbus_server.py"), json.dumps(devices)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
        yield json.loads(server.stdout.readline())


def held(port, address, layout):
    size = struct.calcsize(f">{layout}")
    with socket.create_connection(("127.0.0.1", port), timeout=20) as client:
        client.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, address, size // 2))
        return struct.unpack(f">{layout}", client.makefile("rb").read(9 + size)[9:])


def edited(text, ports):
    """What the manual has its reader set: each device's port, and ERCOT's factors."""
    for name, port in ports.items():
        text = re.sub(rf"(\[devices.{name}]\n.*\nport = )\d+", rf"\g<1>{port}", text)
    text = re.sub(r"(?m)^# (rdf|esr_prc_share) =", r"\1 =", text)
    return re.sub(r'listen = ".*"', 'listen = "127.0.0.1:0"', text) + "[scan]\nperiod_s = 0.1\n"


@pytest.mark.parametrize(
    ("plant", "devices", "inputs", "taker", "hdl", "ldl"),
    [
        # The ramp of 100 MW/min reaches both limits. 200 MWh at 90% health is 180 MWh.
        (
            "battery", BATTERY,
            {"net_mw": -8, "hsl": 95, "lsl": -90, "soc": 99.9, "max_soc": 171, "min_soc": 9},
            "controller", 95, -90,
        ),
        ("solar", SOLAR, {"net_mw": 120.345, "hsl": 140, "curtailed": 1}, "controller", 140, 0),
        # 160 + 150 + 142.5 - 12.5 is 440, and five minutes of ramp are 100 MW.
        ("thermal", THERMAL, {"net_mw": 440, "hsl": 530, "frequency": 60.01}, "dcs", 530, 380),
    ],
    ids=["battery", "solar", "thermal"],
)  # fmt: skip
async def test_from_init_to_limits_in_the_device(
    cli, tmp_path, plant, devices, inputs, taker, hdl, ldl
):
    path = tmp_path / f"{plant}.toml"
    assert cli("init", tmp_path, "--rules", "rtcb", "--plant", plant).exit_code == 0
    with libmodbus(devices) as ports:
        path.write_text(edited(path.read_text(), ports))
        checked = cli("check", path, "--strict")
        assert checked.exit_code == 0, checked.stderr

        probed = await asyncio.to_thread(cli, "probe", path, "--format", "json")
        assert probed.exit_code == 0, probed.output
        values = {row["role"]: row["value"] for row in json.loads(probed.stdout)}
        assert values["status"] == "ON"
        assert {role: values[role] for role in inputs} == pytest.approx(inputs)

        async with running(load_map(path), write=False):
            await until(
                lambda: rows(tmp_path / "audit.db", "SELECT * FROM limits WHERE hdl = ?", hdl)
            )
        assert held(ports[taker], 100, "7H") == (0,) * 7

        async with running(load_map(path)) as service:
            # Flags of 4 are VALID and CALCULATED, and the heartbeat follows them.
            await until(lambda: held(ports[taker], 100, "ffHH") == (hdl, ldl, 4, 4))
            await until(lambda: held(ports[taker], 106, "H") > (1,))
            if plant == "thermal":
                await until(lambda: held(ports[taker], 110, "f") == (445,))
            assert not list(service.gateway.alarms)
