"""`report availability`, on logs whose every second is known."""

import json

import pytest

from gateway.audit.prune import prune
from gateway.points.quality import Source
from gateway.rules.model import Validity
from gateway.times import iso, parse_time
from tests.audit.logs import column, kept_log
from tests.audit.script import scripted

START_MS = parse_time("2026-08-06 00:00")
FROZEN = {"hsl": (Validity.SUSPECT, "frozen <b>")}


def measured(cli, db, *options, status=0):
    result = cli("report", "availability", db, *options, "--format", "json")
    assert result.exit_code == status, result.output
    return {row["name"]: row for row in json.loads(result.stdout)}


def figures(row):
    return row["available_percent"], row["required_percent"], row["passed"], row["cause"]


def run(s, seconds, **options):
    """A step now and every 5 s, after which the next step ends the stretch."""
    for _ in range(seconds // 5):
        s.scan(200.0, after_s=0, **options)
        s.wait(5)


@pytest.fixture
def db(tmp_path):
    """1,000 s. HSL is SUSPECT from 100 to 250 and entered to 300. rtu1 is lost from 600 to 610."""
    with scripted(tmp_path) as s:
        lost = {p.role: (Validity.NOTVALID, "timed out") for p in s.point_map.points if p.is_input}
        s.journal.note("device_up", "rtu1", "answers")
        run(s, 100)
        run(s, 150, impaired=FROZEN)
        run(s, 50, sources={"hsl": Source.ENTERED})
        run(s, 300)
        s.journal.note("device_down", "rtu1", "no answer")
        run(s, 10, impaired=lost)
        s.journal.note("device_up", "rtu1", "answers")
        run(s, 390)
        s.stop()
    return s.db


def between(from_s, to_s):
    return "--from", iso(START_MS + from_s * 1000), "--to", iso(START_MS + to_s * 1000)


def test_the_whole_log(cli, db):
    rows = measured(cli, db)
    assert list(rows)[:2] == ["rtu1", "HSL_U1"]
    assert [row["kind"] for row in rows.values()] == ["link"] + ["point"] * 9
    assert figures(rows["rtu1"]) == (99, 98, True, "no answer")
    assert figures(rows["HSL_U1"]) == (84, 80, True, "frozen <b>")
    assert figures(rows["MW_U1"]) == (99, 80, True, "timed out")
    important = measured(cli, db, "--important", "hsl_u1", status=1)
    assert figures(important["HSL_U1"]) == (84, 90, False, "frozen <b>")


@pytest.mark.parametrize(
    ("from_s", "to_s", "link", "hsl", "status"),
    [
        (202, 402, 100, 76, 1),  # 8 of 9 points are fewer than 92%.
        (210, 410, 100, 80, 0),
        (500, 1000, 98, 98, 0),
        (501, 1000, 97.995, 97.995, 1),
        (601, 603, 0, 0, 1),
        (-1000, 1000, 49.5, 42, 1),
        (900, 1100, 50, 50, 1),
    ],
)
def test_a_range(cli, db, from_s, to_s, link, hsl, status):
    rows = measured(cli, db, *between(from_s, to_s), status=status)
    assert (rows["rtu1"]["available_percent"], rows["HSL_U1"]["available_percent"]) == (link, hsl)


def test_a_kill_and_a_stall_are_time_with_no_record(cli, tmp_path):
    for start in ("2026-08-06 00:00:00", "2026-08-06 00:05:00"):
        with scripted(tmp_path, start) as s:
            s.journal.note("device_up", "rtu1", "answers")
            run(s, 55)
            s.wait(45)
            run(s, 105)
    # Each run records 50 s, stalls for 50 s and records 100 s. 100 s lie between the two.
    rows = measured(cli, s.db, status=1)
    assert {figures(row)[::3] for row in rows.values()} == {(60, "no record")}


@pytest.mark.parametrize(("first_s", "then_s"), [(-50, 0), (10**7, -(10**7))])
def test_a_clock_fault_counts_no_time_twice(cli, tmp_path, first_s, then_s):
    with scripted(tmp_path) as s:
        s.journal.note("device_up", "rtu1", "answers")
        run(s, 100)
        s.set_clock(first_s)
        run(s, 10, impaired=FROZEN)
        s.set_clock(then_s)
        run(s, 900)
    rows = measured(cli, s.db, *between(0, 800))
    # The clock that leaps ahead leaves the time from the step at 95 s to the one at 110 s bare.
    assert rows["HSL_U1"]["unavailable_s"] == (15 if then_s else 0)


@pytest.mark.parametrize(("event", "percent"), [("device_up", 100), ("device_down", 0)])
def test_a_link_whose_last_event_was_pruned(cli, tmp_path, event, percent):
    with scripted(tmp_path) as s:
        s.journal.note(event, "rtu1", "long ago")
        run(s, 400)
    prune(s.db, START_MS + 300_000)
    assert measured(cli, s.db, status=int(not percent))["rtu1"]["available_percent"] == percent


def test_a_log_of_format_1(cli, tmp_path):
    db = kept_log(tmp_path)
    first, last = column(db, "SELECT time_ms FROM events WHERE kind IN ('start', 'stop')")
    up, down, back, *_ = column(
        db, "SELECT time_ms FROM events WHERE subject = 'rtu2' AND kind GLOB 'device_*'"
    )
    link = measured(cli, db, status=1)["rtu2"]
    lost_ms = up - first + back - down
    assert link["unavailable_s"] == lost_ms / 1000
    assert link["available_percent"] == pytest.approx(
        100 - 100 * lost_ms / (last - first), abs=1e-3
    )
    assert "cannot connect" in link["cause"]


def test_the_page(cli, db, tmp_path):
    measured(cli, db, *between(202, 402), "--html", tmp_path / "page.html", status=1)
    page = (tmp_path / "page.html").read_text()
    assert "Failed: 8 of 9 points reach 80%, and 92% must." in page
    assert "frozen &lt;b&gt;" in page


@pytest.mark.parametrize(
    ("options", "cause"),
    [(between(2000, 3000), "it runs from"), (["--important", "HSL_U"], "did you mean 'HSL_U1'?")],
)
def test_bad_input(cli, db, options, cause):
    result = cli("report", "availability", db, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr
