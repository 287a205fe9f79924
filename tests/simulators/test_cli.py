import json
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from gateway.points.loader import load_map
from simulators.cli import main
from simulators.devices.faults import FAULTS, parse_fault
from simulators.pair import free_ports
from tests.end_to_end.test_demo import demo, read_to
from tests.simulators.bench import EXAMPLES, FLEETS, small_map

PAGE = Path(__file__).parents[2] / "docs" / "simulators.md"


def sim(*args):
    return CliRunner().invoke(main, list(map(str, args)), catch_exceptions=False)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
def test_run_replays_plays_a_fault_and_stops_cleanly(tmp_path):
    (port,) = free_ports(1)
    (tmp_path / "day.csv").write_text("time,resource,status,net_mw\n2026-08-05 10:00,U1,ON,235\n")
    command = [sys.executable, "-m", "simulators", "run", small_map(tmp_path, device=f"{port = }")]
    command += ["--replay", tmp_path / "day.csv", "--fault", "rtu:swapped-words"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("listening on" in line for line in process.stderr)
            with socket.create_connection(("127.0.0.1", port), timeout=5) as client:
                client.sendall(bytes.fromhex("0001 0000 0006 01 03 0000 0003"))
                assert client.recv(99) == bytes.fromhex("0001 0000 0009 01 03 06 0003 0000 436B")
        finally:
            process.send_signal(signal.SIGTERM)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 0


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
def test_the_demo_names_its_iccp_peer(tmp_path):
    with demo(tmp_path, "--rules", "rtcb") as process:
        heading = read_to(process.stdout, "DEMO_STEAM")
    assert re.search(r"ICCP peer: +ercot at 127.0.0.1:\d+", heading)


@pytest.mark.skipif(sys.platform == "win32" or not shutil.which("etcd"), reason="needs etcd")
def test_the_pairs_demo_has_the_rules_asked_for_and_a_command_to_paste(tmp_path):
    (tmp_path / "my logs").mkdir()
    with demo(tmp_path, "--standby", "--rules", "nprr119", "--audit", "my logs/x.db") as process:
        hand_over = shlex.split(read_to(process.stdout, "hand-over").splitlines()[-1])
    assert load_map(tmp_path / hand_over[-1]).rules.edition == "nprr119"


@pytest.mark.parametrize(
    ("device", "options", "message"),
    [
        ('backup_host = "192.0.2.1"', [], "map.toml:5: rtu: 192.0.2.1 is not loopback"),
        ('backup_host = "rtu.invalid"', [], "map.toml:5: rtu: rtu.invalid is not loopback"),
        ("tls = {}", [], "map.toml:5: rtu: uses TLS, so its simulator needs --tls-cert"),
        ("tls = {}", ["--tls-cert", __file__], "is no usable certificate"),
        ("", ["--fault", "rtu2:mute"], "unknown device 'rtu2'"),
        ("", ["--fault", "rtu:lat"], "did you mean 'late'"),
        ("", ["--speed", "nan"], "needs a number above 0"),
        ("", ["--replay", "absent.csv"], "absent.csv"),
        ("", ["--replay", "x", "--scenario", "trip"], "not both"),
        ("[resources.U0]", [], "U0 needs status"),
    ],
)
def test_bad_input_is_status_2(tmp_path, device, options, message):
    result = sim("run", small_map(tmp_path, device=device), "--duration", 0.01, *options)
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_scenario_that_the_map_cannot_show_is_refused(tmp_path):
    result = sim("run", small_map(tmp_path, more='technology = "wind"'), "--scenario", "trip")
    assert result.exit_code == 2
    assert "needs an On-Line thermal unit" in result.stderr


def test_the_page_has_real_faults_and_every_scenario_and_flag():
    page = PAGE.read_text()
    listed = {row["fault"] for row in json.loads(sim("faults", "--format", "json").stdout)}
    shown = [parse_fault(text).name for text in re.findall(r"\| `(\w+:.*)` \|", page)]
    assert shown and listed >= {FAULTS[name].usage(name) for name in shown}
    for row in json.loads(sim("scenarios", "--format", "json").stdout):
        assert f"`{row['scenario']}`" in page
    for command in ("run", "demo"):
        for option in main.get_command(None, command).params:
            assert option.param_type_name == "argument" or f"`{option.opts[0]}" in page


@pytest.mark.parametrize("path", sorted(EXAMPLES.rglob("*.toml")), ids=lambda path: path.stem)
def test_an_example_map_warns_only_of_what_its_user_must_set(path):
    causes = [warning.cause for warning in load_map(path).warnings]
    allowed = () if path.stem in FLEETS else ("placeholder factors", "no [status_codes]")
    assert [cause for cause in causes if not cause.startswith(allowed)] == []
