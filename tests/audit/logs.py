"""What the audit tests share: a log of a known story, and ways to question and disturb a log."""

import asyncio
import json
import shutil
import sqlite3
import struct
import time
from contextlib import asynccontextmanager, closing
from itertools import count
from pathlib import Path

from gateway import clock
from gateway.audit.database import reading
from gateway.audit.verify import verify
from gateway.progress import unreported
from tests.rig import rows, until


def kept_log(folder, name="format_1"):
    """A copy of a released log, whose story a make_format_*.py tells."""
    return Path(shutil.copy(Path(__file__).with_name(f"{name}.sqlite"), folder / "audit.db"))


def change(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def column(path, sql, *parameters):
    return [next(iter(row.values())) for row in rows(path, sql, *parameters)]


def printed(cli, *args, status=0):
    result = cli("audit", *args, "--format", "json")
    assert result.exit_code == status, result.output
    return json.loads(result.stdout)


def explained(cli, path, *args, status=0):
    """Each section's lines by name. Of two with one name, the later."""
    sections = {}
    for line in printed(cli, "explain", path, *args, status=status):
        sections.setdefault(line["section"], {})[line["name"]] = line
    return sections


def explained_writes(cli, path, *args):
    """The value and outcome of each write of U1's HDL that `explain` shows."""
    lines = printed(cli, "explain", path, "--resource", "U1", *args)
    return [
        (x["value"], x["detail"]) for x in lines if (x["section"], x["name"]) == ("write", "hdl")
    ]


def findings(path):
    with reading(path) as db:
        return verify(db, None, unreported).findings


def assert_sound(cli, path):
    assert printed(cli, "verify", path)[0]["result"] == "intact"
    replay = cli("audit", "replay", path)
    assert replay.exit_code == 0, replay.output
    assert not replay.stderr.startswith("0 records and 0 summaries")


def received(devices, address, layout=">f", device="rtu1", *, applied=True):
    """The values that reached one place in a device, decoded without the gateway's codec."""
    values = []
    for write in devices.writes:
        offset = 2 * (address - write.at.address)
        if write.device == device and write.applied is applied and 0 <= offset < len(write.data):
            values += struct.unpack_from(layout, write.data, offset)
    return values


def float32(value):
    return struct.unpack(">f", struct.pack(">f", value))[0]


@asynccontextmanager
async def wandering(registers):
    """Every Resource's output creeps up from 150 MW, so that no HDL comes twice."""

    async def wander():
        for n in count():
            for name in registers.point_map.resources:
                registers.set(name, "net_mw", 150 + n / 1000)
            await asyncio.sleep(0.01)

    task = asyncio.create_task(wander())
    try:
        yield
    finally:
        task.cancel()


async def more_writes(devices, how_many=6):
    wanted = len(devices.writes) + how_many
    await until(lambda: len(devices.writes) >= wanted)


class ShiftedClock:
    """The gateway's wall clock, running on from wherever it is set."""

    monotonic = staticmethod(time.monotonic)

    def __init__(self, monkeypatch):
        self.shift_s = 0.0
        monkeypatch.setattr(clock, "time", self)

    def set(self, time_ms):
        self.shift_s = time_ms / 1000 - time.time()

    def time(self):
        return time.time() + self.shift_s
