import shutil
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from gateway.web import metrics
from tests.rig import until
from tests.web.site import site, web_map

ODD_NAME = 'a "b" \\ c'


@pytest.fixture
async def scraped(tmp_path, monkeypatch):
    """Of two units, one of them dead, and a device with an awkward name, in two slices."""
    monkeypatch.setattr(metrics, "_DEVICES_PER_TURN", 2)
    path = web_map(tmp_path, 2, points=f",frequency,{ODD_NAME},0,float32,\n")
    odd = f"[devices.'{ODD_NAME}']\nhost = '127.0.0.1'\nport = 20003\n"
    path.write_text(path.read_text() + odd)
    async with site(path, faults=["rtu2:down"]) as r:
        await until(lambda: r.gateway.timings.delay.total_s)
        return (await r.http.get("/metrics")).text


def test_the_metrics_say_what_happened_and_the_manual_has_them(scraped):
    families = list(text_string_to_metric_families(scraped))
    value = {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
    assert [value["rlc_device_up", name] for name in ("rtu1", "rtu2", ODD_NAME)] == [1, 0, 1]
    assert value["rlc_device_errors_total", "rtu1"] == 0 < value["rlc_device_errors_total", "rtu2"]
    assert (value["rlc_prc_megawatts",], value["rlc_prc_validity",]) == (60, 2)
    # Nine inputs a unit, and the frequency.
    assert [value["rlc_points", "input", v] for v in ("VALID", "NOTVALID")] == [10, 9]
    assert value["rlc_alarms_by_kind", "device_down"] == value["rlc_healthy",] == 1
    assert value["rlc_write_delay_seconds_bucket", "+Inf"] >= 1
    manual = (Path(__file__).parents[2] / "docs" / "web.md").read_text()
    assert [f.name for f in families if f.name[:4] == "rlc_" and f"`{f.name}" not in manual] == []


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool, from Prometheus")
def test_promtool_accepts_them(scraped):
    done = subprocess.run(
        ["promtool", "check", "metrics"], input=scraped, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout + done.stderr) == (0, "")
