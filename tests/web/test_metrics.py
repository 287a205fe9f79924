import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from gateway.web import metrics
from tests.rig import until
from tests.web.site import once, site, web_map

ROOT = Path(__file__).parents[2]
ALERTS = ROOT / "deploy" / "prometheus-alerts.yml"
needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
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
        await once(r, "/api/plants", lambda plants: plants["confirmed"])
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
    assert [value["rlc_plants", state] for state in ("confirmed", "unconfirmed")] == [1, 1]
    assert set(re.findall(r"rlc_\w+", ALERTS.read_text())) <= {name for name, *_ in value}
    manual = (ROOT / "docs" / "web.md").read_text()
    assert [f.name for f in families if f.name[:4] == "rlc_" and f"`{f.name}" not in manual] == []


@needs_promtool
def test_promtool_accepts_them(scraped):
    done = subprocess.run(
        ["promtool", "check", "metrics"], input=scraped, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


@needs_promtool
def test_each_sample_alert_fires_for_its_fault_and_for_no_other(tmp_path):
    up, a, b = 'up{job="rlc-gateway"}', '{pair="p",instance="a"}', '{pair="p",instance="b"}'
    fast, slow = (f'rlc_write_delay_seconds_bucket{{le="{le}"}}' for le in (1, 5))
    well = {
        up: "1x60", "rlc_healthy": "1x60", f"rlc_active{a}": "1x60", f"rlc_active{b}": "0x60",
        'rlc_plants{state="confirmed"}': "3x60", 'rlc_alarms{priority="low"}': "2x60",
        fast: "0+9x60", slow: "0+9x60", 'rlc_write_delay_seconds_bucket{le="+Inf"}': "0+9x60",
    }  # fmt: skip
    cases = [
        (None, well),
        ("RlcGatewayDown", {up: "1x9 0x50", "rlc_healthy": "1x9 stale"}),
        ("RlcGatewayDown", {}),
        ("RlcGatewayUnhealthy", well | {"rlc_healthy": "0x60"}),
        ("RlcNoActiveNode", well | {f"rlc_active{a}": "1x9 stale"}),
        ("RlcTwoActiveNodes", well | {f"rlc_active{b}": "1x60"}),
        ("RlcPlantsWithoutLimits", well | {'rlc_plants{state="unconfirmed"}': "1x60"}),
        ("RlcHighAlarm", well | {'rlc_alarms{priority="high"}': "1x60"}),
        ("RlcLimitsLate", well | {fast: "0+8x60"}),
    ]
    firing = {"expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "9m"}
    tests = []
    for alert, series in cases:
        expected = [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else []
        tests.append({
            "interval": "10s",
            "input_series": [{"series": name, "values": v} for name, v in series.items()],
            "promql_expr_test": [firing | {"exp_samples": expected}],
        })  # fmt: skip
    path = tmp_path / "tests.yml"
    path.write_text(json.dumps({"rule_files": [str(ALERTS)], "tests": tests}))
    done = subprocess.run(["promtool", "test", "rules", path], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
