"""Signals, formulas, sends and status codes, as a map gives them."""

import pytest

from gateway.points.loader import load_map
from gateway.points.point import Subject
from tests.points.maps import faults, write

HEAD = "resource,role,device,address,formula,scale,deadband,frozen_s\nU1,signal:a,rtu,0\n"
HSL = "U1,hsl,rtu,2\n"


def test_formulas_are_put_in_the_order_of_their_use(tmp_path):
    rows = "U1,hsl,,,b + lsl\nU1,Signal: B,,,A * share\n,signal:share,,,0.5\n"
    calculated = load_map(write(tmp_path, HEAD + rows)).calculated[Subject("U1")]
    assert [(p.role, p.name, p.device, p.where, p.how) for p in calculated] == [
        ("signal:b", "B_U1", "", "", "A * share"),
        ("hsl", "HSL_U1", "", "", "b + lsl"),
    ]


def test_a_sent_point_has_the_name_of_what_it_repeats(tmp_path):
    rows = (
        "resource,role,device,address,name\nU1,hsl,rtu,0,TOP\nU1,signal:mw,rtu,2,\n"
        "U1,send:MPC,rtu,4,\nU1,send:net_mw,rtu,6,\nU1,send:signal:mw,rtu,8,\n"
        "U1,send:status,rtu,10,\nU1,send:status,server,10,\nU1,send:lsl,rtu,12,BOTTOM\n"
    )
    assert [p.name for p in load_map(write(tmp_path, rows, more="[server]")).points][2:] == [
        "TOP", "MW_U1", "SIGNAL_MW_U1", "RST_U1", "RST_U1", "BOTTOM",
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("U1,regup,,,aa + 1", "formula of U1: unknown name 'aa'; did you mean 'a'?"),
        ("U1,regup,,,soc", "formula of U1: soc is neither a point nor a constant"),
        ("U1,regup,,,frequency", "frequency is the fleet's"),
        (",signal:b,,,a", "formula of fleet: unknown name 'a'"),
        ("U1,regup,,,a +", "formula: 'a +' cannot be read"),
        ("U1,regup,,,regup + 1", "formula: goes in a circle: regup uses regup"),
        ("U1,regup,,,b\nU1,signal:b,,,c\nU1,signal:c,,,regup", "regup uses b uses c uses regup"),
        ("U1,regup,,,ON", "formula: gives a status, where regup needs a number"),
        ("U1,status,,,a", "formula: gives a number, where status needs a name such as ON"),
        ("U1,regup,,,a,0.1", "a row with a formula takes no scale"),
        ("U1,hdl,,,a", "hdl takes no formula"),
        ("U1,signal:a,,,1", "signal:a of U1 is already read at points.csv:2"),
        ("U1,lsl,,,a", "lsl of U1 is also a constant in the map"),
        ("U1,signal:b,rtu,6\n,signal:b,rtu,8", "is also a signal of the fleet (points.csv:4)"),
        ("U1,signal:hsl,rtu,6", "hsl is a role or a status already"),
        ("U1,signal:out,rtu,6", "out is a role or a status already"),
        ("U1,signal:in,rtu,6", "in is a reserved word"),
        ("U1,signal:1st,rtu,6", "'1st' is not a name"),
        ("U1,send:soc,rtu,6", "send of U1: soc is neither a point nor a constant"),
        ("U1,send:hdl,rtu,6", "hdl is neither an input nor a signal"),
        (",send:net_mw,rtu,6", "send:net_mw needs a resource"),
        ("U1,send:status,rtu,6,,,1", "a status takes no deadband"),
        ("U1,hdl,rtu,6,,,,5", "frozen_s is for inputs"),
        (",watchdog,rtu,6,,,,5", "a watchdog takes no frozen_s"),
    ],
)
def test_faults(tmp_path, row, cause):
    (fault,) = faults(write(tmp_path, f"{HEAD}{row}\n{HSL}"))
    assert fault.startswith("points.csv:3: ") and cause in fault


def test_a_formula_beside_an_address_is_only_a_note(tmp_path):
    point_map = load_map(write(tmp_path, HEAD + "U1,hsl,rtu,2,raw / 10 [MW]\n"))
    assert not point_map.calculated
    assert any(w.line == 3 and "formula is not applied" in w.cause for w in point_map.warnings)


def templated(folder, rows):
    (folder / "t.csv").write_text("role,address,formula\n" + rows)
    constants = 'constants = { status = "ON", net_mw = 1, lsl = 0, ramp_up = 1 }'
    more = "".join(
        f'[resources.T{n}]\ntemplate = "t.csv"\ndevice = "rtu"\nbase_address = {n}00\n{constants}\n'
        for n in range(1, 6)
    )
    return write(folder, more=more)


def test_a_templates_formula_is_parsed_once_and_its_fault_told_once(tmp_path):
    point_map = load_map(templated(tmp_path, "signal:a,0,\nwatchdog,2,\nhsl,,2 * a\n"))
    assert len({id(points[0].formula) for points in point_map.calculated.values()}) == 1
    assert faults(templated(tmp_path, "hsl,,soc\n")) == [
        "t.csv:2: formula of T1, T2, T3 and 2 more: soc is neither a point nor a constant"
    ]


@pytest.mark.parametrize(
    ("codes", "cause"),
    [
        ("{ ON = [1, 2], OFF = [0, 2] }", "ON and OFF both have the code 2"),
        ("{ ON = [] }", "should have at least one code"),
        ("{ ON = [1, 2.5] }", "should be a valid integer"),
        ("{ ON = [true] }", "should be a number"),
        ("{ RUN = 1 }", "unknown status 'RUN'"),
    ],
)
def test_faults_in_a_devices_status_codes(tmp_path, codes, cause):
    (fault,) = faults(write(tmp_path, device=f"status_codes = {codes}"))
    assert fault.startswith("map.toml:6: devices.rtu.status_codes") and cause in fault


@pytest.mark.parametrize(
    ("parts", "warns"),
    [
        ({}, True),
        ({"device": "status_codes = { ON = 1 }"}, False),
        ({"more": "[status_codes]\nON = 1"}, False),
    ],
)
def test_a_warning_wherever_status_is_read_by_our_numbering(tmp_path, parts, warns):
    constants = "net_mw = 1, lsl = 0, ramp_up = 1"
    path = write(tmp_path, HEAD + HSL + "U1,status,rtu,4\n", constants=constants, **parts)
    assert any("no [status_codes] for rtu" in w.cause for w in load_map(path).warnings) == warns
