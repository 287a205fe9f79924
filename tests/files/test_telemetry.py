import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.errors import InputError
from gateway.files.telemetry import COLUMNS, open_telemetry
from gateway.rules import Resource, Validity
from gateway.times import iso

AT = "2026-08-05 14:03:10"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        with open_telemetry(tmp_path / "t.csv") as file:
            return list(file)

    return read


def test_a_row(read):
    [row] = read(
        "Timestamp,Resource,Kind,QSE,Status,Net MW,MPC,LPC,RRS MW,regup,has_offer,HDL,quality\n"
        f"{AT},'=L1,Controllable Load,Q1,onl,14.1,24,.1,8,,yes,20,hsl=suspect\n"
    )
    assert (row.line, iso(row.time_ms)) == (2, "2026-08-05T19:03:10.000Z")
    assert row.resource == Resource("=L1", "controllable_load", qse="Q1")
    assert row.values == {
        "status": "ONL", "net_mw": 14.1, "hsl": 24, "lsl": 0.1, "rrs": 8, "has_offer": 1
    }  # fmt: skip
    assert (row.validities, row.published) == ({"hsl": Validity.SUSPECT}, {"hdl": 20})


@pytest.mark.parametrize(
    "cell", ["NaN", "-inf", "#N/A", "#DIV/0!", "Bad Input", "I/O Timeout", "NOTVALID", "--"]
)
def test_no_data_is_notvalid_and_never_0(read, cell):
    assert read(f"time,resource,rrs\n{AT},U,{cell}\n")[0].values == {"rrs": None}


def test_a_blank_that_is_marked_notvalid_is_not_taken_for_none(read):
    assert read(f"time,resource,rrs,quality\n{AT},U,,rrs=NOTVALID\n")[0].values == {"rrs": None}


def test_a_row_may_carry_the_frequency_alone(read):
    [row] = read(f"time,resource,hsl,frequency\n{AT},,,59.98\n")
    assert (row.resource, row.values) == (None, {"frequency": 59.98})


def test_rows_may_leave_out_their_empty_last_cells(read):
    assert len(read(f"time,resource,hsl,rrs\n{AT},U,300\n{AT},V,300")) == 2


def test_a_disclosure_file_has_ercots_dates_kinds_and_services(read):
    rows = read(
        'SCED Time Stamp,Repeated Hour Flag,Resource Name,Resource Type,"Telemetered Net Output ",'
        "AS Awards RRSPFR,AS Awards RRSUFR,AS Awards RRSFFR,SCED1 Curve-MW1\n"
        "11/01/2026 01:05:00,N,B1,ESR,-.5,2,3,4,9\n"
        "11/01/2026 01:05:00,Y,W1,WIND,7,,3,,9\n"
    )
    assert [iso(row.time_ms)[:16] for row in rows] == ["2026-11-01T06:05", "2026-11-01T07:05"]
    assert [r.resource for r in rows] == [
        Resource("B1", "storage"),
        Resource("W1", technology="wind"),
    ]
    assert [r.values for r in rows] == [
        {"net_mw": -0.5, "rrs": 5, "ffr": 4},
        {"net_mw": 7, "rrs": 3},
    ]


def test_a_load_file_shows_kinds_by_bid_and_status_and_four_zeros_are_not_limits(read):
    rows = read(
        "SCED Time Stamp,Resource Name,Telemetered Resource Status,Real Power Consumption,"
        "SCED Bid to Buy Curve-MW1,HASL,HDL,LASL,LDL\n"
        f"{AT},A,ONRL,5,,0,0,0,0\n{AT},B,ONCLR,5,,9,0,0,0\n{AT},C,ONL,5,0,,0,,0\n"
    )
    assert [row.resource.kind for row in rows] == ["load", "controllable_load", "controllable_load"]
    assert [len(row.published) for row in rows] == [0, 4, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,resource\n03.04.2026 10:00,U\n", "2: '03.04.2026 10:00' could be month/day"),
        ("time,resource\n2026-11-01 01:30,U\n", "2: '2026-11-01 01:30' comes twice"),
        ("time,resource\n########,U\n", "2: '########' is not a time"),
        (f"time,resource,HSL\n{AT},U,about 3\n", "2: HSL: 'about 3' is not a number"),
        (f"time,resource,hsl\n{AT},,3\n", "2: the row has values but no resource"),
        (f"time,resource,kind\n{AT},U,storge\n", "did you mean 'storage'"),
        (f"time,resource,quality\n{AT},U,good\n", "not of the form hsl=SUSPECT"),
        (f"time,resource,hsl,rrs\n{AT},U,300,20\n{AT},U,30", "3: the file ends after 3 of"),
        ("time,resource,rrs_kw\n", "'rrs' with a unit or note"),
    ],
)
def test_what_is_refused(read, text, message):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert message in str(refusal.value)


_CELLS = st.sampled_from(["", "1", "1,234", "Y", "ON", "load", "hsl=HELD", '"']) | st.text(
    max_size=5
)


@given(
    st.dictionaries(st.sampled_from(COLUMNS.names[3:]), _CELLS, max_size=4), st.sampled_from(",;")
)
def test_any_cells_give_samples_or_an_input_error(read, cells, delimiter):
    row = {"time": AT, "resource": "U"} | cells
    try:
        samples = read(f"{delimiter.join(row)}\n{delimiter.join(row.values())}\n")
    except InputError as error:
        assert error.problems[0].line
    else:
        assert samples[0].resource.name == "U"
