"""A workbook reads as it looks, and quickly however it is formatted."""

import io
import zipfile

import openpyxl
import pytest
from openpyxl.styles import Font

from gateway.errors import InputError
from gateway.files import workbook
from gateway.files.columns import Columns
from gateway.files.table import open_table
from gateway.files.telemetry import open_telemetry

COLUMNS = Columns(("name", "scale"), ("name", "scale"), numeric=("scale",))


def sheet_of(*rows):
    sheet = openpyxl.Workbook().active
    for row in rows:
        sheet.append(row)
    return sheet


@pytest.fixture
def sheet():
    return sheet_of(["name", "scale"], ["A", 0.2], ["B", 0.123], ["C", 0.01234])


@pytest.fixture
def save(tmp_path):
    """`more` is XML to put after the rows, and `parts` are further files for the zip."""

    def save(sheet, more=b"", **parts):
        saved, path = io.BytesIO(), tmp_path / "book.xlsx"
        sheet.parent.save(saved)
        with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w") as target:
            for name in source.namelist():
                xml = source.read(name).replace(b"</sheetData>", more + b"</sheetData>")
                target.writestr(name, xml)
            for name, content in parts.items():
                target.writestr(name, content)
        return path

    return save


def read(path):
    warnings = []
    with open_table(path, COLUMNS, warn=warnings.append) as table:
        at = table.index["scale"]
        rows = [(line, cells[at], table.number(cells[at])) for line, cells in table]
    return rows, [f"{warning.line}: {warning.cause}" for warning in warnings]


def test_a_percentage_is_shown_as_such_and_keeps_its_value(sheet, save):
    sheet["B2"].number_format = "0%"
    sheet["B3"].number_format = sheet["B4"].number_format = "0.0%"
    assert read(save(sheet))[0] == [(2, "20%", 0.2), (3, "12.3%", 0.123), (4, "1.2340%", 0.01234)]


@pytest.mark.parametrize("label", ['0.0"%"', r"0.0\%"])
def test_a_percent_sign_that_is_only_a_label_multiplies_nothing(sheet, save, label):
    sheet["B2"].number_format = label
    assert read(save(sheet))[0][0] == (2, "0.2", 0.2)


def test_a_charge_in_percent_is_not_taken_for_mwh(save):
    sheet = sheet_of(["time", "resource", "soc"], ["2026-08-05 14:00", "B1", 0.55])
    sheet["C2"].number_format = "0%"
    refused = pytest.raises(InputError, match="2: soc: '55%' is not a number")
    with refused, open_telemetry(save(sheet)) as file:
        list(file)


def test_hidden_and_struck_rows_are_read_with_a_warning(sheet, save):
    sheet.row_dimensions[2].hidden = sheet.row_dimensions[4].hidden = True
    sheet["B3"].font = sheet["C4"].font = sheet["A9"].font = Font(strike=True)
    sheet.row_dimensions[9].hidden = True
    rows, warnings = read(save(sheet))
    assert len(rows) == 3
    assert warnings == [
        "2: hidden, but read all the same: rows 2, 4. Delete what is not meant",
        "3: struck through, but read all the same: row 3. Delete what is not meant",
    ]


@pytest.mark.parametrize("empty", [b'<row r="%d" s="0"/>', b'<row r="%d"><c s="0"/></row>'])
def test_formatted_rows_are_passed_over_and_a_late_row_is_not(sheet, save, empty, monkeypatch):
    monkeypatch.setattr(workbook, "MB", 4096)
    late = b'<row r="50000"><c r="B50000"><v>7</v></c></row>'
    rows = (late if number == 50_000 else empty % number for number in range(5, 100_000))
    path = save(sheet, b"".join(rows))
    assert [line for line, *_ in read(path)[0]] == [2, 3, 4, 50_000]
    with workbook.visible_sheets(path) as [only]:
        assert len(list(only.rows())) < 1_000


@pytest.mark.parametrize(
    ("limit", "where", "message"),
    [
        ("MAX_UNPACKED", "more", "book.xlsx: unpacks to 3 MB, more than the limit of 1 MB"),
        ("MAX_HELD", "strings", "part strings: unpacks to 3 MB, more than the limit of 1 MB"),
        ("_MAX_ROW", "more", "a row of sheet 'Sheet' is over 1 MB"),
    ],
)
def test_a_limit_is_named_truly(sheet, save, monkeypatch, limit, where, message):
    monkeypatch.setattr(workbook, limit, 2**20)
    with pytest.raises(InputError, match=message):
        read(save(sheet, **{where: b" " * 2_500_000}))
