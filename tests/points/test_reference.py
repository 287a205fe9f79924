"""docs/point-map.md against the code: nothing missing, nothing invented, and the right defaults."""

import re
from pathlib import Path
from typing import get_args

import pytest

from gateway.modbus.encoding import DataType
from gateway.modbus.settings import ModbusDevice, Quirk
from gateway.points import network, settings
from gateway.points.loader import load_map
from gateway.points.model import Model
from gateway.points.point_list import COLUMNS
from gateway.points.roles import INPUTS, MONITOR_ITEMS, OUTPUTS
from tests.points.maps import write

PAGE = (Path(__file__).parents[2] / "docs" / "point-map.md").read_text(encoding="utf-8")
SECTIONS = {
    settings.Settings: "Top level",
    settings.Scan: "`[scan]`",
    settings.FactorSettings: "`[factors]`",
    settings.Audit: "`[audit]`",
    settings.Deployment: "`[deployment]`",
    settings.ResourceSettings: "`[resources.NAME]`",
    settings.Qse: "`[qses.NAME]`",
    ModbusDevice: "`[devices.NAME]`",
    network.ClientTls: "`[devices.NAME.tls]`",
    network.Server: "`[server]`",
    network.Standby: "`[standby]`",
    network.Web: "`[web]`",
    network.ServerTls: "`[server.tls]` and `[web.tls]`",
}


def listed(heading):
    """The names in the first column of a section's tables, each with the cell beside it."""
    section = PAGE.split(f"# {heading}\n")[1].split("\n#")[0]
    rows = re.findall(r"^\| (.*?) \|(.*?)\|", section, re.MULTILINE)
    return {name: cell.strip(" `") for names, cell in rows for name in re.findall("`(.*?)`", names)}


@pytest.mark.parametrize("model", SECTIONS)
def test_every_setting_with_its_default(model):
    keys = listed(SECTIONS[model])
    tables = set(re.findall(r"^### `\[(\w+)", PAGE, re.MULTILINE))
    assert {*keys, *(tables if model is settings.Settings else ())} == set(model.model_fields)
    for key, stated in keys.items():
        field = model.model_fields[key]
        assert (stated == "required") == field.is_required()
        if type(field.default) in (int, float):
            assert float(stated.replace(",", "")) == field.default
        elif isinstance(field.default, bool | str | Path | network.Endpoint):
            assert stated == str(field.default).lower()


def test_every_table_has_a_section():
    for field in (field for model in SECTIONS for field in model.model_fields.values()):
        for part in (field.annotation, *get_args(field.annotation)):
            is_table = isinstance(part, type) and issubclass(part, Model)
            assert not is_table or any(issubclass(model, part) for model in SECTIONS)


def test_every_column_role_and_type():
    assert set(listed("The point list")) == set(COLUMNS.names)
    assert set(listed("Inputs")) == INPUTS | {"signal:NAME"}
    assert set(listed("Outputs")) == OUTPUTS - MONITOR_ITEMS | {"prc", "send:NAME"}
    assert set(listed("Types and byte orders")) >= set(DataType)


def test_the_first_example_loads(tmp_path):
    for language, name in (("toml", "map.toml"), ("csv", "points.csv")):
        (tmp_path / name).write_text(re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1])
    assert len(load_map(tmp_path / "map.toml").points) == 6


def test_the_vendors_list_loads(tmp_path):
    points, columns = (
        re.findall(f"```{kind}\n(.*?)```", PAGE, re.DOTALL)[1] for kind in ("csv", "toml")
    )
    constants = 'status = "ON", hsl = 300, lsl = 100, ramp_up = 10'
    path = write(
        tmp_path, points.replace("UNIT1", "U1"), constants=constants, device='addressing = "zero"',
        resource='device = "rtu"', more=columns,
    )  # fmt: skip
    (point,) = load_map(path).points
    assert (point.where, point.how) == ("holding 32080", "int32, scale 1e-06")


def test_every_quirk():
    assert set(listed("Quirks")) == {"tolerate", *Quirk}
