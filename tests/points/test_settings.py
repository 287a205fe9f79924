"""The map's TOML file."""

import pytest

from gateway.points.loader import load_map
from gateway.points.point import Subject
from gateway.rules import Edition, Kind
from tests.points.maps import CONSTANTS, faults, row, write


def test_defaults(tmp_path):
    point_map = load_map(write(tmp_path))
    settings = point_map.settings
    assert (point_map.rules.edition, point_map.rules.guards) == (Edition.NPRR277, True)
    assert settings.scan.model_dump() == {"period_s": 2, "stale_s": 10, "monitor_s": 10}
    assert (settings.server, settings.web) == (None, None)
    assert settings.audit.path == tmp_path / "audit.db"
    assert (settings.devices["rtu"].endpoint, settings.devices["rtu"].unit) == (
        ("127.0.0.1", 502), 1,
    )  # fmt: skip
    assert point_map.resources["U1"].kind is Kind.GENERATION


def test_listeners_default_to_loopback(tmp_path):
    settings = load_map(write(tmp_path, more="[server]\n[web]\nlisten = 9000")).settings
    assert (settings.server.listen, settings.web.listen) == (
        ("127.0.0.1", 5020), ("127.0.0.1", 9000),
    )  # fmt: skip


def test_a_slow_scan_takes_longer_to_go_stale(tmp_path):
    assert load_map(write(tmp_path, top="scan.period_s = 20")).settings.scan.stale_s == 60


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_map_as_people_type_and_save_it(tmp_path, encoding):
    (tmp_path / "lists").mkdir()
    (tmp_path / "lists" / "a.csv").write_text(row(resource="peña"), encoding="utf-8")
    text = (
        "Rules =\xa0'NPRR 277'\r\npoints = ['lists\\a.csv']\r\n"
        "[Devices.RTU]\r\nHost = ' LocalHost'\r\n"
        f'[resources."PEÑA"]\r\nkind = "Controllable Load"\r\nconstants = {{ {CONSTANTS} }}\r\n'
    )
    (tmp_path / "map.toml").write_bytes(text.encode(encoding))
    point_map = load_map(tmp_path / "map.toml")
    assert point_map.resources["PEÑA"].kind is Kind.CONTROLLABLE_LOAD
    assert [(p.subject.resource, p.device) for p in point_map.points] == [("PEÑA", "RTU")]


def test_constants(tmp_path):
    path = write(
        tmp_path,
        constants='Status = "onreg", net_mw = 200, LPC = 5, ramp_up = 2.5, has_offer = false',
        resource='qse = "Q"',
        more="[qses.Q]\nconstants = { rrs_obligation = 30 }",
    )
    point_map = load_map(path)
    assert point_map.constants["U1"] == {
        "status": "ONREG", "net_mw": 200, "lsl": 5, "ramp_up": 2.5, "has_offer": 0,
    }  # fmt: skip
    assert point_map.constants_of(Subject(qse="Q")) == {"rrs_obligation": 30}


def test_status_codes_replace_the_default_numbering(tmp_path):
    assert load_map(write(tmp_path)).settings.status_codes["ON"] == 3
    path = write(tmp_path, more="[status_codes]\non = 1\nOFF = 0")
    assert load_map(path).settings.status_codes == {"ON": 1, "OFF": 0}


def test_a_report_needs_no_devices_or_points(tmp_path):
    (tmp_path / "map.toml").write_text('rules = "rtcb"\n[resources.U1]\n')
    assert list(load_map(tmp_path / "map.toml", wired=False).resources) == ["U1"]


@pytest.mark.parametrize(
    ("change", "line", "cause"),
    [
        ({"rules": "nprr227"}, 1, "did you mean 'nprr277'?"),
        ({"top": "gaurds = false"}, 3, "unknown key 'gaurds'; did you mean 'guards'?"),
        ({"top": "RULES = 'rtcb'"}, 1, "'RULES' is given twice"),
        ({"top": "scan.period_s = 0.01"}, 3, "greater than or equal to 0.05"),
        ({"top": "scan.stale_s = 2"}, 3, "stale_s must exceed period_s"),
        ({"top": "factors.regp = nan"}, 3, "factors.regp: should be"),
        ({"top": "scan = 2"}, 3, "should be a table"),
        ({"device": "timeout = 1"}, 6, "did you mean 'timeout_s'?"),
        ({"device": "unit = true"}, 6, "should be a number"),
        ({"device": "port = 65536"}, 6, "less than or equal to 65535"),
        ({"device": "backup_host = '127.0.0.256'"}, 6, "not a host name or an IP address"),
        ({"device": "write_function = 15"}, 6, "should be 6 or 16"),
        ({"device": "framing = 'rtu'\nunit = 0"}, 4, "broadcast"),
        ({"device": "tls.key = 'a.pem'"}, 6, "key needs cert"),
        ({"device": "addressing = zero"}, 6, "text needs quotes"),
        ({"device": "timeout_s = 0,5"}, 6, "decimal point"),
        ({"device": "framing = \u201crtu\u201d"}, 6, "straight quotes"),
        ({"top": 'audit.path = "C:\\logs"'}, 3, "forward slashes"),
        ({"resource": "kind = 'storage'"}, 9, "storage exists only under rtcb"),
        ({"resource": "template = 'a.csv'"}, 7, "template needs device"),
        ({"resource": "base_address = 100"}, 7, "there is none"),
        ({"constants": CONSTANTS + ", rampdown = 1"}, 8, "did you mean 'ramp_down'?"),
        ({"constants": CONSTANTS + ", lpc = 1"}, 8, "lpc is given twice"),
        ({"constants": CONSTANTS + ", ramp_down = -1"}, 8, "never negative"),
        ({"constants": CONSTANTS + ", rrs = inf"}, 8, "not a measurement"),
        ({"constants": CONSTANTS + ", rrs = '5'"}, 8, "should be a number"),
        ({"constants": CONSTANTS.replace('"ON"', "3")}, 8, "unknown status 3"),
        ({"constants": "lsl = 1"}, 7, "U1 needs status, net_mw, ramp_up,"),
        ({"more": "[status_codes]\nON = 1\nOFF = 1"}, 10, "ON and OFF both have the code 1"),
        ({"more": "[status_codes]\nONRGE = 1"}, 11, "unknown status 'ONRGE'"),
        ({"more": "[server]\nlisten = '0.0.0.0:5020'"}, 10, "needs allow"),
        ({"more": "[web]\nlisten = '0.0.0.0:8080'"}, 10, "needs a token"),
        ({"more": "[server]\n[web]\nlisten = 5020"}, 12, "listens on 127.0.0.1:5020 too"),
        ({"more": "[qses.Q]"}, 10, "no Resource is in this QSE"),
        ({"more": "[devices.Server]\nhost = '::1'"}, 10, "the gateway's own"),
        ({"more": "[devices.b]\nhost = 'localhost'\nframing = 'rtu'"}, 12, "shares a socket"),
        ({"more": "[devices.b]"}, 10, "'host' is required"),
        ({"more": "[devices.RTU]\nhost = '::1'"}, 4, "differ only in case"),
    ],
)
def test_one_fault_gives_one_message_at_its_line(tmp_path, change, line, cause):
    (fault,) = faults(write(tmp_path, **change))
    assert fault.startswith(f"map.toml:{line}: ")
    assert cause in fault


def test_every_fault_comes_in_one_pass(tmp_path):
    points = (
        "resource,role,device,address,type,scale\n"
        "U1,hsl,rtu,0,flaot32,x\nU2,hdl,rtu,2\nU1,ldl,rtu,4\nU1,hasl,rtu,5\nU1,lasl,bad,0\n"
    )
    path = write(tmp_path, points, top="scan.period = 1", more="[devices.bad]\nport = 0")
    assert faults(path) == [
        "map.toml:3: scan: unknown key 'period'; did you mean 'period_s'?",
        "map.toml:10: devices.bad: 'host' is required",
        "map.toml:11: devices.bad.port: should be greater than or equal to 1, not '0'",
        "points.csv:2: scale: 'x' is not a number",
        "points.csv:2: type: unknown type 'flaot32'; did you mean 'float32'?",
        "points.csv:3: unknown resource 'U2'; expected one of U1",
        "points.csv:5: hasl of U1 overlaps ldl of U1 (points.csv:4) at wire address 5 of rtu",
    ]


def test_a_missing_list_is_one_fault_and_not_also_its_missing_inputs(tmp_path):
    path = write(tmp_path)
    (tmp_path / "points.csv").unlink()
    (fault,) = faults(path)
    assert fault.startswith("map.toml:2: ")
    assert "points.csv: cannot be read" in fault
