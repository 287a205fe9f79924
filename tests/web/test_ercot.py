import json
from datetime import datetime

import pytest

from gateway.rules.model import Edition
from gateway.rules.monitor.summary import monitor_of
from gateway.web.ercot import GROUPS, feed_of
from tests.rig import edit
from tests.web.site import get, once, site, web_map


def summary(time, items):
    time_ms = round(datetime.fromisoformat(time).timestamp() * 1000)
    return {"rules": Edition.RTCB, "time_ms": time_ms, "items": items, "validity": "VALID"}


def each(mw):
    return {item: mw for keys in GROUPS.values() for item in keys.values()}


def test_ercots_own_numbers_come_out_as_ercots_own_file(ercot):
    """Its values are laid on our items by position alone, as positive MW."""
    theirs = json.loads((ercot / "capacity_monitor_2026-09-08.json").read_text())
    groups = zip(monitor_of(Edition.RTCB).values(), theirs["data"].values(), strict=True)
    items = {
        item.name: abs(mw)
        for ours, rows in groups
        for item, (_, mw) in zip(ours, rows[1:], strict=False)
    }
    assert len(items) == 60
    feed = feed_of(summary("2026-09-08T00:31:14.6-05:00", items))
    assert json.dumps(feed) == json.dumps({**theirs, "validity": "VALID"})


@pytest.mark.parametrize(
    ("time", "updated", "flag"),
    [
        ("2026-11-01T06:30Z", "2026-11-01 01:30:00-0500", "N"),
        ("2026-11-01T07:30Z", "2026-11-01 01:30:00-0600", "Y"),
    ],
)
def test_the_flag_marks_the_repeated_hour(time, updated, flag):
    feed = feed_of(summary(time, each(2.5)))
    assert (feed["lastUpdated"], feed["dstFlag"]) == (updated, flag)
    assert feed["data"]["systemAvailableCapacityGroup"][1:3] == [
        ("capClrDecreaseBp", -3),
        ("capClrIncreaseBp", 3),
    ]


async def test_the_worked_example_and_then_no_numbers_at_all(tmp_path):
    path = web_map(tmp_path)
    edit(path, "nprr277", "rtcb")
    async with site(path) as r:
        feed = await get(r, "/api/ercot")
        assert (await get(r, "/api/ercot", qse="Q1"))["data"] == feed["data"]
        r.registers.set("U1", "net_mw", None)
        await once(r, "/api/summary", lambda summary: summary["validity"] == "NOTVALID")
        refused = await r.http.get("/api/ercot")
    assert (refused.status_code, refused.json()) == (503, {"detail": "the summary is NOTVALID"})
    assert {tuple(rows[0]) for rows in feed["data"].values()} == {("key", "value")}
    values = dict(row for rows in feed["data"].values() for row in rows[1:])
    assert len(values) == 60 and {type(mw) for mw in values.values()} == {int}
    # 200 MW between 100 and 300, ramping 10 a minute, with Reg-Up 20, Reg-Down 10 and RRS 30.
    assert {key: mw for key, mw in values.items() if mw} == {
        "rrcCapPfrGenEsr": 30, "rrAwdGen": 30, "regUpCap": 20, "regDownCap": 10,
        "regUpUndeployed": 20, "regDownUndeployed": 10, "regUpAwd": 20, "regDownAwd": 10,
        "capWEoIncreaseBp": 100, "capWEoDecreaseBp": -100, "capIncreaseGenBp": 50,
        "capDecreaseGenBp": -50, "prc": 60, "rtReserveOnline": 100, "rtReserveOnOffline": 100,
    }  # fmt: skip
