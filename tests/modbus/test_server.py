"""The gateway's own server, as its clients meet it. 235 is 436B 0000, and 157.5 is 1575 tenths."""

import asyncio
import socket
import ssl
from contextlib import asynccontextmanager, suppress

import pytest
import trustme

from gateway.engine import journal
from tests.engine.client import connected, frame
from tests.rig import FAST_SCAN, edit, point_at, rig, until, write_map

POINTS = """U1,hdl,server,10,float32,12,,
U1,ldl,server,13,int16,,0.1,
U1,hasl,server,14,uint16,,,9999
U1,lasl,server,16,uint16,,,
,heartbeat,server,20,uint16,,,
"""
READ_HDL, HDL = "03 000A 0002", "0304436B0000"
STRANGER = ("127.0.0.2", 0)


@asynccontextmanager
async def serving(folder, settings="", **options):
    more = f'[server]\nlisten = "127.0.0.1:0"\n{settings}'
    path = write_map(folder, points=POINTS, scan=FAST_SCAN, more=more, device="timeout_s = 10")
    edit(folder / "points.csv", "quality_address", "quality_address,scale,invalid")
    async with rig(path, **options) as r:
        if not options:
            await r.reaches(235)
        r.connect = lambda **how: connected(r.server, **how)
        yield r


async def test_it_serves_values_and_flags_and_no_number_for_notvalid(tmp_path):
    async with serving(tmp_path) as r, r.connect() as client:
        await r.scans(3)  # Until its first beat, the heartbeat has no number.
        # The register between two points reads as no number either.
        assert await client.ask("03 000A 0007") == "030E436B00000004062700FAFFFF006E"
        for role in ("net_mw", "hsl", "lsl"):
            r.registers.set("U1", role, None)
        await r.reaches(235, "NOTVALID")
        assert await client.ask("03 000A 0007") == "030E7FC0000000348000270FFFFFFFFF"
        beat = await client.ask("03 0014 0001")
        await r.scans(3)
        assert await client.ask("03 0014 0001") == beat
        for role, mw in (("net_mw", 200), ("hsl", 300), ("lsl", 100)):
            r.registers.set("U1", role, mw)
        await r.reaches(235)
        await r.scans(3)
        assert await client.ask("03 0014 0001") > beat


async def test_before_the_first_reading_everything_is_notvalid(tmp_path):
    async with serving(tmp_path, faults=["rtu1:mute"]) as r, r.connect() as client:
        assert await client.ask("03 000A 0003") == "03067FC000000034"


async def test_it_answers_reads_of_its_points_and_nothing_else(tmp_path):
    refusals = {
        "05 000A FF00": "8501", "06 000A 0001": "8601", "0F 000A 0001 01 01": "8F01",
        "10 000A 0001 02 0001": "9001", "16 000A 0000 0000": "9601",
        "17 000A 0001 000A 0001 02 0001": "9701", "15 00": "9501", "07": "8701", "11": "9101",
        "08 0000 1234": "8801", "2B 0E 01 00": "AB01", "03 0009 0002": "8302", "03": "8303",
        "03 0014 0002": "8302", "04 000A 0002": "8402", "01 000A 0001": "8102",
        "03 000A 0000": "8303", "03 000A 007E": "8303", "03 FFFF 0002": "8302",
    }  # fmt: skip
    async with serving(tmp_path) as r, r.connect() as client:
        assert {pdu: await client.ask(pdu) for pdu in refusals} == refusals
        assert await client.ask(READ_HDL, unit=2) == "830B"
        assert await client.ask(READ_HDL, unit=255) == HDL
    assert r.events("write_refused") == [
        ("127.0.0.1", "function 5 at address 10"),
        ("clients", "6 more within 60 s"),
    ]


async def test_requests_may_come_in_pieces_or_together(tmp_path):
    async with serving(tmp_path) as r, r.connect() as client:
        for byte in frame(READ_HDL):
            client.writer.write(bytes([byte]))
            await asyncio.sleep(0)
        client.writer.write(frame(READ_HDL) * 2)
        assert [await client.reply() for _ in range(3)] == [HDL] * 3


async def test_a_stranger_is_turned_away_and_cannot_fill_the_log(tmp_path, monkeypatch):
    async with serving(tmp_path, 'allow = ["127.0.0.1/32"]') as r:
        for _ in range(30):
            async with r.connect(local_addr=STRANGER) as stranger:
                assert await stranger.ask(READ_HDL) is None
        async with r.connect() as client:
            assert await client.ask(READ_HDL) == HDL
        monkeypatch.setattr(journal, "monotonic", lambda: float("inf"))
        await until(lambda: len(r.events("client_refused")) > 1)
    assert r.events("client_refused") == [
        ("127.0.0.2", "not in the allow-list"),
        ("clients", "29 more within 60 s"),
    ]


async def test_a_new_allow_list_cuts_off_those_it_leaves_out(tmp_path):
    async with (
        serving(tmp_path, 'allow = ["127.0.0.0/30"]') as r,
        r.connect(local_addr=STRANGER) as stranger,
        r.connect() as client,
    ):
        assert await stranger.ask(READ_HDL) == HDL
        point_at(tmp_path / "map.toml", r.devices)
        assert await r.gateway.reload(edit(tmp_path / "map.toml", "0/30", "1/32"))
        assert await stranger.reply() is None
        assert await client.ask(READ_HDL) == HDL


async def test_a_full_server_drops_its_longest_idle_client_for_the_newcomer(tmp_path):
    async with (
        serving(tmp_path, "max_connections = 2") as r,
        r.connect() as first,
        r.connect() as second,
    ):
        assert [await client.ask(READ_HDL) for client in (first, second, first)] == [HDL] * 3
        async with r.connect() as third:
            assert await third.ask(READ_HDL) == HDL
            assert await second.reply() is None
            assert await first.ask(READ_HDL) == HDL
    cause = "all 2 connections are in use, and it idled longest"
    assert r.events("client_refused") == [("127.0.0.1", cause)]


async def test_a_client_that_stalls_in_mid_request_is_cut_off(tmp_path):
    async with serving(tmp_path, "idle_s = 0.3") as r, r.connect() as idle:
        idle.writer.write(frame(READ_HDL)[:8])
        assert await idle.reply() is None


async def test_a_client_that_never_reads_is_cut_off_while_limits_flow(tmp_path):
    async with serving(tmp_path, "idle_s = 0.3") as r:
        loop = asyncio.get_running_loop()
        with socket.socket() as deaf:
            deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            deaf.connect(r.server)
            deaf.setblocking(False)
            r.registers.set("U1", "net_mw", 201.0)
            with suppress(ConnectionError):
                while True:
                    await loop.sock_sendall(deaf, frame("03 000A 000B") * 1000)
                    await asyncio.sleep(0)
        await r.reaches(236)
    assert r.events("client_refused") == [("127.0.0.1", "it does not read its replies")]


@pytest.mark.parametrize(
    "junk", [b"GET / HTTP/1.1\r\n\r\n", bytes(8), bytes.fromhex("0007 0000 FFFF 01 03")]
)
async def test_garbage_ends_that_connection_alone(tmp_path, junk):
    async with serving(tmp_path) as r, r.connect() as client, r.connect() as other:
        other.writer.write(junk)
        assert await other.reply() is None
        assert await client.ask(READ_HDL) == HDL
    assert r.events("client_refused") == [("127.0.0.1", "it does not speak Modbus/TCP")]


async def test_under_tls_only_a_client_with_a_trusted_certificate_is_answered(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    own = authority.issue_cert("127.0.0.1")
    own.private_key_and_cert_chain_pem.write_to_path(tmp_path / "own.pem")

    async def read(issuer):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        authority.configure_trust(context)
        if issuer:
            issuer.issue_cert("ems").configure_cert(context)
        async with r.connect(ssl=context) as client:
            return await client.ask(READ_HDL)

    async with serving(tmp_path, 'tls = { cert = "own.pem", ca = "ca.pem" }') as r:
        assert [await read(issuer) for issuer in (None, trustme.CA())] == [None, None]
        async with r.connect() as plain:
            assert await plain.ask(READ_HDL) is None
        assert await read(authority) == HDL
    first, rest = r.events("client_refused")
    assert "TLS handshake failed" in first[1] and rest[1] == "2 more within 60 s"
