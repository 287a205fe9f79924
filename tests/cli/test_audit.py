"""The audit commands, over the log whose story tests/audit/make_format_1.py tells."""

import csv
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from gateway.audit.database import open_for_writing
from gateway.audit.queries import EVENT_KINDS, VIEWS
from gateway.points.loader import load_map
from gateway.points.outcome import Outcome
from gateway.times import parse_time
from simulators.devices.registers import Registers
from simulators.replay import Replay
from tests.audit.logs import ShiftedClock, column, explained, kept_log, printed
from tests.rig import EXAMPLE_LIMITS, FAST_SCAN, rig, until, write_map

PAGE = Path(__file__).parents[2] / "docs" / "audit.md"
AT_210 = "2026-08-05 14:04:58"


@pytest.fixture
def db(tmp_path):
    return kept_log(tmp_path)


def time_of(db, view, where):
    return column(db, f"SELECT min(time) FROM {view} WHERE {where}")[0]


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize(
    ("command", "name", "expected"),
    [
        ("limits --resource u1", "hdl", [235, 245, 240]),
        ("limits --resource U2", "hdl", [235, 235, None, 235, 230]),
        ("limits --validity suspect", "resource", ["U2"]),
        ("limits --reason no_telemetry", "validity", ["NOTVALID"]),
        ("telemetry --resource U2 --role MPC", "value", [300, 300, None, 300, 300]),
        ("telemetry --role status --validity SUSPECT", "value", ["ON"]),
        ("telemetry --role frequency", "value", [60, 60]),
        ("postings --item prc", "mw", [120, 120, 120]),
        ("events --device rtu2 --kind device_down", "subject", ["rtu2"]),
        ("events --resource U2", "kind", ["alarm_raised", "alarm_cleared"]),
        ("events --kind gap", "kind", []),
        ("writes --resource U1 --role hdl --outcome ok --device rtu1", "value", [235, 245, 240]),
    ],
)
def test_filters(cli, db, command, name, expected):
    view, *options = command.split()
    assert [row[name] for row in printed(cli, view, db, *options)] == expected


def test_a_qse_of_the_whole_fleet_has_the_fleets_summaries(cli, db):
    fleet = printed(cli, "summaries", db, "--item", "prc")
    assert {(row["mw"], row["left_out"]) for row in fleet} == {(120, 0), (60, 1)}
    of_q1 = printed(cli, "qse_summaries", db, "--item", "prc", "--qse", "q1")
    assert of_q1 == [row | {"qse": "Q1"} for row in fleet]


def test_the_summaries_of_a_resource_are_its_share(cli, db):
    """Each unit gives PRC a fifth of its HSL of 300 MW, unless its device is down."""
    fleet = printed(cli, "summaries", db, "--item", "prc")
    u1, u2 = (printed(cli, "summaries", db, "--item", "PRC", "--resource", r) for r in ("u1", "U2"))
    assert [row["time"] for row in u1] == [row["time"] for row in fleet]
    assert {(row["resource"], row["mw"], row["validity"]) for row in u1} == {("U1", 60, "VALID")}
    assert [row["mw"] for row in u2] == [None if row["left_out"] else 60 for row in fleet]
    late = ("--resource", "U2", "--from", fleet[-2]["time"])
    assert printed(cli, "summaries", db, *late, "--item", "prc") == u2[-2:]
    assert printed(cli, "export", db, "--view", "summaries", *late) == printed(
        cli, "summaries", db, *late
    )


def test_ctrl_c_does_not_pass_for_a_finding(cli, db, monkeypatch):
    def interrupted(*_args):
        raise KeyboardInterrupt

    monkeypatch.setattr("gateway.audit.verify.verify", interrupted)
    assert cli("audit", "verify", db).exit_code == 130


def test_ranges_as_people_type_them(cli, db, monkeypatch):
    def hdls(*options):
        return [row["hdl"] for row in printed(cli, "limits", db, "--resource", "U1", *options)]

    moved = time_of(db, "limits", "hdl = 245")
    assert hdls("--from", moved) == [245, 240]
    assert hdls("--to", moved) == [235]
    assert hdls("--from", "2026-08-05 14:05") == hdls("--from", "2026-08-05T21:05+02:00") == [240]
    assert hdls("--to", "2026-08-05 14:05", "--last", "3s") == [245]
    assert hdls("--from", "2026-08-06") == []
    ShiftedClock(monkeypatch).set(parse_time("2026-08-05 14:19:58"))
    assert hdls("--last", "15m") == [240]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (["limits", "--resource", "U3"], "unknown resource 'U3'"),
        (["limits", "--resource", "' OR 1 --"], "unknown resource"),
        (["limits", "--resource", ""], "unknown resource"),
        (["limits", "--validity", "suspekt"], "did you mean 'SUSPECT'?"),
        (["writes", "--outcome", "failed"], "unknown outcome"),
        (["events", "--kind", "gaps"], "did you mean 'gap'?"),
        (["limits", "--from", "yesterday"], "is not a time"),
        (["limits", "--from", "2026-11-01 01:30"], "comes twice"),
        (["limits", "--from", "2026-08-06", "--to", "2026-08-05"], "the range is empty"),
        (["limits", "--from", "2026-08-06", "--last", "1h"], "either --from or --last"),
        (["explain"], "either --resource or --item"),
        (["explain", "--resource", "U1", "--qse", "Q1"], "--qse goes with --item"),
        (["explain", "--item", "prk"], "did you mean 'prc'?"),
        (["explain", "--resource", "U1", "--at", "2026-08-05 13:00:01"], "its records begin at"),
        (["verify", "--head", "abc"], "64 hexadecimal digits"),
        (["replay", "--factor", "regp=2"], "from 0 to 1"),
        (["export", "--view", "postings", "--resource", "U1"], "has no Resources"),
        (["sql", "SELECT hld FROM limits"], "no such column"),
        (["sql", "SELECT 1; SELECT 2"], "one statement"),
        (["sql", "SELECT json('{')"], "malformed JSON"),
        (["sql", ""], "only SELECT"),
    ],
)
def test_bad_input(cli, db, command, cause):
    result = cli("audit", command[0], db, *command[1:])
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


@pytest.mark.parametrize(
    "sql",
    [
        "DELETE FROM records",
        "WITH x AS (SELECT 1) UPDATE head SET step = 0 RETURNING step",
        "DROP VIEW limits",
        "PRAGMA query_only = OFF",
        "PRAGMA user_version = 9",
        "ATTACH 'other.db' AS other",
        "VACUUM INTO 'copy.db'",
        "COMMIT",
    ],
)
def test_sql_only_reads(cli, db, sql, monkeypatch):
    monkeypatch.chdir(db.parent)
    before = db.read_bytes()
    assert cli("audit", "sql", db, sql).exit_code == 2
    assert (list(db.parent.iterdir()), db.read_bytes()) == ([db], before)


def test_sql_gives_every_column_and_blobs_as_hex(cli, db):
    sql = "SELECT count(*) AS n, max(value) AS n, x'00ff' AS b FROM telemetry WHERE role = 'net_mw'"
    assert printed(cli, "sql", db, sql) == [{"n": 8, "n_2": 210, "b": "00ff"}]


def test_a_closed_pipe_ends_it_quietly(db):
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT i FROM n"
    command = [sys.executable, "-m", "gateway", "audit", "sql", db, endless, "--format", "csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"i\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_explain_gives_the_worked_example(cli, db):
    found = explained(cli, db, "--resource", "U1", "--at", "2026-08-05 14:04:56.9")
    limits = {name: line["value"] for name, line in found["limit"].items()}
    assert limits == EXAMPLE_LIMITS | {"reason": "formula"}
    hdl, hsl = found["formula"]["hdl"], found["input"]["hsl"]
    assert hdl["detail"] == "min(P + 5 * SURAMP, HASL) = min(200 + 5 * 7, 250)"
    assert (hdl["source"], hdl["bound"]) == ("6.5.7.2(7)", "P + 5 * SURAMP")
    assert (hsl["value"], hsl["source"]) == (300, "HSL_U1: rtu1 holding 4 (float32)")
    assert parse_time("2026-08-05 14:04:56") < hsl["time_ms"] <= found["limit"]["hdl"]["time_ms"]
    assert found["input"]["ramp_down"]["source"] == "not mapped: equals ramp_up"
    assert (found["write"]["hdl"]["value"], found["write"]["hdl"]["detail"]) == (235, "ok")


def test_explain_agrees_with_every_row_of_the_limits_view(cli, db):
    for row in printed(cli, "limits", db):
        found = explained(cli, db, "--resource", row["resource"], "--at", row["time"])
        assert all(line["value"] == row[name] for name, line in found["limit"].items())
        assert found["limit"]["hdl"]["validity"] == row["validity"]
        reloaded = row["hdl"] in (230, 240)
        assert found["rules"]["regp"]["value"] == (1 if reloaded else 0.75)
        if row["validity"] != "VALID":
            assert "cannot connect" in found["input"]["net_mw"]["detail"]


def test_explain_names_who_was_left_out_of_an_item(cli, db):
    at = time_of(db, "summaries", "left_out")
    found = explained(cli, db, "--item", "PRC", "--at", at)
    # A unit counts for at most a fifth of its HSL of 300 MW.
    assert (found["item"]["prc"]["value"], found["item"]["prc"]["validity"]) == (60, "SUSPECT")
    assert {name: line["value"] for name, line in found["share"].items()} == {"U1": 60}
    assert "net_mw, hsl" in found["left_out"]["U2"]["detail"]
    assert found["write"]["prc"]["value"] == 60
    assert explained(cli, db, "--item", "prc", "--qse", "Q1", "--at", at)["item"] == found["item"]


def test_explain_warns_of_a_time_after_the_stop(cli, db):
    for subject in (["--resource", "U1"], ["--item", "prc"]):
        result = cli("audit", "explain", db, *subject, "--at", "2026-08-05 14:06")
        assert result.exit_code == 1
        assert "WARNING\n  The gateway stopped at 2026-08-05T19:05:0" in result.stdout


def test_what_if(cli, db):
    def of_u1(*options):
        found = printed(cli, "replay", db, "--resource", "U1", "--to", AT_210, *options, status=1)
        return [(row["recorded"], row["replayed"]) for row in found if row["quantity"] == "hdl"]

    # SURAMP becomes 10 - 20 / 5 = 6 either way, since NPRR119 has no REGP.
    assert of_u1("--factor", "regp=1") == of_u1("--rules", "nprr119") == [(235, 230), (245, 240)]
    assert of_u1("--rules", "rtcb") == [(235, 250), (245, 260)]
    reloaded = time_of(db, "limits", "hdl = 240")
    assert printed(cli, "replay", db, "--factor", "regp=1", "--from", reloaded) == []
    items = {row["quantity"] for row in printed(cli, "replay", db, "--factor", "rdf=0.5", status=1)}
    assert items == {"prc", "prc_gen", "prc_without_wind"}
    assert cli("audit", "replay", db, "--rules", "rtcb").exit_code == 1


def test_calc_on_an_export_gives_the_logs_limits(cli, db, tmp_path):
    exported, end = tmp_path / "export.csv", "2026-08-05 14:05:01"
    assert cli("audit", "export", db, "--to", end, "--output", exported).stdout == ""
    calculated = json.loads(cli("calc", exported, "--rules", "nprr277", "--format", "json").stdout)
    logged = printed(cli, "limits", db, "--to", end)
    assert len(logged) == 6
    assert [row for row in logged if row not in calculated] == []


def test_an_export_opens_with_things_as_they_stood_and_the_simulators_play_it(cli, db, tmp_path):
    exported = tmp_path / "export.csv"
    cli("audit", "export", db, "--from", AT_210, "--output", exported)
    registers = Registers(load_map(write_map(tmp_path, 2)))
    assert Replay(registers, exported).time_ms == parse_time(AT_210)
    assert (registers.get("U1", "net_mw"), registers.get("U2", "status")) == (210, "ON")


def test_an_export_replaces_no_database_and_leaves_no_half_file(cli, db, tmp_path):
    before = db.read_bytes()
    for output in (db, f"{db}-wal", tmp_path, tmp_path / "no" / "export.csv"):
        assert cli("audit", "export", db, "--output", output).exit_code == 2
    assert cli("audit", "export", db, "--resource", "U9", "--output", tmp_path / "x").exit_code == 2
    assert (list(tmp_path.iterdir()), db.read_bytes()) == ([db], before)


async def test_a_name_that_is_a_formula_is_exported_as_text(cli, tmp_path):
    path = write_map(tmp_path, scan=FAST_SCAN)
    path.write_text(path.read_text().replace("resources.U1", 'resources."=1+1"'))
    async with rig(path) as r:
        await until(lambda: r.rows("SELECT 1 FROM limits"))
    for options in ([], ["--view", "limits"], ["--view", "telemetry", "--resource", "=1+1"]):
        exported = table(cli("audit", "export", r.db, *options).stdout)
        assert {row["resource"] for row in exported} == {"'=1+1"}


def test_the_pages_explanation_is_the_real_one(cli, db):
    result = cli("audit", "explain", db, "--resource", "U1", "--at", AT_210)
    assert result.stdout in PAGE.read_text()


def test_the_pages_queries_answer(cli, db):
    queries = re.findall(r"```sql\n(.*?)```", PAGE.read_text(), re.DOTALL)
    answers = [printed(cli, "sql", db, query) for query in queries]
    in_force, doubted = answers
    assert [(row["resource"], row["hdl"]) for row in in_force] == [("U1", 245), ("U2", 235)]
    assert [row["validity"] for row in doubted] == ["SUSPECT", "NOTVALID"]
    assert doubted[0]["until"] == doubted[1]["time"]


def test_the_page_has_every_view_column_event_and_outcome(db):
    page = PAGE.read_text()
    open_for_writing(db).close()
    for view in VIEWS:
        names = column(db, f"SELECT name FROM pragma_table_info('{view}')")[2:]
        assert f"| `{view}` | `{', '.join(names)}` |" in page
    for name in (*EVENT_KINDS, *set(Outcome) - {Outcome.UNSENT}):
        assert f"`{name}`" in page


def test_an_empty_range_says_how_its_times_were_taken(cli, db):
    result = cli("audit", "limits", db, "--from", "2026-08-05 19:04")
    assert result.exit_code == 0
    assert "no rows from 2026-08-06T00:04:00.000Z" in result.stderr
