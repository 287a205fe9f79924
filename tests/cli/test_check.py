import json
from operator import attrgetter

import pytest

from gateway.points.loader import load_map
from tests.points.maps import HSL, MODICON, write
from tests.simulators.bench import EXAMPLES, FLEETS

POINTS = """resource,role,device,address,type,scale,invalid,bit,quality_address,scan_s,description
U1,hsl,rtu,30001,int16,0.001,-32768,,40009,,"=1+1, or so"
U1,rrs,rtu,40003,REAL,1.2340,,,,60,
U1,has_offer,rtu,40001,,,,3,,,
U1,hdl,rtu,40101,,,,,40105,,
U1,ldl,rtu,40103,,,,,,,
,heartbeat,rtu,00001,,,,,,,
"""


def test_points_have_wire_addresses_and_the_rest_goes_to_stderr(cli, tmp_path):
    result = cli("check", write(tmp_path, POINTS, device=MODICON), "--format", "json")
    assert result.exit_code == 0
    hsl, *_, heartbeat = json.loads(result.stdout)
    assert {key: value for key, value in hsl.items() if value is not None} == {
        "resource": "U1", "role": "hsl", "device": "rtu", "table": "input", "address": 0,
        "addressing": "zero", "type": "int16", "order": "ABCD", "scale": 0.001, "offset": 0,
        "invalid": "0x8000", "quality_table": "holding", "quality_address": 8, "name": "HSL_U1",
        "description": "=1+1, or so",
    }  # fmt: skip
    assert (heartbeat["table"], heartbeat["type"]) == ("coil", "bool")
    warning, summary = result.stderr.splitlines()
    assert "placeholder factors" in warning
    assert summary.endswith("nprr277: 1 Resource, 1 device, 3 inputs, 3 outputs, 1 warning")


def test_the_table_leaves_out_empty_columns(cli, tmp_path):
    headings = cli("check", write(tmp_path)).stdout.split("\n")[0].split()
    assert "address" in headings
    assert "invalid" not in headings


def test_the_csv_loads_as_the_same_points(cli, tmp_path):
    def meanings(path):
        kept = attrgetter("subject", "role", "name", "device", "deadband", "scan_s", "description")
        return [(*kept(p), p.where, p.address.cells) for p in load_map(path).points]

    path = write(tmp_path, POINTS, device=MODICON, resource="qse = 'Q'")
    before = meanings(path)
    (tmp_path / "points.csv").write_text(cli("check", path, "--format", "csv").stdout)
    assert meanings(path) == before


def test_requests(cli, tmp_path):
    path = write(tmp_path, POINTS, device=f"{MODICON}\nunit = 7")
    assert cli("check", path, "--requests", "--format", "csv").stdout.splitlines() == [
        "device,unit,action,function,table,address,count,every_s",
        "rtu,7,read,3,holding,0,9,2.0",
        "rtu,7,read,4,input,0,1,2.0",
        "rtu,7,read,3,holding,2,2,60.0",
        "rtu,7,write,16,holding,100,4,",
        "rtu,7,write,16,holding,104,1,",
        "rtu,7,write,15,coil,0,1,",
    ]


@pytest.mark.parametrize("fleet", FLEETS)
def test_the_example_fleets_give_no_warning(cli, fleet):
    result = cli("check", EXAMPLES / f"{fleet}.toml")
    assert result.exit_code == 0
    assert result.stderr.endswith(" 0 warnings\n")


def test_a_bad_map_gives_status_2_and_a_line_for_each_fault(cli, tmp_path):
    result = cli("check", write(tmp_path, HSL + "U1,hdl,rtu,x", device="prot = 502"))
    assert (result.exit_code, result.stdout) == (2, "")
    first, second = result.stderr.splitlines()
    assert first.endswith("map.toml:6: devices.rtu: unknown key 'prot'; did you mean 'port'?")
    assert "points.csv:3: 'x' is not an address" in second


def test_the_other_files_that_run_needs_are_checked(cli, tmp_path):
    (tmp_path / "events.csv").write_text("event,start\nearthquake,2026-08-05 14:00\n")
    path = write(tmp_path, device="tls.ca = 'absent.pem'", top="deployment.events = 'events.csv'")
    result = cli("check", path)
    assert result.exit_code == 2
    assert "absent.pem: is no usable CA certificate" in result.stderr
    assert "events.csv:2: unknown event 'earthquake'" in result.stderr


@pytest.mark.parametrize(
    ("setting", "cause"),
    [("token_env = 'RLC_UNSET'", "holds no token"), ("token_file = 'absent'", "cannot be read")],
)
def test_a_token_that_is_not_there_is_a_warning(cli, tmp_path, setting, cause):
    result = cli("check", write(tmp_path, more=f"[web]\n{setting}"))
    (warning,) = (line for line in result.stderr.splitlines() if "run will not start" in line)
    assert (result.exit_code, cause in warning) == (0, True)
