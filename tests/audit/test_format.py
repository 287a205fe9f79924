"""What format 2 carries, from the recorder to the views and the commands."""

import random
from dataclasses import replace

import pytest

from gateway.audit import writes
from gateway.audit.history import open_history
from gateway.audit.prune import prune
from gateway.audit.terms import terms_of
from gateway.points.point import Subject
from gateway.points.quality import Source
from gateway.rules.model import REVISION, Validity
from gateway.times import iso
from tests.audit.logs import (
    assert_sound,
    change,
    column,
    explained,
    explained_writes,
    float32,
    printed,
)
from tests.audit.script import scripted
from tests.rig import FAST_SCAN, edit, rig, rows, until, write_map

LOST, DOUBTED = (Validity.NOTVALID, "no answer"), (Validity.SUSPECT, "frozen")


def test_every_limit_and_quality_reads_back_exactly(tmp_path, cli):
    chance, limits, qualities = random.Random(1), [], []
    with scripted(tmp_path) as s:
        roles = [p.role for p in s.point_map.points if p.is_input]
        for _ in range(200):
            net_mw = chance.choice([float32, float])(chance.uniform(90, 270))
            some = chance.sample(roles, chance.choice([0, 0, 0, 1, 7, len(roles)]))
            impaired = {role: chance.choice([LOST, LOST, DOUBTED]) for role in some}
            more = {"regup": chance.choice([20.0, 20.0, 12.3])}
            s.scan(net_mw, after_s=10, more=more, impaired=impaired)
            limits.append(s.limits[:6])
            qualities.append(impaired)
    found = rows(s.db, "SELECT hasl, lasl, suramp, sdramp, hdl, ldl FROM limits ORDER BY time_ms")
    assert [tuple(row.values()) for row in found] == limits
    sql = "SELECT value FROM writes WHERE role = 'ldl' ORDER BY time_ms"
    assert column(s.db, sql) == [row[5] for row in limits]
    assert column(s.db, "SELECT count(*) FROM records WHERE '' IN (hdl, ldl)")[0] > 20
    sql = "SELECT role, validity, cause FROM telemetry WHERE validity != 'VALID'"
    assert sorted(tuple(row.values()) for row in rows(s.db, sql)) == sorted(
        (role, validity.name, cause) for q in qualities for role, (validity, cause) in q.items()
    )
    with open_history(s.db) as history:
        records = [record for _, (record,) in history.walk(history.span(None, None))]
    assert [(r.limits, r.impaired) for r in records] == list(zip(limits, qualities, strict=True))
    assert_sound(cli, s.db)


def test_signals_formulas_and_sources(tmp_path, cli):
    with scripted(tmp_path) as s:
        points = list(s.point_map.points)
        mw = next(p for p in points if p.role == "net_mw")
        plain = {"is_input": True, "subject": mw.subject, "name": "MW_U1", "role": "net_mw"}
        points[points.index(mw)] = type(
            "Formula", (), plain | dict.fromkeys(["device", "where"], "") | {"how": "ct1 + 5"}
        )
        signal = {"role": "signal:ct1", "name": "CT1", "device": "rtu1", "where": "holding 9"}
        points.append(type("Signal", (), plain | signal | {"how": "int32"}))
        s.load(replace(s.point_map, points=points))
        s.scan(
            200.0,
            more={"signal:ct1": 195.0},
            impaired=dict.fromkeys(["signal:ct1", "net_mw"], DOUBTED),
        )
        s.scan(210.0, more={"signal:ct1": 205.0}, sources={"signal:ct1": Source.ENTERED})

    found = printed(cli, "telemetry", s.db, "--role", "SIGNAL:ct1")
    assert [(row["value"], row["validity"], row["cause"], row["source"]) for row in found] == [
        (195, "SUSPECT", "frozen", None),
        (205, "VALID", None, "ENTERED"),
    ]
    inputs = explained(cli, s.db, "--resource", "U1")["input"]
    assert inputs["net_mw"]["source"] == "MW_U1 = ct1 + 5"
    assert inputs["signal:ct1"]["source"] == "ENTERED, for CT1: rtu1 holding 9 (int32)"
    assert "signal" not in cli("audit", "export", s.db).stdout
    assert_sound(cli, s.db)


def test_a_map_keeps_its_revision_and_its_targets(tmp_path):
    with scripted(tmp_path) as s:
        s.scan(200.0)
        s.load(replace(s.point_map, points=[p for p in s.point_map.points if p.is_input]))
        s.scan(200.0, outcome=None)
    with open_history(s.db) as history:
        point_map, (hdl, _) = history.last_targets()
    assert point_map.rules.revision == REVISION
    assert (hdl.role, hdl.where, hdl.subject) == ("hdl", "holding 50", Subject("U1"))


def test_terms_and_the_head(tmp_path, cli):
    with scripted(tmp_path) as s:
        assert s.audit.head is None
        s.scan(200.0)
        for term in (None, 41):
            s.recorder.set_term("east", term)
            s.scan(200.0)
            s.scan(200.0)
    assert s.audit.head == (5, bytes.fromhex(printed(cli, "verify", s.db)[0]["detail"]))
    with open_history(s.db) as history:
        terms = [(t.node, t.number, t.history.span(None, None)) for t in terms_of(history)]
    assert terms == [(None, None, range(1, 2)), ("east", 41, range(4, 6))]


def recalled(db, *keys):
    with open_history(db) as history:
        return [history.recall(key) for key in keys]


def test_what_is_remembered_outlasts_a_restart_and_a_prune(tmp_path, cli):
    with scripted(tmp_path) as s:
        for key in ("kept", "changed", "erased"):
            s.recorder.remember(key, {"of": key})
        s.scan(200.0)
    with scripted(tmp_path, "2026-08-07 00:00") as s:
        s.recorder.remember("erased", None)
        s.scan(200.0)
        s.recorder.remember("changed", 0)
        s.scan(200.0, after_s=200)
    for _ in range(2):
        assert recalled(s.db, "kept", "changed", "erased") == [{"of": "kept"}, 0, None]
        prune(s.db, s.now.time_ms)
    assert column(s.db, "SELECT count(*) FROM steps") == [2]
    assert_sound(cli, s.db)


def test_what_is_remembered_during_a_gap_is_committed_after_it(tmp_path):
    with scripted(tmp_path, buffer=1) as s:
        s.scan(200.0)
        s.audit.appender.db.execute("PRAGMA query_only = ON")
        s.scan(201.0)
        s.recorder.remember("key", "value")
        s.scan(202.0)
        assert s.audit.gap
        s.audit.appender.db.execute("PRAGMA query_only = OFF")
        s.scan(203.0)
        s.scan(204.0)
    assert recalled(s.db, "key") == ["value"]


@pytest.mark.parametrize("outcome", ["no_connection", None])
def test_the_last_confirmed_write_is_found_in_a_few_hops(tmp_path, cli, monkeypatch, outcome):
    """With no outcome, nothing is written: the value is NOTVALID, say."""
    with scripted(tmp_path) as s:
        s.scan(200.0)
        s.scan(205.0, after_s=200)  # Its outcome comes after the next checkpoint.
        for _ in range(50):
            s.scan(210.0, outcome=outcome, after_s=200)
        at_ms = s.now.time_ms
    with scripted(tmp_path, "2026-08-07 00:00") as s:
        s.scan(210.0, outcome=outcome)
        s.load(replace(s.point_map, points=s.point_map.points[1:]))
        for _ in range(50):
            s.scan(210.0, outcome=outcome, after_s=200, more={"status": "ON"})
        s.stop()
    monkeypatch.setattr(writes, "_MOST_HOPS", 5)
    assert explained_writes(cli, s.db) == [(240, "ok"), *([(245, outcome)] if outcome else [])]
    assert explained_writes(cli, s.db, "--at", iso(at_ms))[0] == (240, "ok")


def test_a_target_that_never_confirmed_a_write_says_so(tmp_path, cli):
    with scripted(tmp_path) as s:
        s.scan(200.0, outcome=None)
    assert explained_writes(cli, s.db) == [(None, "none confirmed since 2026-08-06T05:00:02.000Z")]


async def test_a_batterys_margin_is_recorded_explained_and_replayed(tmp_path, cli):
    path = write_map(tmp_path, scan=FAST_SCAN)
    edit(path, "nprr277", "rtcb")
    edit(path, 'qse = "Q1"', 'kind = "storage"\nconstants = { soc = 60, base_point = 0 }')
    edit(tmp_path / "unit.csv", "rrs_schedule,14,float32,\n", "")
    async with rig(path) as r:
        await until(lambda: r.rows("SELECT 1 FROM limits"))
    # 60 MWh, less half an hour of 20 MW of Reg-Up and 30 MW of RRS.
    assert column(r.db, "SELECT soc_margin FROM limits") == [35]
    assert (
        "SOC_MARGIN   35 MWh     VALID" in cli("audit", "explain", r.db, "--resource", "U1").stdout
    )
    assert_sound(cli, r.db)
    change(r.db, "UPDATE records SET soc_margin = 36")
    assert printed(cli, "replay", r.db, status=1)[0]["quantity"] == "soc_margin"


def test_explain_says_which_address_answered(tmp_path, cli):
    backup, times = "answers at its backup address, 127.0.0.2:502", []
    with scripted(tmp_path) as s:
        for event in [("address_changed", "rtu9"), ("address_changed", "rtu1"), ("map_loaded", "")]:
            s.journal.note(*event, backup)
            s.scan(200.0)
            times.append(iso(s.now.time_ms))
    found = [explained(cli, s.db, "--resource", "U1", "--at", time) for time in times]
    assert [backup in lines["input"]["hsl"]["source"] for lines in found] == [False, True, False]
