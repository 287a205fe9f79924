import json
import random
from datetime import datetime, timedelta

import pytest
from pytest import approx

from gateway.times import CENTRAL

USUAL = {
    "sce_mw": 0, "generation_mw": 500, "frequency": 60, "bias": -604,
    "schedule_mw": 500, "balancing_mw": 0, "regup_mw": 30, "regdown_mw": 10,
}  # fmt: skip


def rows(qse="A", start="2009-01-05T00:00-06:00", count=30, step_s=60, **values):
    """A value may be a function of the row's number."""
    times = (datetime.fromisoformat(start) + timedelta(seconds=n * step_s) for n in range(count))
    return [
        {"time": time.astimezone(CENTRAL).isoformat(), "qse": qse}
        | {name: v(n) if callable(v) else v for name, v in (USUAL | values).items()}
        for n, time in enumerate(times)
    ]


@pytest.fixture
def run(cli, tmp_path):
    def run(records, *args):
        lines = [records[0].keys(), *(record.values() for record in records)]
        path = tmp_path / "sce.csv"
        path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
        result = cli("report", "sce", path, "--format", "json", *args)
        return result, json.loads(result.stdout or "[]")

    return run


def test_a_worked_month_of_two_qses(run):
    # A changes by 40 MW and B by 120, so A's factor is 0.25 and its limit 53.08 MW.
    a = rows(count=110, frequency=60.01, sce_mw=lambda n: 54 if n >= 100 else 20)
    b = rows("B", count=110, frequency=60.01, regup_mw=110)
    result, (first, second) = run(a + b)
    assert first["scps1"] == approx((2 - (99 * 20 + 10 * 54) / 109 * 0.01 / 1510 / 0.0009) * 100)
    assert (first["scps2"], first["passed"], first["review"]) == (90, True, False)
    assert (first["scored"], first["no_data"]) == (10, 31 * 144 - 10)
    assert (second["qse"], second["scps1"], result.exit_code) == ("B", 200, 0)
    for words in ("zonal", "reconstructed", "sum over the file's 2 QSEs", "up 1.17 MW, down 0.17"):
        assert words in result.stderr


def test_fast_samples_in_any_order_are_averaged_and_ercots_totals_are_used(run):
    records = rows(
        count=300,
        step_s=4,
        sce_mw=lambda n: n % 15,
        schedule_mw=lambda n: 500 + 2 * (n // 15),
        ercot_change_1min_mw=1000,
        ercot_change_10min_mw=1500,
        ercot_regup_mw=600,
        ercot_regdown_mw=480,
    )
    random.Random(1).shuffle(records)
    result, (first, second) = run(records, "--intervals", "--cycle", 2)
    assert (first["excluded"], first["passed"]) == ("no_previous", None)
    assert (second["start"], second["sce_mw"]) == ("2009-01-05T00:10:00-06:00", 7)
    assert second["participation"] == approx(0.04)  # (20 + 30 + 10) / 1500
    assert second["limit_mw"] == approx(21.23, abs=0.005)
    assert (second["regup_limit_mw"], second["regdown_limit_mw"]) == (2.5, 2)
    assert "sum over" not in result.stderr


@pytest.mark.parametrize(("failing", "measure"), [({1, 3, 6}, ["2009-03"]), ({1, 3, 7}, [])])
def test_three_failures_in_six_months_across_a_new_year(run, failing, measure):
    names = ["2008-10", "2008-11", "2008-12", "2009-01", "2009-02", "2009-03", "2009-04"]
    records = []
    for number, name in enumerate(names, 1):
        records += rows(start=f"{name}-15T12:00Z", sce_mw=200 if number in failing else 0)
    result, months = run(records)
    assert {n for n, month in enumerate(months, 1) if month["review"]} == failing
    assert [month["month"] for month in months if month["failed_measure"]] == measure
    assert result.exit_code == 1


def test_the_constants_and_a_scheduled_frequency_apply(run):
    records = rows(sce_mw=100, bias=500, frequency=60.03, scheduled_frequency=60.02)
    _, (month,) = run(records, "--k", 1, "--e10", 0.012, "--epsilon1", 0.02)
    assert (month["scps1"], month["scps2"]) == (approx(150), 0)  # The limit is 99 MW.


def test_months_follow_central_time_and_november_has_an_extra_hour(run):
    _, (october, november) = run(rows(start="2026-11-01T04:00Z", count=240))
    assert (october["scored"], november["scored"]) == (5, 18)
    assert november["no_data"] == 30 * 144 + 6 - 18


def test_a_missing_hour_and_a_blank_are_named_and_not_scored(run):
    records = rows(count=180, sce_mw=lambda n: "" if n == 15 else 200)
    result, (month,) = run(records[:60] + records[120:])
    assert (month["scps2"], month["scored"]) == (0, 10)
    assert "1 row with a blank or lost value: line 17" in result.stderr
    assert "2009-01-05 01:00 CST to 2009-01-05 02:00 CST" in result.stderr


@pytest.mark.parametrize(("values", "status"), [({"generation_mw": 0.5}, 0), ({"count": 5}, 1)])
def test_nothing_scored_is_not_a_pass(run, values, status):
    result, (month,) = run(rows(**values))
    assert (month["scps2"], month["passed"], result.exit_code) == (None, None, status)


@pytest.mark.parametrize(
    ("records", "message"),
    [
        (rows() + rows("a", count=1), "sce.csv:32: duplicate row for 'A' at 2009-01-05T00:00:00"),
        (rows(frequency=0.02), "sce.csv:2: frequency: '0.02' is below 55"),
        (rows(sce_mw="high"), "sce_mw: 'high' is not a number"),
        (rows(sce_mw="1e300"), "sce_mw: '1e300' is above"),
        (rows(bias=0), "bias is ERCOT's total"),
        (rows(regdown_mw=-5), "regdown_mw: '-5' is below 0"),
        (rows(qse=""), "qse is blank"),
        (rows(balancing_mw=""), "every row of 'A' has a blank or lost value"),
        (rows(ercot_change_1min_mw=5), "needs both"),
    ],
)
def test_bad_input(run, records, message):
    result, _ = run(records)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("", "either FILE or --example"),
        ("x.csv --example", "either FILE or --example"),
        ("--example --k nan", "needs a number from 0.01 to 10"),
    ],
)
def test_bad_usage(cli, args, message):
    result = cli("report", "sce", *args.split())
    assert result.exit_code == 2
    assert message in result.stderr


def test_the_example(cli, tmp_path):
    result = cli("report", "sce", "--example", "--html", tmp_path / "sce.html")
    assert result.exit_code == 1
    html = (tmp_path / "sce.html").read_text(encoding="utf-8")
    for words in ("Failed: 3 of 12", "QSE_B failed the measure", "zonal", "reconstructed", "<svg"):
        assert words in html


def test_a_historians_state_is_left_out_like_a_blank(run):
    lost, blank = (rows(sce_mw=lambda n, cell=cell: cell if n == 15 else n) for cell in ("Bad", ""))
    result, periods = run(lost, "--intervals")
    assert periods == run(blank, "--intervals")[1]
    assert periods[1]["sce_mw"] == approx((sum(range(10, 20)) - 15) / 9)
    assert "1 lost sample: 'Bad' (1)" in result.stderr


def test_rows_without_their_seconds_are_refused_with_the_likely_cause(run):
    records = [record | {"time": record["time"][:16]} for record in rows(step_s=4)]
    result, _ = run(records)
    assert result.exit_code == 2 and result.stderr.count("seconds may have been dropped") == 1


def test_the_date_order_holds_for_one_command(run):
    records = [record | {"time": f"1/5/2009 {record['time'][11:16]}"} for record in rows()]
    result, [month] = run(records, "--date-order", "dmy")
    assert month["month"] == "2009-05" and "month first" not in result.stderr
    assert run(records)[1][0]["month"] == "2009-01"


def test_a_page_has_no_terminal_escape_and_only_an_example_is_synthetic(run, cli, tmp_path):
    page = tmp_path / "sce.html"
    run(rows("A\x1b[2J"), "--html", page)
    text = page.read_text(encoding="utf-8")
    assert r"<h2>A\x1b[2J" in text and "\x1b" not in text and "is synthetic" not in text
    cli("report", "sce", "--example", "--html", page)
    assert "is synthetic" in page.read_text(encoding="utf-8")
