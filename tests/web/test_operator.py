"""What the API tells an operator: causes, what each plant holds, signals, entries and peers."""

from contextlib import AsyncExitStack

from gateway.engine.entries import Entry
from gateway.points.point import Subject
from gateway.rules.model import Validity
from tests.engine import combined_cycle
from tests.iccp import site as iccp
from tests.rig import SOON_STALE, STORAGE, edit, filled, rtcb_map
from tests.web.site import WEB, get, metric, once, serving, site, web_map

OWES = "[qses.Q1.constants]\nregup_obligation = 30\nrrs_obligation = 50\n"


async def causes_become(r, expected):
    """`expected` has each cause as "subject kind", in order, with its consequences."""

    def named(alarm):
        return f"{alarm['subject']} {alarm['kind']}"

    def matches(causes):
        found = [(named(cause), set(map(named, cause["consequences"]))) for cause in causes]
        return found == list(expected.items())

    return await once(r, "/api/causes", matches, sort="-abnormal")


async def plant_becomes(r, state):
    """The value and flags that the first Resource's plant last confirmed, by limit."""
    rows = await once(r, "/api/resources", lambda rows: rows[0]["plant"]["state"] == state)
    return {limit["role"]: limit for limit in rows[0]["plant"]["limits"]}


async def test_a_trip_and_a_lost_rtu_are_two_causes_whatever_follows_from_them(tmp_path):
    async with site(web_map(tmp_path, 2, more=OWES)) as r:
        await r.scans(5)
        r.registers.set("U1", "net_mw", 0.0)
        [trip] = await causes_become(r, {"U1 tripped": {"U1 no_output"}})
        assert trip["priority"] == "high" and trip["detail"].startswith("200 MW lost")
        r.registers.set("U1", "status", "OUT")
        await causes_become(r, {"U1 tripped": {"Q1 obligation_short"}})
        await r.devices.stop("rtu2")
        follow = {"U2 no_telemetry", "fleet left_out", "Q1 obligation_unknown"}
        await causes_become(r, {"U1 tripped": set(), "rtu2 device_down": follow})
        events = [(e["subject"], e["alarm"] or e["kind"]) for e in await get(r, "/api/events")]
    # The two shortfalls have only become unknown, so neither is listed as cleared.
    shortfalls = [("Q1", "obligation_short")] * 2
    assert events[:-2] == [("rtu2", "device_down"), *shortfalls, ("U1", "tripped")]


async def test_an_input_lost_on_a_device_that_answers_is_its_own_cause(tmp_path):
    async with site(web_map(tmp_path, 2), faults=["rtu2:down"]) as r:
        r.registers.set("U1", "net_mw", None)
        causes = await once(r, "/api/causes", lambda causes: len(causes) == 2)
    assert {cause["subject"] for cause in causes} == {"U1", "rtu2"}


async def test_a_lost_charge_is_named_and_is_not_called_0(tmp_path):
    owes = "[qses.Q1.constants]\nrrs_obligation = 10\n"
    path = rtcb_map(tmp_path, 1, STORAGE, "soc,20,float32,\n", more=owes + WEB)
    registers = filled(path)
    registers.set("U1", "soc", 50.0)
    async with site(path, registers=registers) as r:
        [row] = await get(r, "/api/resources")
        # 50 MWh, less five minutes at 200 MW and half an hour of Reg-Up 20 and RRS 30.
        assert (row["soc"], round(row["soc_margin"], 2)) == (50, 8.33)
        registers.set("U1", "soc", None)
        [cause] = await causes_become(r, {"fleet left_out": {"Q1 obligation_unknown"}})
        [row] = await once(r, "/api/resources", lambda rows: rows[0]["soc"] is None)
        [qse] = await once(r, "/api/qses", lambda rows: rows[0]["left_out"])
    assert "U1 (soc)" in cause["detail"]
    assert (row["impaired"], row["soc_margin"]) == ({"soc": "NOTVALID"}, None)
    assert qse["obligations"]["rrs"]["deliverable"] is None


async def test_what_a_plant_last_confirmed_outlasts_its_link_and_a_restart(tmp_path):
    path = web_map(tmp_path, scan=SOON_STALE)
    async with site(path) as r:
        await r.reaches(235)
        await plant_becomes(r, "confirmed")
        await r.devices.stop("rtu1")
        await once(r, "/api/resources", lambda rows: rows[0]["hdl"] is None)
        lost = await plant_becomes(r, "unconfirmed")
    async with site(path, faults=["rtu1:down"]) as r:
        [row] = await once(r, "/api/resources", lambda rows: rows[0]["plant"]["limits"][1]["time"])
    for hdl in lost["hdl"], row["plant"]["limits"][1]:
        assert (hdl["present"], hdl["value"], hdl["failure"]) == (None, 235, "device_down")
        assert hdl["validity"] in Validity.__members__


async def test_a_plant_that_answers_may_still_lack_its_limits(tmp_path):
    path = web_map(tmp_path)
    edit(tmp_path / "unit.csv", "hdl,50,float32", "hdl,50,uint16")
    async with site(path) as r:
        await plant_becomes(r, "confirmed")
        r.registers.set("U1", "net_mw", None)
        await plant_becomes(r, "notvalid")
        r.registers.set("U1", "hsl", 90_000.0)
        r.registers.set("U1", "net_mw", 70_000.0)
        assert (await plant_becomes(r, "unconfirmed"))["hdl"]["failure"] == "does_not_fit"
        r.registers.set("U1", "net_mw", 200.0)
        await plant_becomes(r, "confirmed")
        r.gateway.alarms.report("test", "rtu1", {"other_writer": "its heartbeat is not ours"})
        assert (await plant_becomes(r, "unconfirmed"))["hdl"]["failure"] == "other_writer"


async def test_signals_formulas_and_entries(tmp_path):
    path = combined_cycle.write_plant(tmp_path, more=WEB, stale_s=2)
    async with combined_cycle.plant(path) as r, serving(r):
        explained = await get(r, "/api/explanation", resource="CC1")
        rows = {row["role"]: row for row in explained["inputs"] + explained["signals"]}
        assert (rows["hsl"]["filled"], rows["hsl"]["value"]) == ("min(420, 400, 450)", 400)
        assert rows["signal:line"]["used"] and rows["signal:ct2"]["used"]
        [point] = await get(r, "/api/points", q="gross - aux")
        assert (point["filled"], point["device"], point["registers"]) == ("310 - 10", None, [])

        await r.devices.stop("meter2")
        follow = {"CC1 no_telemetry", "fleet left_out"}
        await causes_become(r, {"meter2 device_down": follow})
        # ct2, check and aux are on that meter. With them go gross and net MW.
        await metric(r, 'rlc_signals{validity="NOTVALID"} 5.0')

        r.gateway.entries.enter(Entry(Subject("CC1"), "net_mw", 310.0, "kim", "by hand", 0, 2**42))
        [entry] = await once(r, "/api/entries", bool, qse="Q1")
        explained = await get(r, "/api/explanation", resource="CC1")
        await metric(r, "rlc_entries 1.0")
    rows = {row["role"]: row for row in explained["inputs"] + explained["signals"]}
    assert (entry["by"], entry["value"], entry["real_validity"]) == ("kim", 310, "NOTVALID")
    assert (rows["net_mw"]["entry"], rows["signal:ct2"]["used"]) == (entry, False)
    assert (explained["limits"]["hdl"], explained["limits"]["entered"]) == (360, ["net_mw"])


async def test_a_peer_has_its_associations(tmp_path):
    async with AsyncExitStack() as peer:
        port = await peer.enter_async_context(iccp.ercot().listening())
        async with iccp.site(iccp.write_map(tmp_path, iccp.at(port), more=WEB)) as r, serving(r):
            [device] = await once(r, "/api/devices", lambda rows: rows[0]["up"])
            assert device["associations"] == [f"to 127.0.0.1:{port}"]
            await metric(r, 'rlc_associations{device="ercot"} 1.0')
            await peer.aclose()
            await metric(r, 'rlc_associations{device="ercot"} 0.0')
