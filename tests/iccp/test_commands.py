"""A map with a peer, as `check` and `probe` see it."""

import asyncio
import csv
import io

import pytest
from hat.drivers import mms

from tests.iccp.hat_peer import bits, discrete_q, name, plain
from tests.iccp.site import ICCP, POINTS, at, ercot, write_map
from tests.rig import edit


def table(result, *columns):
    return [tuple(row[c] for c in columns) for row in csv.DictReader(io.StringIO(result.stdout))]


def test_check_prints_a_bilateral_table_for_the_other_side(tmp_path, cli):
    path = write_map(tmp_path, at(10102) + 'on_change = true\ninterval_s = 60\npsel = "00 0A"')
    text = cli("check", path, "--peer", "ERCOT").stdout
    assert text in cli("check", path).stdout
    for words in (
        "Bilateral table BLT1",
        "AP title 1.1.2, AE qualifier 2, TSEL 0001, SSEL 0001, PSEL 00000001, domain QSE1",
        "PSEL 000a, domain ERCOT",
        "calls 127.0.0.1:10102",
        "integrity report every 60 s",
        "Status codes: 1=ON.",
    ):
        assert words in text
    result = cli("check", path, "--peer", "ercot", "--format", "csv")
    assert table(result, "served_by", "scope", "name", "type") == [
        ("gateway", "QSE1", "HDL_U1", "RealQ"),
        ("gateway", "QSE1", "LOW", "RealQTimeTag"),
        ("ercot", "ERCOT", "RST_U1", "DiscreteQ"),
        ("ercot", "ERCOT", "MW_U1", "RealQ"),
    ]


def test_the_csv_of_check_is_a_point_list_that_means_the_same(tmp_path, cli):
    path = write_map(tmp_path, 'scope = "VCC"', points=POINTS + "U1,regup,ercot,,realq,,-1\n")
    first = cli("check", path, "--format", "csv").stdout
    (tmp_path / "points.csv").write_text(first)
    assert cli("check", path, "--format", "csv").stdout == first
    assert "regup of U1 = number * -1" in cli("check", path, "--peer", "ercot").stdout
    assert (
        table(cli("check", path, "--peer", "ercot", "--format", "csv"), "scope") == [("VCC",)] * 5
    )


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("map.toml", ICCP, "", "the map has no [iccp] table"),
        ("map.toml", 'listen = "127.0.0.1:0"', "", "give its host, or [iccp] listen"),
        ("map.toml", "127.0.0.1:0", "0.0.0.0:102", "needs allow"),
        ("map.toml", "listen =", "lisen =", "did you mean 'listen'"),
        ("map.toml", '"1.1.1"', '"ERCOT"', "is not an object identifier"),
        ("map.toml", '"BLT1"', '"BLT1"\ntsel = "1"', "octets in hex"),
        ("map.toml", '"BLT1"', '"BLT1"\nunit = 1', "unknown key 'unit'"),
        ("map.toml", '"BLT1"', '"BLT1"\nbackup_port = 1', "backup_port needs host"),
        ("map.toml", 'local_domain = "QSE1"', "", "hdl needs a local_domain"),
        ("points.csv", "LOW", "HDL_U1", "QSE1/HDL_U1 is already served at points.csv:4"),
        ("points.csv", "LOW", "40001", "is not an ICCP name"),
        ("points.csv", "LOW", "Bilateral_Table_ID", "one of TASE.2's own names"),
        ("points.csv", "RealQTimeTag", "float32", "ICCP type 'float32'; expected Real, Discrete"),
        ("map.toml", 'remote_domain = "ERCOT"', "", "to send it to the peer, write send:net_mw"),
        ("points.csv", "type,", "order,", "order is not for an ICCP point"),
        ("points.csv", "net_mw,ercot,", "net_mw,ercot,RST_U1", "has another type"),
    ],
)
def test_a_fault_in_the_map_is_named(tmp_path, cli, file, old, new, cause):
    path = write_map(tmp_path)
    edit(tmp_path / file, old, new)
    result = cli("check", path)
    assert result.exit_code == 2
    assert cause in result.output


def test_a_misspelt_peer_is_the_rows_only_fault(tmp_path, cli):
    modbus = '[devices.rtu]\nhost = "127.0.0.1"\n'
    path = write_map(tmp_path, points=POINTS.replace("ldl,ercot", "ldl,erct"), iccp=ICCP + modbus)
    (fault,) = cli("check", path).stderr.splitlines()
    assert "did you mean 'ercot'" in fault


@pytest.mark.parametrize(
    ("old", "new"), [('"BLT1"', '"BLT1"\nbackup_port = 1'), ('"iccp"', '"icp"'), ('"1.1.1"', '"x"')]
)
def test_a_refused_peers_rows_are_not_taken_for_modbus_rows(tmp_path, cli, old, new):
    path = write_map(tmp_path, iccp=ICCP + '[devices.rtu]\nhost = "127.0.0.1"\n')
    result = cli("check", edit(path, old, new))
    assert result.exit_code == 2
    assert "points.csv" not in result.stderr


def test_a_status_that_is_sent_in_our_own_numbering_is_warned_of(tmp_path, cli):
    path = write_map(tmp_path, points=POINTS + "U1,send:status,ercot,ST,\n")
    assert "is sent by our own" not in cli("check", path).stderr
    assert "is sent by our own" in cli("check", edit(path, "[status_codes]\nON = 1\n", "")).stderr


async def test_probe_reads_a_peer_and_changes_nothing_there(tmp_path, cli):
    peer = ercot()
    async with peer.listening() as port:
        path = write_map(tmp_path, at(port), points=POINTS + "U1,regup,ercot,,\n")
        result = await asyncio.to_thread(cli, "probe", path, "--format", "csv")
    assert table(result, "address", "value", "validity", "cause") == [
        ("ERCOT/RST_U1", "ON", "VALID", ""),
        ("ERCOT/MW_U1", "200.0", "VALID", ""),
        ("ERCOT/REGUP_U1", "", "NOTVALID", "the peer says of ERCOT/REGUP_U1: no such object"),
    ]
    assert {type(request) for request in peer.requests} == {mms.IdentifyRequest, mms.ReadRequest}
    result = await asyncio.to_thread(cli, "probe", path)
    assert (result.exit_code, "cannot associate" in result.output) == (1, True)


async def test_probe_lists_what_a_peer_offers(tmp_path, cli):
    whole, flags = mms.IntegerTypeDescription(32), ("Flags", mms.BitStringTypeDescription(8))
    types = {
        "ERCOT/RST_U1": mms.StructureTypeDescription([("Value", whole), flags]),
        "ERCOT/BREAKER": mms.StructureTypeDescription([("TimeStamp", whole), flags]),
        "ERCOT/NOTE": mms.VisibleStringTypeDescription(32),
        "TIE": flags[1],
    }
    peer = ercot()
    peer.values |= {"ERCOT/BREAKER": discrete_q(1_700_000_000, 0x80), "TIE": bits(0x60)}
    answer = peer.answer

    def browsable(link, request):
        match request:
            case mms.GetNameListRequest(_, scope, after):
                items = [name(n)[-1] for n in types if name(n)[:-1] == scope]
                rest = items[items.index(after) + 1 :] if after else items
                return mms.GetNameListResponse(rest[:2], len(rest) > 2)
            case mms.GetVariableAccessAttributesRequest(what):
                return mms.GetVariableAccessAttributesResponse(False, types[plain(what)])
        return answer(link, request)

    peer.answer = browsable
    async with peer.listening() as port:
        path = write_map(tmp_path, at(port))
        result = await asyncio.to_thread(cli, "probe", path, "--list", "ercot", "--format", "csv")
    assert table(result, "address", "type", "value", "validity", "mapped_to") == [
        ("RST_U1", "DiscreteQ", "1.0", "VALID", "status of U1"),
        ("BREAKER", "StateQTimeTag", "1.0", "VALID", ""),
        ("TIE", "StateQ", "0.0", "SUSPECT", ""),
    ]
