"""What reaches a device's registers. 235 is 436B 0000, and flags are 04, 14, 24 or 34."""

import pytest

from tests.rig import FAST_SCAN, TEMPLATE, edit, rig, until, write_map

INPUTS = TEMPLATE.partition("hdl")[0]


def outcomes(r, role="hdl"):
    return [w["outcome"] for w in r.rows("SELECT outcome FROM writes WHERE role = ?", role)]


async def test_what_does_not_fit_is_refused_with_an_alarm_and_never_wrapped(tmp_path):
    path = write_map(tmp_path, template=f"{INPUTS}hdl,50,int16,54\n", scan=FAST_SCAN)
    # Without guards, HDL is net MW and 35 more, even below 0.
    async with rig(edit(path, "[factors]", "guards = false\n[factors]")) as r:
        await r.reaches(235)
        r.registers.set("U1", "hsl", 50_000.0)
        r.registers.set("U1", "net_mw", -135.0)
        await r.reaches(-100)
        r.registers.set("U1", "net_mw", 39_965.0)
        await r.reaches(-100, "NOTVALID")
        assert ("U1", "does_not_fit") in r.alarms()
        await r.scans(2)
        beat = r.registers.get(None, "heartbeat")
        await r.scans(3)
        assert r.registers.get(None, "heartbeat") == beat
        assert set(r.written(50)) == {"00EB", "FF9C"}
        r.registers.set("U1", "net_mw", -27.4)
        await r.reaches(8)
        assert ("U1", "does_not_fit") not in r.alarms()
    refused = r.rows("SELECT value FROM writes WHERE outcome = 'does_not_fit'")
    assert refused == [{"value": 40_000}]


@pytest.mark.parametrize("function", [6, 16])
async def test_the_write_function_is_a_setting(tmp_path, function):
    path = write_map(tmp_path, scan=FAST_SCAN, device=f"write_function = {function}")
    async with rig(path, faults=[f"rtu1:only-function={function}"]) as r:
        await until(lambda: r.registers.get(None, "heartbeat"))
        assert r.at_plant() == (235, "VALID")
    assert {write.function for write in r.devices.writes} == {function}


@pytest.mark.parametrize(
    ("fault", "setting", "outcome"),
    [
        ("wrong-echo", "", "bad_echo"),
        ("wrong-echo", 'write_function = 6\nframing = "rtu"', "bad_echo"),
        ("ignore-writes", "read_back = true", "not_applied"),
        ("only-function=6", "", "exception_1"),
        ("read-only", "", "exception_4"),
    ],
)
async def test_a_write_that_fails_is_audited_alarmed_and_made_good(
    tmp_path, fault, setting, outcome
):
    path = write_map(tmp_path, scan=FAST_SCAN, device=setting)
    async with rig(path, faults=[f"rtu1:{fault}"]) as r:
        await until(lambda: ("U1", "write_failed") in r.alarms())
        assert set(outcomes(r)) - {"unconfirmed"} == {outcome}
        assert not r.written(60)
        await r.devices.switch(f"rtu1:{fault}", on=False)
        await until(lambda: r.registers.get(None, "heartbeat") and not r.alarms())
        await r.reaches(235)
    assert "ok" in outcomes(r)


async def test_a_value_that_the_device_refuses_is_flagged_and_spares_its_neighbour(tmp_path):
    async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r:
        await r.reaches(235)
        await r.devices.switch("rtu1:refuse=50", on=True)
        r.registers.set("U1", "net_mw", 201.0)
        await r.reaches(235, "NOTVALID")
        await until(lambda: r.at_plant(role="ldl") == (158.5, "VALID"))
        await r.devices.switch("rtu1:refuse=50", on=False)
        await r.reaches(236)


async def test_no_write_covers_a_register_between_two_outputs(tmp_path):
    template = f"{INPUTS}hdl,50,float32,56\nldl,53,float32,58\n"
    async with rig(write_map(tmp_path, template=template, scan=FAST_SCAN)) as r:
        await until(lambda: r.registers.get(None, "heartbeat"))
    covered = {w.at.address + n for w in r.devices.writes for n in range(len(w.data) // 2)}
    assert covered == {50, 51, 53, 54, 56, 58, 60}


def output_only(folder, scan=FAST_SCAN, device="", more=""):
    """rtu2 has no inputs. It gets U1's HDL with flags, and a heartbeat."""
    points = f"U1,hdl,rtu2,70,float32,72\n,heartbeat,rtu2,73,uint16,\n{more}"
    rtu2 = f'[devices.rtu2]\nhost = "127.0.0.1"\nport = 20002\n{device}'
    return write_map(folder, template=INPUTS, points=points, scan=scan, more=rtu2)


@pytest.mark.parametrize("fault", ["down", "exception=11"])
async def test_after_an_absence_only_the_newest_value_is_sent(tmp_path, fault):
    async with rig(output_only(tmp_path)) as r:
        await r.reaches(235)
        await r.devices.switch(f"rtu2:{fault}", on=True)
        await until(lambda: ("rtu2", "device_down") in r.alarms())
        for mw in (201.0, 202.0, 203.0):
            r.registers.set("U1", "net_mw", mw)
            await until(lambda mw=mw: (mw, "VALID") in r.history())
        await r.scans(3)
        r.devices.writes.clear()
        await r.devices.switch(f"rtu2:{fault}", on=False)
        await r.reaches(238)
        await until(lambda: not r.alarms())
        assert {data[:8] for data in r.written(70)} == {"436E0000"}


async def test_a_device_that_restarts_blank_gets_its_limits_before_its_heartbeat(tmp_path):
    async with rig(output_only(tmp_path, scan="period_s = 0.3\nstale_s = 60")) as r:
        await until(lambda: len(r.written(73)) > 1 and not r.gateway.engine.writes.pending)
        await r.devices.stop("rtu2")
        r.devices.writes.clear()
        await r.devices.start("rtu2")
        await until(lambda: r.written(73))
    first, second = [w for w in r.devices.writes if w.device == "rtu2"][:2]
    # 235 MW and its VALID flags, which have not changed and so share its request.
    assert (first.at.address, first.data.hex(), second.at.address) == (70, "436b00000004", 73)


async def test_a_device_slower_than_its_values_change_still_gets_the_last_of_them(tmp_path):
    others = ("ldl", "hasl", "lasl", "suramp", "sdramp")
    more = "".join(f"U1,{role},rtu2,{80 + 4 * n},float32,\n" for n, role in enumerate(others))
    async with rig(output_only(tmp_path, more=more), faults=["rtu2:late=0.05"]) as r:

        def restless():
            r.registers.set("U1", "net_mw", r.registers.get("U1", "net_mw") + 0.001)
            return len(r.written(73)) > 1

        await until(restless)
        assert r.registers.get("U1", "sdramp") == 8.5
        assert r.written(72)[0] == "0004"
