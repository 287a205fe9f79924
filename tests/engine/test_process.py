"""A real `rlc-gateway run`, and the signals that it gets."""

import asyncio
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from tests.engine.client import connected, frame
from tests.rig import FAST_SCAN, LONG_TIMEOUT, Rig, devices_of, edit, until, write_map

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it has none of these signals")

SERVED = {"points": "U1,hdl,server,0,float32,2\n", "more": '[server]\nlisten = "127.0.0.1:0"'}
READ_HDL = "03 0000 0003"


@asynccontextmanager
async def process(path, *options, stderr=subprocess.PIPE):
    async with devices_of(path) as devices:
        child = await asyncio.create_subprocess_exec(
            sys.executable, "-m", "gateway", "run", path, *options, stderr=stderr
        )
        audit = SimpleNamespace(path=path.with_name("audit.db"))
        r = Rig(devices, SimpleNamespace(gateway=SimpleNamespace(audit=audit)))
        try:
            yield r, child
        finally:
            if child.returncode is None:
                child.kill()
            await child.communicate()


async def server_of(child):
    async for line in child.stderr:
        if found := re.search(rb"Modbus server: (.*):(\d+)", line):
            return found[1].decode(), int(found[2])
    raise AssertionError("the gateway ended")


async def status_of(child):
    _, log = await asyncio.wait_for(child.communicate(), 20)
    assert b"Traceback" not in log and b"error:" not in log
    return child.returncode


async def test_sighup_loads_a_good_map_without_a_flicker_and_refuses_a_bad_one(tmp_path):
    path = write_map(tmp_path, 2, scan=FAST_SCAN, device="timeout_s = 30", **SERVED)
    async with process(path) as (r, child), connected(await server_of(child)) as client:
        await r.reaches(235)
        await r.reaches(235, resource="U2")
        # A mute device must not keep the others' new limits from the server.
        await r.devices.switch("rtu2:mute", on=True)
        edit(path, "regp = 0.75", "regp = 0.25")  # SURAMP becomes 10 - 0.25 * 20 / 5 = 9.
        child.send_signal(signal.SIGHUP)
        async with asyncio.timeout(20):
            while (served := await client.ask(READ_HDL)) == "0306436B00000004":
                await asyncio.sleep(0.002)
        assert served == "0306437500000004"
        await r.reaches(245)

        edit(path, "regp = 0.25", "regp = 25")
        child.send_signal(signal.SIGHUP)
        ((_, cause),) = await until(lambda: r.events("map_refused"))
        assert re.search(r"map\.toml:4.*regp", cause)
        r.registers.set("U1", "net_mw", 201.0)
        await r.reaches(246)
        child.terminate()
        assert await status_of(child) == 0
    assert len(r.events("map_loaded")) == 2
    assert set(r.written(54)) == {"00040004"}
    beats = [w.data for w in r.devices.writes if (w.device, w.at.address) == ("rtu1", 60)]
    assert beats == sorted(beats)


@pytest.mark.parametrize(("name", "fault"), [("SIGTERM", "mute"), ("SIGINT", "busy")])
async def test_a_signal_stops_it_with_status_0_and_nothing_lost(tmp_path, cli, name, fault):
    path = write_map(tmp_path, 5, scan=FAST_SCAN, device="timeout_s = 60\nbusy_retries = 10")
    async with process(path) as (r, child):
        for n in range(1, 6):
            await r.reaches(235, resource=f"U{n}")
        await r.devices.switch(f"all:{fault}", on=True)
        units = r.registers.stations.values()
        await until(lambda: all(sum(unit.faults.values()) for unit in units))
        child.send_signal(signal.Signals[name])
        assert await status_of(child) == 0
    assert r.rows("SELECT kind, detail FROM events")[-1] == {"kind": "stop", "detail": name}
    logged = r.rows("SELECT device, value FROM writes WHERE role = 'heartbeat'")
    beats = {(w.device, int.from_bytes(w.data)) for w in r.devices.writes if w.at.address == 60}
    assert beats <= {tuple(write.values()) for write in logged}
    assert cli("audit", "verify", r.db).exit_code == 0


async def test_after_a_suspension_no_old_value_is_served_and_it_resumes(tmp_path):
    path = write_map(tmp_path, scan="period_s = 0.05\nstale_s = 0.5", **SERVED)
    async with process(path) as (r, child), connected(await server_of(child)) as client:
        await r.reaches(235)
        child.send_signal(signal.SIGSTOP)
        await asyncio.sleep(0.1)
        r.registers.set("U1", "net_mw", 201.0)
        client.writer.write(frame(READ_HDL))
        await asyncio.sleep(0.6)
        child.send_signal(signal.SIGCONT)
        # Busy, NOTVALID, or the new value.
        assert await client.reply() in ("8306", "03067FC000000034", "0306436C00000004")
        await r.reaches(236)
        child.terminate()
        assert await status_of(child) == 0


@pytest.mark.skipif(not shutil.which("unshare"), reason="needs Linux's unshare")
def test_the_clock_that_ages_values_counts_a_suspension():
    """In this time namespace the machine seems to have been suspended for an hour more."""
    script = "import time, gateway.clock; print(gateway.clock.monotonic() - time.monotonic())"
    namespace = ["unshare", "--map-root-user", "--time", "--boottime", "3600", "--fork"]
    if subprocess.run([*namespace, "true"], capture_output=True).returncode:
        pytest.skip("this machine allows no time namespace")
    assert float(subprocess.check_output([*namespace, sys.executable, "-c", script])) > 3_599


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can shrink a pipe")
async def test_a_log_that_nobody_reads_stops_neither_limits_nor_sigterm(tmp_path):
    import fcntl

    unread, stderr = os.pipe()
    os.write(stderr, bytes(fcntl.fcntl(stderr, fcntl.F_SETPIPE_SZ, 4096)))
    async with process(write_map(tmp_path, scan=FAST_SCAN), stderr=stderr) as (r, child):
        await r.reaches(235)
        r.registers.set("U1", "net_mw", 201.0)
        await r.reaches(236)
        child.terminate()
        assert await asyncio.wait_for(child.wait(), 20) == 0
    os.close(unread)
    os.close(stderr)


async def test_no_write_calculates_and_writes_to_no_device(tmp_path):
    path = write_map(tmp_path, scan=FAST_SCAN, device=LONG_TIMEOUT)
    async with process(path, "--no-write") as (r, child):
        await until(r.devices.asked.is_set)
        await until(lambda: r.rows("SELECT 1 FROM summaries"))
        child.terminate()
        assert await status_of(child) == 0
    assert r.rows("SELECT hdl FROM limits") == [{"hdl": 235}]
    assert not r.devices.writes and not r.rows("SELECT 1 FROM writes")


async def test_it_stops_by_itself_after_its_duration(tmp_path):
    async with process(write_map(tmp_path, scan=FAST_SCAN), "--duration", "0.2") as (r, child):
        assert await status_of(child) == 0
    assert len(r.events("stop")) == 1


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ('[server]\nlisten = "127.0.0.1:{port}"', "Address already in use"),
        ('[audit]\npath = "unit.csv/audit.db"', "audit.db"),
        ('[audit]\npath = "unit.csv"', "unit.csv"),
        (
            '[server]\nlisten = "127.0.0.1:0"\ntls = {{ cert = "unit.csv" }}',
            "no usable certificate",
        ),
    ],
)
def test_bad_input_gives_status_2_before_any_device_is_touched(tmp_path, cli, table, cause):
    with socket.create_server(("127.0.0.1", 0)) as device:
        port = device.getsockname()[1]
        path = edit(write_map(tmp_path, more=table.format(port=port)), "20001", str(port))
        points = (tmp_path / "unit.csv").read_bytes()
        result = cli("run", path, "--duration", 5)
        assert (result.exit_code, cause in result.stderr) == (2, True)
        assert (tmp_path / "unit.csv").read_bytes() == points
        device.setblocking(False)
        with pytest.raises(BlockingIOError):
            device.accept()
