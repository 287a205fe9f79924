"""The gateway as a service: its web server's supervision, and systemd."""

import asyncio
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from gateway.cli import systemd
from gateway.engine.gateway import Gateway
from gateway.web.server import WebServer
from simulators.devices.server import Devices
from tests.rig import filled, point_at, rig, rows, until, write_map
from tests.web.site import request, web_map

UNIT = Path(__file__).parents[2] / "deploy" / "rlc-gateway.service"
on_unix = pytest.mark.skipif(sys.platform == "win32", reason="needs Unix sockets and signals")


@pytest.fixture
async def manager(monkeypatch):
    """Stands where systemd does. Await what it gives for the next datagram's lines."""
    with TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as ear:
        ear.bind(f"{folder}/notify")
        ear.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", f"{folder}/notify")
        monkeypatch.setenv("WATCHDOG_USEC", "150000")
        monkeypatch.delenv("WATCHDOG_PID", raising=False)

        async def hear(start=""):
            async with asyncio.timeout(60):
                while True:
                    if (text := await heard.get()).startswith(start):
                        return text.splitlines()

        # Linux may queue as few as ten datagrams, and the gateway drops any that finds no room.
        heard, loop = asyncio.Queue(), asyncio.get_running_loop()
        loop.add_reader(ear, lambda: heard.put_nowait(ear.recv(4096).decode()))
        yield hear
        loop.remove_reader(ear)


async def test_the_web_servers_death_ends_the_gateway_in_good_order(tmp_path, monkeypatch):
    doomed = asyncio.Event()

    async def accept(_server):
        await doomed.wait()
        raise RuntimeError("the listener broke")

    monkeypatch.setattr(WebServer, "_accept", accept)
    with pytest.raises(RuntimeError, match="the listener broke"):
        async with rig(web_map(tmp_path)) as r:
            await until(r.gateway.engine.ready.is_set)
            doomed.set()
            await r.service.wait()
    assert r.rows("SELECT detail FROM events WHERE kind = 'stop'") == [
        {"detail": "the web server failed"}
    ]


def test_without_a_page_the_web_framework_is_not_loaded(tmp_path):
    path = tmp_path / "map.toml"
    constants = 'status = "ON", net_mw = 2, hsl = 3, lsl = 1, ramp_up = 1'
    path.write_text(f'rules = "rtcb"\n[resources.U1]\nconstants = {{ {constants} }}\n')
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "gateway",
        "run",
        path,
        "--duration",
        "0.1",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-500:]
    assert "gateway.engine.engine" in done.stderr and "fastapi" not in done.stderr


@on_unix
async def test_a_life_under_systemd_with_a_client_hanging_on(tmp_path, manager):
    path = web_map(tmp_path)
    async with Devices(filled(path), free_ports=True) as devices:
        point_at(path, devices)
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-m", "gateway", "run", path, stderr=subprocess.PIPE
        )
        try:
            assert await manager() == ["READY=1"]
            assert rows(tmp_path / "audit.db", "SELECT 1 FROM events WHERE kind = 'map_loaded'")
            assert await manager() == ["STATUS=scanning; active alarms: 0", "WATCHDOG=1"]
            await process.stderr.readuntil(b"page: http://127.0.0.1:")
            web_port = int((await process.stderr.readline()).rstrip(b"/\n"))
            reader, writer = await asyncio.open_connection("127.0.0.1", web_port)

            process.send_signal(signal.SIGHUP)
            for _ in range(2):
                await process.stderr.readuntil(b"map loaded")
            writer.write(request("/healthz") + b"GET / HT")
            assert await reader.readline() == b"HTTP/1.1 200 OK\r\n"

            process.send_signal(signal.SIGTERM)
            await manager("STOPPING=1")
            assert (await process.wait(), b"error" in await process.stderr.read()) == (0, False)
            writer.close()
        finally:
            if process.returncode is None:
                process.kill()


@on_unix
async def test_the_watchdog_starves_while_scanning_has_stopped(tmp_path, manager, monkeypatch):
    async with rig(write_map(tmp_path)) as r:
        notifying = asyncio.create_task(systemd.keep_notifying(r.gateway))
        assert "WATCHDOG=1" in await manager("STATUS=scanning")
        with monkeypatch.context() as patch:
            patch.setattr(Gateway, "stall", "no step for 11 s")
            assert await manager("STATUS=stalled") == ["STATUS=stalled: no step for 11 s"]
        assert "WATCHDOG=1" in await manager("STATUS=scanning")
        notifying.cancel()


@pytest.mark.skipif(sys.platform != "linux", reason="abstract sockets are Linux's")
def test_an_abstract_socket_is_reached_and_a_dead_one_does_no_harm(monkeypatch, caplog):
    monkeypatch.setenv("NOTIFY_SOCKET", f"@rlc-gateway-test-{os.getpid()}")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as ear:
        ear.bind(f"\0rlc-gateway-test-{os.getpid()}")
        systemd.notify("READY=1")
        assert ear.recv(100, socket.MSG_DONTWAIT) == b"READY=1"
    systemd.notify("STOPPING=1")
    assert "systemd cannot be notified" in caplog.text


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_accepts_the_unit(tmp_path):
    """It checks that the program exists, so the copy names one that does."""
    copy = tmp_path / UNIT.name
    copy.write_text(UNIT.read_text().replace("/opt/rlc-gateway/bin/rlc-gateway", sys.executable))
    done = subprocess.run(["systemd-analyze", "verify", copy], capture_output=True, text=True)
    assert (done.returncode, UNIT.name in done.stderr) == (0, False), done.stderr
