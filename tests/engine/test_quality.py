"""From an input's quality to what a plant sees. Flags 04, 14, 24 and 34 are VALID to NOTVALID."""

import struct

from gateway.modbus.address import Register, Table
from gateway.rules.model import Validity
from tests.rig import FAST_SCAN, TEMPLATE, rig, until, write_map

FLAGGED = TEMPLATE.replace("net_mw,2,float32,", "net_mw,2,float32,20")
# 2 MW for HDL, and 50 MW for LDL.
DEADBANDS = (
    TEMPLATE.replace("quality_address", "quality_address,deadband")
    .replace(",54", ",54,2")
    .replace(",55", ",55,50")
)


def to_hdl(r):
    """The writes that carry HDL, its flags or the heartbeat, in order."""
    names = {50: "value", 54: "flags", 60: "beat"}
    writes = [(names.get(w.at.address), w.data.hex()) for w in r.devices.writes]
    return [f"flags {data[2:4]}" if name == "flags" else name for name, data in writes if name]


async def test_the_device_s_flags_carry_through_to_the_plant_and_the_log(tmp_path):
    async with rig(write_map(tmp_path, template=FLAGGED, scan=FAST_SCAN)) as r:
        await r.reaches(235)
        for mw, validity, hdl in [
            (201, "HELD", 236),
            (202, "SUSPECT", 237),
            (203, "NOTVALID", 237),
        ]:
            r.registers.set("U1", "net_mw", mw, Validity[validity])
            await r.reaches(hdl, validity)
    assert r.history() == [(200, "VALID"), (201, "HELD"), (202, "SUSPECT"), (None, "NOTVALID")]
    assert [tuple(row.values()) for row in r.rows("SELECT hdl, validity FROM limits")] == [
        (235, "VALID"), (236, "HELD"), (237, "SUSPECT"), (None, "NOTVALID"),
    ]  # fmt: skip
    assert list(dict.fromkeys(flags[:4] for flags in r.written(54))) == [
        "0004", "0014", "0024", "0034",
    ]  # fmt: skip


async def test_flags_that_are_no_octet_or_cannot_be_read_vouch_for_nothing(tmp_path):
    async with rig(write_map(tmp_path, template=FLAGGED, scan=FAST_SCAN)) as r:
        await r.reaches(235)
        await r.devices.switch("rtu1:refuse=20", on=True)
        await r.reaches(235, "SUSPECT")
        r.registers.stations["rtu1"].memory.write(Register(Table.HOLDING, 20), b"\x01\x00")
        await r.devices.switch("rtu1:refuse=20", on=False)
        await r.reaches(235, "NOTVALID")


async def test_a_notvalid_value_is_never_written_and_the_heartbeat_waits_for_a_good_one(tmp_path):
    async with rig(write_map(tmp_path, scan=FAST_SCAN, device="refresh_s = 0.1")) as r:
        await r.reaches(235)
        r.registers.set("U1", "net_mw", None)
        await r.reaches(235, "NOTVALID")
        assert ("U1", "no_telemetry") in r.alarms()
        await r.scans(2)
        beat = r.registers.get(None, "heartbeat")
        r.devices.writes.clear()
        await until(lambda: len(r.written(54)) > 1)
        assert not r.written(50)
        assert r.registers.get(None, "heartbeat") == beat

        r.registers.set("U1", "net_mw", 201.0)
        await until(lambda: r.registers.get(None, "heartbeat") != beat)
        assert r.at_plant() == (236, "VALID")
        assert to_hdl(r).index("value") < to_hdl(r).index("flags 04")
    alarm = ("U1", "no_telemetry: net MW is NOTVALID")
    assert r.events("alarm_raised").count(alarm) == r.events("alarm_cleared").count(alarm) == 1


async def test_worse_flags_go_before_their_value_and_better_ones_after(tmp_path):
    async with rig(write_map(tmp_path, template=FLAGGED, scan=FAST_SCAN)) as r:
        await r.reaches(235)
        for mw, validity, order in [
            (201, "SUSPECT", ["flags 24", "value"]),
            (202, "VALID", ["value", "flags 04"]),
        ]:
            await r.scans(3)
            r.devices.writes.clear()
            r.registers.set("U1", "net_mw", mw, Validity[validity])
            await r.reaches(mw + 35, validity)
            assert [write for write in to_hdl(r) if write != "beat"][:2] == order


async def test_at_a_start_suspect_flags_do_not_vouch_for_what_an_earlier_run_left(tmp_path):
    path = write_map(tmp_path, template=FLAGGED, scan=FAST_SCAN)
    async with rig(path, faults=["rtu1:flags=SUSPECT"]) as r:
        await r.reaches(235, "SUSPECT")
    assert to_hdl(r)[:2] == ["value", "flags 24"]


async def test_another_input_that_is_notvalid_holds_the_unit_where_it_is(tmp_path):
    async with rig(write_map(tmp_path, scan=FAST_SCAN), faults=["rtu1:no-data,point=hsl"]) as r:
        await r.reaches(200, "SUSPECT")
        assert ("U1", "bad_telemetry") in r.alarms()


async def test_change_counters_count_values_and_qualities_and_not_scans_or_causes(tmp_path):
    async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r:
        await r.reaches(235)
        net_mw = r.input("net_mw")
        (hdl,) = (o for o in r.gateway.engine.outputs.values() if o.point.role == "hdl")
        await r.scans(2)
        assert (net_mw.changes, hdl.changes) == (1, 1)
        r.registers.set("U1", "net_mw", 201.0)
        await r.reaches(236)
        assert (net_mw.changes, hdl.changes, r.input("hsl").changes) == (2, 2, 1)
        for code in (1, 8):
            await r.devices.switch(f"rtu1:exception={code}", on=True)
            await r.devices.switch("rtu1:exception=1", on=code == 1)
            await until(lambda code=code: f"exception {code}" in (net_mw.judged.cause or ""))
        assert (net_mw.changes, hdl.changes) == (3, 3)


async def test_an_output_waits_until_it_has_moved_by_more_than_its_deadband(tmp_path):
    path = write_map(tmp_path, template=DEADBANDS, scan=FAST_SCAN, device="refresh_s = 600")
    async with rig(path) as r:
        await r.reaches(235)
        await r.scans(2)
        for mw in (201.0, 202.0, 202.5):
            r.registers.set("U1", "net_mw", mw)
            await until(lambda mw=mw: r.input("net_mw").judged.value == mw)
        await r.reaches(237.5)
        assert {data[:8] for data in r.written(50)} == {"436B0000", "436D8000"}
        # LDL falls by less than its deadband, and would be left above the new HDL.
        r.registers.set("U1", "hsl", 190.0)
        r.registers.set("U1", "net_mw", 160.0)
        await until(lambda: (r.at_plant()[0], r.at_plant(role="ldl")[0]) == (140, 117.5))


async def test_a_refresh_sends_what_the_deadband_held_back(tmp_path):
    path = write_map(tmp_path, template=DEADBANDS, scan=FAST_SCAN, device="refresh_s = 0.3")
    async with rig(path) as r:
        await r.reaches(235)
        r.registers.set("U1", "net_mw", 200.5)
        await r.reaches(235.5, "VALID")


async def test_a_float_with_its_words_swapped_is_suspect_and_raises_an_alarm(tmp_path):
    async with rig(write_map(tmp_path)) as r:
        await r.reaches(235)
        # 20 MW is 41A0 0000. The other way round it is 2.4e-41, which would pass for 0 MW.
        r.registers.set("U1", "regup", struct.unpack(">f", bytes.fromhex("000041A0"))[0])
        await until(lambda: r.alarms() == {("U1", "tiny_value")})
        await r.reaches(250, "SUSPECT")  # 200 + 5 * 10, with no ramp set aside for Reg-Up.
        r.registers.set("U1", "regup", 0.0)
        await until(lambda: not r.alarms())
    assert r.events("alarm_raised")[0][1].startswith("tiny_value: regup")
