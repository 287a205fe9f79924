"""The plants of a map on one grid: demand, SCED, frequency, Regulation and RRS."""

import asyncio
import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from math import floor, inf, pi, sin
from random import Random

from gateway.points.point import FLEET, Subject
from gateway.rules.groups import members_by
from gateway.rules.telemetry import FREQUENCY, SERVICES
from simulators.devices.registers import Registers
from simulators.grid.nameplate import nameplate, type_of
from simulators.grid.plant import NOMINAL_HZ, SCED_S, MwRange, Plant, Site, System, clamp
from simulators.grid.plants import hour_of, model_of

log = logging.getLogger(__name__)

_INERTIA_S = 5
# How fast reserves, in this fleet and beyond it, make up for a lost unit.
_RECOVERY_S = 200
_RRS_HELD_S, _RRS_RECALL_S = 600, 300
_WANDER_HZ = 0.015
_OBLIGATION_SHARE = 0.8
# The plants are advanced for at most this long at a time, since replies to requests must wait.
_SLICE_S = 0.02


class Grid:
    """Simulates a map's plants. The registers have values as soon as it is built."""

    def __init__(self, registers: Registers, seed: int = 0) -> None:
        self.registers, self.system = registers, System()
        # The hourly swing of demand, as a share of the generators' range.
        self.swing = 0.12
        self._random = Random(seed)
        self._phase = self._random.uniform(-0.5, 0.5)
        self._wander_hz = self._lost_mw = 0.0
        self._rrs_called_s = -inf
        self._scheduled: dict[int, list[Callable[[], None]]] = defaultdict(list)
        self.system.loading = self._demand(0)
        self.plants = {
            site.resource.name: model_of(site)(site, self.system, Random(f"{seed} {number}"))
            for number, site in enumerate(self._sites())
        }
        self._subjects = [(Subject(name), plant) for name, plant in self.plants.items()]
        sizes = [max(plant.hsl, 0) for plant in self.plants.values() if type(plant) is Plant]
        # Make the grid small enough that the trip of one thermal unit shows in its frequency.
        self._mw_per_hz = max(2.5 * max(sizes, default=400), 0.5 * sum(sizes), 1)
        for plant in self.plants.values():
            plant.settle()
        self._publish_obligations()
        self._run_sced()
        self.publish()

    @property
    def frequency(self) -> float:
        return NOMINAL_HZ + self.system.deviation_hz

    def at(self, time_s: int, action: Callable[[], None]) -> None:
        self._scheduled[time_s].append(action)

    def trip(self, plant: Plant) -> None:
        """The unit is lost, RRS is deployed, and SCED runs at once."""
        log.info("%s trips from %.0f MW; RRS is deployed", plant.resource.name, plant.net_mw)
        self._lost_mw += plant.net_mw
        plant.trip()
        self._rrs_called_s, self.system.rrs_deployed = self.system.time_s, 1.0
        self._run_sced()

    def advance(self, seconds: int) -> None:
        for _ in range(seconds):
            self._advance_one_second()
        self.publish()

    async def run(self, speed: float) -> None:
        """Keeps simulated time at `speed` times real time, or as near as the machine allows."""
        loop = asyncio.get_running_loop()
        due = loop.time()
        while True:
            await asyncio.sleep(max(due + 1 / speed - loop.time(), 0.002))
            now = loop.time()
            due = max(due, now - max(1, 2 / speed))  # After a stall, skip the time that was lost.
            while due + 1 / speed <= now and loop.time() < now + _SLICE_S:
                self._advance_one_second()
                due += 1 / speed
            self.publish()

    def publish(self) -> None:
        self.registers.update(FLEET, {FREQUENCY: self.frequency})
        for subject, plant in self._subjects:
            self.registers.update(subject, plant.telemetry())

    def _advance_one_second(self) -> None:
        system = self.system
        system.time_s += 1
        for action in self._scheduled.pop(system.time_s, ()):
            action()
        recalled_s = system.time_s - self._rrs_called_s - _RRS_HELD_S
        system.rrs_deployed = clamp(1 - recalled_s / _RRS_RECALL_S, 0, 1)
        if system.time_s % SCED_S == 0:
            self._run_sced()
        response_mw = 0.0
        for subject, plant in self._subjects:
            plant.advance(self._limits(subject))
            response_mw += plant.governor_mw + plant.reg_deployed
        self._advance_frequency(response_mw)

    def _advance_frequency(self, response_mw: float) -> None:
        system = self.system
        self._wander_hz += self._random.gauss(0, _WANDER_HZ / 5) - self._wander_hz / 50
        self._lost_mw -= self._lost_mw / _RECOVERY_S
        settled_hz = self._wander_hz + (response_mw - self._lost_mw) / self._mw_per_hz
        system.deviation_hz += (clamp(settled_hz, -1, 1) - system.deviation_hz) / _INERTIA_S
        # Load Frequency Control takes five minutes to call a whole responsibility.
        called = clamp(-system.deviation_hz / 0.03, -1, 1)
        system.regulation += clamp(called - system.regulation, -1 / SCED_S, 1 / SCED_S)

    def _run_sced(self) -> None:
        demand = self._demand(self.system.time_s + SCED_S) + self._random.gauss(0, 0.01)
        self.system.loading = clamp(demand + 0.3 * self.system.rrs_deployed, 0.08, 0.92)
        for subject, plant in self._subjects:
            plant.dispatch(self._limits(subject))

    def _demand(self, time_s: int) -> float:
        daily = 0.15 * sin(2 * pi * (hour_of(time_s) - 10) / 24)
        return 0.5 + daily + self.swing * sin(2 * pi * time_s / 3600 + self._phase)

    def _limits(self, subject: Subject) -> MwRange | None:
        """The LDL and HDL that a gateway has written to the plant, if it has."""
        ldl, hdl = self.registers.trusted(subject, "ldl"), self.registers.trusted(subject, "hdl")
        if ldl is None and hdl is None:
            return None
        return -inf if ldl is None else ldl, inf if hdl is None else hdl

    def _sites(self) -> Iterator[Site]:
        point_map = self.registers.point_map
        ranks: Counter[object] = Counter()
        trains = members_by("train", point_map.resources.values())
        for name, resource in point_map.resources.items():
            subject, constants = Subject(name), point_map.constants[name]
            read = (input.point for input in self.registers.inputs[subject].values())
            points = {p.role: p.address for p in (*read, *point_map.calculated.get(subject, ()))}
            plate = nameplate(resource, ranks[type_of(resource)], constants, points)
            ranks[type_of(resource)] += 1
            yield Site(
                resource, point_map.settings.rules, plate, constants,
                {*self.registers.roles(subject), *constants}, self.registers.statuses(subject),
                idle=name in trains.get(resource.train or "", [])[1:],
            )  # fmt: skip

    def _publish_obligations(self) -> None:
        carried: dict[str | None, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for plant in self.plants.values():
            for service, mw in plant.carried().items():
                carried[plant.resource.qse][service] += mw
        for qse in self.registers.point_map.qses:
            owed = {f"{s}_obligation": floor(_OBLIGATION_SHARE * carried[qse][s]) for s in SERVICES}
            self.registers.update(Subject(qse=qse), owed)
