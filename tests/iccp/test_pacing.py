"""What keeps a slow peer from being credited with a value, and a greedy one from the processor."""

import asyncio
import socket
import ssl
import sys

import pytest
import trustme

from gateway.iccp import peer
from gateway.iccp.delivery import Delivery
from tests.rig import until


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux says what TCP has acknowledged")
async def test_a_value_is_confirmed_only_once_the_peers_machine_has_it():
    with socket.socket() as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        listener.bind(("127.0.0.1", 0))
        listener.listen()
        loop = asyncio.get_running_loop()
        transport, _ = await loop.create_connection(asyncio.Protocol, *listener.getsockname())
        delivery, outcomes = Delivery(transport), []
        for size in 100, 30_000:
            transport.write(bytes(size))
            delivery.written += size
            delivery.follow([outcomes.append])
            await until(lambda: delivery.follow([]) and outcomes)
        assert transport.get_write_buffer_size() == 0
        delivery.end([])
        transport.abort()
    assert outcomes == ["ok", "unconfirmed"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux says what TCP has acknowledged")
async def test_what_waits_beneath_tls_is_not_confirmed():
    authority = trustme.CA()
    theirs, ours = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context()
    authority.issue_cert("127.0.0.1").configure_cert(theirs)
    authority.configure_trust(ours)
    with socket.socket() as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        listener.bind(("127.0.0.1", 0))
        listener.listen()
        (transport, _), deaf = await asyncio.gather(
            asyncio.get_running_loop().create_connection(
                asyncio.Protocol, *listener.getsockname(), ssl=ours
            ),
            asyncio.to_thread(lambda: theirs.wrap_socket(listener.accept()[0], server_side=True)),
        )
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 65_536)
        delivery, outcomes = Delivery(transport), []
        for size in 30_000, 1_000_000:
            transport.write(bytes(size))
            delivery.written += size
            delivery.follow([outcomes.append])
        delivery.end([])
        transport.abort()
        deaf.close()
    assert outcomes == ["unconfirmed", "unconfirmed"]


async def test_a_greedy_peer_gets_a_quarter_of_the_time(monkeypatch):
    now = [100.0]

    async def sleep(seconds):
        now[0] += seconds

    share = peer.Share()
    with monkeypatch.context() as patch:
        patch.setattr(peer, "monotonic", lambda: now[0])
        patch.setattr(asyncio, "sleep", sleep)
        for _ in range(1000):
            await share.wait()
            now[0] += 0.025
            share.spend(0.025)
    assert now[0] - 100 == pytest.approx(4 * 25, abs=1.5)
