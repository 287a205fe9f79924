"""A small sound map, for each test to change in one way."""

import pytest

from gateway.errors import InputError
from gateway.points.loader import load_map

CONSTANTS = 'status = "ON", net_mw = 200, lsl = 100, ramp_up = 10'
MODICON = 'addressing = "modicon"'
HSL = "resource,role,device,address\nU1,hsl,rtu,0\n"


def write(folder, points=HSL, *, top="", device="", resource="", more="", **other):
    """[devices.rtu] is on line 4 and [resources.U1] on line 7, if each part is one line."""
    name = other.get("name", "points.csv")
    (folder / name).write_bytes(points.encode() if isinstance(points, str) else points)
    (folder / "map.toml").write_text(
        f'rules = "{other.get("rules", "nprr277")}"\npoints = "{name}"\n{top}\n'
        f'[devices.rtu]\nhost = "127.0.0.1"\n{device}\n'
        f"[resources.U1]\nconstants = {{ {other.get('constants', CONSTANTS)} }}\n"
        f"{resource}\n{more}",
        encoding="utf-8",
    )
    return folder / "map.toml"


def row(**cells):
    """A point list of U1's hsl alone."""
    cells = {"resource": "U1", "role": "hsl", "device": "rtu", "address": 0} | cells
    return ",".join(cells) + "\n" + ",".join(f'"{cell}"' for cell in cells.values()) + "\n"


def with_row(**cells):
    """A point list of this row, on line 2, and then U1's hsl out of its way."""
    text = row(**cells)
    return text + "U1,hsl,rtu,9000\n"


def faults(path):
    """Each as `file:line: cause`, without the folder."""
    with pytest.raises(InputError) as refusal:
        load_map(path)
    return [str(p).removeprefix(str(path.parent))[1:] for p in refusal.value.problems]
