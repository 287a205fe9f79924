"""Gateways killed at random moments, judged by what their devices received."""

import asyncio
import signal
from collections import Counter, deque
from random import Random

from tests.audit.logs import float32, more_writes, received, wandering
from tests.audit.nursery import nursery
from tests.rig import FAST_SCAN, rows, write_map

# HDL, LDL, their flags and the heartbeat.
LAYOUTS = {50: ">f", 52: ">f", 54: ">H", 55: ">H", 60: ">H"}


async def kill_gateways(folder, kills, units=1):
    """Gives the devices. The log is audit.db in the folder."""
    path, chance = write_map(folder, units, scan=FAST_SCAN), Random(4)
    async with nursery(path) as n, wandering(n.devices.registers):
        n.devices.writes = deque()  # The simulator's own keeps only the latest.
        for kill in range(kills):
            await n.start()
            # One in five dies as it starts, and the first perhaps as it creates the log.
            if kill % 5:
                await more_writes(n.devices, 1)
            await asyncio.sleep(chance.uniform(0, 0.06 * units))
            assert await n.end(signal.SIGKILL) == -signal.SIGKILL, n.log
    return n.devices


def tallies(devices, db):
    """By device, register and value: the writes received, those logged ok, and the unconfirmed."""
    got, logged = Counter(), {"ok": Counter(), "unconfirmed": Counter()}
    for device in devices.point_map.settings.devices:
        for address, layout in LAYOUTS.items():
            values = received(devices, address, layout, device)
            got.update((device, f"holding {address}", value) for value in values)
    for write in rows(db, "SELECT * FROM _writes WHERE outcome IN ('ok', 'unconfirmed')"):
        logged[write["outcome"]][write["device"], write["register"], float32(write["value"])] += 1
    return got, logged["ok"], logged["unconfirmed"]
