"""A file as people save it reads like a clean one, or is refused by name."""

import io
import zipfile
from datetime import datetime
from math import isfinite

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.errors import InputError
from gateway.files.columns import Columns
from gateway.files.table import open_table
from gateway.times import iso

COLUMNS = Columns(("name", "scale", "time", "word_order"), ("name", "scale"), numeric=("scale",))
CLEAN = "name,scale\nPEÑA,1234.5\nB,-0.25\n"
ROWS = [("PEÑA", 1234.5), ("B", -0.25)]


def zipped(*members, compression=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compression) as archive:
        for name in members:
            archive.writestr(zipfile.ZipInfo(name), CLEAN, compression)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, name="list.csv", column="scale", max_bytes=None):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        rows = []
        with open_table(path, COLUMNS, max_bytes) as table:
            table.report_ignored()
            parse = table.number if column == "scale" else lambda text: iso(table.time(text))
            for line, cells in table:
                record = {name: cells[at].strip() for name, at in table.index.items()}
                try:
                    rows.append((record.get("name") or None, parse(record.get(column, ""))))
                except ValueError as error:
                    raise table.error(str(error), line) from None
        return rows

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    assert read(CLEAN.encode(encoding)) == ROWS


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip(),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=|\n" + CLEAN.replace(",", "|"),
        "Points, revision 3\n\n" + CLEAN,
        "# columns:, name, scale\n" + CLEAN + "# a, b, c, d\n#C,7\n",
        ' NAME , "Scale (MW)" \n PEÑA , 1234.5 \n\n , \nB,\u22120.25\n',
        "name,scale\n,(MW)\nPEÑA,1234.5\nB,(0.25)\n",
        ",scale,notes,name,\n,1.2345E+3,x,PEÑA,,,\n,-.25,,B\n",
        'name,scale\nPEÑA,"1,234.5"\nname,scale\nB,-0.25\n',
        "name;scale\nPEÑA;1.234,5\nB;-0,25\n",
        "name;scale\nPEÑA;1\xa0234,5\nB;-0,25\n",
    ],
)
def test_layouts_and_spellings(read, text):
    assert read(text) == ROWS


def test_a_zip_of_one_table(read):
    assert read(zipped("a/list.CSV", "__MACOSX/._list.CSV", "notes.pdf"), "list.zip") == ROWS


def test_a_workbook(read):
    content = workbook(notes=[["name"]], points=[["Revision 3"], [], ["Name", "Scale"], *ROWS])
    assert read(content, "list.xlsx") == ROWS


def test_a_workbooks_dates(read):
    content = workbook(
        a=[["name", "scale", "time"], ["A", 1, datetime.fromisoformat("2026-03-04")]]
    )
    assert read(content, "list.xlsx", "time") == [("A", "2026-03-04T06:00:00.000Z")]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("name;scale\nA;1,234\nB;0,5\n", 1.234),
        ("name;scale\nA;1,234\nB;0.5\n", 1234),
        ("name;scale\nA;1.234\nB;0,5\n", 1234),
        ("name,scale\nA,1.234\n", 1.234),
        ("name\tscale\nA\t1.234\n", 1.234),
        ("name;scale\nA;0,125\n", 0.125),
    ],
)
def test_other_numbers_settle_one_that_reads_two_ways(read, text, value):
    assert read(text)[0] == ("A", value)


@pytest.mark.parametrize(("later", "month"), [("13/04/2026", "04"), ("04/13/2026", "03")])
def test_other_dates_settle_one_that_reads_two_ways(read, later, month):
    rows = read(f"name,scale,time\nA,1,03/04/2026\nB,1,{later}\n", column="time")
    assert rows[0][1].startswith(f"2026-{month}")


def test_a_row_that_only_looks_like_a_comment_is_kept(read):
    assert read("name,scale\n#2 GT,1\n#REF!,2\n") == [("#2 GT", 1), ("#REF!", 2)]


def test_ignored_columns_are_listed(read, caplog):
    read("name,scale,Owner,Bid1,Bid2,Bid3,Bid4\n")
    assert caplog.text.rstrip().endswith("ignored columns: 'Owner', 'Bid1' to 'Bid4'")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "list.csv:1: no header row"),
        ("name\nA\n", "1: no column 'scale'"),
        ("name,scael\n", "'scael' looks like 'scale'"),
        ("name,scale,Wordordr\n", "looks like 'word_order'"),
        ("name,scale,Scale\n", "are both scale"),
        ("name,scale (kW)\n", "'scale' with a unit or note"),
        ("name,scale,Time UTC\n", "'time' with a unit or note"),
        ("name,scale\n,kW\nA,1\n", "2: 'kW' is not a number"),
        ('name,scale\nA,"1,234"\n', "2: '1,234' could have a decimal mark"),
        ("name;scale\nA;1.234\n", "2: '1.234' could have a decimal mark"),
        ("name;scale\nA;1,234\nB;0,5\nC;0.5\n", "2: '1,234' could have"),
        ("name,scale\nA,1,5\n", "2: 3 cells under 2 headings"),
        ('name,scale\n"A\nB",1\n"C,2\nD,3\n', "4: is not valid CSV: a quote is never closed"),
        ("name,scale\nA,1_0\n", "not a number"),
        ("name,scale\nA,(-1)\n", "not a number"),
        ("name,scale\nA,1e999\n", "too large"),
        ("name,scale\nA,\0\n", "2: is not text"),
        pytest.param("name,scale\n" + "x" * 70_000, "2: the line is longer", id="long line"),
        (b"\xd0\xcf\x11\xe0", "old Excel workbook"),
        pytest.param(zipped("a.csv", "b.csv"), "exactly one CSV file", id="two tables"),
        pytest.param(zipped("a.csv")[:-30], "cannot be read", id="cut zip"),
        pytest.param(zipped("a.csv", compression=zipfile.ZIP_LZMA), "unzip it", id="lzma"),
    ],
)
def test_what_is_refused(read, content, message):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert message in str(refusal.value)


def test_what_is_refused_in_a_workbook(read):
    heading = ["name", "scale"]
    with pytest.raises(InputError, match="found a, b"):
        read(workbook(a=[heading], b=[heading]), "list.xlsx")
    with pytest.raises(InputError, match="2: '=B9' is not a number"):
        read(workbook(a=[heading, ["A", "=B9"]]), "list.xlsx")
    with pytest.raises(InputError, match="not a readable workbook"):
        read(CLEAN, "list.xlsx")


def test_a_size_limit(read):
    with pytest.raises(InputError, match="limit of 1 MB"):
        read(CLEAN * 50_000, max_bytes=2**20)


@pytest.mark.parametrize(("name", "cause"), [("absent", "cannot be read"), (".", "is a folder")])
def test_what_is_not_a_file(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause), open_table(tmp_path / name, COLUMNS):
        pass


def reads_or_is_refused(read, content, name):
    try:
        rows = read(content, name)
    except InputError as error:
        assert error.problems
        assert all(name in str(problem.file) and problem.cause for problem in error.problems)
    else:
        assert all(isfinite(scale) for _, scale in rows)


SAVED = [
    ("list.csv", CLEAN.encode()),
    ("list.csv", CLEAN.encode("utf-16")),
    ("list.zip", zipped("a.csv")),
    ("list.xlsx", workbook(a=[["name", "scale"], *ROWS])),
]


@pytest.mark.parametrize(("name", "content"), SAVED, ids=["csv", "utf-16", "zip", "xlsx"])
@given(st.floats(0, 1), st.integers(0, 4), st.binary(max_size=6))
def test_a_damaged_file_gives_rows_or_an_input_error(read, name, content, where, cut, patch):
    at = int(where * len(content))
    reads_or_is_refused(read, content[:at] + patch + content[at + cut :], name)


@given(st.binary() | st.text('namescl,;\t"\n\r#=01.').map(lambda text: "name,scale" + text))
def test_any_bytes_give_rows_or_an_input_error(read, content):
    reads_or_is_refused(read, content, "list.csv")
