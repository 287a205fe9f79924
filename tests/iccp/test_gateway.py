"""ICCP behind the door: a real gateway, its audit log, and a peer on hat-drivers."""

import asyncio
import socket
import ssl
from contextlib import suppress

import pytest
import trustme
from hat.drivers import mms

from gateway.iccp import association, served
from tests.iccp.hat_peer import (
    CHANGE,
    INTERVAL,
    bits,
    hat_client,
    name,
    plain,
    real_q,
    subscribe,
    variables,
)
from tests.iccp.site import ICCP, POINTS, at, ercot, site, write_map
from tests.iccp.witnesses import Tap
from tests.rig import QUICK_SCAN, edit, until

CALCULATED, ENTERED, NOTVALID = 0x04, 0x08, 0x34
# The peer reports only when told to, so these keep its values fresh for the whole of a test.
PATIENT = "interval_s = 600\n"
# U1's telemetry as constants, for a peer that is only a client.
OUTPUTS = "resource,role,device,address,type,deadband,scale\nU1,hdl,ercot,,\n"


def serving(folder, device="", points=OUTPUTS, **options):
    path = write_map(folder, device, points=points, **options)
    return edit(path, "{ hsl", '{ status = "ON", net_mw = 200, hsl')


async def read(link, *names):
    return plain((await link.send_confirmed(mms.ReadRequest(variables(*names)))).results)


async def reads(link, point, expected):
    async with asyncio.timeout(20):
        while await read(link, point) != [expected]:
            await asyncio.sleep(0.01)


async def summaries(s, count):
    """Lets the gateway run until it has logged so many more."""
    sql = "SELECT DISTINCT time_ms FROM summaries"
    target = len(s.rows(sql)) + count
    await until(lambda: len(s.rows(sql)) >= target)


async def test_telemetry_comes_in_and_limits_go_out_on_one_association(tmp_path, cli):
    peer = ercot()
    async with peer.listening() as port, site(write_map(tmp_path, at(port) + PATIENT)) as s:
        link = await until(lambda: peer.links and peer.links[0])
        await reads(link, "QSE1/HDL_U1", [250, CALCULATED])
        peer.values["ERCOT/MW_U1"] = real_q(210, 0x20)
        await peer.report()
        await reads(link, "QSE1/HDL_U1", [260, 0x24])
        # No value is served before its record.
        assert 260 in [value for value, _ in s.writes()]
        assert s.net_mw() == (210, "SUSPECT", "the peer's flags are 0x20")
        assert await read(link, "QSE1/MW_U1") == ["OBJECT_NON_EXISTENT"]
        await until(lambda: s.writes()[-1] == (260, "ok"))
        assert (s.health.up, s.health.endpoint.port, s.alarms()) == (True, port, set())
        assert "ok" not in dict(s.writes("ldl")).values()
    said = cli("audit", "explain", s.db, "--resource", "U1").output
    assert all(words in said for words in ("ERCOT/MW_U1", "QSE1/HDL_U1", "QSE1/LOW"))


async def test_the_peers_source_time_state_and_scale_are_carried_in(tmp_path):
    points = POINTS.replace("net_mw,ercot,,", "net_mw,ercot,KW_{resource},RealQTimeTag,,0.001")
    stamped = [mms.FloatingPointData(2e5), mms.IntegerData(1_700_000_000), bits(0x08)]
    peer = ercot()
    peer.values |= {"ERCOT/KW_U1": mms.StructureData(stamped), "ERCOT/HAS_OFFER_U1": bits(0x80)}
    async with peer.listening() as port:
        path = write_map(tmp_path, at(port) + PATIENT, points=points + "U1,has_offer,ercot,,\n")
        async with site(path) as s:
            await until(lambda: s.net_mw()[0] == 200)
            sample = s.input("net_mw").sample
            assert (sample.source.name, sample.time_ms) == ("ENTERED", 1_700_000_000_000)
            assert s.input("has_offer").judged.value == 1
            peer.values["ERCOT/HAS_OFFER_U1"] = bits(0x00)
            peer.values["ERCOT/RST_U1"] = real_q(1)
            stamped[0] = mms.FloatingPointData(float("nan"))
            await peer.report()
            await until(lambda: s.net_mw() == (None, "NOTVALID", "not a number: nan"))
            assert s.input("has_offer").judged.cause == "its state is between"
            assert s.input("status").judged.cause == "the peer's ERCOT/RST_U1 is not a DiscreteQ"


async def test_signals_come_from_the_peers_domain_and_what_is_sent_goes_to_ours(tmp_path, cli):
    points = "resource,role,device,address,formula\nU1,status,ercot,,\nU1,signal:ct,ercot,MW_U1,\n"
    points += "U1,net_mw,,,ct - 5\nU1,send:net_mw,ercot,NET,\nU1,send:status,ercot,ST,\n"
    peer = ercot()
    async with (
        peer.listening() as port,
        site(write_map(tmp_path, at(port) + PATIENT, points=points)),
    ):
        link = await until(lambda: peer.links and peer.links[0])
        await reads(link, "QSE1/NET", [195, CALCULATED])
        await reads(link, "QSE1/ST", [1, 0])
        entry = "U1", "ct", "105", "--for", "1h", "--reason", "a test"
        await asyncio.to_thread(cli, "enter", tmp_path / "map.toml", *entry)
        await reads(link, "QSE1/NET", [100, ENTERED])


async def test_a_lost_peer_ages_its_values_and_the_backup_restores_them(tmp_path):
    first, backup = ercot(), ercot()
    async with backup.listening() as backup_port, first.listening() as port, Tap(port) as tap:
        device = f"{at(tap.port)}backup_port = {backup_port}\non_change = true\ntimeout_s = 3\n"
        async with site(write_map(tmp_path, device + PATIENT, scan=QUICK_SCAN)) as s:
            await until(lambda: s.net_mw()[1] == "VALID")
            # Steady for longer than stale_s, with no report at all.
            since = s.input("net_mw").read_at.monotonic
            await until(lambda: s.input("net_mw").read_at.monotonic > since + 2.2)
            assert len(s.history()) == 1
            tap.is_cut = True
            await until(lambda: len(s.history()) >= 4 and s.net_mw()[1] == "VALID")
            assert s.history() == [
                (200, "VALID"),
                (200, "SUSPECT"),
                (None, "NOTVALID"),
                (200, "VALID"),
            ]
            assert s.health.endpoint.port == backup_port
            assert [event[0] for event in s.events("device_down")] == ["ercot"]


async def test_another_bilateral_table_is_an_alarm_and_gives_no_value(tmp_path):
    async with ercot(table="OLD").listening() as port, site(write_map(tmp_path, at(port))) as s:
        await until(lambda: ("ercot", "not_subscribed") in s.alarms())
        cause = "the peer's bilateral table is 'OLD', not 'BLT1'"
        await until(lambda: s.net_mw() == (None, "NOTVALID", cause))
        assert (s.health.up, s.health.cause) == (False, cause)


async def test_a_peer_that_calls_us_is_subscribed_to_as_well(tmp_path):
    peer = ercot()
    async with site(write_map(tmp_path, PATIENT)) as s:
        await until(lambda: s.health.cause == "it has not called")
        async with hat_client(s.port, request_cb=peer.answer) as (link, _):
            await reads(link, "QSE1/HDL_U1", [250, CALCULATED])
        await until(lambda: s.net_mw()[1] == "SUSPECT")
        assert s.health.up is False


async def test_the_log_says_whether_the_peer_got_it(tmp_path):
    async with site(serving(tmp_path, "refresh_s = 0.2")) as s:
        await until(lambda: (250, "no_connection") in s.writes())
        async with hat_client(s.port) as (link, _):
            await summaries(s, 3)
            assert (250, "ok") not in s.writes()
            await subscribe(link, "QSE1", ["QSE1/HDL_U1"], INTERVAL, interval=1)
            await until(lambda: (250, "ok") in s.writes())


async def test_a_peer_that_takes_nothing_is_an_alarm_and_leaves_no_write(tmp_path, monkeypatch):
    monkeypatch.setattr(served, "TAKEN_WITHIN_S", 0.1)
    async with site(serving(tmp_path)) as s, hat_client(s.port) as (link, _):
        await read(link, "QSE9/HDL_U1")
        await until(lambda: ("ercot", "not_taken") in s.alarms())
        await reads(link, "QSE1/HDL_U1", [250, CALCULATED])
        await until(lambda: ("ercot", "not_taken") not in s.alarms())
    peer = ercot()
    (folder := tmp_path / "deaf").mkdir()
    async with peer.listening() as port, site(write_map(folder, at(port) + PATIENT)) as s:
        await read(await until(lambda: peer.links and peer.links[0]), "QSE9/HDL_U1")
        sql = "SELECT * FROM events WHERE detail LIKE 'not_taken:%asked for _QSE9_'"
        await until(lambda: s.rows(sql) and (250, "unconfirmed") in s.writes())
    assert "unconfirmed" not in {outcome for _, outcome in s.writes()}


async def test_no_write_receives_and_serves_no_value(tmp_path):
    peer = ercot()
    async with peer.listening() as port, site(write_map(tmp_path, at(port)), write=False) as s:
        await until(lambda: s.rows("SELECT * FROM limits WHERE hdl = 250"))
        assert await read(peer.links[0], "QSE1/HDL_U1") == [[0, 0x30]]
        assert s.writes() == []


async def test_while_the_gate_is_shut_there_are_no_associations(tmp_path, monkeypatch):
    async with site(serving(tmp_path)) as s:
        async with hat_client(s.port) as (link, _):
            monkeypatch.setattr(s.gateway.gate, "is_open", lambda: False)
            await link.wait_closed()
        with pytest.raises(ConnectionError):
            async with hat_client(s.port):
                pass
        monkeypatch.undo()
        async with hat_client(s.port) as (link, _):
            await reads(link, "QSE1/HDL_U1", [250, CALCULATED])


async def test_a_value_that_does_not_fit_is_notvalid_and_stops_the_heartbeat(tmp_path):
    points = OUTPUTS + ",heartbeat,ercot,BEAT,\nU1,ldl,ercot,,DiscreteQ,,0.4\n"
    async with (
        site(path := serving(tmp_path, points=points)) as s,
        hat_client(s.port) as (link, got),
    ):
        await reads(link, "QSE1/LDL_U1", [375, CALCULATED])
        await subscribe(link, "QSE1", ["QSE1/BEAT"], CHANGE, rbe=True, every=True)
        (one, _), (two, _) = plain((await got.get()).data)[-1], plain((await got.get()).data)[0]
        assert two == one + 1
        edit(tmp_path / "points.csv", "0.4", "1e-9")
        assert await s.gateway.reload(path)
        await until(lambda: ("ercot", "does_not_fit") in s.alarms())
        beat, ldl = await read(link, "QSE1/BEAT", "QSE1/LDL_U1")
        await summaries(s, 2)
        assert (ldl, await read(link, "QSE1/BEAT")) == ([0, NOTVALID], [beat])


async def test_a_reload_keeps_the_association_and_follows_the_new_rows(tmp_path):
    peer = ercot()
    peer.values["ERCOT/MW2"] = real_q(220)
    async with peer.listening() as port, site(path := write_map(tmp_path, at(port) + PATIENT)) as s:
        link = await until(lambda: peer.links and peer.links[0])
        await reads(link, "QSE1/HDL_U1", [250, CALCULATED])
        edit(tmp_path / "points.csv", "net_mw,ercot,,", "net_mw,ercot,MW2,")
        edit(tmp_path / "points.csv", "LOW", "LOWER")
        assert await s.gateway.reload(path)
        await reads(link, "QSE1/HDL_U1", [270, CALCULATED])
        assert await read(link, "QSE1/LOW") == ["OBJECT_NON_EXISTENT"]
        assert (len(peer.links), s.history()) == (1, [(200, "VALID"), (220, "VALID")])
        assert await s.gateway.reload(edit(path, "QSE1", "QSE2"))
        await link.wait_closed()
        await until(lambda: len(peer.links) == 2)
        await reads(peer.links[1], "QSE2/HDL_U1", [270, CALCULATED])


@pytest.mark.parametrize(
    ("iccp", "device", "caller", "cause"),
    [
        ("", "", {"title": (1, 1, 9)}, "no device has AP title 1.1.9, AE qualifier 1"),
        ("", "", {"qualifier": None}, "no device has AP title 1.1.1, AE qualifier none"),
        ("", "", {"remote_ap_title": (1, 1, 3)}, "ercot calls AP title 1.1.3"),
        ("", 'tsel = "0001"', {"local_tsel": 2}, "ercot calls from tsel '0002'"),
        ('ssel = "0001"\n', "", {}, "ercot calls our ssel ''"),
        ('allow = "127.0.0.2/32"\n', "", {}, "not in the allow-list"),
    ],
)
async def test_a_stranger_is_refused_on_record(tmp_path, iccp, device, caller, cause):
    async with site(serving(tmp_path, device, iccp=ICCP + iccp)) as s:
        with pytest.raises(Exception, match=r"not of type AC|^$"):
            async with hat_client(s.port, **caller):
                pass
        ((_, detail),) = await until(lambda: s.events("client_refused"))
        assert cause in detail


async def test_each_peer_sees_only_its_own_rows_and_writes_none(tmp_path):
    other = '[devices.tso]\nprotocol = "iccp"\nap_title = "1.1.5"\nlocal_domain = "QSE1"\n'
    path = serving(
        tmp_path, points=OUTPUTS + "U1,ldl,tso,,\n", more=other + 'bilateral_table = "T"'
    )
    async with site(path) as s, hat_client(s.port, title=(1, 1, 5)) as (link, _):
        await reads(link, "QSE1/LDL_U1", [150, CALCULATED])
        assert await read(link, "QSE1/HDL_U1") == ["OBJECT_NON_EXISTENT"]
        await link.send_confirmed(mms.WriteRequest(variables("QSE1/LDL_U1"), [real_q(0)]))
        events = await until(lambda: s.events("write_refused"))
        assert events == [("tso", "an ICCP write of 'QSE1/LDL_U1'")]


async def test_a_critical_report_without_an_acknowledgement_is_an_alarm(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.iccp.transfer.ACKNOWLEDGE_S", 0)
    async with site(serving(tmp_path)) as s, hat_client(s.port) as (link, _):
        await subscribe(link, "QSE1", ["QSE1/HDL_U1"], INTERVAL, interval=600, critical=True)
        await until(lambda: ("ercot", "not_acknowledged") in s.alarms())
        named = mms.StructureData(
            [mms.UnsignedData(1), *map(mms.VisibleStringData, ("QSE1", "DSTrans1"))]
        )
        ack = mms.InformationReportUnconfirmed(variables("QSE1/Transfer_Report_ACK"), [named])
        await link.send_unconfirmed(ack)
        await until(lambda: not s.alarms())


async def test_a_peer_that_asks_and_does_not_read_is_cut_off(tmp_path, monkeypatch):
    monkeypatch.setattr(association, "MAX_UNREAD_S", 0.3)
    async with site(serving(tmp_path)) as s, Tap(s.port) as tap:
        async with hat_client(tap.port) as (link, _):
            members = variables(*["QSE1/HDL_U1"] * 500)
            await link.send_confirmed(mms.DefineNamedVariableListRequest(name("QSE1/ALL"), members))
            await link.send_confirmed(mms.ReadRequest(name("QSE1/ALL")))
            connect, call, *_, request = (data for way, data in tap.conversations[0] if way == "O")
        await until(lambda: s.health.up is False)
        with socket.socket() as greedy:
            greedy.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            greedy.connect(("127.0.0.1", s.port))
            greedy.sendall(connect + call + request * 200)
            await until(lambda: "does not read" in (s.health.cause or ""))


@pytest.fixture
def tls(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        tmp_path / "us.pem"
    )
    return 'tls = { ca = "ca.pem", cert = "us.pem" }\n'


async def test_a_quiet_peer_under_tls_is_not_taken_for_one_that_does_not_read(
    tmp_path, tls, monkeypatch
):
    monkeypatch.setattr(association, "MAX_UNREAD_S", 0.05)
    context = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    context.load_cert_chain(tmp_path / "us.pem")
    async with (
        site(serving(tmp_path, iccp=ICCP + tls)) as s,
        hat_client(s.port, ssl=context) as (link, _),
    ):
        for _ in range(3):
            await reads(link, "QSE1/HDL_U1", [250, CALCULATED])
            await summaries(s, 2)
        assert s.health.up


async def test_tls_with_certificates_in_both_directions(tmp_path, tls):
    context = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    async with site(serving(tmp_path, iccp=ICCP + tls)) as s:
        with suppress(OSError):
            async with hat_client(s.port, ssl=context):
                pytest.fail("a caller without a certificate was accepted")
        assert "TLS handshake failed" in (await until(lambda: s.events("client_refused")))[0][1]
        context.load_cert_chain(tmp_path / "us.pem")
        async with hat_client(s.port, ssl=context) as (link, _):
            await reads(link, "QSE1/HDL_U1", [250, CALCULATED])
            await until(lambda: s.writes()[-1] == (250, "ok"))
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=tmp_path / "ca.pem")
    context.load_cert_chain(tmp_path / "us.pem")
    context.verify_mode = ssl.CERT_REQUIRED
    async with (
        ercot().listening(ssl=context) as port,
        site(write_map(tmp_path, at(port) + tls)) as s,
    ):
        await until(lambda: s.net_mw()[0] == 200)
