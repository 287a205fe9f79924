"""Maps with signals: the gateway's formulas over them must give what the plant is doing."""

from dataclasses import replace
from pathlib import Path

import pytest

from gateway.points.loader import load_map
from gateway.points.point import Subject
from gateway.rules.model import Validity
from simulators.devices.registers import Registers
from simulators.grid.grid import Grid
from tests.rig import FAST_SCAN, edit, rig, until, write_map
from tests.simulators.bench import PEER, small_map

STARTERS = Path(__file__).parents[2] / "point_maps" / "starters"
U1 = Subject("U1")
TEMPLATE = """role,address,type,formula
hsl,20,float32,
lsl,22,float32,
ramp_up,24,float32,
"""


def starter(plant):
    return Grid(Registers(load_map(STARTERS / f"{plant}.toml")))


def signals(registers, resource, names):
    return [registers.get(resource, f"signal:{name}") for name in names.split()]


def test_three_meters_add_up_to_the_plant_until_it_trips():
    grid = starter("thermal")
    plant = grid.plants["CC1"]
    for _ in range(5):
        grid.advance(200)
        *meters, aux = signals(grid.registers, "CC1", "ct1 ct2 st aux")
        assert sum(meters) - aux == pytest.approx(plant.net_mw, abs=0.01)
        assert min(meters) > 50 and 0 < aux < 30
        assert signals(grid.registers, "CC1", "alarms breaker") == [0, 1]
    grid.trip(plant)
    grid.advance(1)
    *meters, aux, alarms = signals(grid.registers, "CC1", "ct1 ct2 st aux alarms")
    assert (sum(meters) - aux, alarms) == (pytest.approx(0, abs=0.01), 1)


def test_a_batterys_percentages_give_its_charge():
    grid = starter("battery")
    names = "rated_mwh health_percent charge_percent full_percent"
    for _ in range(5):
        grid.advance(600)
        rated, health, charge, full = signals(grid.registers, "ESR1", names)
        assert rated * health * charge / 1e4 == pytest.approx(grid.plants["ESR1"].soc, abs=0.05)
        assert rated * health * full / 1e4 == pytest.approx(200, abs=0.05)


@pytest.mark.parametrize("plant", ["battery", "solar", "thermal"])
async def test_a_gateway_on_a_simulated_starter_has_no_alarm(tmp_path, plant):
    for source in STARTERS.glob(f"{plant}.*"):
        (tmp_path / source.name).write_text(source.read_text())
    path = edit(tmp_path / f"{plant}.toml", ":5020", ":0")
    point_map = load_map(edit(path, "[audit]", f"[scan]\n{FAST_SCAN}\n[audit]"))
    settings = point_map.settings.model_copy(update={"web": None})
    grid = Grid(Registers(replace(point_map, settings=settings)))
    ((name, model),) = grid.plants.items()
    async with rig(path, registers=grid.registers) as r:
        await until(lambda: r.at_plant(name)[1] == "VALID")
        assert r.history("status", name) == [("ON", "VALID")]
        assert r.history("net_mw", name) == [(pytest.approx(model.net_mw, abs=0.01), "VALID")]
        (watchdog,) = grid.registers.watchdogs
        await until(lambda: watchdog.value > 3)
        assert not r.alarms()


def registers_of(folder, rows, **parts):
    return Registers(load_map(write_map(folder, template=TEMPLATE + rows, **parts)))


def test_a_signal_of_the_fleet_moves_with_the_resource_that_uses_it(tmp_path):
    rows = "status,0,uint16,\nnet_mw,,,site_kw / 1000\n"
    registers = registers_of(tmp_path, rows, points=",signal:site_kw,rtu1,70,float32,\n")
    grid = Grid(registers)
    kw = registers.get(None, "signal:site_kw")
    assert kw == pytest.approx(1000 * grid.plants["U1"].net_mw, abs=1)


def test_a_devices_own_status_codes(tmp_path):
    rows = "status,0,uint16,\nnet_mw,2,float32,\n"
    registers = registers_of(tmp_path, rows, device="status_codes = { ON = [7, 8], OFF = 1 }")
    Grid(registers)
    assert registers.inputs[U1]["status"].registers() == b"\0\7"


def test_a_replayed_inputs_loss_or_doubt_goes_to_its_signals(tmp_path):
    rows = "status,0,uint16,\nsignal:a,2,float32,\nsignal:b,4,float32,\nnet_mw,,,a + b\n"
    registers = registers_of(tmp_path, rows)
    registers.update(U1, {"net_mw": 50.0}, {"net_mw": Validity.SUSPECT})
    assert signals(registers, "U1", "a b") == pytest.approx([25, 25])
    assert registers.inputs[U1]["signal:a"].validity is Validity.SUSPECT
    registers.update(U1, {"net_mw": None})
    assert signals(registers, "U1", "a b") == [None, None]


@pytest.mark.parametrize(
    ("row", "counts"),
    [("rtu,30,uint16", [1, 2, 3]), ("rtu,30,bool", [1, 0, 1]),
     ("ercot,ALIVE,DiscreteQ", [1, 2, 3]), ("ercot,ALIVE,StateQ", [1, 0, 1])],
)  # fmt: skip
def test_a_watchdog_counts_or_toggles(tmp_path, row, counts):
    points = f"resource,role,device,address,type\nU1,net_mw,rtu,0,float32\n,watchdog,{row}\n"
    constants = 'status = "ON", hsl = 300, lsl = 0, ramp_up = 1'
    registers = Registers(load_map(small_map(tmp_path, points, more=PEER, constants=constants)))
    for count in counts:
        registers.count()
        assert registers.get(None, "watchdog") == count
