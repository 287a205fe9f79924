"""What each role does, with both nodes in the test's own loop and one real etcd member."""

import asyncio
import gc
import json
import socket
import weakref
from contextlib import asynccontextmanager

import pytest

from gateway import clock
from gateway.audit.history import open_history
from gateway.engine.entries import Entry
from gateway.errors import InputError
from gateway.modbus.channel import Channel
from gateway.modbus.connection import ModbusHealth
from gateway.modbus.settings import ModbusDevice
from gateway.points.loader import load_map
from gateway.points.point import Subject
from gateway.service import running
from gateway.standby import alarms, lease, paired
from gateway.standby.digest import map_digest
from gateway.standby.roster import Node, Roster
from gateway.web.trends import trend_of
from simulators.pair import free_ports
from tests.engine import test_scores
from tests.engine.client import connected
from tests.engine.wall import Wall, stepped
from tests.iccp import site as iccp
from tests.iccp.hat_peer import hat_client
from tests.rig import Rig, devices_of, edit, until, write_map

SERVER = '[server]\nlisten = "127.0.0.1:0"\n'
READ_HDL, BUSY = "0300000002", "8306"


def table(urls):
    return f'[standby]\netcd = {json.dumps(urls)}\npair = "p"\n'


@pytest.fixture
def standby(start_etcd, monkeypatch):
    """The `[standby]` table. The lease is long, so that only the test makes it change hands."""
    monkeypatch.setattr(lease, "HOLD_S", 60)
    monkeypatch.setattr(paired, "_STEPPING_S", 60)
    monkeypatch.setattr(lease, "WAIT_S", 0)
    return table(start_etcd(size=1).urls)


def nowhere():
    return table([f"http://127.0.0.1:{free_ports(1)[0]}"])


@asynccontextmanager
async def node(path, name, devices=None, **options):
    own = path.with_name(f"{name}.toml")
    own.write_text(f'{path.read_text()}\n[audit]\npath = "{name}.db"\n')
    async with running(load_map(own), node=name, **options) as service:
        its = Rig(devices, service)
        its.path = own
        await service.gateway.committed()
        yield its


@asynccontextmanager
async def pair(path, monkeypatch, devices=None):
    """a is active, and b stands by."""
    async with node(path, "a", devices) as a:
        await until(lambda: a.gateway.standing.role == "active")
        monkeypatch.setattr(lease, "WAIT_S", 90)
        async with node(path, "b", devices) as b:
            await until(lambda: b.gateway.standing.active_node and a.gateway.standing.standby_node)
            yield a, b


def net_mw_entry(mw):
    now_ms = clock.now_ms()
    return Entry(Subject("U1"), "net_mw", mw, "pat", "meter out", now_ms, now_ms + 3_600_000)


async def test_a_hand_over_moves_the_writes_the_server_and_the_entries(
    standby, tmp_path, monkeypatch, cli
):
    async def command(*words):
        return await asyncio.to_thread(cli, "standby", *words, a.path, "--format", "json")

    def roles(result):
        return [(row["node"], row["role"], row["term"]) for row in json.loads(result.stdout)]

    monkeypatch.setattr("gateway.cli.standby.SILENCE_S", 20)
    path = write_map(tmp_path, 2, points="U1,hdl,server,0,float32,\n", more=SERVER + standby)
    edit(path, "[resources.U2]", "standby_polls = true\n[resources.U2]")
    async with devices_of(path) as devices, pair(path, monkeypatch, devices) as (a, b):
        a.gateway.entries.enter(net_mw_entry(180.0))
        with pytest.raises(InputError, match="this node is the standby"):
            b.gateway.entries.enter(net_mw_entry(100.0))
        await a.reaches(215)  # 180 MW, and 7 MW/min for 5 minutes.
        await until(lambda: [health.up for health in b.gateway.engine.devices] == [None, True])
        assert not (await b.gateway.snapshot()).resources
        assert b.gateway.standing.in_words() == "standby, and a is active"
        term = a.gateway.standing.term
        assert roles(await command("status")) == [("a", "active", term), ("b", "standby", None)]

        assert await b.gateway.reload(edit(b.path, "regp = 0.75", "regp = 0.5"))
        await until(lambda: ("pair", "maps_differ") in a.alarms() & b.alarms())
        refused = await command("hand-over")
        assert refused.exit_code == 1 and "the maps differ" in refused.stderr

        async with connected(a.server) as at_a, connected(b.server) as at_b:
            assert [await c.ask(READ_HDL) for c in (at_a, at_b)] == ["030443570000", BUSY]
            done = await command("hand-over", "--force")
            assert roles(done) == [("a", "standby", None), ("b", "active", b.gateway.standing.term)]
            await b.reaches(220)  # With b's REGP, it is 8 MW/min.
            assert [await c.ask(READ_HDL) for c in (at_a, at_b)] == [BUSY, "0304435C0000"]
        assert {value for value, _ in b.history()} == {180}

        # a knows nothing from its last term: neither that entry, nor a value.
        b.gateway.entries.release(Subject("U1"), "net_mw", "pat", "")
        await b.reaches(240)
        devices.writes.clear()
        b.gateway.stop("asked to")
        await a.reaches(235)
        assert "43570000" not in str(a.written(50))

    # Its trend must not draw the last limit of its first term across the other node's.
    with open_history(tmp_path / "a.db") as history:
        trend = trend_of(history, "limits", {"resource": "U1"}, 60)
    before, after = (row[0] for row in trend["rows"][-2:])
    assert any(before < break_ms < after for break_ms in trend["breaks"])


async def test_a_node_that_is_promoted_again_serves_no_value_of_its_last_term(
    standby, tmp_path, monkeypatch, cli
):
    monkeypatch.setattr("gateway.cli.standby.SILENCE_S", 20)
    scan, points = "period_s = 0.1\nstale_s = 60", "U1,hdl,server,0,float32,\n"
    path = write_map(
        tmp_path, points=points, scan=scan, device="timeout_s = 60", more=SERVER + standby
    )
    async with devices_of(path) as devices, pair(path, monkeypatch, devices) as (a, b):
        await a.reaches(235)
        assert (await asyncio.to_thread(cli, "standby", "hand-over", a.path)).exit_code == 0
        await devices.switch("rtu1:mute", on=True)
        b.gateway.stop("asked to")
        await until(lambda: a.gateway.gate.is_open())
        async with connected(a.server) as client:
            assert await client.ask(READ_HDL) == "03047FC00000"  # NaN


async def test_a_stopped_watchdog_stays_stopped_through_a_take_over(standby, tmp_path, monkeypatch):
    path = write_map(tmp_path, points=",watchdog,rtu1,40,uint16,\n", more=standby)
    async with devices_of(path) as devices:
        await devices.switch("rtu1:frozen", on=True)
        async with pair(path, monkeypatch, devices) as (a, b):
            await until(lambda: ("rtu1", "watchdog_stopped") in a.alarms())
            a.gateway.stop("asked to")
            await until(lambda: ("rtu1", "watchdog_stopped") in b.alarms())
    assert not b.rows("SELECT 1 FROM limits WHERE hdl")


async def test_the_months_tally_goes_on_after_a_take_over(standby, tmp_path, monkeypatch):
    unit = test_scores.Plant(tmp_path, Wall(monkeypatch, "2026-08-05 10:00"))
    path = unit.write_map(standby)
    async with (
        devices_of(path, unit.registers) as devices,
        pair(path, monkeypatch, devices) as (a, b),
    ):
        unit.rig = a
        await stepped(a)
        await unit.interval()  # Like any node that is promoted, a has not seen the ramps begin.
        await unit.interval(net_mw=103.0)
        await unit.interval(net_mw=120.0)
        assert unit.outputs() == (20, 20, 50)
        await unit.set(net_mw=101.0)
        a.gateway.stop("asked to")
        unit.rig = b
        await stepped(b)
        assert unit.outputs() == (20, 20, 50)
        await unit.interval()
        assert unit.outputs() == (None, None, 50)
        await unit.interval()
        assert unit.outputs() == (1, 1, 66.67)


async def test_only_the_active_node_has_associations(standby, tmp_path, monkeypatch, cli):
    async def is_refused(its):
        try:
            async with hat_client(its.gateway.listening["ICCP"].port):
                return False
        except (OSError, EOFError):
            return True

    monkeypatch.setattr("gateway.cli.standby.SILENCE_S", 20)
    ercot = iccp.ercot()
    async with ercot.listening() as port:
        path = iccp.write_map(tmp_path, iccp.at(port), more=standby)
        async with pair(path, monkeypatch) as (a, b):
            for turn, (active, other) in enumerate([(a, b), (b, a), (a, b)]):
                if turn:
                    done = await asyncio.to_thread(cli, "standby", "hand-over", a.path)
                    assert done.exit_code == 0, done.stderr
                await until(lambda turn=turn: len(ercot.links) > turn)
                await until(lambda: [link.is_open for link in ercot.links].count(True) == 1)
                assert len(ercot.links) == turn + 1
                assert await is_refused(other) and not await is_refused(active)
                assert not other.alarms()


async def test_a_late_renewal_shuts_the_gate_and_the_sockets_and_keeps_the_term(
    standby, tmp_path, monkeypatch
):
    monkeypatch.setattr(lease, "GRACE_S", 120)
    path = write_map(tmp_path, points="U1,hdl,server,0,float32,\n", more=SERVER + standby)
    async with (
        devices_of(path) as devices,
        node(path, "a", devices) as a,
        connected(a.server) as client,
    ):
        await a.reaches(235)
        channel, term = a.unit().link.channel, a.gateway.standing.term
        connections = channel.connections
        monkeypatch.setattr(lease, "HOLD_S", -1)
        await until(lambda: channel.connections > connections)
        a.registers.set("U1", "net_mw", 180.0)
        await until(lambda: a.rows("SELECT 1 FROM limits WHERE hdl = 215"))
        await a.scans(3)
        assert a.at_plant() == (235, "VALID") and await client.ask(READ_HDL) == BUSY
        monkeypatch.setattr(lease, "HOLD_S", 60)
        await a.reaches(215)
        assert a.gateway.standing.term == term and not a.events("demoted")


async def test_an_active_node_frees_its_last_map_without_the_collector(
    standby, tmp_path, monkeypatch
):
    path = write_map(tmp_path, points="U1,hdl,server,0,float32,\n", more=SERVER + standby)
    async with devices_of(path) as devices, node(path, "a", devices) as a:
        await a.reaches(235)
        term, engine = a.gateway.standing.term, a.gateway.engine
        parts = engine, engine.image, a.modbus, a.unit(), a.unit().decoder, a.unit().outbox
        old = list(map(weakref.ref, parts))
        del engine, parts
        monkeypatch.setattr(gc, "collect", lambda: pytest.fail("it would stop the keeper"))
        assert await a.gateway.reload(edit(a.path, "regp = 0.75", "regp = 0.5"))
        await a.reaches(240)
        await until(lambda: not any(part() for part in old))
        assert a.gateway.standing.term == term
        monkeypatch.undo()


async def test_without_etcd_only_solo_writes(tmp_path, cli, monkeypatch):
    path = write_map(tmp_path, more=nowhere())
    monkeypatch.setattr(alarms, "SILENCE_S", 0)
    monkeypatch.setattr(alarms, "ALONE_S", 0)
    async with devices_of(path) as devices:
        async with node(path, "a", devices) as a:
            await until(lambda: a.alarms() == {("pair", "no_quorum"), ("pair", "standby_missing")})
            assert not devices.asked.is_set() and not a.gateway.stall
        async with node(path, "a", devices, write=False) as a:
            await until(lambda: a.gateway.engine.ready.is_set())
            assert not devices.writes and a.gateway.standing.node is None
        async with node(path, "a", devices, solo=True) as a:
            await a.reaches(235)
            assert a.alarms() == {("pair", "solo")} and a.events("solo")
    monkeypatch.setattr("gateway.cli.standby._ETCD_S", 0.2)
    status = cli("standby", "status", path)
    assert status.exit_code == 1 and "Connection refused" in status.stderr


async def test_an_entry_released_under_solo_stays_released(standby, tmp_path):
    path = write_map(tmp_path, more=standby)
    async with devices_of(path) as devices:
        async with node(path, "a", devices) as a:
            await a.reaches(235)
            a.gateway.entries.enter(net_mw_entry(180.0))
            await a.reaches(215)
        async with node(path, "a", devices, solo=True) as a:
            a.gateway.entries.release(Subject("U1"), "net_mw", "pat", "")
        async with node(path, "a", devices) as a:
            await until(lambda: a.gateway.standing.term)
            assert not list(a.gateway.entries)


@pytest.mark.parametrize(("resets", "ending"), [(True, ConnectionResetError), (False, EOFError)])
async def test_a_nodes_sockets_close_with_a_reset(resets, ending):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        device = ModbusDevice(host="127.0.0.1", port=listener.getsockname()[1], timeout_s=20)
        channel = Channel(device)
        channel.resets = resets
        await channel._connect(ModbusHealth("rtu1", device))
        channel.close()
        with listener.accept()[0] as far, pytest.raises(ending):
            if not await asyncio.to_thread(far.recv, 1):
                raise EOFError


def test_two_nodes_of_one_name_are_noticed():
    def keys(revision, node):
        return {"node/a": lease.Entry(revision, node.model_dump_json().encode())}

    me = Node(
        name="a", claim="1", term=None, is_ready=True, version="1", map_digest="m", step=0, head=""
    )
    namesake = me.model_copy(update={"claim": "2"})
    left_behind = Roster(keys(5, namesake), Roster(keys(5, namesake)))
    assert alarms.PairAlarms().find(me, left_behind, None) == {}
    running = Roster(keys(6, namesake), Roster(keys(5, me)))
    assert list(alarms.PairAlarms().find(me, running, None)) == ["same_name"]


@pytest.mark.parametrize(
    ("file", "old", "new", "is_same"),
    [
        ("map.toml", "127.0.0.1:0", "127.0.0.1:5020", True),
        ("map.toml", "[resources.U1]", "standby_polls = true\nunit = 1 # a\n[resources.U1]", True),
        ("map.toml", "port = 20001", "port = 20002", False),
        ("map.toml", "regp = 0.75", "regp = 0.7", False),
        ("map.toml", "stale_s = 2.0", "stale_s = 3.0", False),
        ("unit.csv", "hdl,50,float32,54", "hdl,50,float32,56", False),
        ("unit.csv", "hsl,4,float32", "hsl,4,int32", False),
    ],
)
def test_the_digest_has_all_of_a_map_but_what_is_the_nodes_own(tmp_path, file, old, new, is_same):
    (tmp_path / "b").mkdir()
    a, b = (write_map(folder, more=SERVER) for folder in (tmp_path, tmp_path / "b"))
    edit(b.with_name(file), old, new)
    assert (map_digest(load_map(a)) == map_digest(load_map(b))) is is_same


@pytest.mark.parametrize(
    ("words", "more", "message"),
    [
        (("run", "--solo"), "", "has no [standby] table"),
        (("run", "--node", "a"), "", "has no [standby] table"),
        (("run", "--node", "a b"), "", "1 to 63 letters"),
        (("standby", "status"), "", "has no [standby] table"),
        (("check",), table(["http://etcd.example"]), "needs tls with a cert"),
        (("check",), table(["https://127.0.0.1"]) + 'tls = { ca = "no.pem" }', "no.pem"),
    ],
)
def test_bad_input(tmp_path, cli, words, more, message):
    result = cli(*words, write_map(tmp_path, more=more))
    assert result.exit_code == 2 and message in result.stderr
