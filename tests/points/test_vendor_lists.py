"""Vendors' lists as they come: what `[columns]` makes of them, and what is said without it."""

import pytest

from gateway.points.loader import load_map
from tests.points.maps import MODICON, faults, row, write


def hsl(folder, columns=None, **cells):
    more = "" if columns is None else f"[columns]\n{columns}"
    return load_map(write(folder, row(**cells), more=more))


def doubts(point_map):
    return [doubt.problem.cause for doubt in point_map.doubts]


@pytest.mark.parametrize(
    ("columns", "cells", "scale"),
    [
        ('Gain = "divisor"', {"Gain": "10"}, 0.1),
        ('gain = "Scale"', {"Gain": "10"}, 10),
        ('Gain = "divisor"', {"Gain": "N/A"}, 1),
        ('Gain = "ignore"', {"Gain": "10"}, 1),
        ('"Scale Factor" = "exponent"', {"Scalefactor": "-2"}, 0.01),
        ('"Scale Factor" = "exponent"', {"Scale Factor": "0"}, 1),
        ('Gain = "divisor"\nUnit = "units"', {"Gain": "1000", "Unit": "kW"}, 1e-6),
        ('Units = "units"', {"Units": "W", "scale": "100"}, 1e-4),
        ('Divisor = "divisor"', {"Divisor": "4"}, 0.25),
        ('"#" = "scale"', {"#": "2"}, 2),
        ('SF = "exponent"', {"SF": "W_SF", "scale_address": "9"}, 1),
    ],
)
def test_a_declared_column_is_applied_and_in_no_doubt(tmp_path, columns, cells, scale):
    point_map = hsl(tmp_path, columns, **cells)
    assert point_map.points[0].address.encoding.scale == scale
    assert not doubts(point_map)


def test_a_whole_row_is_in_its_unit(tmp_path):
    point_map = hsl(tmp_path, 'Units = "units"', Units="kW", offset="500", max="300000")
    encoding = point_map.points[0].address.encoding
    assert (encoding.scale, encoding.offset, encoding.max) == (0.001, 0.5, 300)


@pytest.mark.parametrize(
    ("columns", "cells", "cause"),
    [
        ('Gain = "divisor"', {"Gain": "0"}, "divisor should not be 0"),
        ('SF = "exponent"', {"SF": "0.1"}, "not a whole number from -10 to 10"),
        ('SF = "exponent"', {"SF": "W_SF"}, "names a register: give it as scale_address"),
        ('Units = "units"', {"Units": "kWh"}, "hsl is in MW, and 'kWh' cannot be converted"),
        ('Units = "units"', {"Units": "%"}, "hsl is in MW, and '%' cannot"),
        ('Units = "units"', {"Units": "mW"}, "would be milliwatts"),
        ('Gain = "divider"', {"Gain": "10"}, "map.toml:11: columns.Gain: unknown meaning"),
        ('Start = "address"', {"Start": "10"}, "'address' and 'Start' are both address"),
        ('Gain = "scale"\nGAIN = "divisor"', {}, "'Gain' and 'GAIN' are one heading"),
    ],
)
def test_what_a_declaration_cannot_mean(tmp_path, columns, cells, cause):
    (fault,) = faults(write(tmp_path, row(**cells), more=f"[columns]\n{columns}"))
    assert cause in fault


@pytest.mark.parametrize(
    ("cells", "scale", "said"),
    [
        ({"Gain": "10"}, 10, '10000 as "scale", 100 as "divisor"'),
        ({"Scale Factor": "-2"}, -2, '-2000 as "scale", -500 as "divisor", 10 as "exponent"'),
        ({"Scale Factor": "1"}, 1, '10000 as "exponent"'),
        ({"Units": "kW"}, 1, '1000 as "ignore", 1 as "units"'),
        ({"Units": "0.1kW"}, 1, "cannot apply"),
        ({"SF": "-1"}, 1, '100 as "exponent"'),
        ({"SF": "W_SF"}, 1, "scale_address"),
        ({"mask": "0x0FFF"}, 1, "cannot apply"),
        ({"invert": "true"}, 1, "cannot apply"),
        ({"Transform": "x/10"}, 1, "cannot apply"),
        ({"Formula": "x/10"}, 1, "not applied"),
        ({"Negate Value": "Yes"}, 1, "cannot apply"),
    ],
)
def test_an_undeclared_column_means_what_it_did_and_is_named(tmp_path, cells, scale, said):
    point_map = hsl(tmp_path, **cells)
    assert point_map.points[0].address.encoding.scale == scale
    (doubt,) = doubts(point_map)
    assert repr(*cells) in doubt and said in doubt
    assert doubt in [warning.cause for warning in point_map.warnings]


@pytest.mark.parametrize(
    "cells",
    [
        {"Gain": "1"}, {"Units": "MW"}, {"invert": "No"}, {"mask": "-"}, {"Multiplier": "10"},
        {"Register Name": "Pmax"}, {"Slave Address": "1"},
    ],
)  # fmt: skip
def test_a_column_that_changes_nothing_is_in_no_doubt(tmp_path, cells):
    assert not doubts(hsl(tmp_path, **cells))


def test_sunspecs_scale_factor_of_0_is_refused_with_the_cure(tmp_path):
    found = faults(write(tmp_path, row(**{"Scale Factor": "0"})))
    assert any('1000 as "exponent"' in fault for fault in found)


WHOLE_LIST = (
    "Register Name,Address (hex),Format,Gain,Role,Resource\n"
    + "".join(f"Harmonic {n},{n + 256:X},STRING,N/A,,\n" for n in range(1_200))
    + "Most kW,0010,INT32-M10K,1000,hsl,U1\n"
)
DECLARED = (
    '[columns]\n"Register Name" = "description"\n"Address (hex)" = "address"\nGain = "divisor"'
)


def test_a_whole_list_is_used_as_it_comes(cli, tmp_path):
    more = f"{DECLARED}\n[factors]\nregp = 0.75\nrdf = 1"
    path = write(tmp_path, WHOLE_LIST, resource='device = "rtu"', more=more)
    (point,) = load_map(path).points
    assert (point.where, point.how) == ("holding 16", "mod10k32, scale 0.001")
    assert point.description == "Most kW"
    result = cli("check", path, "--strict")
    assert result.exit_code == 0
    assert result.stderr.endswith("0 warnings; skipped 1,200 rows with no role\n")


def test_a_device_called_na_is_not_taken_for_a_blank(tmp_path):
    more = '[columns]\n[devices.NA]\nhost = "127.0.0.1"\nunit = 2'
    path = write(tmp_path, row(device="NA"), resource='device = "rtu"', more=more)
    assert load_map(path).points[0].device == "NA"


def test_without_the_table_it_is_refused_once(tmp_path):
    points = WHOLE_LIST.replace(" (hex)", "").replace("Gain", "Note")
    (fault,) = faults(write(tmp_path, points, resource='device = "rtu"'))
    assert fault.startswith("points.csv:2: role is empty here and in 1,199 more rows")
    assert "[columns]" in fault


def test_strict_fails_on_any_warning(cli, tmp_path):
    more = '[factors]\nregp = 0.75\nrdf = 1\n[columns]\nGian = "divisor"'
    path = write(tmp_path, more=more)
    assert cli("check", path).exit_code == 0
    result = cli("check", path, "--strict")
    assert result.exit_code == 1
    assert "map.toml:14: no point list has the column 'Gian'" in result.stderr


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"type": "INT48"}, "unknown type 'INT48'; expected one of"),
        ({"order": "CDBA"}, "expected one of ABCD"),
        ({"invalid": "0xZZ"}, "invalid: '0xZZ' is not a number"),
        ({"type": "int16", "invalid": "1 70000"}, "invalid: '70000' does not fit the type int16"),
        ({"scale_table": "input"}, "scale_table needs scale_address"),
        ({"scale_address": "1"}, "the scale_address of hsl of U1 overlaps hsl of U1"),
        ({"type": "int16", "scale_address": "0"}, "overlaps"),
        ({"type": "bool", "scale_address": "9"}, "scale_address goes with a measurement"),
    ],
)
def test_a_bad_cell_gets_no_advice_that_would_misread_it(tmp_path, cells, cause):
    (fault,) = faults(write(tmp_path, row(**cells)))
    assert cause in fault


def test_an_overlap_is_told_in_the_maps_own_numbers(tmp_path):
    points = "resource,role,device,address\nU1,hsl,rtu,400101\nU1,rrs,rtu,400102\n"
    (fault,) = faults(write(tmp_path, points, device=MODICON))
    assert "at wire address 101 (400102) of rtu" in fault


@pytest.mark.parametrize(("scale", "lines"), [("-0.1", []), ("0.1", [2])])
def test_an_unsigned_lsl_of_storage_is_warned_of_unless_its_scale_is_negative(
    tmp_path, scale, lines
):
    path = write(
        tmp_path, row(role="lsl", type="uint16", scale=scale), rules="rtcb",
        resource='kind = "storage"', constants='status = "ON", net_mw = 0, hsl = 9, ramp_up = 9',
    )  # fmt: skip
    assert [w.line for w in load_map(path).warnings if "unsigned" in w.cause] == lines
