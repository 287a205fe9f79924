import csv
import io
import json
from math import nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.errors import InputError, bad_input
from gateway.files.output import FORMATS, escape_cell, figure, unescape_cell, write_rows

COLUMNS = ("name", "mw", "ok")
ROWS = [("UNIT1", -4.82600021362305, True), ("B", None, False)]


def written(rows, format):
    out = io.StringIO()
    write_rows(COLUMNS, rows, format, out)
    return out.getvalue()


def test_a_table_rounds_and_aligns():
    assert written(ROWS, "table").splitlines() == [
        "name       mw  ok",
        "-----  ------  ---",
        "UNIT1  -4.826  yes",
        "B              no",
    ]


def test_csv_and_json_keep_every_digit():
    assert written(ROWS, "csv") == "name,mw,ok\nUNIT1,-4.82600021362305,true\nB,,false\n"
    assert json.loads(written(ROWS, "json")) == [dict(zip(COLUMNS, r, strict=True)) for r in ROWS]


def test_json_is_valid_with_no_rows_and_with_nan():
    assert json.loads(written([], "json")) == []
    assert json.loads(written([("A", nan, None)], "json"))[0]["mw"] is None


@pytest.mark.parametrize("text", ["=1+1", "+1", "-A1", "@SUM(A1)", " =1", "\t=1", "\r=1", "\n=1"])
def test_a_spreadsheet_runs_no_text_as_a_formula(text):
    _, row = csv.reader(io.StringIO(written([(text, -1.0, None)], "csv")))
    assert row == ["'" + text.replace("\r", "\n"), "-1.0", ""]


@given(st.text("'=-a \n,\""))
def test_escaping_can_be_undone(text):
    assert unescape_cell(escape_cell(text)) == text


def test_text_cannot_steer_a_terminal():
    assert written([("A\x1b[2J\nB", 1, None)], "table").splitlines()[2] == r"A\x1b[2J\nB   1"


@pytest.mark.parametrize(
    ("value", "text"), [(100.0, "100"), (-0.0, "0"), (30.700000762, "30.7"), (1e-5, "1e-05")]
)
def test_figures(value, text):
    assert figure(value) == text


@pytest.mark.parametrize("format", FORMATS)
def test_a_source_that_fails_at_once_prints_nothing(format):
    def rows():
        raise bad_input("unreadable")
        yield

    out = io.StringIO()
    with pytest.raises(InputError):
        write_rows(COLUMNS, rows(), format, out)
    assert out.getvalue() == ""


@pytest.mark.parametrize("format", FORMATS)
def test_rows_are_written_while_their_source_still_runs(format):
    out = io.StringIO()

    def rows():
        yield from ROWS * 500
        yield ("seen", float(out.getvalue().count("UNIT1")), None)

    write_rows(COLUMNS, rows(), format, out)
    assert "500" in out.getvalue()
