"""`enter`, from the command to the plant and the log. Flags 04 are CALCULATED, and 08 ENTERED."""

import asyncio
import getpass
import json
import os
import stat
import sys

import pytest

from gateway import inbox
from gateway.points.loader import load_map
from gateway.points.point import Subject
from gateway.service import running
from tests.engine.combined_cycle import at_ems, command, plant, put, write_plant
from tests.engine.wall import Wall, stepped
from tests.rig import TEMPLATE, edit, rig, until, write_map

WHY = ("--for", "2h", "--reason", "meter 2 is out")
REAL_VALUE_GOOD = "SELECT 1 FROM events WHERE kind = 'alarm_raised' AND detail LIKE 'real_value%'"


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.delenv("SUDO_USER", raising=False)
    return write_plant(tmp_path, stale_s=1.5)


@pytest.fixture
def enter(cli, path):
    """In a thread, so that the gateway runs on meanwhile."""
    return lambda *words: asyncio.to_thread(cli, "enter", path, *words)


async def test_an_entry_stands_in_for_a_lost_meter_until_it_is_released(path, enter, cli):
    async with plant(path) as r:
        await r.reaches(350, resource="CC1")
        await r.devices.stop("meter2")
        await until(lambda: at_ems(r)[1] == 0x34)

        assert (await enter("cc1", "CT2", "170", *WHY)).exit_code == 0
        assert len(r.events("entered")) == 1  # The command returns once it is on record.
        assert (await command("enter", path, "CC1", "signal:aux", "-5", *WHY)).returncode == 0
        await until(lambda: at_ems(r) == (150 + 170 + 5, 0x08))
        await r.reaches(375, resource="CC1")
        assert ("CC1", "real_value_good") not in r.alarms()

        snapshot = await r.gateway.snapshot()
        ct2, entry = snapshot.values_of(Subject("CC1"))["signal:ct2"], snapshot.entries[0].entry
        assert (ct2.value, ct2.validity.name, ct2.source.name) == (170, "VALID", "ENTERED")
        assert ct2.time_ms == entry.since_ms == entry.until_ms - 7_200_000
        listed = json.loads((await enter("--format", "json")).stdout)[0]
        assert (listed["role"], listed["value"], listed["by"], listed["real_validity"]) == (
            "signal:ct2", 170, getpass.getuser(), "NOTVALID",
        )  # fmt: skip
        explained = cli("audit", "explain", r.db, "--resource", "CC1", "--format", "json")
        (line,) = (x for x in json.loads(explained.stdout) if x["name"] == "signal:ct2")
        assert line["source"].startswith("ENTERED") and line["detail"] == ct2.cause
        explained = cli("audit", "explain", r.db, "--resource", "CC1")
        assert "\n  signal:ct2 was entered by" in explained.stdout
        assert getpass.getuser() in ct2.cause and ct2.cause.endswith("meter 2 is out")

        await r.devices.start("meter2")
        await until(lambda: len(r.rows(REAL_VALUE_GOOD)) == 2)
        assert at_ems(r) == (325, 0x08)
        for role in ("ct2", "aux"):
            assert (await enter("CC1", role, "--release", "--reason", "back")).exit_code == 0
        await until(lambda: at_ems(r) == (300, 0x04))
        assert ("CC1", "real_value_good") not in r.alarms()
        assert (await enter()).stdout == "No value is entered.\n"
    assert r.events("entered")[0] == ("CC1", f"signal:ct2 = 170, {ct2.cause}")
    assert r.events("released")[0][1] == f"signal:ct2 = 170 released by {getpass.getuser()}: back"
    assert cli("audit", "verify", r.db).exit_code == cli("audit", "replay", r.db).exit_code == 0


async def test_a_status_a_formula_and_a_signal_of_the_fleet_can_be_entered(path, enter, cli):
    async with plant(path) as r:
        await enter("fleet", "line", "320", *WHY)
        await r.reaches(320, resource="CC1")
        await enter("CC1", "net_mw", "200", *WHY)
        put(r.registers, ct1=100)
        await r.reaches(250, resource="CC1")
        await until(lambda: r.gateway.entries.in_force[1].real.value == 100 + 160 - 10)
        await enter("CC1", "status", "shutdown", *WHY)
        assert r.history("status", "CC1")[-1] == ("SHUTDOWN", "VALID")
    assert cli("audit", "replay", r.db).exit_code == 0


async def test_an_entry_outlasts_a_reload_and_a_restart_but_not_its_point(path, enter):
    async with plant(path) as r:
        await enter("CC1", "ct2", "170", *WHY)
        await enter("CC1", "aux", "20", *WHY)
        await r.reaches(350, resource="CC1")
        edit(path.with_name("points.csv"), "signal:aux", "signal:house")
        edit(path.with_name("points.csv"), "- aux", "- house")
        assert await r.gateway.reload(path)
        await r.reaches(150 + 170 - 10 + 50, resource="CC1")
        assert r.events("released") == [("CC1", "signal:aux = 20 is not in the map any longer")]

    edit(path.with_name("points.csv"), "house", "aux")
    async with plant(path) as r:
        await until(lambda: at_ems(r) == (310, 0x08))
        await enter("CC1", "ct2", "--release")
    async with plant(path) as r:
        await until(lambda: at_ems(r) == (300, 0x04))
    assert len(r.events("entered")) == 2


async def test_an_entry_ends_by_either_clock_and_while_the_gateway_is_stopped(
    path, enter, monkeypatch
):
    wall = Wall(monkeypatch, "2026-08-05 10:00:00")
    async with plant(path) as r:
        await enter("CC1", "ct2", "170", "--for", "0.5s", "--reason", "the wall clock stands still")
        await until(lambda: r.events("released") == [("CC1", "signal:ct2 = 170 expired")])
        await enter("CC1", "ct2", "171", *WHY)
        await enter("CC1", "aux", "20", "--for", "24h", "--reason", "a day")
        wall.set("2026-08-05 12:00:00")
        await until(lambda: at_ems(r) == (290, 0x08))
    wall.set("2026-08-06 10:00:00")
    async with plant(path) as r:
        await until(lambda: at_ems(r) == (300, 0x04))
    assert r.events("released")[-1] == ("CC1", "signal:aux = 20 expired")
    assert (
        r.rows("SELECT 1 FROM telemetry WHERE source NOTNULL AND time_ms = ?", wall.time_ms) == []
    )


BAD = {
    "CC2 ct2 1 --for 1h --reason x": "unknown Resource 'CC2'; did you mean 'CC1'?",
    "CC1 hdl 1 --for 1h --reason x": "unknown input or signal 'hdl'",
    "CC1 lsl 1 --for 1h --reason x": "lsl of CC1 is a constant",
    "CC1 line 1 --for 1h --reason x": "give fleet in place of CC1",
    "CC1 ct2 1,5 --for 1h --reason x": "'1,5' is not a number",
    "CC1 ct2 nan --for 1h --reason x": "is not a measurement",
    "CC1 status 3 --for 1h --reason x": "unknown status '3'",
    "CC1 ct2 1 --for 25h --reason x": "24h at most",
    "CC1 ct2 1 --reason x": "needs --for",
    "CC1 ct2 1 --for 1h": "needs a --reason",
    f"CC1 ct2 1 --for 1h --reason {'x' * 201}": "limit of 200 characters",
    "CC1 ct2 --for 1h --reason x": "give RESOURCE, ROLE and VALUE",
    "CC1 ct2 1 --four 1h": "No such option",
    "CC1 ct2 1 --release": "no VALUE",
    "CC1 ct2 --release": "signal:ct2 of CC1 has no entry",
}


async def test_a_bad_entry_is_refused_with_its_cause_and_changes_nothing(path, enter):
    async with plant(path) as r:
        for words, cause in BAD.items():
            done = await enter(*words.split())
            assert (done.exit_code, cause in done.stderr) == (2, True), done.stderr
        r.gateway.entries.refusal = "this node is the standby"
        assert "the standby" in (await enter("CC1", "ct2", "1", *WHY)).stderr
    assert r.events("entered") == r.events("released") == []


async def test_an_entry_must_be_within_the_bounds_of_its_row(tmp_path, cli):
    template = TEMPLATE.replace("quality_address", "quality_address,min,max")
    path = write_map(tmp_path, template=template.replace(",2,float32,", ",2,float32,,-5,320"))
    async with rig(path) as r:
        for value, said in {
            "2000": "unit.csv:3 has the max 320",
            "-6": "min -5",
            "320": "",
        }.items():
            done = await asyncio.to_thread(cli, "enter", path, "U1", "net_mw", value, *WHY)
            assert (done.exit_code, said in done.stderr) == (2 if said else 0, True)
    assert len(r.events("entered")) == 1


async def test_the_log_has_the_reason_as_one_line_and_the_user_behind_sudo(
    path, enter, monkeypatch
):
    monkeypatch.setenv("SUDO_USER", "night_shift")
    async with plant(path) as r:
        await enter("CC1", "ct2", "1", "--for", "1h", "--reason", "a\n\x1b[2J'b")
    ((_, detail),) = r.events("entered")
    assert "entered by night_shift" in detail and detail.endswith(r": a \x1b[2J'b")
    assert sys.platform == "win32" or f"night_shift as {getpass.getuser()} at" in detail


async def test_a_request_that_no_gateway_took_never_takes_effect(path, enter, monkeypatch):
    assert "no running gateway" in (await enter()).stderr
    async with running(load_map(path), write=False) as service:
        folder = inbox.Inbox(service.gateway.audit.path).folder
    assert sys.platform == "win32" or stat.S_IMODE(folder.stat().st_mode) == 0o700
    with monkeypatch.context() as patch:
        patch.setattr(inbox, "PATIENCE_S", 0.1)
        done = await enter("CC1", "ct2", "170", *WHY)
    assert (done.exit_code, list(folder.iterdir())) == (2, [])

    left = folder / "killed.request"
    request = {"resource": "CC1", "role": "ct2", "value": "1", "for_ms": 60_000, "reason": "x"}
    left.write_text(json.dumps({"action": "enter", **request}))
    os.utime(left, (0, 0))
    (folder / "garbled.request").write_bytes(b"\xff{")
    async with plant(path) as r:
        await until(lambda: [file.name for file in folder.iterdir()] == ["garbled.answer"])
        await stepped(r)
    assert r.events("entered") == []


async def test_a_node_adopts_exactly_the_other_nodes_entries(path, enter):
    async with plant(path) as r:
        await enter("CC1", "ct2", "170", *WHY)
        theirs = json.loads(json.dumps(r.gateway.entries.dump()))
        await enter("CC1", "aux", "20", *WHY)
        for _ in range(2):
            r.gateway.entries.adopt(theirs)
        await until(lambda: at_ems(r) == (310, 0x08))
    assert (len(r.events("entered")), len(r.events("released"))) == (2, 1)
