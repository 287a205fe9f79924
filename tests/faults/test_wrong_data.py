"""Faults that would otherwise end as a believable wrong value."""

from itertools import pairwise

import pytest

from gateway.modbus.address import Register, Table
from tests.rig import EXAMPLE, FAST_SCAN, SOON_STALE, TEMPLATE, edit, rig, until, write_map

# With max_read = 4 the example takes five reads, four of them of one size.
SHORT_READS = "max_read = 4\ntimeout_s = 0.1"
MALFORMED = ["short-reply", "long-reply", "wrong-unit", "wrong-function", "garbage", "cut-short"]
NO_ANSWER = ["late", "disconnect", "exception=10", "exception=11", "duplicate"]
ONE_FRAMING = [
    ("tcp", "wrong-transaction"), ("tcp", "wrong-transaction=0"), ("tcp", "noise"),
    ("tcp", "exception=4"), ("tcp", "exception=5"), ("tcp", "exception=200"), ("rtu", "bad-crc"),
]  # fmt: skip


@pytest.mark.parametrize(
    ("framing", "fault"),
    [*((f, fault) for f in ("tcp", "rtu") for fault in MALFORMED + NO_ANSWER), *ONE_FRAMING],
)
async def test_a_bad_reply_makes_points_suspect_until_a_good_one(tmp_path, framing, fault):
    device = f'{SHORT_READS}\nframing = "{framing}"\nbusy_retries = 0'
    async with rig(write_map(tmp_path, scan=FAST_SCAN, device=device)) as r:
        await r.reaches(235)
        await r.devices.switch(f"rtu1:{fault}", on=True)
        await until(lambda: r.input("net_mw").judged.validity.name == "SUSPECT")
        r.registers.set("U1", "net_mw", 201.0)
        await r.devices.switch(f"rtu1:{fault}", on=False)
        await r.reaches(236)
    assert ((200, "VALID"), (200, "SUSPECT")) in pairwise(r.history())
    assert r.believed() <= {*EXAMPLE.items(), ("net_mw", 201)}


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
async def test_a_reply_in_pieces_is_a_good_one(tmp_path, framing):
    path = write_map(tmp_path, scan=FAST_SCAN, device=f'framing = "{framing}"\ntimeout_s = 10')
    async with rig(path, faults=["rtu1:fragments"]) as r:
        await r.reaches(235)
        assert not r.unit().health.errors


async def test_a_mute_meter_s_value_keeps_its_time_and_ages_and_outputs_follow(tmp_path):
    path = write_map(
        tmp_path, 2, scan="period_s = 0.05\nstale_s = 1", device="timeout_s = 0.1",
        template=TEMPLATE.replace("net_mw,2,float32,\n", ""),
        points="U1,net_mw,rtu2,100,float32,\nU2,net_mw,rtu1,100,float32,\n",
    )  # fmt: skip
    async with rig(path) as r:
        await r.reaches(235)
        await r.devices.switch("rtu2:mute", on=True)
        await r.reaches(235, "SUSPECT")
        read_at = r.input("net_mw").read_at
        r.registers.set("U1", "net_mw", 150.0)
        await r.reaches(235, "NOTVALID")
        assert r.input("net_mw").read_at == read_at
    assert r.history()[-3:] == [(200, "VALID"), (200, "SUSPECT"), (None, "NOTVALID")]
    *_, last = r.rows("SELECT * FROM limits WHERE resource = 'U1'")
    assert (last["hdl"], last["validity"], last["reason"]) == (None, "NOTVALID", "no_telemetry")
    assert last["time_ms"] - read_at.time_ms >= 990


@pytest.mark.parametrize(
    ("columns", "registers"),
    [
        ("float32,,", "7FC00000"), ("float32,,", "7F800000"), ("float32,,", "FF800000"),
        ("int16,0.01,0x8000", "8000"), ("uint16,0.01,0xFFFF", "FFFF"),
        ("int32,0.0000001,0x80000000", "80000000"),
    ],
)  # fmt: skip
async def test_no_data_is_notvalid_though_it_would_scale_to_a_likely_number(
    tmp_path, columns, registers
):
    template = TEMPLATE.replace("quality_address", "quality_address,scale,invalid")
    type, rest = columns.split(",", 1)
    template = template.replace("net_mw,2,float32,", f"net_mw,2,{type},,{rest}")
    async with rig(write_map(tmp_path, template=template, scan=FAST_SCAN)) as r:
        await r.reaches(235)
        r.registers.stations["rtu1"].memory.write(
            Register(Table.HOLDING, 2), bytes.fromhex(registers)
        )
        await r.reaches(235, "NOTVALID")
    assert r.history() == [(200, "VALID"), (None, "NOTVALID")]


async def test_no_value_is_put_together_from_two_requests(tmp_path):
    """63 adjacent floats: a read of 125 registers would end in the middle of the last."""
    roles = ("net_mw", "hsl", "lsl")
    rows = [f"R{i // 3},{roles[i % 3]},rtu1,{1000 + 2 * i},float32,\n" for i in range(63)]
    more = "".join(
        f'[resources.R{n}]\nconstants = {{ status = "ON", ramp_up = 1 }}\n' for n in range(21)
    )
    async with rig(write_map(tmp_path, points="".join(rows), scan=FAST_SCAN, more=more)) as r:
        # The last float is now 42C7 FFFF and now 42C8 0000. Either mixture is 0.5 MW off.
        memory, answer = r.registers.stations["rtu1"].memory, r.devices._answer
        turns = iter(["42C7FFFF", "42C80000", "42C80000", "42C7FFFF", "42C80000"] * 1000)

        def restless(*request):
            memory.write(Register(Table.HOLDING, 1124), bytes.fromhex(next(turns)))
            return answer(*request)

        next(iter(r.devices.listeners.values())).answer = restless
        await until(lambda: r.input("lsl", "R20").changes > 3)
    assert {round(mw, 5) for mw, _ in r.history("lsl", "R20")} == {100, 99.99999}


@pytest.mark.parametrize(
    ("addressing", "address", "wire"),
    [("zero", 40069, 40069), ("one", 40069, 40068), ("modicon", 40069, 68)],
)
async def test_the_declared_notation_decides_which_register_is_read(
    tmp_path, addressing, address, wire
):
    path = write_map(
        tmp_path, template=f"role,address\nnet_mw,{address}\n", scan=SOON_STALE,
        device=f'addressing = "{addressing}"',
        more='constants = { status = "ON", hsl = 300, lsl = 100, ramp_up = 10 }',
    )  # fmt: skip
    edit(path, 'points = "points.csv"\n', "")
    async with rig(path) as r:
        memory = r.registers.stations["rtu1"].memory
        memory.write(Register(Table.HOLDING, wire - 1), bytes.fromhex("4000 436B 0000 4000"))
        await until(lambda: r.input("net_mw").judged.value == 235)
