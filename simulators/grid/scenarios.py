"""What happens to the fleet. A scenario sets up the grid, and returns any faults to play."""

import logging
from collections.abc import Callable
from typing import NamedTuple

from gateway.points.point import Subject
from simulators.devices.faults import Fault
from simulators.grid.grid import Grid
from simulators.grid.plant import Plant

log = logging.getLogger(__name__)

# A scenario's event comes early enough for a short demo, but after some normal running.
EVENT_S = 10
_RTU_LOST_S = 40
_LONE_UNIT_RUNS_S = 1800


def _thermal_units(grid: Grid, *roles: str) -> list[Plant]:
    """The thermal units that have these inputs as points, since a constant cannot change."""
    units = [
        plant
        for name, plant in grid.plants.items()
        if type(plant) is Plant and set(roles).issubset(grid.registers.roles(Subject(name)))
    ]
    if not any(unit.state == "ON" for unit in units):
        raise ValueError(f"needs an On-Line thermal unit with points for {' and '.join(roles)}")
    return units


def _first_online(units: list[Plant]) -> Plant:
    return next(unit for unit in units if unit.state == "ON")


def _normal(_grid: Grid) -> list[Fault]:
    return []


def _trip(grid: Grid) -> list[Fault]:
    unit = _first_online(_thermal_units(grid, "status", "net_mw"))
    grid.at(EVENT_S, lambda: grid.trip(unit))
    return []


def _startup_and_shutdown(grid: Grid) -> list[Fault]:
    units = _thermal_units(grid, "status", "net_mw")
    stopping = _first_online(units)
    starting = next((unit for unit in units if unit.state == "OFF"), units[-1])
    starting.state = "OFF"
    starting.settle()
    grid.publish()

    def enter(unit: Plant, state: str) -> None:
        log.info("%s begins its %s", unit.resource.name, state)
        unit.state = state

    grid.at(EVENT_S, lambda: enter(starting, "STARTUP"))
    stop_s = _LONE_UNIT_RUNS_S if stopping is starting else EVENT_S
    grid.at(stop_s, lambda: enter(stopping, "SHUTDOWN"))
    return []


def _lost_rtu(grid: Grid) -> list[Fault]:
    for point in grid.registers.point_map.points:
        if point.is_input and point.subject.resource:
            return [Fault(point.device, "down", start_s=EVENT_S, end_s=EVENT_S + _RTU_LOST_S)]
    raise ValueError("needs a device with an input of some Resource")


def _sluggish(grid: Grid) -> list[Fault]:
    unit = _first_online(_thermal_units(grid, "net_mw"))
    log.info("%s has a twentieth of the ramp rate that it telemeters", unit.resource.name)
    unit.ramp_share, grid.swing = 0.05, 0.4
    return []


class Scenario(NamedTuple):
    # Raises ValueError for a map that cannot show it.
    set_up: Callable[[Grid], list[Fault]]
    does: str


SCENARIOS = {
    "normal": Scenario(_normal, "Every Resource follows dispatch through an ordinary day"),
    "trip": Scenario(_trip, "The first thermal unit trips after 10 s, and RRS is deployed"),
    "startup-shutdown": Scenario(
        _startup_and_shutdown, "After 10 s one thermal unit starts up and another shuts down"
    ),
    "lost-rtu": Scenario(_lost_rtu, "The first Resource's device is down from 10 s to 50 s"),
    "sluggish": Scenario(_sluggish, "Demand swings, and the first thermal unit cannot keep up"),
}
