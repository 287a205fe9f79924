"""Whatever becomes of a socket or a device, the gateway comes back unaided."""

import asyncio
import gc
import logging
import socket
import ssl

import psutil
import pytest
import trustme

from gateway.clock import monotonic
from gateway.modbus import channel, link
from gateway.points.loader import load_map
from gateway.service import running
from tests.rig import (
    FAST_SCAN,
    LONG_TIMEOUT,
    SOON_STALE,
    Rig,
    devices_of,
    edit,
    point_at,
    rig,
    until,
    write_map,
)

QUICK = "timeout_s = 0.1"


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
async def test_a_half_open_socket_is_replaced_within_three_scans(tmp_path, framing):
    path = write_map(tmp_path, scan=FAST_SCAN, device=f'timeout_s = 0.2\nframing = "{framing}"')
    async with rig(path) as r:
        await r.reaches(235)
        await r.devices.switch("rtu1:half-open", on=True)
        r.registers.set("U1", "net_mw", 201.0)
        await r.scans(3)
        assert r.unit().health.up
        await r.reaches(236)


async def test_a_socket_that_a_firewall_forgot_costs_one_scan(tmp_path):
    path = write_map(tmp_path, scan="period_s = 0.2\nstale_s = 60", device=QUICK)
    async with rig(path, faults=["rtu1:idle-drop=0.1"], write=False) as r:
        await until(lambda: len(r.history()) >= 3)
    assert r.history()[:3] == [(200, "VALID"), (200, "SUSPECT"), (200, "VALID")]


async def test_a_socket_that_has_long_been_idle_is_not_relied_on(tmp_path, monkeypatch):
    monkeypatch.setattr(channel, "IDLE_S", 0.02)
    path = write_map(tmp_path, scan="period_s = 0.3\nstale_s = 60", device=LONG_TIMEOUT)
    async with rig(path, faults=["rtu1:idle-drop=0.2"], write=False) as r:
        await r.scans(3)
        assert not r.unit().health.errors


async def test_a_socket_that_closes_under_a_request_costs_nothing(tmp_path):
    path = write_map(tmp_path, scan=FAST_SCAN, device=LONG_TIMEOUT)
    async with rig(path, faults=["rtu1:disconnect,every=3"]) as r:
        await until(lambda: (r.registers.get(None, "heartbeat") or 0) > 2)
    assert r.history() == [(200, "VALID")]


async def test_a_device_that_is_absent_or_away_resumes_with_a_line_for_each_change(
    tmp_path, caplog
):
    caplog.set_level(logging.INFO)
    async with rig(write_map(tmp_path, 2, scan=SOON_STALE), faults=["rtu1:down"]) as r:
        await r.reaches(235, resource="U2")
        await r.scans(3)
        assert {("rtu1", "device_down"), ("U1", "no_telemetry")} <= r.alarms()
        await r.devices.start("rtu1")
        await r.reaches(235)
        await r.devices.stop("rtu1")
        await until(lambda: r.history()[-1] == (None, "NOTVALID"))
        await r.devices.start("rtu1")
        await r.reaches(235)
        await until(lambda: not r.alarms())
    lines = [line.partition(":")[0] for line in caplog.messages if line.startswith("rtu1")]
    assert lines == ["rtu1 device down", "rtu1 device up"] * 2
    assert (200, "SUSPECT") in r.history()
    assert "Connection refused" in r.events("device_down")[0][1]


async def test_the_wait_between_tries_grows_with_jitter_and_stays_under_ten_seconds(tmp_path):
    (only,) = link.plan_links(load_map(write_map(tmp_path)).settings.devices, {}, period_s=2)
    unit, longest = only.stations[0], []
    for unit.failures in (2, 3, 4, 1_000_000):
        waits = [only._after_backoff(unit) - monotonic() for _ in range(200)]
        assert max(waits) - min(waits) > 0.5
        longest.append(max(waits))
    assert longest == sorted(longest)
    assert longest[-1] + unit.health.device.timeout_s <= 10


async def test_exceptions_and_disconnects_leave_no_task_socket_or_connection_behind(tmp_path):
    """In small. benchmarks/soak.py has the full numbers, and memory."""
    path = write_map(tmp_path, scan=FAST_SCAN, device="one_request_per_point = true")
    async with rig(path) as r:
        await r.reaches(235)
        before = len(asyncio.all_tasks()), len(psutil.Process().net_connections())
        for fault in ("exception=1", "disconnect,every=7"):
            await r.devices.switch(f"rtu1:{fault}", on=True)
        await until(lambda: r.unit().health.errors["closed"] >= 10)
        assert len(asyncio.all_tasks()) <= before[0] + 1
        assert len(psutil.Process().net_connections()) <= before[1] + 2
        gc.collect()
        assert sum(type(o) is channel.Connection for o in gc.get_objects()) <= 4


@pytest.mark.parametrize("backup", ["", 'backup_host = "localhost"'])
async def test_the_backup_address_takes_over_and_is_kept_through_a_reload(tmp_path, backup):
    path = write_map(tmp_path, scan=FAST_SCAN, device=f"backup_port = 20009\n{backup}")
    async with rig(path) as r:
        await r.reaches(235)
        await r.devices.switch("rtu1:primary-down", on=True)
        r.registers.set("U1", "net_mw", 201.0)
        await r.reaches(236)
        await r.devices.switch("rtu1:primary-down", on=False)
        point_at(path, r.devices)
        assert await r.gateway.reload(path)
        await until(lambda: len(r.events("map_loaded")) == 2 and r.unit().health.up)
        assert r.unit().health.endpoint == r.unit().health.device.backup


@pytest.mark.parametrize("closes", [False, True])
async def test_a_main_address_that_accepts_and_gives_nothing_is_left(tmp_path, closes):
    held = []
    accept = (lambda _, writer: writer.close()) if closes else (lambda *ends: held.append(ends))
    main = await asyncio.start_server(accept, "127.0.0.1", 0)
    path = write_map(tmp_path, scan=FAST_SCAN, device=f"{QUICK}\nconnect_pause_s = 0.05")
    async with devices_of(path) as devices:
        edit(path, "port = ", f"port = {main.sockets[0].getsockname()[1]}\nbackup_port = ")
        async with running(load_map(path)) as service:
            await Rig(devices, service).reaches(235)
    main.close()


async def test_a_name_is_looked_up_again_until_it_resolves(tmp_path, monkeypatch):
    known, getaddrinfo = {}, socket.getaddrinfo

    def resolver(host, *rest):
        if host not in known:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return getaddrinfo(known[host], *rest)

    path = write_map(tmp_path, scan=FAST_SCAN)
    async with devices_of(path) as devices:
        monkeypatch.setattr(socket, "getaddrinfo", resolver)
        async with running(load_map(edit(path, "127.0.0.1", "rtu.invalid"))) as service:
            r = Rig(devices, service)
            assert "Name or service not known" in await until(lambda: r.unit().health.cause)
            known["rtu.invalid"] = "127.0.0.1"
            await r.reaches(235)


def tls_map(folder, host, certified, *, trusted=True, identified=True, more=""):
    """A map, and the context of a device that demands a client certificate."""
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(certified).configure_cert(context)
    authority.configure_trust(context)
    context.verify_mode = ssl.CERT_REQUIRED
    (authority if trusted else trustme.CA()).cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("gateway").private_key_and_cert_chain_pem.write_to_path(folder / "me.pem")
    tls = 'tls = { ca = "ca.pem"' + ', cert = "me.pem"' * identified + more + " }"
    return edit(write_map(folder, scan=FAST_SCAN, device=tls), "127.0.0.1", host), context


@pytest.mark.parametrize(
    ("host", "certified", "more"),
    [
        ("127.0.0.1", "127.0.0.1", ""),
        ("localhost", "localhost", ""),
        ("127.0.0.1", "rtu.invalid", ', server_name = "rtu.invalid"'),
    ],
)
async def test_tls_with_a_client_certificate_works_and_reconnects(tmp_path, host, certified, more):
    path, context = tls_map(tmp_path, host, certified, more=more)
    async with rig(path, tls=context) as r:
        await r.reaches(235)
        await r.devices.stop("rtu1")
        await r.devices.start("rtu1")
        await r.reaches(235)


@pytest.mark.parametrize(
    ("certified", "options", "cause"),
    [
        ("127.0.0.1", {"trusted": False}, "certificate verify failed"),
        ("rtu.invalid", {}, "mismatch"),
        ("127.0.0.1", {"identified": False}, "connection"),
    ],
)
async def test_nothing_is_asked_of_a_device_unless_both_certificates_hold(
    tmp_path, certified, options, cause
):
    path, context = tls_map(tmp_path, "127.0.0.1", certified, **options)
    async with rig(path, tls=context) as r:
        assert cause in await until(lambda: r.unit().health.cause)
    assert not r.devices.asked.is_set()
