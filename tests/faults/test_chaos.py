"""Every fault that a gateway can detect, mixed by a seed. RLC_CHAOS_SEEDS=200 runs more."""

import asyncio
import os
from itertools import count
from random import Random

import pytest

from tests.rig import EXAMPLE, SOON_STALE, behind_one_port, edit, rig, until, write_map

FAULTS = [
    "late", "late=0.3", "short-reply", "long-reply", "wrong-unit", "wrong-function", "garbage",
    "noise", "cut-short", "duplicate", "fragments", "mute", "disconnect", "busy", "exception=4",
    "exception=10", "exception=11", "refuse=4", "refuse=50", "refuse=55", "no-gaps", "max-read=3",
    "read-only", "wrong-echo", "only-function=6",
]  # fmt: skip
WHOLE = ["down", "half-open", "idle-drop=0.03", "one-connection", "no-data"]
RESOURCES = ("U1", "U2", "U3")
OUTPUTS = {50, 51, 52, 53, 54, 55, 60}


def any_map(folder, random):
    framing = random.choice(["tcp", "rtu"])
    settings = random.sample(
        ["max_read = 4", "read_back = true", "max_gap = 0", "max_write = 2"], 2
    )
    device = "\n".join([f'framing = "{framing}"', "timeout_s = 0.05", "refresh_s = 600", *settings])
    path = write_map(folder, 3, scan=SOON_STALE, device=device)
    own = "bad-crc" if framing == "rtu" else "wrong-transaction"
    return edit(behind_one_port(path), "20001\nunit = 3", "20003"), [*FAULTS, own]


@pytest.mark.parametrize("seed", range(int(os.environ.get("RLC_CHAOS_SEEDS", "3"))))
async def test_no_wrong_value_no_stray_write_and_a_full_recovery(tmp_path, seed):
    random = Random(seed)
    path, faults = any_map(tmp_path, random)
    held = {(name, role, value) for name in RESOURCES for role, value in EXAMPLE.items()}
    # No two inputs ever hold the same MW, so one that lands on another point is seen.
    fresh = (170 + n / 16 for n in count())
    async with rig(path) as r:
        playing = []
        for _ in range(30):
            if len(playing) > 2:
                await r.devices.switch(playing.pop(random.randrange(3)), on=False)
            fault = f"{random.choice(faults)},every={random.randint(1, 4)}"
            fault = random.choice(WHOLE) if random.random() < 0.2 else fault
            playing.append(f"rtu{random.randint(1, 3)}:{fault}")
            await r.devices.switch(playing[-1], on=True)
            for name in RESOURCES:
                r.registers.set(name, "net_mw", mw := next(fresh))
                held.add((name, "net_mw", mw))
            await asyncio.sleep(0.05)  # The pace of the faults, not a wait for anything.
        for fault in playing:
            await r.devices.switch(fault, on=False)

        def recovered(name):
            mw = r.registers.get(name, "net_mw")
            limits = r.at_plant(name, "hdl"), r.at_plant(name, "ldl")
            return limits == ((mw + 35, "VALID"), (mw - 42.5, "VALID"))

        await until(lambda: all(map(recovered, RESOURCES)) and not r.alarms())

    logged = r.rows("SELECT resource, role, value FROM telemetry WHERE value IS NOT NULL")
    assert {tuple(row.values()) for row in logged} <= held
    assert len({row["value"] for row in logged if row["role"] == "net_mw"}) > 5
    covered = {w.at.address + n for w in r.devices.writes for n in range(len(w.data) // 2)}
    assert covered <= OUTPUTS
