"""`rlc-sim demo` as a user starts it."""

import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from urllib.request import ProxyHandler, build_opener

import pytest
from click.testing import CliRunner

from simulators.cli import main
from tests.end_to_end.test_rtcb_summaries import assert_what_holds_for_ercot
from tests.rig import rows

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and a terminal")


@contextmanager
def demo(folder, *options, stop=signal.SIGTERM, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, **streams}
    command = [sys.executable, "-m", "simulators", "demo", "--duration", "120", *options]
    with subprocess.Popen(command, cwd=folder, text=True, **streams) as process:
        try:
            yield process
        finally:
            process.send_signal(stop)
            process.ending = process.stdout.read() if process.stdout else None
    assert process.returncode == 0


def read_to(lines, pattern):
    text = ""
    for line in lines:
        text += line
        if re.search(pattern, line):
            return text
    pytest.fail(f"no {pattern} in:\n{text}")


def test_two_runs_in_one_folder_leave_a_log_and_a_query_that_works(tmp_path):
    for rules, stop in (("nprr119", signal.SIGINT), ("rtcb", signal.SIGTERM)):
        with demo(tmp_path, "--rules", rules, "--audit", "my log.db", stop=stop) as process:
            shown = read_to(process.stdout, r"fleet prc=\d+\.\d VALID")
            page = re.search(r"Page: +(http://127.0.0.1:\d+)", shown)[1]
            with build_opener(ProxyHandler({})).open(f"{page}/api/resources") as reply:
                assert b"DEMO_STEAM" in reply.read()
            port = re.search(r"Modbus server: 127.0.0.1:(\d+)", shown)[1]
            socket.create_connection(("127.0.0.1", int(port))).close()
        assert re.search(r"DEMO_STEAM ON\w* .* hdl=\d+\.\d .* VALID formula", shown)

    db = tmp_path / "my log.db"
    assert rows(db, "SELECT rules, count(DISTINCT resource) AS n FROM limits GROUP BY 1") == [
        {"rules": "nprr119", "n": 9}, {"rules": "rtcb", "n": 10},
    ]  # fmt: skip
    assert rows(db, "SELECT * FROM writes WHERE role = 'hdl' AND outcome = 'ok' LIMIT 1")
    last_run = "SELECT item, mw FROM summaries WHERE time_ms = (SELECT max(time_ms) FROM summaries)"
    assert_what_holds_for_ercot({row["item"]: row["mw"] for row in rows(db, last_run)})
    query = shlex.split(process.ending.splitlines()[-1])
    assert "DEMO_STEAM" in subprocess.check_output(query, cwd=tmp_path, text=True)


def test_the_table_fits_a_terminal_of_80_by_24(tmp_path):
    screen, terminal = os.openpty()
    env = {**os.environ, "TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
    options = ("--rules", "rtcb", "--fault", "steam_rtu:down")
    with (
        os.fdopen(screen, encoding="utf-8") as lines,
        demo(tmp_path, *options, stdout=terminal, stderr=terminal, env=env),
    ):
        os.close(terminal)
        drawn = re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", read_to(lines, r"and \d+ more alarms"))
    frame = drawn[drawn.rindex("10 simulated Resources") :]
    assert re.search(r"DEMO_STEAM +(- +){6}NOTVALID no_telemetry\s", frame)
    assert re.search(r"DEMO_NUCLEAR ON +1000.0 (12\d\d.\d ){4}VALID +formula\s", frame)
    assert re.search(r"PRC \d+\.\d MW SUSPECT", frame)
    assert "steam_rtu device_down" in frame


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--audit", "absent/demo.db"], "folder does not exist"),
        (["--fault", "x:mute"], "device 'x'"),
    ],
)
def test_bad_input_is_status_2_and_leaves_nothing(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(main, ["demo", "--duration", "1", *options], catch_exceptions=False)
    assert (result.exit_code, result.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert message in result.stderr
