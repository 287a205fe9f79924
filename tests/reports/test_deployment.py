"""`report deployment` from the command line. The formulas have their tests in tests/rules."""

import csv
import io
import json
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.reports.deployment import rows
from gateway.reports.deployment.template import RowTemplate
from gateway.rules.deployment import EventKind, Exclusion
from gateway.rules.telemetry import ROLES, Telemetry
from gateway.times import iso, parse_time

T0 = parse_time("2026-08-05 10:00")
GOVERNOR = 'qse = "Q"\nfrequency_bias = 4\ndeadband_hz = 0.036\n'
MAP = f'rules = "nprr277"\n[resources.A]\n{GOVERNOR}[resources.B]\n{GOVERNOR}'
ON = {"status": "ON", "net_mw": 100, "base_point": 100, "frequency": 60}


def series(name, minutes, start=T0, every=60, **inputs):
    """Each input is a value, or a function of the second."""
    return [
        {"time": iso(start + 1000 * s), "resource": name}
        | {role: v(s) if callable(v) else v for role, v in (ON | inputs).items()}
        for s in range(0, 60 * minutes, every)
    ]


@pytest.fixture
def report(cli, tmp_path):
    def run(telemetry, *flags, map=MAP, events=None, format="json"):
        columns = list(dict.fromkeys(column for row in telemetry for column in row))
        with (tmp_path / "t.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, columns)
            writer.writeheader()
            writer.writerows(telemetry)
        (tmp_path / "map.toml").write_text(map)
        if events:
            (tmp_path / "events.csv").write_text(f"event,start,end,resource,qse,mw\n{events}\n")
            flags += ("--events", tmp_path / "events.csv")
        paths = (tmp_path / "t.csv", "--map", tmp_path / "map.toml")
        result = cli("report", "deployment", *paths, "--format", format, *flags)
        result.rows = json.loads(result.stdout) if format == "json" and result.stdout else None
        return result

    return run


def column(result, *names):
    return [tuple(row[n] for n in names) if names[1:] else row[names[0]] for row in result.rows]


def test_a_unit_that_follows_passes_and_a_sluggish_one_fails(report):
    # The Base Point swings between 100 and 160. From the second interval on, ABP is 129.6 or 130.4,
    # which A's 130 meets. B stays at 100, which passes only the first of 12 intervals.
    swinging = {"base_point": lambda s: 100 + 60 * (s // 300 % 2)}
    a = series("A", 60, net_mw=lambda s: 100 if s < 300 else 130, **swinging)
    result = report(a + series("B", 60, **swinging))
    assert column(result, "month", "resource", "scored", "passed_percent", "compliant") == [
        ("2026-08", "A", 12, 100, True),
        ("2026-08", "B", 12, pytest.approx(100 / 12), False),
    ]
    assert result.exit_code == 1
    assert report(a).exit_code == 0


def test_a_name_is_the_maps_in_any_case(report):
    result = report(series("a", 5) + series("A", 5, T0 + 300_000))
    assert column(result, "resource", "scored") == [("A", 2)]
    row = {"time": "2026-08-05 10:00", **ON}
    clash = report([row | {"resource": "a"}, row | {"resource": "A", "net_mw": 50}])
    assert clash.exit_code == 2 and "'A' has other values at" in clash.stderr


def test_postings(report):
    # Errors of 2.5, 5, 6 and 1 MW on 100, the last two with Regulation; then one interval Off-Line.
    (month,) = report(
        series(
            "A", 25, net_mw=lambda s: (102.5, 105, 106, 101, 0)[s // 300], reg_deployed=0,
            status=lambda s: ("ON", "ON", "ONREG", "ONREG", "OFF")[s // 300],
        )
    ).rows  # fmt: skip
    assert (month["released_percent"], month["regulating_percent"]) == (80, 40)
    assert [month[band] for band in rows.BANDS] == [25, 50, 25] * 2
    assert [month[f"regulating_{band}"] for band in rows.BANDS] == [50, 0, 50] * 2
    assert month["exclusions"] == "offline=1"


@pytest.mark.parametrize(
    ("day", "hours", "clock", "offsets"),
    [("2026-03-08", 23, "02:30", []), ("2026-11-01", 25, "01:30", ["-05:00", "-06:00"])],
)
def test_daylight_saving_days(report, day, hours, clock, offsets):
    # 23 hours are 276 intervals, and 25 are 300.
    result = report(series("A", 60 * hours, parse_time(day), every=300), "--intervals")
    starts = column(result, "start")
    assert (len(set(starts)), starts[-1][:16]) == (12 * hours, f"{day}T23:55")
    assert [start[19:] for start in starts if start[11:16] == clock] == offsets
    assert all(column(result, "passed"))


def test_months_turn_at_central_midnight_and_a_ramp_runs_across(report):
    # 175 arrives at 23:58, 30 samples before midnight: 130..174 and 30 of 175 make ABP 161.2.
    start = parse_time("2026-07-31 23:50")
    telemetry = series("A", 15, start, base_point=lambda s: 100 if s < 480 else 175)
    assert column(report(telemetry), "month", "scored") == [("2026-07", 2), ("2026-08", 1)]
    assert column(report(telemetry, "--month", "2026-08", "--intervals"), "mw") == [61.2]
    assert "no telemetry" in report(telemetry, "--month", "2026-09").stderr


def test_any_order_of_rows_gives_one_report(report):
    # 59.95 Hz from 10:05 asks 2 MW of each unit.
    def hz(s):
        return 60 if s < 300 else 59.95

    a, b = (series(name, 10, frequency="") for name in "AB")
    meter = series("", 10, status="", net_mw="", base_point="", frequency=hz)
    for telemetry in (
        sorted(a + b + meter, key=lambda row: row["time"]),
        meter + a + b,
        a + b + meter,
        a + series("B", 10, frequency=hz),
        series("A", 10, frequency=hz) + series("B", 10, frequency=hz),
    ):
        found = column(report(telemetry, "--intervals"), "resource", "mw")
        assert found == [("A", 0), ("B", 0), ("A", 2), ("B", 2)]


def test_a_row_that_goes_back_in_time(report):
    result = report(series("A", 3) + series("B", 3) + series("A", 1))
    assert result.exit_code == 2
    assert "t.csv:8: A goes back in time" in result.stderr


def test_silences_are_no_data(report):
    # The row of 10:04 holds until 10:09, which is 80% of the next interval.
    telemetry = series("A", 5) + series("A", 5, T0 + 1_800_000) + series("B", 5, T0 + 1_800_000)
    found = column(report(telemetry, "--intervals", "--resource", "A"), "passed", "excluded")
    assert found == [(True, None), *[(None, "no_data")] * 5, (True, None)]
    result = report(telemetry)
    assert column(result, "scored", "no_data") == [(2, 5), (1, 6)]
    assert "A has no data for 5 intervals of 2026-08, enough to decide" in result.stderr
    assert column(report(series("A", 5), "--hold", "30s"), "compliant") == [None]


@pytest.mark.parametrize("last_s", [300, 3600])
def test_the_last_row_does_not_make_an_interval(report, last_s):
    telemetry = series("A", 5, every=4) + series("A", 1, T0 + 1000 * last_s)
    assert column(report(telemetry, "--intervals"), "excluded")[-1] == "no_data"


@pytest.mark.parametrize(("lost", "compliant"), [(3, True), (4, None)])
def test_a_month_that_missing_data_could_fail_is_undecided(report, lost, compliant):
    # Had the lost intervals failed, 17 of 20 would be 85%, and 16 of 20 would be 80%.
    result = report(series("A", 100, net_mw=lambda s: "Bad" if s < 300 * lost else 100))
    found = column(result, "passed_percent", "compliant", "recalculated_compliant")
    assert found == [(100, compliant, compliant)]
    assert ("enough to decide" in result.stderr) == (compliant is None)


def test_the_cut_ends_of_a_source_are_not_missing_data(report):
    result = report(series("A", 10, T0 + 120_000))
    assert column(result, "scored", "no_data", "compliant") == [(1, 2, True)]
    assert "covers part of a month" in result.stderr


def test_a_gap_that_was_bridged_is_named(report):
    # No row lies in 10:05 to 10:10, yet that of 10:04:56 holds for 74 of its 75 samples.
    telemetry = series("A", 5, every=4) + series("A", 5, T0 + 600_000, every=4)
    assert "A (304 s)" in report(telemetry).stderr
    strict = report(telemetry, "--hold", "30s")
    assert (column(strict, "no_data"), "A (304 s)" in strict.stderr) == ([1], False)
    assert "--hold" not in report(series("A", 60, every=300)).stderr


def test_a_regulation_instruction_that_goes_blank_is_not_zero(report):
    # It ignores 20 MW of Reg-Up, which is 16.7% of 120. A blank is 0 only without Regulation.
    telemetry = series(
        "A", 20, regup=lambda s: (20, 20, 0, 20)[s // 300],
        reg_deployed=lambda s: 20 if s < 300 else "",
    )  # fmt: skip
    found = column(report(telemetry, "--intervals"), "passed", "excluded")
    assert found == [(False, None), (None, "no_data"), (True, None), (None, "no_data")]


def test_a_portfolio_answers_for_a_silence_across_the_turn_of_a_month(report):
    # Rows for 22:00 to 22:10 and 02:00 to 02:10 leave 22 of July's intervals and 24 of August's.
    dsr = {"status": "ONDSR", "output_schedule": 100, "dsr_load_mw": 100}
    before, after = map(parse_time, ("2026-07-31 22:00", "2026-08-01 02:00"))
    result = report(series("A", 10, before, **dsr) + series("A", 10, after, **dsr))
    found = column(result, "resource", "scored", "no_data")
    assert [row[1:] for row in found if row[0] != "A"] == [(2, 22), (2, 24)]


def test_a_portfolio_is_not_scored_without_one_of_its_loads(report):
    pumps = '[resources.PUMPS]\nkind = "load"\nqse = "Q"\nin_dsr_load = true\n'
    telemetry = series("A", 5, status="ONDSR", output_schedule=100, dsr_load_mw=100)
    result = report(telemetry, map=MAP + pumps)
    assert result.exit_code == 2
    assert "A needs telemetry of PUMPS" in result.stderr


def test_the_page_gives_no_tick_while_a_resource_is_absent(report, tmp_path):
    page = tmp_path / "report.html"
    report(series("A", 5), "--html", page)
    assert "missing data could change that" in page.read_text(encoding="utf-8")
    report(series("A", 5), "--html", page, "--resource", "A")
    assert "meets its criteria" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize("role", ["net_mw", "frequency"])
def test_the_quality_column(report, role):
    telemetry = series("A", 10, quality=lambda s: f"{role}=SUSPECT" if s == 60 else "")
    assert column(report(telemetry, "--intervals"), "excluded") == ["no_data", None]


def test_what_is_missing_is_named(report):
    bare = MAP + "[resources.C]\n[resources.IDLE]\n"
    telemetry = series("A", 5) + series("B", 5, base_point="") + series("C", 5)
    telemetry += series("IDLE", 5, status="OFF") + series("STRANGER", 5)
    result = report(telemetry, map=bare)
    assert result.exit_code == 2
    assert [Path(line).name for line in result.stderr.splitlines()] == [
        "t.csv: B needs the input base_point",
        "map.toml: C needs the setting frequency_bias",
        "map.toml: C needs the setting deadband_hz",
    ]
    assert column(report(telemetry, "--resource", "A", map=bare), "resource") == ["A"]


def test_warnings(report):
    errors = report(series("A", 5, regup=10) + series("STRANGER", 5)).stderr
    assert "Not in the map, and not scored: STRANGER." in errors
    assert "No telemetry, and not scored: B." in errors
    assert "No reg_deployed, so Regulation instructions count as 0: A." in errors


def test_constants_and_thresholds_come_from_the_map(report):
    strict = MAP + "constants = { base_point = 95 }\n[deployment]\nx_percent = 5\ny_mw = 5\n"
    result = report(series("A", 5) + series("B", 5, base_point=""), map=strict)
    assert column(result, "compliant") == [True, False]
    assert result.rows[0]["criterion"] == "GREDP < 5% or < 5 MW"
    assert "X = 5%, Y = 5 MW" in report(series("A", 5), map=strict, format="table").stdout


def test_a_dsr_portfolio_from_a_file_sorted_by_resource(report):
    # 200 MW made, less DBPOS of 2 * 10, plus a purchase of 15, against 190: 5 MW.
    dsr = {"status": "ONDSR", "output_schedule": 90}
    telemetry = series("A", 10, **dsr) + series("B", 10, dsr_load_mw=190, **dsr)
    trade = "intra_qse_purchase,2026-08-05 10:00,2026-08-05 11:00,,Q,15"
    for flags in ([], ["--resource", "A"]):
        found = column(report(telemetry, "--intervals", *flags, events=trade), "resource", "mw")
        assert [mw for name, mw in found if name == "Q DSR portfolio"] == [5, 5]
    assert "A needs the input dsr_load_mw" in report(series("A", 10, **dsr)).stderr


def test_each_eea_is_judged_alone_and_whole(report):
    # A fails 4 of 48 intervals, two on each side of midnight, which each month allows.
    start = parse_time("2026-07-31 22:00")
    telemetry = series("A", 240, start, net_mw=lambda s: 50 if 6600 <= s < 7800 else 100)
    first = "eea,2026-07-31 23:45,2026-07-31 23:55\n"
    levels = report(
        telemetry,
        "--eea",
        "--month",
        "2026-08",
        events=f"{first}eea,2026-07-31 23:55,2026-08-01 00:12",
    )
    assert column(levels, "scored", "failed", "compliant") == [(6, 4, False)]
    assert levels.exit_code == 1
    apart = report(telemetry, "--eea", events=f"{first}eea,2026-08-01 00:00,2026-08-01 00:12")
    assert column(apart, "failed", "compliant") == [(1, True), (2, True)]
    assert apart.exit_code == 0


def test_recalculation(report):
    telemetry = series("A", 10, net_mw=lambda s: 100 if s < 300 else 50)
    result = report(telemetry, events="ramp_sharing,2026-08-05 10:05,2026-08-05 10:10,A")
    found = column(result, "compliant", "recalculated_percent", "recalculated_compliant")
    assert (found, result.exit_code) == ([(False, 100, True)], 1)


def test_regulation_limit(report):
    # 1.25 * 600 / 75 = 10 MW a cycle, and two units step by 6 MW together.
    step = {"every": 4, "reg_deployed": lambda s: 6 * (s >= 100)}
    telemetry = series("A", 5, **step) + series("B", 5, **step)
    result = report(
        telemetry, "--regulation", events="system_regulation,2026-08-01,2026-09-01,,,600"
    )
    assert column(result, "qse", "cycles_over", "step_mw", "limit_mw") == [("Q", 1, 12, 10)]
    assert "system_regulation" in report(telemetry, "--regulation").stderr


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ("forced outgae,2026-08-05 10:00", "did you mean 'forced_outage'"),
        ("eea,2026-08-05 10:00", "eea needs an end"),
        ("eea,2026-08-05 10:00,2026-08-05 09:00", "end is not after start"),
        ("forced_outage,2026-08-05 10:00,,A", "concerns all of ERCOT"),
        ("abnormal,2026-08-05,2026-08-06,Z", "unknown resource 'Z'"),
        ("abnormal,2026-08-05,2026-08-06,,Z", "unknown qse 'Z'"),
        ("derate,2026-08-05,2026-08-06,A", "under rtcb only"),
        ("rrs_recall,2026-08-05 10:00,,A", "controllable load only"),
        ("intra_qse_sale,2026-08-05,2026-08-06,,Q", "mw is blank"),
    ],
)
def test_bad_events(report, event, cause):
    result = report(series("A", 5), events=event)
    assert result.exit_code == 2
    assert "events.csv:2: " in result.stderr
    assert cause in result.stderr


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("--month 2026-13", "needs a month such as"),
        ("--hold 2h", "needs a duration from 4s to 1h"),
        ("--eea --intervals", "give one of --intervals, --eea and --regulation"),
        ("--resource Z", "unknown resource 'Z'"),
    ],
)
def test_bad_usage(report, args, message):
    result = report(series("A", 5), *args.split())
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_file_needs_a_map(cli, tmp_path):
    (tmp_path / "t.csv").write_text("time,resource\n")
    assert "--map" in cli("report", "deployment", tmp_path / "t.csv").stderr
    assert cli("report", "deployment", tmp_path / "absent.db").exit_code == 2


def test_the_example_and_its_page(cli, tmp_path):
    page = tmp_path / "report.html"
    result = cli("report", "deployment", "--example", "--format", "csv", "--html", page)
    failing = [
        r["resource"]
        for r in csv.DictReader(io.StringIO(result.stdout))
        if r["compliant"] != "true"
    ]
    assert (failing, result.exit_code) == (["STEAM1"], 1)
    text = page.read_text(encoding="utf-8")
    assert "Monthly criterion not met by STEAM1." in text
    assert "V = 3%, W = 3 MW" in text
    assert "Paragraph numbers are those of NPRR277" in text
    assert "2026-08-05 16:12 CDT" in text  # The Forced Outage behind the exclusions.
    assert text.count("<svg") == 5
    assert text.index("<svg") < text.index("<table")


def test_a_long_page_has_days_and_does_not_pass_on_missing_data(report, tmp_path):
    telemetry = series("A", 60) + series("A", 60, T0 + 3 * 86_400_000)
    report(telemetry, "--html", tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Intervals passed, by day" in text
    assert "missing data could change that" in text


def test_the_manual_names_every_column_event_and_reason(report):
    manual = (Path(__file__).parents[2] / "docs" / "deployment-performance.md").read_text("utf-8")
    columns = [*report(series("A", 5)).rows[0], *report(series("A", 5), "--intervals").rows[0]]
    names = {name.removeprefix("regulating_") for name in columns if name != "regulating_percent"}
    assert {*names, *EventKind, *Exclusion} <= set(re.findall(r"`(\w+)`", manual))


NUMBERS = st.sampled_from([0.0, 1.5, 40.0, 7.0, 12.0, -2.0, 3e38, None])


@given(st.data(), st.sets(st.sampled_from(ROLES[1:]), max_size=5))
def test_a_row_template_gives_what_telemetry_would(data, roles):
    status = {"status": st.sampled_from(["ON", "ON", "OFF", "WHAT", None])}
    row = st.fixed_dictionaries(dict.fromkeys(sorted(roles), NUMBERS), optional=status)
    constants = data.draw(st.dictionaries(st.sampled_from(ROLES[1:]), NUMBERS, max_size=3))
    first = data.draw(row)
    template = RowTemplate(constants, first)
    for values in [first, *data.draw(st.lists(row, max_size=4))]:
        if quick := template.telemetry(values):
            assert vars(quick) == vars(Telemetry(constants | values))
    ordinary = {**dict.fromkeys(roles, 1.0), "status": "ON"}
    assert RowTemplate(constants, ordinary).telemetry(ordinary)
