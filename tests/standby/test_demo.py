"""`rlc-sim demo --standby` as a user starts it."""

import shutil
import sys

import pytest
from click.testing import CliRunner

from simulators.cli import main
from tests.end_to_end.test_demo import demo, read_to
from tests.rig import rows


@pytest.mark.skipif(sys.platform == "win32" or not shutil.which("etcd"), reason="needs etcd")
def test_it_kills_the_active_node_and_the_other_one_writes(tmp_path):
    with demo(tmp_path, "--standby") as process:
        node = read_to(process.stdout, "took over within").splitlines()[-1][0]
        read_to(process.stdout, "holds HDL")
    (log,) = tmp_path.glob(f"demo-pair-*/{node}/audit.db")
    assert rows(log, "SELECT 1 FROM writes WHERE role = 'hdl' AND outcome = 'ok'")
    assert str(log) in process.ending


def test_without_etcd_it_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(main, ["demo", "--standby"], catch_exceptions=False)
    assert result.exit_code == 2 and "apt install etcd-server" in result.stderr
    assert not list(tmp_path.iterdir())
