"""Our end on real sockets, facing implementations that are not ours."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from hat.drivers import mms

from gateway.iccp.indications import TYPES, Indication
from gateway.iccp.mms import Name
from gateway.iccp.peer import Peer
from gateway.iccp.settings import Iccp, IccpDevice
from gateway.iccp.station import Station
from gateway.iccp.table import Value
from tests.iccp.hat_peer import INTERVAL, HatServer, hat_client, plain, real_q, subscribe, variables
from tests.iccp.witnesses import Tap, faults, libiec61850
from tests.rig import until

HDL, SP = Name("QSE1", "HDL"), Name("ERCOT", "SP")
QSE, ERCOT = {"ap_title": "1.1.2", "ae_qualifier": 2}, {"ap_title": "1.1.1", "ae_qualifier": 1}


@asynccontextmanager
async def station(us=QSE, them=ERCOT, domains=("QSE1", "ERCOT"), **device):
    """Its port, and its one peer."""
    local, remote = domains
    settings = IccpDevice(
        **them, local_domain=local, remote_domain=remote, bilateral_table="BLT1", **device
    )
    peer = Peer("peer", settings)
    ours = Station(Iccp(**us, listen="127.0.0.1:0"), lambda: True, lambda *_: None)
    running = asyncio.create_task(ours.run([peer]))
    try:
        yield ours.listener.endpoint.port, peer
        assert not running.done(), running.exception()
    finally:
        running.cancel()
        await ours.close()


def offer(peer, types):
    peer.table.offer(types)
    put(peer, types, 2)


def put(peer, names, value):
    point = Indication(value, 0x04, 1_800_000_000_250, 3)
    peer.table.put(Value(name, peer.table.types[name].encode(point)) for name in names)
    peer.wake()


async def test_libiec61850_browses_subscribes_and_concludes(tmp_path):
    async with station() as (port, peer), Tap(port) as tap:
        offer(peer, {Name("QSE1", name): of for name, of in TYPES.items()})
        async with libiec61850(tap.port, "QSE1") as learnt:
            assert (learnt["vendor"], learnt["domains"]) == ("rlc-gateway", ["QSE1"])
            assert (learnt["TASE2_Version"], learnt["Bilateral_Table_ID"]) == ([2000, 8], "BLT1")
            assert learnt["RealExtended"] == [2, 1_800_000_000, 4, 3]
            assert learnt["StateQTimeTagExtended"] == [[1_800_000_000, 250], 0x84]
            put(peer, [Name("QSE1", "RealQ")], 235.5)
            await until(lambda: learnt["RealQ"] == [235.5, 4])
        await until(lambda: not peer.associations)
    assert faults(tap.dissected(tmp_path), "I") == []


async def test_hats_client_subscribes_and_a_stranger_is_refused(tmp_path):
    async with station() as (port, peer), Tap(port) as tap:
        offer(peer, {HDL: TYPES["RealQ"]})
        async with hat_client(tap.port) as (link, reports):
            await subscribe(link, "QSE1", ["QSE1/HDL"], INTERVAL, interval=1)
            assert plain((await reports.get()).data) == [[2, 4]]
            refused = await link.send_confirmed(
                mms.WriteRequest(variables("QSE1/HDL"), [real_q(0)])
            )
            assert plain(refused.results) == ["OBJECT_ACCESS_DENIED"]
        await until(lambda: not peer.associations)
        with pytest.raises(Exception, match="not of type AC"):
            async with hat_client(tap.port, title=(1, 1, 7)):
                pass
    assert faults(tap.dissected(tmp_path), "I") == []


async def test_we_call_hats_server_and_serve_it_on_the_same_association(tmp_path):
    hat = HatServer({"ERCOT/SP": real_q(210)})
    async with hat.listening() as port, Tap(port) as tap:
        async with station(host="127.0.0.1", port=tap.port) as (_, peer):
            offer(peer, {HDL: TYPES["RealQ"]})
            peer.ask({SP: TYPES["RealQ"], Name("ERCOT", "TYPO"): TYPES["RealQ"]}, 60)
            await until(lambda: peer.subscription and peer.subscription.good_at)
            hat.values["ERCOT/SP"] = real_q(220, 0x20)
            await hat.report()
            await until(lambda: peer.subscription.points[SP] == Indication(220, 0x20))
            answer = await hat.links[0].send_confirmed(mms.ReadRequest(variables("QSE1/HDL")))
            assert plain(answer.results) == [[2, 4]]
        await hat.links[0].wait_closed()
    assert faults(tap.dissected(tmp_path), "O") == []


async def test_two_of_our_ends_subscribe_to_each_other_and_release_in_order(tmp_path):
    many = {Name("QSE1", f"HDL_{n}"): TYPES["RealQTimeTag"] for n in range(100)}
    async with station() as (port, ercot), Tap(port) as tap:
        offer(ercot, many)
        ercot.ask({SP: TYPES["RealQ"]}, 60)
        calling = {"host": "127.0.0.1", "port": tap.port, "on_change": True}
        async with station(ERCOT, QSE, ("ERCOT", "QSE1"), **calling) as (_, qse):
            offer(qse, {SP: TYPES["RealQ"]})
            qse.ask(many, 60)
            await until(
                lambda: all(p.subscription and p.subscription.good_at for p in (qse, ercot))
            )
            assert ercot.subscription.points == {SP: Indication(2, 4)}
            put(ercot, many, 7)
            await until(lambda: {point.value for point in qse.subscription.points.values()} == {7})
        await until(lambda: not ercot.associations)
    frames = tap.dissected(tmp_path)
    assert faults(frames, "IO") == []
    assert ercot.cause.endswith("it was released")
    assert "conclude-RequestPDU" in str(frames)
    # The witness does object to a frame that is wrong.
    tap.conversations[0][:] = [
        (way, data.replace(b"\x87\x05\x08", b"\x87\x7f\x08")) for way, data in tap.conversations[0]
    ]
    assert faults(tap.dissected(tmp_path), "IO")
