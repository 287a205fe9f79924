"""Point lists as people save them, files past the limits, and files that are no map at all."""

import io
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.errors import InputError
from gateway.modbus.settings import ModbusDevice
from gateway.points import loader, point_list
from gateway.points.loader import load_map
from gateway.points.point_list import COLUMNS
from gateway.points.settings import ResourceSettings, Settings
from tests.points.maps import CONSTANTS, HSL, MODICON, faults, row, write

CLEAN = """resource,role,device,address,type,order,scale,max,description
U1,hsl,rtu,40001,int32,CDAB,0.1,1200,Peña
U1,rrs,rtu,40003,int32,CDAB,0.1,,
"""
MEANT = [("hsl", 0, "int32", "CDAB", 0.1, 1200, "Peña"), ("rrs", 2, "int32", "CDAB", 0.1, None, "")]
HEADINGS = CLEAN.split("\n")[0].split(",")
CELLS = [
    ["U1", "hsl", "rtu", 40001, "int32", "CDAB", 0.1, 1200, "Peña"],
    ["U1", "rrs", "rtu", 40003.0, "int32", "CDAB", 0.1],
]


def meaning(folder, content, name="points.csv"):
    points = load_map(write(folder, content, name=name, device=MODICON)).points
    return [
        (p.role, p.address.register.address, e.type, e.order, e.scale, e.max, p.description)
        for p in points
        for e in [p.address.encoding]
    ]


def workbook(rows=CELLS, merged=(), edit=(b"", b"")):
    """`edit` replaces bytes of the sheet's XML, for what only a spreadsheet program writes."""
    book, saved, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append(["Revision", "C"])
    sheet = book.create_sheet("Points")
    for cells in (["Plant A point list"], [], HEADINGS, *rows):
        sheet.append(cells)
    for cells in ("A1:I1", *merged):
        sheet.merge_cells(cells)
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(edited, "w") as target:
        assert edit[0] in source.read("xl/worksheets/sheet2.xml")
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name).replace(*edit))
    return edited.getvalue()


def changed(line, column, value):
    rows = [cells + [None] * (len(HEADINGS) - len(cells)) for cells in CELLS]
    rows[line][HEADINGS.index(column)] = value
    return rows


SEMICOLONS = CLEAN.replace(",", ";").replace("0.1", "0,1")
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1200", "1.200").replace("40001", "40.001"),
    "quoted decimal commas": CLEAN.replace("0.1", '"0,1"').replace("1200", "1.200"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "title": "Plant A: role and address list,,\nRev C\n\n" + CLEAN,
    "upper case": CLEAN.upper().replace("PEÑA", "Peña"),
    "spaces": CLEAN.replace(",", " , "),
    "empty rows": CLEAN.replace("\n", "\n,,,,,,,,\n\n"),
    "float addresses": CLEAN.replace("40001", "40001.0"),
    "vendor's headings": CLEAN.replace("address,type,order", "Register,Data Type,Byte Order"),
    "vendor's types": CLEAN.replace("int32", "DINT"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_list_reads_like_a_clean_one(tmp_path, form):
    assert meaning(tmp_path, SAVED[form]) == MEANT


def text_cells():
    return [[str(cell).replace("0.1", "0,1").replace("1200", "1.200") for cell in r] for r in CELLS]


WORKBOOKS = {
    "plain": {},
    "numbers as text": {"rows": text_cells()},
    "merged down": {"merged": ["A4:A5", "F4:F5", "G4:G5"]},
    "a formula": {
        "rows": changed(1, "address", "=D4+2"),
        "edit": (b"<f>D4+2</f><v />", b"<f>D4+2</f><v>40003</v>"),
    },
    "a formula that gives no text": {
        "rows": changed(1, "max", '=""'),
        "edit": (b'<c r="H5">', b'<c r="H5" t="str">'),
    },
}


@pytest.mark.parametrize("form", WORKBOOKS)
def test_a_workbook_reads_like_a_clean_list(tmp_path, form):
    assert meaning(tmp_path, workbook(**WORKBOOKS[form]), "points.xlsx") == MEANT


def test_a_workbooks_own_number_is_never_ambiguous(tmp_path):
    rows = changed(0, "max", 1.234)
    rows[0][6] = "0,1"
    assert meaning(tmp_path, workbook(rows), "points.xlsx")[0][4:6] == (0.1, 1.234)


def test_a_workbooks_fault_has_its_row_number(tmp_path):
    path = write(tmp_path, workbook(changed(1, "max", "#REF!")), name="a.xlsx", device=MODICON)
    assert faults(path) == ["a.xlsx:5: max: '#REF!' is not a number"]


@pytest.mark.parametrize(
    ("heading", "cause"),
    [
        ("scael", "looks like 'scale'"),
        ("Adress", "looks like 'address'"),
        ("Address (hex)", "with a unit or note"),
        ("Max (kW)", "with a unit or note"),
        ("Register", "are both address"),
        ("Divisor", "how values are read"),
        ("Word Swap?", "how values are read"),
        ("Signed", "how values are read"),
        ("Function Code", "which table is read"),
    ],
)
def test_a_column_that_may_matter_is_never_ignored(tmp_path, heading, cause):
    (fault,) = faults(write(tmp_path, row(**{heading: 4})))
    assert fault.startswith("points.csv:1: column")
    assert cause in fault


def test_other_columns_are_listed(tmp_path):
    points = row(table="input", FC=4, Division="North", Panel="7")
    warning = load_map(write(tmp_path, points)).warnings[0]
    assert (warning.line, warning.cause) == (1, "ignored columns: 'FC', 'Division', 'Panel'")


def fleet(folder, resources, outputs):
    """Each Resource has a device of its own."""
    rows = "".join(f"hdl,{2 * n + 2}\n" for n in range(outputs))
    (folder / "unit.csv").write_text(f"role,address\nhsl,0\n{rows}")
    more = "".join(
        f"[devices.d{n}]\nhost = '127.0.0.1'\nport = {n + 1000}\n[resources.R{n}]\n"
        f"constants = {{ {CONSTANTS} }}\ntemplate = 'unit.csv'\ndevice = 'd{n}'\n"
        for n in range(resources)
    )
    return write(folder, more=more)


def test_250_000_points_load(tmp_path):
    points = load_map(fleet(tmp_path, 250, 999)).points
    assert len(points) == 250_001
    assert (points[-2].name, points[-2].address.register.address) == ("HDL_R249", 1998)


def test_too_many_points_are_refused_before_any_is_placed(tmp_path, monkeypatch):
    monkeypatch.delattr(loader.Placement, "point")
    limit = "has more than the limit of 500,000 points"
    assert faults(write(tmp_path, HSL + "U1,hdl,rtu,2\n" * 501_000)) == [f"points.csv: {limit}"]
    (tmp_path / "points.csv").write_text(HSL)
    assert faults(fleet(tmp_path, 501, 999)) == [f"map.toml: {limit}"]


def test_files_that_are_too_large(tmp_path):
    path = write(tmp_path)
    for name, size in (("points.csv", point_list.MAX_BYTES), ("map.toml", 16 * 2**20)):
        with (tmp_path / name).open("ab") as file:
            file.truncate(size + 1)
        assert faults(path) == [f"{name}: is larger than the limit of {size // 2**20} MB"]


def test_a_list_of_the_wrong_kind_stops_at_1000_faults(tmp_path):
    found = faults(write(tmp_path, HSL + "U1,hsl,rtu,x\n" * 2000))
    assert (len(found), found[-1]) == (1001, "map.toml: stopped after 1,000 faults")


def loads_or_is_refused(path):
    try:
        assert load_map(path).resources
    except InputError as error:
        assert error.problems
        assert all(problem.file and problem.cause for problem in error.problems)


@st.composite
def damaged(draw, content):
    at, cut = draw(st.integers(0, len(content))), draw(st.integers(0, 8))
    return content[:at] + draw(st.binary(max_size=8)) + content[at + cut :]


@given(data=st.data())
def test_any_bytes_as_a_map(tmp_path, data):
    path = write(tmp_path)
    path.write_bytes(data.draw(st.binary() | damaged(path.read_bytes())))
    loads_or_is_refused(path)


@given(content=st.binary() | damaged(CLEAN.encode()) | damaged(SAVED["utf-16 with tabs"]))
def test_any_bytes_as_a_list(tmp_path, content):
    loads_or_is_refused(write(tmp_path, content, device=MODICON))


@given(content=st.binary() | damaged(workbook()))
def test_any_bytes_as_a_workbook(tmp_path, content):
    loads_or_is_refused(write(tmp_path, content, name="points.xlsx", device=MODICON))


def test_a_workbook_cannot_keep_us_counting_rows(tmp_path):
    content = workbook(edit=(b'<row r="5"', b'<row r="4000000000"'))
    (fault,) = faults(write(tmp_path, content, name="points.xlsx", device=MODICON))
    assert "more than 1,048,576 rows" in fault


_KEYS = [
    *Settings.model_fields,
    *(f"devices.rtu2.{key}" for key in ModbusDevice.model_fields),
    *(f"resources.U2.{key}" for key in ResourceSettings.model_fields),
    *("scan.period_s", "scan.stale_s", "server.listen", "server.allow", "web.tls", "audit.path"),
    *("Rules", "' scan'", "devices.''", "qses.Q.constants", "status_codes.ON", "web.hosts"),
]
_VALUES = [
    *("0", "-1", "1e999", "nan", "9" * 400, "true", "1979-05-27", "[]", "[[1]]", "[{}]", "{}"),
    *("''", "'rtu'", "'.'", "'points.csv'", '"\\u0000"', "'" + "x" * 300 + "'", "{ a = {} }"),
]


@given(st.dictionaries(st.sampled_from(_KEYS), st.sampled_from(_VALUES), max_size=6))
def test_any_value_under_any_key(tmp_path, settings):
    sound = {"rules": "'rtcb'", "devices.rtu2.host": "'127.0.0.1'", "resources.U2.qse": "'Q'"}
    lines = (f"{key} = {value}\n" for key, value in (sound | settings).items())
    write(tmp_path).write_text("".join(lines))
    loads_or_is_refused(tmp_path / "map.toml")


_CELLS = [
    *("", "0", "-1", "1e400", "1e-400", "9" * 5000, "0x", "0x-1", "1,5", "nan", "²", "--1", "#"),
    *("hdl", "heartbeat", "prc", "coil", "input", "bool", "int64", "server", "modicon", "65535"),
]


@given(st.dictionaries(st.sampled_from(COLUMNS.names), st.sampled_from(_CELLS), max_size=4))
def test_any_text_in_any_cell(tmp_path, cells):
    loads_or_is_refused(write(tmp_path, row(**cells)))


def test_a_hidden_row_is_a_point_and_a_warning_of_the_map(tmp_path):
    content = workbook(edit=(b'<row r="5"', b'<row r="5" hidden="1"'))
    point_map = load_map(write(tmp_path, content, name="a.xlsx", device=MODICON))
    assert len(point_map.points) == 2
    assert any("a.xlsx:5: hidden, but read" in str(warning) for warning in point_map.warnings)


def test_a_key_of_30000_parts_is_refused_with_its_line(tmp_path):
    path = write(tmp_path, top="a." * 30_000 + "a = 1")
    assert faults(path) == ["map.toml:3: a key has more than 20 dotted parts"]
