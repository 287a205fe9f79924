"""Telemetry as historians and Excel export it in Texas, through the commands that read it."""

import json

import pytest

from gateway.errors import InputError
from gateway.files.table import open_table
from gateway.files.telemetry import open_telemetry
from gateway.points.deployment import COLUMNS as EVENTS
from gateway.times import iso

HEADER = "time,resource,status,net_mw,hsl,lsl,ramp_up"


def row(time="2026-08-05 14:03:10", name="U1", status="ON", net_mw=200):
    return f"{time},{name},{status},{net_mw},300,100,10"


@pytest.fixture
def save(tmp_path):
    def save(*rows, header=HEADER, separator=","):
        path = tmp_path / "export.csv"
        path.write_text("\n".join([header, *rows, ""]).replace(",", separator))
        return path

    return save


@pytest.fixture
def calc(cli):
    def calc(path, *flags):
        result = cli("calc", path, "--rules=nprr277", "--format=json", *flags)
        return json.loads(result.stdout) if result.exit_code == 0 else None, result.stderr

    return calc


def test_one_days_export_is_read_month_first_with_a_note(save, calc):
    rows, stderr = calc(save(row("8/5/2026 14:03"), row("8/6/2026 14:03")))
    assert [each["time"][:16] for each in rows] == ["2026-08-05T19:03", "2026-08-06T19:03"]
    assert stderr.count("month first") == 1


@pytest.mark.parametrize(
    ("rows", "separator"),
    [
        ([row("8.5.2026 14:03")], ","),
        ([row("8-5-2026 14:03")], ","),
        ([row("8/5/2026 14:03")], ";"),
        (['8/5/2026 14:03,U1,ON,"200,5",300,100,10'], ","),
        ([row("8/5/2026 23:59"), row("9/5/2026 00:00")], ","),
    ],
)
def test_a_sign_of_another_locale_needs_the_order_stated(save, calc, rows, separator):
    result, stderr = calc(save(*rows, separator=separator))
    assert result is None and "could be month/day" in stderr and "--date-order" in stderr


@pytest.mark.parametrize(("end", "month"), [("8/15/2026", "08"), ("15/8/2026", "05")])
def test_an_end_date_settles_its_start(save, end, month):
    notes, path = [], save(f"eea,8/5/2026,{end}", header="event,start,end")
    with open_table(path, EVENTS, warn=notes.append) as table:
        assert (iso(table.time("8/5/2026"))[5:7], notes) == (month, [])


def test_dates_in_both_orders_are_refused(save, calc):
    _, stderr = calc(save(row("8/15/2026"), row("16/8/2026")))
    assert "3: '16/8/2026' is not a time, as dates are read month first" in stderr


@pytest.mark.parametrize(
    "state", ["Comm Fail", "Scan Off", "Pt Created", "Intf Shut", "Shutdown", "Over Range", "???"]
)
def test_a_historians_state_is_a_lost_sample_and_is_counted(save, calc, state):
    rows, stderr = calc(save(row(net_mw=state), row(name="U2"), row(name="U3", net_mw=state)))
    assert [(each["hdl"], each["validity"]) for each in rows[:2]] == [
        (None, "NOTVALID"),
        (250, "VALID"),
    ]
    assert f"2 lost samples: {state!r} (2)" in stderr


def test_a_status_may_be_lost_but_shutdown_is_ercots(save):
    with open_telemetry(save(row(status="Comm Fail"), row(name="U2", status="Shutdown"))) as file:
        assert [sample.values["status"] for sample in file] == [None, "SHUTDOWN"]


def series(path):
    with open_telemetry(path, series=True) as file:
        return [sample.values["net_mw"] for sample in file]


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ("8/15/2026 14:00", "seconds may have been dropped"),
        ("2026-08-15 14:00:00", "seconds may have been dropped"),
        ("2026-08-15T14:00:07-05:00", "keep one row for each time"),
    ],
)
def test_differing_rows_that_share_a_time_are_no_series(save, calc, time, cause):
    path = save(row(time), row(time, "U2"), row(time, net_mw=210))
    with pytest.raises(InputError, match=f"4: 'U1' has other values at .* in line 2: .*{cause}"):
        series(path)
    rows, stderr = calc(path)
    assert [each["hdl"] for each in rows] == [250, 250, 260] and cause in stderr


def test_equal_rows_and_an_audit_logs_rows_may_share_a_time(save):
    assert series(save(row(), row())) == [200, 200]
    step = "2026-08-15T19:00:00.123Z"
    assert series(save(row(step), row(step, net_mw=210))) == [200, 210]


def test_a_terminal_escape_in_a_name_stays_text(save, cli):
    result = cli("calc", save(row(name="U\x1b[2J\x9b1")), "--rules=nprr277", "--format=csv")
    assert r",U\x1b[2J\x9b1," in result.stdout


def test_a_unit_is_not_scored_from_a_file_that_lost_its_seconds(save, cli, tmp_path):
    (tmp_path / "map.toml").write_text('rules = "nprr277"\nresources.U1.frequency_bias = 0')
    path = save(row("8/15/2026 14:00"), row("8/15/2026 14:00", net_mw=210))
    result = cli("report", "deployment", path, "--map", tmp_path / "map.toml")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "export.csv:3" in result.stderr and "seconds may have been dropped" in result.stderr


def test_calc_takes_the_date_order(save, calc):
    [only], _ = calc(save(row("8/5/2026 14:03")), "--date-order=dmy")
    assert only["time"] == "2026-05-08T19:03:00.000Z"
