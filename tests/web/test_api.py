import asyncio
import csv
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from pydantic import TypeAdapter

from gateway.audit.history import Score
from gateway.engine.entries import Entry
from gateway.engine.gateway import Gateway
from gateway.points.point import Subject
from gateway.rules.deployment import Form, MonthTally
from gateway.rules.guards import Reason
from gateway.web import tables
from gateway.web.alarms import LOW_PRIORITY
from gateway.web.app import app
from tests.rig import EXAMPLE_LIMITS, edit, filled, point_at, until
from tests.web.site import get, once, site, web_map

DOCS = Path(__file__).parents[2] / "docs"
OWES = "[qses.Q1.constants]\nregup_obligation = 30\nrrs_obligation = 30\n"


async def test_a_resource_is_its_latest_row_of_the_limits_view(tmp_path):
    async with site(web_map(tmp_path)) as r:
        [row] = await get(r, "/api/resources")
        logged = r.rows("SELECT * FROM limits")[-1]
    assert {name: row[name] for name in EXAMPLE_LIMITS} == EXAMPLE_LIMITS
    assert row.get("soc_margin") == logged.pop("soc_margin")
    assert list(row.items())[: len(logged)] == list(logged.items())
    # Reg-Up 20 and RRS 30 lie below HSL, and Reg-Down 10 above LSL.
    assert (row["reserved_at_hsl"], row["reserved_at_lsl"], row["online"]) == (50, 10, True)


async def test_every_answer_is_as_the_openapi_description_says(tmp_path):
    path = web_map(tmp_path, 2, more=OWES, points=",frequency,rtu1,70,float32,\n")
    edit(path, "nprr277", "rtcb")
    async with site(path, faults=["rtu2:down"]) as r:
        r.gateway.entries.enter(Entry(Subject("U2"), "lsl", 90.0, "kim", "test", 0, 2**42))
        await once(r, "/api/entries", bool)
        described = (await get(r, "/openapi.json"))["paths"]
        routes = [route for route in app.routes if getattr(route, "response_model", None)]
        assert {route.path for route in routes} == described.keys() - {"/metrics"}
        for route in routes:
            needs_one = route.path in ("/api/explanation", "/api/trend/limits")
            response = await r.http.get(route.path, params={"resource": "U1"} if needs_one else {})
            schema = TypeAdapter(route.response_model)
            body = schema.validate_json(response.content, strict=True)
            assert body and schema.dump_python(body, mode="json") == response.json(), route.path
            assert f"`{route.path}`" in (DOCS / "web.md").read_text()


async def test_lists_are_searched_sorted_and_paged_across_slices(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_SEARCHED_PER_TURN", 2)
    monkeypatch.setattr(tables, "_RENDERED_PER_TURN", 2)
    path = web_map(tmp_path, 5)
    registers = filled(path)
    for name, mw in {"U1": 150.0, "U2": None, "U3": 210.0, "U4": 120.0, "U5": 180.0}.items():
        registers.set(name, "net_mw", mw)
    async with site(path, registers=registers) as r:

        async def names(**asked):
            response = await r.http.get("/api/resources", params=asked)
            found = "".join(row["resource"][1] for row in response.json())
            return found, int(response.headers["x-total-count"])

        assert await names() == ("12345", 5)
        assert await names(sort="net_mw") == ("41532", 5)
        assert await names(sort="-net_mw") == ("35142", 5)
        assert await names(sort="-net_mw", offset=1, limit=2) == ("51", 5)
        assert await names(sort="-net_mw", offset=3, limit=9) == ("42", 5)
        assert await names(sort="-abnormal") == ("21345", 5)
        assert await names(abnormal=True) == ("2", 1)
        assert await names(q="q1 u4", qse="Q1") == ("4", 1)
        assert await names(q="nothing") == ("", 0)
        assert await names(offset=9) == await names(limit=0) == ("", 5)
        assert len(await get(r, "/api/points")) == 5 * 12

        for list_ in ("resources", "points", "devices", "alarms", "scores", "qses"):
            everything = await get(r, f"/api/{list_}")
            refusal = (await r.http.get(f"/api/{list_}?sort=zzz")).json()["detail"]
            kind = next(t for t in tables.Table.__subclasses__() if t.__name__.lower() == list_)
            assert "unknown sort" in refusal
            for sort in ("abnormal", *kind.sorts):
                assert len(await get(r, f"/api/{list_}", sort=f"-{sort}")) == len(everything)


async def test_a_slip_in_a_request_is_refused_and_not_answered_with_something_else(tmp_path):
    slips = {
        "/api/resources?resource=U1": 422,
        "/api/resources?limit=-1": 422,
        "/api/resources?qse=Q2": 404,
        "/api/summary?qes=Q1": 422,
        "/api/summary?qse=": 404,
        "/api/explanation?resource=U2": 404,
        "/api/trend/limits?resource=U2": 404,
        "/api/trend/limits?resource=U1&minutes=nan": 422,
        "/api/trend/summary?minutes=61": 422,
        "/api/trend/summary?item=prc_storage": 404,
        "/api/posting?format=xml": 422,
        "/api/ercot": 404,
        "/static/..%2Fapp.py": 404,
        "/docs": 404,
    }
    async with site(web_map(tmp_path)) as r:
        assert {path: (await r.http.get(path)).status_code for path in slips} == slips


async def test_summaries_postings_and_obligations(tmp_path):
    async with site(web_map(tmp_path, 2, more=OWES)) as r:
        summary, posting = await get(r, "/api/summary"), await get(r, "/api/posting")
        # Each unit has min(300 - 200, 0.2 * 300) of PRC.
        assert (summary["items"]["prc"], summary["validity"]) == (120, "VALID")
        assert (await get(r, "/api/summary", qse="Q1"))["items"] == summary["items"]
        assert [row["item"] for row in await get(r, "/api/items")] == list(summary["items"])

        logged = r.rows("SELECT * FROM postings WHERE time_ms = ?", posting["time_ms"])
        assert posting["items"] == {row["item"]: row["mw"] for row in logged}
        lines = list(
            csv.DictReader((await r.http.get("/api/posting?format=csv")).text.splitlines())
        )
        logged = r.rows("SELECT * FROM postings WHERE time_ms = ?", lines[0]["time_ms"])
        assert lines == [{name: str(cell) for name, cell in row.items()} for row in logged]

        r.registers.set("U2", "regup", 5.0)
        [qse] = await once(r, "/api/qses", lambda rows: rows, abnormal=True)
    assert qse["obligations"] == {
        "regup": {"obligation": 30, "carried": 25, "deliverable": 25, "short": True},
        "rrs": {"obligation": 30, "carried": 60, "deliverable": 60, "short": False},
    }


async def test_an_explanation_has_the_worked_example(tmp_path):
    async with site(web_map(tmp_path)) as r:
        explained = await get(r, "/api/explanation", resource="U1")
    assert {step["limit"]: step["value"] for step in explained["steps"]} == EXAMPLE_LIMITS
    assert explained["steps"][4]["filled"] == "min(200 + 5 * 7, 250)"
    assert explained["inputs"][1] == {
        "role": "net_mw", "value": 200, "validity": "VALID", "source": "TELEMETERED",
        "cause": None, "used": True, "formula": None, "filled": None, "entry": None,
    }  # fmt: skip


async def test_points_have_their_iccp_names_and_flags(tmp_path):
    path = web_map(tmp_path, points="U1,hdl,rtu1,80,float32,\n")
    edit(path, 'qse = "Q1"', 'qse = "Q1"\nconstants = { nfrc = 5 }')
    async with site(path) as r:
        points = {point["name"]: point for point in await get(r, "/api/points")}
    shown = ("domain", "type", "value", "source", "flags")
    assert [points["RST_U1"][key] for key in shown] == ["Q1", "Discrete", "ON", "TELEMETERED", 0]
    assert [points["HDL_U1"][key] for key in shown] == ["Q1", "Real", 235, "CALCULATED", 0b0100]
    assert [points["NFRC_U1"][key] for key in shown] == ["Q1", "Real", 5, "ENTERED", 0b1000]
    assert sorted(points["HDL_U1"]["registers"]) == ["rtu1 holding 50", "rtu1 holding 80"]
    assert points["HEARTBEAT_rtu1"]["domain"] is None


async def test_a_lost_device_shows_everywhere_and_leaves_no_number(tmp_path):
    async with site(web_map(tmp_path), faults=["rtu1:down"]) as r:
        [row], [device] = await get(r, "/api/resources"), await get(r, "/api/devices")
        summary, status = await get(r, "/api/summary"), await get(r, "/api/status")
        [point] = await get(r, "/api/points", q="mw_u1")
        alarms = await get(r, "/api/alarms", sort="-abnormal")
        assert (await r.http.get("/healthz")).status_code == 200
    assert [row[name] for name in ("status", "net_mw", "hsl", "hdl", "online")] == [None] * 5
    assert (row["validity"], row["alarms"]) == ("NOTVALID", {"no_telemetry": "high"})
    assert (summary["validity"], set(summary["items"].values())) == ("NOTVALID", {None})
    assert (point["value"], point["flags"], device["up"]) == (None, 0b110000, False)
    assert [alarm["kind"] for alarm in alarms] == ["device_down", "no_telemetry", "left_out"]
    assert (status["alarms"], status["devices"]["down"]) == ({"high": 2, "low": 1}, 1)


async def test_before_the_first_reading_there_is_nothing_to_believe(tmp_path):
    path = web_map(tmp_path, device="connect_pause_s = 60", scan="period_s = 0.1\nstale_s = 60")
    async with site(path, ready=False) as r:
        assert await get(r, "/api/resources") == []
        assert (await get(r, "/api/status"))["resources"] == {"total": 1, "evaluated": 0}
        for route in ("/api/summary", "/api/posting"):
            summary = await get(r, route)
            assert (summary["time"], summary["validity"]) == (None, "NOTVALID")
        assert {point["validity"] for point in await get(r, "/api/points")} == {"NOTVALID"}
        assert (await r.http.get("/api/explanation?resource=U1")).status_code == 503
        assert "\nrlc_prc_megawatts NaN\n" in (await r.http.get("/metrics")).text


@pytest.mark.parametrize("route", ["resources?", "points?q=mw_u1", "explanation?resource=U1"])
async def test_no_value_is_shown_before_it_is_committed(tmp_path, route):
    async with site(web_map(tmp_path)) as r:
        audit, engine, may_commit = r.gateway.audit, r.gateway.engine, asyncio.Event()
        commit, unit = audit.commit, engine.image.states[1]

        async def held_commit(step, patience_s):
            if unit.values["net_mw"] == 123.25:
                await may_commit.wait()
            await commit(step, patience_s)

        audit.commit = held_commit
        await r.http.get(f"/api/{route}")
        r.registers.set("U1", "net_mw", 123.25)
        await until(lambda: unit.values["net_mw"] == 123.25)
        asking = asyncio.create_task(r.http.get(f"/api/{route}"))
        for _ in range(5):
            await r.http.get("/healthz")
        assert not (asking.done() and "123.25" in asking.result().text)
        may_commit.set()
        await asking
        await once(r, "/api/resources", lambda rows: rows[0]["net_mw"] == 123.25)


async def test_a_new_map_replaces_all_that_was_kept_of_the_old(tmp_path):
    path = web_map(tmp_path, 2)
    async with site(path) as r:
        assert await get(r, "/api/points", q="hdl_u2")
        point_at(path, r.devices)
        assert await r.gateway.reload(edit(path, "resources.U2", "resources.RENAMED"))
        rows = await once(r, "/api/resources", lambda rows: rows, q="renamed")
        assert rows[0]["hdl"] == 235
        assert await get(r, "/api/points", q="hdl_u2") == []


async def test_trends_come_from_the_log_and_break_at_a_stop(tmp_path):
    path = web_map(tmp_path)
    async with site(path):
        pass
    async with site(path) as r:
        r.registers.set("U1", "net_mw", 260.0)
        prc = await once(r, "/api/trend/summary", lambda trend: trend["rows"][-1][2] == 40)
        trend = await get(r, "/api/trend/limits", resource="U1")
        of_qse = await get(r, "/api/trend/summary", qse="Q1", item="regup_responsibility")
        assert (await get(r, "/api/trend/limits", resource="U1", minutes=1e-5))["rows"] == []
    rows = [dict(zip(trend["columns"], row, strict=True)) for row in trend["rows"]]
    assert [(row["net_mw"], row["hdl"]) for row in rows] == [(200, 235), (200, 235), (260, 250)]
    [stop_ms] = trend["breaks"]
    assert rows[0]["time_ms"] < stop_ms < rows[1]["time_ms"]
    assert (prc["rows"][0][1:], of_qse["rows"][0][1:]) == (["VALID", 60], ["VALID", 20])


async def test_scores_give_the_month_or_what_stands_in_its_way(tmp_path):
    async with site(web_map(tmp_path, 2)) as r:
        month = MonthTally("2026-09", "U2", Form.GENERATION, 0, 0, scored=10, passed=8)

        def failing():
            r.gateway.engine.scores.latest["U2"] = Score(300_000, 12.5, 25.0, False, None, month)

        failing()
        scored, blocked = await once(
            r, "/api/scores", lambda rows: failing() or rows[0]["start"], sort="-abnormal"
        )
    assert scored["start"] == "1970-01-01T00:05:00.000Z"
    shown = ("measure", "percent", "mw", "passed", "month_passed_percent", "compliant")
    assert [scored[key] for key in shown] == ["GREDP", 12.5, 25, False, 80, False]
    assert blocked["passed"] is None and "base_point" in " ".join(blocked["obstacles"])


async def test_health_fails_while_the_log_is_locked_or_scanning_has_stopped(tmp_path, monkeypatch):
    async with site(web_map(tmp_path)) as r:
        assert await get(r, "/healthz") == {"ok": True, "scanning": True, "problems": []}
        with closing(sqlite3.connect(r.db, isolation_level=None)) as db:
            db.execute("BEGIN IMMEDIATE")
            await until(lambda: r.gateway.audit.failure)
            locked = await r.http.get("/healthz")
        await until(lambda: not r.gateway.audit.failure)
        await get(r, "/healthz")
        monkeypatch.setattr(Gateway, "stall", "no step for 11 s")
        stalled = await r.http.get("/healthz")
    assert (locked.status_code, locked.json()["scanning"]) == (503, True)
    assert locked.json()["problems"][0].startswith("the audit log cannot be written")
    assert (stalled.status_code, stalled.json()["scanning"]) == (503, False)


def test_each_alarm_has_its_priority_in_the_manual_and_its_words_on_the_page():
    rows = re.findall(r"^\| (`.*`) \| (high|low) \|", (DOCS / "alarms.md").read_text(), re.M)
    table = {kind: priority for kinds, priority in rows for kind in re.findall(r"\w+", kinds)}
    assert {kind for kind, priority in table.items() if priority == "low"} == LOW_PRIORITY
    assert table.keys() >= {*Reason} - {Reason.FORMULA, Reason.OFFLINE}
    script = (DOCS.parent / "gateway/web/static/alarms.js").read_text()
    assert table.keys() <= set(re.findall(r'^  (\w+): "', script, re.M))
