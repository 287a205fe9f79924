"""Slow, greedy and broken clients."""

import asyncio
import logging
from contextlib import suppress
from time import monotonic, thread_time

import pytest

from gateway.web import connection, server, throttle
from gateway.web.context import Context
from tests.rig import until
from tests.web.site import connect, get, request, site, web_map


@pytest.fixture(autouse=True)
def no_error_is_logged(caplog):
    yield
    assert [r for r in caplog.get_records("call") if r.levelno >= logging.ERROR] == []


async def rest_of(reader, writer):
    """Returns only when the gateway ends the connection."""
    received = b""
    with suppress(ConnectionError):
        received = await asyncio.wait_for(reader.read(), 20)
    writer.close()
    return received


async def test_work_gets_only_its_share_however_many_want_it(monkeypatch):
    monkeypatch.setattr(throttle, "_BURST_S", 0.0)
    shared, began = throttle.Throttle(), monotonic()

    async def work():
        for _ in range(5):
            await shared.turn()
            until_s = thread_time() + 0.002
            while thread_time() < until_s:
                pass

    async def metered():
        await shared.metered(work())

    await asyncio.gather(*(metered() for _ in range(8)))
    await shared.turn()
    assert 0.08 <= shared.spent_s <= throttle.SHARE * (monotonic() - began)


async def test_a_short_request_does_not_wait_for_every_long_one():
    shared, served = throttle.Throttle(), []

    async def take(turn):
        await turn()
        served.append(turn)

    await asyncio.gather(*map(take, [shared.long_turn] * 10 + [shared.turn]))
    assert served.index(shared.turn) == 1


async def test_many_who_ask_at_once_share_one_answer(tmp_path):
    made = []

    async def make():
        made.append(await asyncio.sleep(0))
        return len(made)

    async with site(web_map(tmp_path)) as r:
        context = Context(r.gateway, throttle.Throttle())
        snapshot = await r.gateway.snapshot()
        asking = (context.cached(snapshot, "a", make, 60) for _ in range(5))
        assert await asyncio.gather(*asking) == [1] * 5


async def test_limits_flow_among_greedy_clients_and_none_holds_up_the_stop(tmp_path):
    async with site(web_map(tmp_path, 3)) as r:
        greedy = [await connect(r) for _ in range(20)]
        for _, writer in greedy:
            writer.write(request("/api/points") * 500)
        greedy.append(await connect(r))
        greedy[-1][1].write(b"GET / HTT")
        for mw in (150.0, 160.0, 170.0):
            r.registers.set("U1", "net_mw", mw)
            await until(lambda mw=mw: r.registers.get("U1", "hdl") == mw + 35)
    answers = [(await rest_of(*pair)).count(b"200 OK") for pair in greedy]
    assert 0 < max(answers) < 500


async def test_a_client_that_dawdles_babbles_or_does_not_read_is_cut_off(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "IDLE_TIMEOUT_S", 0.3)
    monkeypatch.setattr(throttle, "SHARE", 1.0)
    lost, connection_lost = [], connection.Connection.connection_lost
    monkeypatch.setattr(
        connection.Connection, "connection_lost", lambda c, e: lost.append(connection_lost(c, e))
    )
    sent = [
        b"",
        b"GET / HTTP/1.1\r\nHost: loc",
        b"\x16\x03\x01 not HTTP\r\n\r\n",
        b"GET /" + b"a" * 200_000,
        request("/openapi.json") * 1_000,
    ]
    async with site(web_map(tmp_path)) as r:
        connections = [await connect(r) for _ in sent]
        for (_, writer), data in zip(connections, sent, strict=True):
            writer.write(data)
        await until(lambda: len(lost) == len(sent))
        answers = [await rest_of(*pair) for pair in connections]
    assert [answer[:12] for answer in answers[:3]] == [b"", b"", b"HTTP/1.1 400"]
    assert answers[4].count(b"200 OK") < 1_000


async def test_connections_are_capped_and_a_place_is_freed(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "MAX_OF_ONE_ADDRESS", 3)
    async with site(web_map(tmp_path)) as r:
        held = [await connect(r) for _ in range(3)]
        assert await rest_of(*await connect(r)) == b""
        await until(lambda: r.rows("SELECT 1 FROM events WHERE detail LIKE '%too many conn%'"))
        for reader, writer in held:
            writer.write(b"GET /healthz HTTP/1.0\r\nHost: localhost\r\n\r\n")
            assert (await rest_of(reader, writer)).startswith(b"HTTP/1.1 200")
        assert (await get(r, "/healthz"))["ok"]
