import json
from datetime import datetime, timedelta

import openpyxl
import pytest

from gateway.times import CENTRAL

RESOURCES = """resource,kind,technology,zone,seasonal_hsl,summer_hsl,peak_percent,mothballed
COAL,generation,conventional,North,520,500,,
PEAKER,generation,conventional,North,110,,,
MILL,load,,North,40,,,
BREEZE,generation,wind,West,300,,20%,
RELIC,generation,conventional,West,900,,,yes
"""
PLANS = ("COAL,ON,480,100", "PEAKER,OFF,100,20", "MILL,ONRL,50,10", "BREEZE,ON,150,0")
NOON = "2026-08-03T12:00:00-05:00"


def hours(start, count=168, step=1):
    times = (datetime.fromisoformat(start) + timedelta(hours=n * step) for n in range(count))
    return [time.astimezone(CENTRAL).isoformat() for time in times]


def lines(header, times, *tails):
    return header + "\n" + "".join(f"{time},{tail}\n" for time in times for tail in tails)


def inputs(times, plan=True):
    files = {
        "resources": RESOURCES,
        "outages": "resource,start,end,status\n",
        "demand": lines("time,zone,demand_mw", times, "NORTH,400", "WEST,200"),
        "services": lines("time,regup_mw,regdown_mw,rrs_mw,nonspin_mw", times, "10,10,30,20"),
    }
    return files | ({"plan": lines("time,resource,status,hsl,lsl", times, *PLANS)} if plan else {})


@pytest.fixture
def week():
    return inputs(hours("2026-08-03T00:00-05:00"))


@pytest.fixture
def run(cli, tmp_path):
    def run(files, *args):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text)
        term = ["short"] if "plan" in files else ["medium", "--start", "2026-08-03"]
        paths = [f"--{name}={tmp_path / name}.csv" for name in files]
        result = cli("report", "adequacy", "--term", *term, *paths, "--format=json", *args)
        zones = {}
        for row in json.loads(result.stdout or "[]"):
            zones.setdefault(row.get("zone"), []).append(row)
        return result, zones

    return run


def pick(row, names):
    return [row[name] for name in names.split()]


def test_a_worked_hour_of_the_system_and_its_zones(run, week):
    result, zones = run(week)
    names = "online_mw startable_mw load_resource_mw demand_mw reserve_mw reserve_with_load_mw"
    assert {zone: pick(rows[0], f"{names} deficient") for zone, rows in zones.items()} == {
        "SYSTEM": [630, 100, 40, 600, 130, 170, False],
        "NORTH": [480, 100, 40, 400, 180, 220, None],
        "WEST": [150, 0, 0, 200, -50, -50, None],
    }
    assert (len(zones["SYSTEM"]), result.exit_code) == (168, 0)


def test_outages_are_posted_at_the_top_of_the_hour_and_name_no_resource(run, week, tmp_path):
    week["outages"] += (
        "COAL,2026-08-03 00:30,2026-08-03 03:00,Approved\n"
        "COAL,2026-08-03 02:00,2026-08-03 03:01,accepted\n"
        "breeze,2026-08-03 01:00,2026-08-03 02:00,approved\n"
        "PEAKER,2026-08-01,,withdrawn\nRELIC,2026-01-01,,approved\n"
    )
    result, zones = run(week, "--html", tmp_path / "short.html")
    found = [pick(row, "outage_irr_mw outage_other_mw") for row in zones["SYSTEM"][:5]]
    assert found == [[0, 0], [300, 500], [0, 500], [0, 500], [0, 0]]
    assert "counted as planned: 'BREEZE', 'COAL'" in result.stderr
    published = result.stdout + (tmp_path / "short.html").read_text(encoding="utf-8")
    assert not any(name in published for name in ("COAL", "PEAKER", "MILL", "BREEZE", "RELIC"))


def test_a_deficiency_gives_status_1_and_constraints_pass_through(run, week):
    week["demand"] = week["demand"].replace(f"{NOON},WEST,200", f"{NOON},WEST,340")
    week["constraints"] = f"constraint,zone,start\nEXPORT,west,{NOON}\nALWAYS,,\n"
    result, zones = run(week)
    names = "reserve_mw deficient deficient_with_load short_of_services constraints"
    assert pick(zones["SYSTEM"][11], names) == [130, False, False, False, "ALWAYS"]
    assert pick(zones["SYSTEM"][12], names) == [-10, True, False, True, "EXPORT; ALWAYS"]
    assert [zones[zone][12]["constraints"] for zone in ("NORTH", "WEST")] == ["", "EXPORT"]
    assert result.exit_code == 1


def test_a_forecast_for_the_system_alone_leaves_the_zones_demand_blank(run, week, tmp_path):
    week["demand"] = lines("time,demand_mw", hours("2026-08-03T00:00-05:00"), "600")
    _, zones = run(week, "--html", tmp_path / "short.html")
    assert [rows[0]["reserve_mw"] for rows in zones.values()] == [130, None, None]


@pytest.mark.parametrize(
    ("start", "night", "last"),
    [
        ("2026-11-01T00:00-05:00", ["00", "01", "01", "02"], "2026-11-07T22:00:00-06:00"),
        ("2026-03-08T00:00-06:00", ["00", "01", "03", "04"], "2026-03-15T00:00:00-05:00"),
    ],
)
def test_a_week_with_a_clock_change_has_168_real_hours(run, start, night, last):
    _, zones = run(inputs(hours(start)))
    times = [row["time"] for row in zones["SYSTEM"]]
    assert ([time[11:13] for time in times[:4]], times[-1], len(set(times))) == (night, last, 168)


def test_the_repeated_hour_is_told_by_its_flag_and_never_guessed(run):
    times = hours("2026-11-01T00:00-05:00")
    files = inputs(times)
    flagged = [f"{time[:19]},{'Y' if n == 2 else 'N'}" for n, time in enumerate(times)]
    files["demand"] = lines("time,Repeated Hour Flag,demand_mw", flagged, "600").replace(
        "Y,600", "Y,610"
    )
    assert [row["demand_mw"] for row in run(files)[1]["SYSTEM"][1:4]] == [600, 610, 600]
    files["demand"] = lines("time,demand_mw", [time[:19] for time in times], "600")
    assert "demand.csv:3: time: '2026-11-01T01:00:00' comes twice" in run(files)[0].stderr


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (
            "plan",
            f"{NOON},COAL",
            "#",
            "no plan of 'COAL' for 2026-08-03 12:00 CDT to 2026-08-03 13",
        ),
        ("plan", NOON, "#", "no plan of any Resource for 2026-08-03 12:00 CDT"),
        ("demand", f"{NOON},WEST", "#", "demand.csv: no Demand of 'WEST' for 2026-08-03 12:00"),
        ("services", NOON, "#", "services.csv: no requirements for 2026-08-03 12:00"),
        ("plan", "COAL", "COLE", "plan.csv:2: unknown Resource 'COLE'"),
        ("outages", "status\n", "status\nX,2026-08-03,,approved", ":2: unknown Resource 'X'"),
        ("plan", f"{NOON},PEAKER", f"{NOON},COAL", "plan.csv:51: duplicate row for 'COAL' at"),
        (
            "demand",
            f"{NOON},WEST",
            f"{NOON},north",
            "demand.csv:27: duplicate row for zone 'NORTH'",
        ),
        ("resources", "PEAKER", "Coal", "duplicate row for 'COAL': the first is line 2"),
        ("plan", "COAL,ON,480", "COAL,ON,", "plan.csv:2: hsl is blank"),
        ("plan", "COAL,ON,", "COAL,ONN,", "unknown Resource Status 'ONN'"),
        ("plan", "COAL,ON,", "COAL,ONRL,", "'COAL' is generation, but ONRL is for a load"),
        ("plan", "03T12:00", "03T12:30", "is not the start of an hour"),
        ("outages", "status\n", "status\nCOAL,2026-08-03,,aproved", "did you mean 'approved'"),
        ("outages", "status\n", "status\nCOAL,2026-08-03,2026-08-02,approved", "is not after"),
        ("resources", ",20%,", ",0.2,", "peak_percent: '0.2' is not a percentage"),
        ("demand", "WEST", "System Total", "demand.csv:3: unknown zone 'SYSTEM TOTAL'"),
        (
            "plan",
            "2026-08-03T",
            "08.03.2026 ",
            "plan.csv:2: time: '08.03.2026 00:00:00-05:00' could",
        ),
        ("resources", "wind,West", "wind,", "'BREEZE' needs a Forecast Zone"),
        ("resources", "conventional", "combined cycle", "needs a train"),
    ],
)
def test_a_fault_is_named_once(run, week, name, old, new, message):
    week[name] = week[name].replace(old, new)
    result, _ = run(week)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert len(result.stderr.splitlines()) <= 3


def test_two_configurations_of_a_train_cannot_both_be_online(run, week):
    week["resources"] = (
        RESOURCES.replace("mothballed", "mothballed,train")
        .replace("conventional,North", "combined_cycle,North")
        .replace("500,,", "500,,,CC1")
        .replace("110,,,", "110,,,,CC1")
    )
    assert pick(run(week)[1]["SYSTEM"][0], "online_mw startable_mw") == [630, 0]
    week["plan"] = week["plan"].replace("PEAKER,OFF", "PEAKER,ON")
    assert "plan.csv:3: train 'CC1' has two configurations On-Line" in run(week)[0].stderr


def test_the_medium_term_from_weekly_peaks(run):
    files = inputs(hours("2026-08-12T17:00-05:00", 156, step=168), plan=False)
    files["outages"] += "PEAKER,2026-08-19,2026-08-20,approved\n"
    result, zones = run(files)
    names = "week generation_mw load_resource_mw reserve_mw reserve_with_load_mw deficient"
    # Summer: 500 + 110 + 20% of 300. In September the coal unit is back at 520.
    assert [pick(zones["SYSTEM"][n], names) for n in (0, 1, 3)] == [
        ["2026-08-10", 670, 40, 70, 110, False],
        ["2026-08-17", 560, 40, -40, 0, True],
        ["2026-08-31", 690, 40, 90, 130, False],
    ]
    assert (len(zones["WEST"]), zones["WEST"][0]["generation_mw"], result.exit_code) == (156, 60, 1)
    gap = files | {"demand": files["demand"].replace("2026-08-26", "#")}
    assert "no Demand for the week of 2026-08-24" in run(gap)[0].stderr
    nameplate = files | {"resources": RESOURCES.replace(",20%,", ",,")}
    assert "resources.csv:5: 'BREEZE' is wind" in run(nameplate)[0].stderr


def test_an_hourly_forecast_is_judged_in_every_hour_of_a_long_week(run):
    files = inputs(hours("2026-08-10T00:00-05:00", 1089 * 24), plan=False)
    files["outages"] += "COAL,2026-10-26,2026-11-02,approved\nCOAL,2026-11-05,2026-11-06,approved\n"
    peak = "2026-11-03T18:00:00-06:00"
    files["demand"] = files["demand"].replace(f"{peak},WEST,200", f"{peak},WEST,210")
    weeks = {row["week"]: row for row in run(files)[1]["SYSTEM"]}
    assert weeks["2026-10-26"]["deficient_hours"] == 169
    names = "time reserve_mw deficient deficient_hours"
    assert pick(weeks["2026-11-02"], names) == [peak, 80, True, 24]
    files["demand"] = files["demand"].replace(peak, "#")
    assert "no Demand of 'WEST' for 2026-11-03 18:00 CST" in run(files)[0].stderr


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("--term medium --demand d.csv", "needs --resources, --outages, --services, --start"),
        ("--term short --example --plan p.csv", "either your own files or --example"),
        ("--term short --example --start 2026-08-03T00:30", "start of an hour"),
        ("--term short --example --start 2026-08-04", "no plan of any Resource for 2026-08-10"),
    ],
)
def test_bad_usage(cli, args, message):
    result = cli("report", "adequacy", *args.split())
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize(
    ("term", "count", "constraint"),
    [("short", 168, "WEST_EXPORT"), ("medium", 156, "NORTH_IMPORT")],
)
def test_the_example(cli, tmp_path, term, count, constraint):
    result = cli("report", "adequacy", "--term", term, "--example", "--html", tmp_path / "a.html")
    assert (result.exit_code, result.stdout.count("SYSTEM")) == (1, count)
    html = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert html.count("<svg") == 3
    assert constraint in html
    assert 'class="flag">Deficient' in html


def test_intervals_lists_each_deficient_hour_and_whether_load_resources_cover_it(run):
    files = inputs(hours("2026-08-10T00:00-05:00", 1089 * 24), plan=False)
    # Capacity is 670 MW and Demand 600. The mill's 40 MW cover the first Outage alone.
    files["outages"] += "PEAKER,2026-08-11 03:00,2026-08-11 05:00,approved\n"
    files["outages"] += "COAL,2026-08-12 23:00,2026-08-12 24:00,approved\n"
    result, zones = run(files, "--intervals")
    names = "time reserve_mw reserve_with_load_mw deficient deficient_with_load"
    assert [pick(row, names) for row in zones[None]] == [
        ["2026-08-11T03:00:00-05:00", -40, 0, True, False],
        ["2026-08-11T04:00:00-05:00", -40, 0, True, False],
        ["2026-08-12T23:00:00-05:00", -430, -390, True, True],
    ]
    assert result.exit_code == 1


def test_an_hour_at_24_00_is_read_with_a_warning_about_hours_ending(run, week):
    expected = run(week)[1]
    week["demand"] = week["demand"].replace("2026-08-04T00:00:00-05:00", "8/3/2026 24:00")
    result, zones = run(week)
    assert zones == expected and result.stderr.count("names each hour by its end") == 1


def test_a_lost_forecast_is_a_missing_hour(run, week):
    week["demand"] += "2026-09-01 00:00,WEST,Calc Failed\n"
    result, _ = run(week)
    assert result.exit_code == 0 and "1 lost sample: 'Calc Failed'" in result.stderr
    week["demand"] = week["demand"].replace(f"{NOON},WEST,200", f"{NOON},WEST,Bad")
    assert "no Demand of 'WEST' for 2026-08-03 12:00 CDT" in run(week)[0].stderr


def test_a_workbooks_peak_percent_reads_as_it_shows(run, tmp_path):
    book = openpyxl.Workbook()
    for line in RESOURCES.splitlines():
        book.active.append(line.split(","))
    book.active["G5"], book.active["G5"].number_format = 0.2, "0%"
    book.save(tmp_path / "fleet.xlsx")
    files = inputs(hours("2026-08-12T17:00-05:00", 156, step=168), plan=False)
    _, zones = run(files, "--resources", tmp_path / "fleet.xlsx")
    assert zones["WEST"][0]["generation_mw"] == 60


def test_a_pages_long_tables_are_folded(run, week, tmp_path):
    run(week, "--html", tmp_path / "short.html")
    assert (tmp_path / "short.html").read_text(encoding="utf-8").count("168 rows</summary>") == 4
