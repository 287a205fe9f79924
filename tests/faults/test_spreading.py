"""One fault stays one fault, and a frail device has a setting that suits it."""

import pytest

from gateway.modbus import reader
from simulators.devices.faults import parse_fault
from tests.rig import FAST_SCAN, LONG_TIMEOUT, TEMPLATE, behind_one_port, rig, until, write_map


def impaired(r):
    return set(r.gateway.engine.image.states[1].impaired)


async def requests_in_a_scan(r):
    """The fewest of a few scans. The gateway must be writing nothing."""
    health, counts = r.unit().health, []
    for _ in range(3):
        scans, requests = health.scans, health.requests
        await r.scans(2)
        counts.append((health.requests - requests) / (health.scans - scans))
    return min(counts)


async def test_a_refused_register_spoils_one_point_and_is_tried_again(tmp_path):
    async with rig(
        write_map(tmp_path, scan=FAST_SCAN, device=LONG_TIMEOUT),
        faults=["rtu1:refuse=11"],
        write=False,
    ) as r:
        await until(lambda: impaired(r) == {"regdown"})
        assert r.input("regdown").judged.cause == "exception 2 (illegal data address)"
        refusals = r.unit().health.errors["exception"]
        scans = r.unit().health.scans
        await r.scans(4)
        assert r.unit().health.errors["exception"] - refusals <= r.unit().health.scans - scans + 1

        await r.devices.switch("rtu1:refuse=11", on=False)
        await until(lambda: not impaired(r))
        await r.scans(2)
        assert await requests_in_a_scan(r) == 1
    assert r.history() == [(200, "VALID")]


@pytest.mark.parametrize("fault", ["no-gaps", "max-read=5", "one-point"])
async def test_a_read_that_is_refused_whole_is_split_unaided(tmp_path, fault):
    path = write_map(tmp_path, scan=FAST_SCAN, device=LONG_TIMEOUT)
    async with rig(path, faults=[f"rtu1:{fault}"]) as r:
        await r.reaches(235)
        refusals = r.unit().health.errors["exception"]
        await r.scans(3)
        assert r.unit().health.errors["exception"] == refusals > 0
    assert r.history() == [(200, "VALID")]


async def test_a_split_is_given_up_once_the_whole_read_works(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "REJOIN_S", 0.1)
    async with rig(write_map(tmp_path, scan=FAST_SCAN), faults=["rtu1:no-gaps"], write=False) as r:
        await until(lambda: not impaired(r))
        await r.devices.switch("rtu1:no-gaps", on=False)
        await r.scans(4)
        assert await requests_in_a_scan(r) == 1


@pytest.mark.parametrize(
    ("fault", "setting"),
    [
        ("no-gaps", "max_gap = 0"),
        ("max-read=5", "max_read = 5"),
        ("one-point", "one_request_per_point = true"),
        ("connect-pause=0.05", "connect_pause_s = 0.25"),
        ("request-pause=0.02", "request_pause_s = 0.03"),
        ("one-connection", ""),
    ],
)
async def test_the_setting_for_a_frail_device_spares_it_every_error(tmp_path, fault, setting):
    path = write_map(tmp_path, scan=FAST_SCAN, device=f"{LONG_TIMEOUT}\n{setting}")
    async with rig(path, faults=[f"rtu1:{fault}"]) as r:
        await r.reaches(235)
        await r.scans(2)
        assert not r.unit().health.errors


async def test_busy_is_asked_again_within_the_scan(tmp_path):
    path = write_map(tmp_path, scan=FAST_SCAN, device=LONG_TIMEOUT)
    async with rig(path, faults=["rtu1:busy,every=2"]) as r:
        await r.reaches(235)
        await r.scans(2)
    assert r.history() == [(200, "VALID")]
    assert {"exception_6"}.isdisjoint(w["outcome"] for w in r.rows("SELECT outcome FROM writes"))


async def test_two_spellings_of_a_host_share_its_one_socket(tmp_path):
    path = behind_one_port(write_map(tmp_path, 2, scan=FAST_SCAN, device=LONG_TIMEOUT))
    path.write_text(path.read_text().replace("127.0.0.1", "localhost", 1))
    async with rig(path, faults=["all:one-connection"]) as r:
        await r.reaches(235, resource="U1")
        await r.reaches(235, resource="U2")
        assert [link.channel.connections for link in r.modbus.links] == [1]


async def test_a_slow_point_is_read_seldom_and_does_not_go_stale_between(tmp_path):
    template = TEMPLATE.replace("quality_address", "quality_address,scan_s")
    template = template.replace("ramp_up,16,float32,", "ramp_up,16,float32,,1.2")
    path = write_map(tmp_path, template=template, scan="period_s = 0.05\nstale_s = 1")
    async with rig(path) as r:
        await r.reaches(235)
        first = r.input("ramp_up").read_at
        r.registers.set("U1", "ramp_up", 12.0)
        await r.reaches(245)
        assert r.input("ramp_up").read_at.monotonic - first.monotonic > 1.1
    assert r.history("ramp_up") == [(10, "VALID"), (12, "VALID")]


async def test_a_slow_point_that_was_refused_does_not_wait_for_its_next_turn(tmp_path):
    template = TEMPLATE.replace("quality_address", "quality_address,scan_s")
    template = template.replace("ramp_up,16,float32,", "ramp_up,16,float32,,600")
    async with rig(write_map(tmp_path, template=template), faults=["rtu1:refuse=16"]) as r:
        await r.reaches(200, "SUSPECT")
        await r.devices.switch("rtu1:refuse=16", on=False)
        await r.reaches(235)


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
async def test_a_silent_unit_backs_off_and_its_neighbours_keep_their_deadline(tmp_path, framing):
    """At a quarter of the real times: a 2 s scan and a 1 s timeout."""
    device = f'timeout_s = 0.25\nframing = "{framing}"'
    path = write_map(tmp_path, 4, scan="period_s = 0.5\nstale_s = 60", device=device)
    async with rig(behind_one_port(path)) as r:
        await r.reaches(235, resource="U4")
        await r.devices.switch("rtu2:mute", on=True)
        healthy, silent = r.unit("rtu1").health, r.unit("rtu2").health
        for mw in (201.0, 202.0, 203.0, 204.0):
            scans, timeouts = healthy.scans, silent.errors.total()
            for resource in ("U1", "U3", "U4"):
                r.registers.set(resource, "net_mw", mw)
            for resource in ("U1", "U3", "U4"):
                await r.reaches(mw + 35, resource=resource)
            # Counted, since the machine may stall. benchmarks/soak.py measures the seconds.
            assert healthy.scans - scans <= 3 and silent.errors.total() - timeouts <= 2
        assert silent.scans < healthy.scans
    assert {validity for _, validity in r.history(resource="U3")} == {"VALID"}


async def test_a_write_that_times_out_puts_that_unit_s_scan_behind_its_neighbours(tmp_path):
    """Otherwise they would wait out two timeouts in a row."""
    path = write_map(tmp_path, 2, scan="period_s = 0.2\nstale_s = 60", device="timeout_s = 0.3")
    async with rig(behind_one_port(path)) as r:
        await r.reaches(235, resource="U2")
        silent, neighbour = r.unit("rtu1"), r.unit("rtu2")
        scanned, order = r.modbus.scanned, []

        def mute_after_its_scan(unit, readings):
            if order or unit is silent:
                order.append(unit)
                r.devices.begin_with([parse_fault("rtu1:mute")])
            scanned(unit, readings)

        r.modbus.scanned = mute_after_its_scan
        await until(lambda: order.count(silent) > 1)
    assert order[:3] == [silent, neighbour, neighbour]
