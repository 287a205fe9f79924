"""Pruning: what goes, what stays, and that both remain provable."""

import asyncio
import random
import threading
from collections import Counter

import pytest

from gateway.audit.prune import prune, prune_by_age
from gateway.audit.queries import VIEWS
from gateway.clock import now_ms
from gateway.engine import retention
from gateway.times import iso, parse_time
from tests.audit.logs import (
    ShiftedClock,
    assert_sound,
    column,
    explained,
    float32,
    kept_log,
    more_writes,
    printed,
    received,
    wandering,
)
from tests.audit.script import DAY_S, scripted
from tests.rig import FAST_SCAN, rig, rows, until, write_map

OWN_NOTES = ("prune", "archive")


def shown(*logs):
    """Every row of every view, but for the notes that pruning itself leaves."""
    found = (
        (view, row) for db in logs for view in VIEWS for row in rows(db, f"SELECT * FROM {view}")
    )
    # Format 2 adds columns, which are NULL in the rows of format 1.
    return Counter(
        (view, *(cell for name, cell in row.items() if name not in ("soc_margin", "source")))
        for view, row in found
        if row.get("kind") not in OWN_NOTES
    )


def test_the_archive_and_the_rest_add_up_to_the_log_wherever_it_is_cut(tmp_path, cli):
    whole = shown(db := kept_log(tmp_path))
    head = printed(cli, "verify", db)[0]["detail"]
    cuts = column(db, "SELECT DISTINCT time_ms + 1 FROM limits")
    archives = [tmp_path / f"{cut}.db" for cut in cuts]
    for count, (cut, archive) in enumerate(zip(cuts, archives, strict=True), start=1):
        result = cli("audit", "prune", db, "--before", iso(cut), "--archive", archive)
        assert result.stdout.endswith(f"removed, and kept in {archive}\n")
        assert shown(db, *archives[:count]) == whole
        assert min(row[2] for row in shown(db)) >= cut
        assert_sound(cli, archive)
        assert cli("audit", "replay", db).exit_code == 0
        assert cli("audit", "verify", db, "--head", head).exit_code == 0
    assert column(db, "SELECT count(*) FROM maps") == [1]
    assert str(archives[-1]) in printed(cli, "events", db, "--kind", "prune")[-1]["detail"]


def test_a_limit_that_was_calculated_before_the_cut_is_still_explained(tmp_path, cli):
    db = kept_log(tmp_path)
    cli("audit", "prune", db, "--before", "2026-08-05 14:05")
    found = explained(cli, db, "--resource", "U1", "--at", "2026-08-05 14:05:00.5")
    assert (found["limit"]["hdl"]["value"], found["input"]["hsl"]["value"]) == (245, 300)
    result = cli("audit", "explain", db, "--resource", "U1", "--at", "2026-08-05 14:04:59")
    assert result.exit_code == 2
    assert "its records begin at 2026-08-05T19:05:00" in result.stderr


def test_a_prune_that_was_stopped_is_finished_by_the_next(tmp_path, cli):
    db, stop = kept_log(tmp_path), threading.Event()
    (cut,) = column(db, "SELECT max(time_ms) FROM limits")
    assert prune(db, cut, progress=lambda _fraction: stop.set(), stop=stop).steps
    assert "a prune has yet to delete" in cli("audit", "verify", db).stdout
    assert_sound(cli, db)
    assert prune(db, cut).steps == 0
    assert "a prune has yet to delete" not in cli("audit", "verify", db).stdout
    assert_sound(cli, db)


async def test_a_log_that_is_pruned_of_everything_goes_on(tmp_path, cli):
    db = kept_log(tmp_path)
    for _ in range(2):
        prune(db, now_ms() + 10**11)
    assert not shown(db)
    async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r:
        await more_writes(r.devices)
    assert column(db, "SELECT hdl FROM limits") == [235]
    assert_sound(cli, db)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--before", "2126-08-05 14:05"], "is in the future"),
        (["--before", "2026-08-05 14:05", "--archive", "audit.db"], "exists already"),
        (["--before", "2026-08-05 14:05", "--archive", "no/old.db"], "folder does not exist"),
    ],
)
def test_a_prune_that_cannot_be_done_deletes_nothing(tmp_path, cli, monkeypatch, options, cause):
    whole = shown(db := kept_log(tmp_path))
    monkeypatch.chdir(tmp_path)
    result = cli("audit", "prune", db, *options)
    assert result.exit_code == 2
    assert cause in result.stderr
    assert shown(db) == whole


def assert_nothing_lost(cli, r, archives):
    logged = [hdl for db in (*archives, r.db) for hdl in column(db, "SELECT hdl FROM limits")]
    assert set(received(r.devices, 50)) <= set(map(float32, logged))
    assert len(logged) == len(set(logged))
    for db in (*archives, r.db):
        assert cli("audit", "verify", db).exit_code == cli("audit", "replay", db).exit_code == 0
        assert not rows(db, "SELECT 1 FROM events WHERE kind IN ('gap', 'alarm_raised')")


async def test_prunes_beside_a_live_gateway(tmp_path, cli):
    async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r, wandering(r.registers):
        archives = []
        for _ in range(3):
            await more_writes(r.devices)
            archives.append((await asyncio.to_thread(prune, r.db, now_ms(), tmp_path)).archive)
        await more_writes(r.devices)
    assert_nothing_lost(cli, r, archives)


async def test_keep_days_prunes_and_archives_unasked(tmp_path, cli):
    audit = f'[audit]\nkeep_days = {0.4 / 86_400}\narchive_dir = "old"\n'
    async with rig(write_map(tmp_path, scan=FAST_SCAN, more=audit)) as r, wandering(r.registers):
        await until(lambda: r.rows("SELECT 1 FROM events WHERE kind = 'prune'"))
        await more_writes(r.devices)
    assert not r.rows("SELECT 1 FROM events WHERE kind = 'start'")
    archives = sorted((tmp_path / "old").glob("*.db"))
    assert column(archives[0], "SELECT kind FROM events")[0] == "start"
    assert_nothing_lost(cli, r, archives)


async def test_keep_days_deletes_nothing_that_it_cannot_archive(tmp_path):
    whole = shown(db := kept_log(tmp_path))
    audit = '[audit]\nkeep_days = 0.001\narchive_dir = "map.toml"\n'
    async with rig(write_map(tmp_path, scan=FAST_SCAN, more=audit)) as r:
        await until(lambda: ("audit log", "prune_failed") in r.alarms())
    assert whole <= shown(db)


async def test_a_clock_that_was_set_back_costs_no_newer_record(tmp_path, monkeypatch):
    db = kept_log(tmp_path)
    ShiftedClock(monkeypatch).set(parse_time("2026-08-01 00:00"))
    async with rig(write_map(tmp_path, scan=FAST_SCAN)) as r:
        await more_writes(r.devices)
    whole = shown(db)
    assert prune(db, parse_time("2026-08-03 00:00")).steps == 0
    assert shown(db) == whole


async def test_a_start_with_the_clock_a_year_ahead_deletes_nothing(tmp_path, monkeypatch):
    whole, tries = shown(db := kept_log(tmp_path)), []
    real = retention._prune
    monkeypatch.setattr(retention, "_prune", lambda *args: tries.append(real(*args)))
    ShiftedClock(monkeypatch).set(parse_time("2027-08-05 14:00"))
    async with rig(write_map(tmp_path, scan=FAST_SCAN, more="[audit]\nkeep_days = 30\n")):
        await until(lambda: tries)
    assert (tries, whole <= shown(db)) == ([None], True)


def numbered_scans(s, numbers):
    """Ten seconds apart, each with its number as net MW."""
    for number in numbers:
        s.scan(float(number), after_s=10)


def oldest(db):
    return min(column(db, "SELECT net_mw FROM limits"))


@pytest.mark.parametrize("seed", range(3))
def test_no_clock_fault_deletes_a_record_early_or_stops_retention(tmp_path, cli, seed):
    chance, keep_s = random.Random(seed), 300
    for run in range(3):
        start = chance.choice(["2025-08-06 00:00", "2026-08-06 00:00", "2027-08-06 00:00"])
        with scripted(tmp_path, start) as s:
            for first in range(run * 60, run * 60 + 60, 10):
                numbered_scans(s, range(first, first + 10))
                s.set_clock(chance.choice([0, 0, 0, 100, -100, 365 * DAY_S, -365 * DAY_S]))
                prune_by_age(s.db, keep_s * 1000, None, threading.Event())
                assert oldest(s.db) <= max(0, first + 9 - keep_s / 10)
    with scripted(tmp_path) as s:
        numbered_scans(s, range(180, 220))
    prune_by_age(s.db, keep_s * 1000, None, threading.Event())
    assert oldest(s.db) == 219 - keep_s / 10
    assert_sound(cli, s.db)


def test_a_moment_with_the_clock_a_year_ahead_does_not_block_prune(tmp_path, monkeypatch):
    with scripted(tmp_path) as s:
        numbered_scans(s, range(5))
        s.set_clock(365 * DAY_S)
        numbered_scans(s, [5])
        s.set_clock(-365 * DAY_S)
        numbered_scans(s, range(6, 60))
    ShiftedClock(monkeypatch).set(s.now.time_ms)
    prune(s.db, s.now.time_ms - 100_000)
    assert oldest(s.db) == 49


def test_prune_says_when_a_clock_that_was_set_back_spares_older_steps(tmp_path, cli):
    with scripted(tmp_path) as s:
        numbered_scans(s, range(2))
        s.set_clock(-DAY_S)
        numbered_scans(s, range(2, 5))
    result = cli("audit", "prune", s.db, "--before", "2026-08-05 12:00")
    assert "3 older steps kept" in result.stderr
    assert oldest(s.db) == 0
