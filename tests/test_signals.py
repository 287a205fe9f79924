"""A signal that comes while a command is still importing."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it has none of these signals")

MAP = """rules = "rtcb"
[resources.U1]
constants = { status = "ON", net_mw = 2, hsl = 3, lsl = 1, ramp_up = 1 }
"""


@contextmanager
def signalled_early(folder, number, command):
    (folder / "map.toml").write_text(MAP)
    words = [sys.executable, "-X", "importtime", "-m", *command.split(), "--duration", "60"]
    with subprocess.Popen(words, cwd=folder, stderr=subprocess.PIPE, text=True) as child:
        assert any(" click" in line for line in child.stderr)
        child.send_signal(number)
        yield child
        assert "Traceback" not in child.stderr.read()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("command", ["gateway run map.toml", "simulators demo"])
def test_a_stop_gives_status_0(tmp_path, command, number):
    with signalled_early(tmp_path, number, command) as child:
        pass
    assert child.returncode == 0


def test_sighup_waits_for_the_gateway(tmp_path):
    with signalled_early(tmp_path, signal.SIGHUP, "gateway run map.toml") as child:
        for _ in range(2):
            assert any("map loaded" in line for line in child.stderr)
        child.terminate()
    assert child.returncode == 0
