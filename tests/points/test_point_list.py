"""Rows, and the points that they become."""

import pytest

from gateway.points.loader import load_map
from gateway.points.point import ICCP_NAME, Subject, default_name, iccp_type
from gateway.points.quality import Source, flags, validity_in
from gateway.rules import Validity
from tests.points.maps import CONSTANTS, HSL, faults, row, with_row, write


def first(folder, points, **parts):
    return load_map(write(folder, points, **parts)).points[0]


def addressed(addressing):
    return f'addressing = "{addressing}"' if addressing else ""


def test_defaults(tmp_path):
    point = first(tmp_path, HSL)
    assert (point.subject, point.role, point.name, point.device, point.address.register) == (
        Subject("U1"),
        "hsl",
        "HSL_U1",
        "rtu",
        ("holding", 0),
    )
    assert point.address.encoding.model_dump(exclude_none=True) == {
        "type": "float32", "order": "ABCD", "scale": 1, "offset": 0, "invalid": (),
    }  # fmt: skip


@pytest.mark.parametrize(
    ("addressing", "cells", "register"),
    [
        (None, {"address": "68"}, ("holding", 68)),
        (None, {"address": "0x1F", "table": "Input Registers"}, ("input", 31)),
        ("zero", {"address": "40069"}, ("holding", 40069)),
        ("zero", {"address": "65534"}, ("holding", 65534)),
        ("one", {"address": "1"}, ("holding", 0)),
        ("one", {"address": "40069"}, ("holding", 40068)),
        ("modicon", {"address": "40069"}, ("holding", 68)),
        ("modicon", {"address": "40001.0"}, ("holding", 0)),
        ("modicon", {"address": "40,001"}, ("holding", 0)),
        ("modicon", {"address": "30001"}, ("input", 0)),
        ("modicon", {"address": "440069"}, ("holding", 40068)),
        ("modicon", {"address": "300010"}, ("input", 9)),
        ("modicon", {"address": "10001", "type": "bool"}, ("discrete", 0)),
        ("modicon", {"address": "00005", "type": "bool"}, ("coil", 4)),
        ("modicon", {"address": "010001", "type": "bool", "table": "coil"}, ("coil", 10000)),
        ("modicon", {"address": "7", "addressing": "Zero"}, ("holding", 7)),
    ],
)
def test_address_notations(tmp_path, addressing, cells, register):
    assert first(tmp_path, row(**cells), device=addressed(addressing)).address.register == register


@pytest.mark.parametrize(
    ("addressing", "cells", "cause"),
    [
        (None, {"address": "40001"}, "may be a Modicon number or a wire address"),
        (None, {"address": "400001"}, "may be a Modicon number or a wire address"),
        ("one", {"address": "0"}, "not from 1 to 65536"),
        ("zero", {"address": "65535"}, "runs past 65535"),
        ("modicon", {"address": "40000"}, "not a Modicon number"),
        ("modicon", {"address": "20001"}, "not a Modicon number"),
        ("modicon", {"address": "30001", "table": "holding"}, "in the input table, not holding"),
        ("modicon", {"address": "101"}, "in the coil table, where hsl could be only 0 or 1"),
        ("modicon", {"address": "40001", "quality_address": "5"}, "must be a register"),
        *(("zero", {"address": a}, "not an address") for a in ("-1", "1F", "40001.3", "1.000")),
    ],
)
def test_an_address_is_never_guessed(tmp_path, addressing, cells, cause):
    (fault,) = faults(write(tmp_path, row(**cells), device=addressed(addressing)))
    assert fault.startswith("points.csv:2: ")
    assert cause in fault


@pytest.mark.parametrize(
    ("addressing", "cells", "register"),
    [
        ("one", {"address": 1, "table": "input", "quality_address": 9}, ("input", 8)),
        ("zero", {"table": "coil", "type": "bool", "quality_address": 9}, ("holding", 9)),
        ("zero", {"quality_table": "input", "quality_address": 9}, ("input", 9)),
        ("modicon", {"address": 30001, "quality_address": 40009}, ("holding", 8)),
    ],
)
def test_where_the_flags_are(tmp_path, addressing, cells, register):
    assert first(tmp_path, row(**cells), device=addressed(addressing)).address.quality == register


@pytest.mark.parametrize(
    ("column", "text", "value"),
    [
        ("type", "REAL", "float32"),
        ("type", "Float", "float32"),
        ("type", "LREAL", "float64"),
        ("type", "INT", "int16"),
        ("type", "WORD", "uint16"),
        ("type", "DINT", "int32"),
        ("type", "UInt 32", "uint32"),
        ("type", "LINT", "int64"),
        ("type", "ULINT", "uint64"),
        ("order", "cd ab", "CDAB"),
        ("order", "Big-Endian", "ABCD"),
        ("order", "byte swap", "BADC"),
        ("order", "DCBA", "DCBA"),
        ("scale", "1E-03", 0.001),
        ("bit", "15.0", 15),
    ],
)
def test_spellings(tmp_path, column, text, value):
    assert getattr(first(tmp_path, row(**{column: text})).address.encoding, column) == value


@pytest.mark.parametrize(
    ("type", "text", "pattern"),
    [
        ("int16", "-32768", [0x8000]),
        ("int16", "32768", [0x8000]),
        ("uint16", "-1", [0xFFFF]),
        ("int32", "0x80000000", [0x80000000]),
        ("int64", "9223372036854775807", [2**63 - 1]),
        ("float32", "-9999", [0xC61C3C00]),
        ("float32", "NaN", []),
        ("int16", "0x8000 0x7FFF", [0x8000, 0x7FFF]),
        ("int16", "-1; 32 767;", [0xFFFF, 0x7FFF]),
        ("int16", "-9 999", [0xD8F1]),
        ("sm16", "-1 65535", [0x8001, 0xFFFF]),
        ("bcd16", "9999", [0x9999]),
    ],
)
def test_the_invalid_value_is_a_bit_pattern(tmp_path, type, text, pattern):
    encoding = first(tmp_path, row(type=type, invalid=text)).address.encoding
    assert list(encoding.invalid) == pattern


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"role": "reg_upp"}, "did you mean 'regup'?"),
        ({"role": "rrs", "order": "little endian"}, "unknown byte order"),
        ({"role": "rrs", "scale": "0"}, "should not be 0"),
        ({"role": "rrs", "scale": "1,234"}, "decimal mark or a thousands separator"),
        ({"role": "rrs", "min": 5, "max": 1}, "min 5 is above max 1"),
        ({"role": "rrs", "type": "int16", "invalid": 70000}, "does not fit"),
        ({"role": "rrs", "type": "int16", "invalid": "0x10000"}, "does not fit"),
        ({"role": "rrs", "type": "int16", "bit": 1}, "bit goes with the type bool"),
        ({"role": "rrs", "bit": 16}, "less than or equal to 15"),
        ({"role": "rrs", "table": "coil", "type": "int16"}, "holds the type bool alone"),
        ({"role": "rrs", "quality_table": "input"}, "needs quality_address"),
        ({"role": "rrs", "deadband": 1}, "deadband is for outputs"),
        ({"role": "rrs", "scan_s": 1}, "below period_s"),
        ({"role": "rrs", "device": "server"}, "read-only"),
        ({"role": "rrs", "device": "rtv"}, "did you mean 'rtu'?"),
        ({"role": "rrs", "device": ""}, "device is empty"),
        ({"role": "rrs", "resource": ""}, "needs a resource"),
        ({"role": "rrs", "name": "1st"}, "not an ICCP name"),
        ({"role": "rrs", "name": "N" * 33}, "not an ICCP name"),
        ({"role": "lpc"}, "lsl of U1 is also a constant"),
        ({"role": "frequency"}, "belongs to no one Resource"),
        ({"role": "rrs_obligation", "resource": ""}, "needs a qse"),
        ({"role": "hdl", "table": "input"}, "cannot be written"),
        ({"role": "hdl", "device": "server"}, "no [server] table"),
        ({"role": "hdl", "scan_s": 5}, "scan_s is for inputs"),
        ({"role": "hdl", "bit": 0}, "only bool output"),
        ({"role": "hdl", "address": 9001}, "overlaps hsl of U1"),
        ({"role": "hdl", "quality_address": 1}, "the quality_address of hdl of U1 overlaps"),
        ({"role": "heartbeat", "scale": 2}, "plain count"),
    ],
)
def test_a_faulty_row(tmp_path, cells, cause):
    (fault,) = faults(write(tmp_path, with_row(**cells)))
    assert fault.startswith("points.csv:2: ")
    assert cause in fault


@pytest.mark.parametrize(
    ("rows", "parts", "cause"),
    [
        ("U1,hsl,rtu,2", {}, "already read at points.csv:2"),
        ("U1,hdl,rtu,0", {}, "hdl of U1 overlaps hsl of U1"),
        ("U1,rrs,rtu,1", {}, "rrs of U1 overlaps hsl of U1"),
        ("U1,hdl,rtu,2\nU1,ldl,rtu,2", {}, "ldl of U1 overlaps hdl of U1"),
        ("U1,hdl,alias,0", {"more": "[devices.alias]\nhost = 'localhost'"}, "overlaps"),
        ("U1,hasl,rtu,2", {"rules": "rtcb"}, "rtcb calculates no hasl"),
        (",prc_storage,rtu,2", {}, "no prc_storage under nprr277"),
        ("U1,hdl,rtu,2", {"device": "max_write = 1"}, "longer than max_write"),
        ("", {"device": "max_read = 1"}, "longer than max_read"),
    ],
)
def test_a_row_that_does_not_suit_the_rest(tmp_path, rows, parts, cause):
    (fault,) = faults(write(tmp_path, HSL + rows, **parts))
    assert cause in fault


def test_two_inputs_may_read_the_same_registers(tmp_path):
    points = load_map(write(tmp_path, HSL + "U1,frc_high,rtu,0")).points
    assert [point.address.register.address for point in points] == [0, 0]


def test_register_offsets_are_not_added_to_values(tmp_path):
    points = "resource,role,device,address,Offset\n" + "".join(
        f"U1,{role},rtu,{40001 + 2 * n},{2 * n}\n"
        for n, role in enumerate(["hsl", "rrs", "regup", "regdown"])
    )
    (fault,) = faults(write(tmp_path, points, device=addressed("modicon")))
    assert fault.startswith("points.csv:3: offset is added to the value")


@pytest.mark.parametrize(
    ("rows", "device", "causes"),
    [
        ("U1,hdl,rtu,2", "", ["neither a heartbeat nor flags"]),
        ("U1,hdl,rtu,2\n,heartbeat,rtu,4", "", []),
        ("U1,hdl,rtu,2,4", "", []),
        ("U1,hdl,rtu,2,4", "write_function = 6", ["register by register"]),
    ],
)
def test_warnings(tmp_path, rows, device, causes):
    points = HSL.replace("address", "address,quality_address") + rows
    path = write(tmp_path, points, device=device, top="factors = { regp = 1, rdf = 1 }")
    for warning, cause in zip(load_map(path).warnings, causes, strict=True):
        assert cause in warning.cause


@pytest.mark.parametrize(
    ("kind", "rows", "cause"),
    [
        ("storage", "", "without soc"),
        ("generation", "U1,soc,rtu,2,", 'without kind = "storage"'),
        ("storage", "U1,soc,rtu,2,\nU1,ldl,server,0,uint16", "an unsigned type"),
        ("storage", "U1,soc,rtu,2,\nU1,ldl,server,40001,", "the server takes wire addresses"),
    ],
)
def test_slips_that_would_give_believable_values_are_warned_of(tmp_path, kind, rows, cause):
    path = write(
        tmp_path, HSL.replace("address", "address,type") + rows, rules="rtcb",
        top="factors = { rdf = 1, esr_prc_share = 0.2 }", resource=f'kind = "{kind}"',
        more='[server]\n[devices.other]\nhost = "127.0.0.1"\nport = 503\naddressing = "modicon"',
    )  # fmt: skip
    (warning,) = load_map(path).warnings
    assert cause in warning.cause


def test_a_charge_cannot_have_its_bounds_the_wrong_way_round(tmp_path):
    constants = f"{CONSTANTS}, min_soc = 100, max_soc = 10"
    assert faults(write(tmp_path, constants=constants)) == [
        "map.toml:8: U1: min_soc is above max_soc"
    ]


TEMPLATE = "role,address,quality_address,name\nhsl,40001,40003,\nhdl,40011,,{resource}_HIGH\n"


def templated(folder, template=TEMPLATE, base=100):
    (folder / "unit.csv").write_text(template)
    placed = 'template = "unit.csv"\ndevice = "rtu"\n'
    second = f"[resources.U2]\nconstants = {{ {CONSTANTS} }}\n{placed}base_address = {base}"
    return write(folder, "role,address", device=addressed("modicon"), resource=placed, more=second)


def test_a_template_is_placed_and_moved_with_its_flags(tmp_path):
    points = load_map(templated(tmp_path)).points
    placed = [(p.name, p.address.register, p.address.quality) for p in points]
    assert [(name, at.address, flags and flags.address) for name, at, flags in placed] == [
        ("HSL_U1", 0, 2), ("U1_HIGH", 10, None), ("HSL_U2", 100, 102), ("U2_HIGH", 110, None),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("template", "base", "fault"),
    [
        (TEMPLATE, 10, "unit.csv:2: hsl of U2 overlaps hdl of U1"),
        (TEMPLATE, 65530, "unit.csv:3: wire address 65540 runs past"),
        (TEMPLATE + "ldl,x", 100, "unit.csv:4: 'x' is not an address"),
        ("resource,role,address\nU1,hsl,40001", 100, "unit.csv:2: a template serves any"),
        (TEMPLATE.replace("{resource}", "A"), 100, "unit.csv:3: the name A_HIGH is that of"),
    ],
)
def test_a_templates_fault_is_told_once(tmp_path, template, base, fault):
    (found,) = faults(templated(tmp_path, template, base))
    assert found.startswith(fault)


def test_the_rows_of_an_output_are_one_point_with_one_name(tmp_path):
    points = HSL.replace("address", "address,name") + "U1,hdl,rtu,2\nU1,hdl,rtu,4,HIGH\n"
    assert [p.name for p in load_map(write(tmp_path, points)).points] == ["HSL_U1", "HIGH", "HIGH"]
    assert faults(write(tmp_path, points + "U1,hdl,rtu,6,TOP")) == [
        "points.csv:5: hdl of U1 is already named HIGH"
    ]


def test_a_name_need_be_unique_in_its_domain_only(tmp_path):
    points = "resource,role,device,address,name\nU1,hsl,rtu,0,N\nU2,hsl,rtu,2,N\n"
    second = f"[resources.U2]\nconstants = {{ {CONSTANTS} }}\nqse = "
    point_map = load_map(write(tmp_path, points, resource="qse = 'A'", more=second + "'B'"))
    assert [(point_map.domain_of(p.subject), p.name) for p in point_map.points] == [
        ("A", "N"), ("B", "N"),
    ]  # fmt: skip
    (fault,) = faults(write(tmp_path, points, resource="qse = 'A'", more=second + "'A'"))
    assert "the name N is that of hsl of U1" in fault


def test_default_names_are_iccp_names_and_stay_apart():
    assert (default_name("net_mw", "U1"), default_name("prc", None)) == ("MW_U1", "PRC")
    owners = ["GT 1", "GT-1", "GT_1", "PEÑA", "X" * 40 + "1", "X" * 40 + "2"]
    names = {default_name("hsl", owner) for owner in owners}
    assert len(names) == len(owners)
    assert all(map(ICCP_NAME.fullmatch, names))


def test_iccp_types_and_flags():
    assert list(map(iccp_type, ["hsl", "status", "has_offer"])) == ["Real", "Discrete", "State"]
    assert flags(Validity.VALID, Source.CALCULATED) == 0x04
    assert flags(Validity.NOTVALID, Source.ENTERED) == 0x38
    assert [validity_in(word).name for word in (0x0F, 0x10, 0x24, 0x30, 0x40, 0xFF00)] == [
        "VALID", "HELD", "SUSPECT", "NOTVALID", "NOTVALID", "NOTVALID",
    ]  # fmt: skip
