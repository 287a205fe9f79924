"""A whole protocol, whose devices are dictionaries. A point's address is its key."""

import asyncio
from collections import defaultdict
from typing import NamedTuple

from gateway.clock import Instant
from gateway.door import Driver, Health, Protocol, Reading, Sample, ScanGroup, Write
from gateway.points.outcome import Outcome
from gateway.points.point import Target

MEMORY = defaultdict(dict)


class Key(NamedTuple):
    where: str
    how: str = "a Python float"

    @property
    def cells(self):
        return {"address": self.where}


class MemoryDriver(Driver):
    def __init__(self, door):
        self.door, devices = door, door.point_map.settings.devices
        points = [p for p in door.point_map.points if isinstance(p.address, Key)]
        self.devices = [Health(name, devices[name]) for name in {p.device for p in points}]
        inputs = ([p for p in points if p.is_input and p.device == h.name] for h in self.devices)
        self.groups = [ScanGroup(group) for group in inputs]
        written = (p for p in points if not p.is_input and door.gate.admits(p.device))
        self.targets = [Target(p, False, p.where, p.how) for p in written]

    async def run(self):
        while True:
            for health, group in zip(self.devices, self.groups, strict=True):
                samples = (Sample(MEMORY[health.name][p.where]) for p in group.inputs)
                self.door.received(health, [Reading(group, Instant.now(), [*enumerate(samples)])])
            await asyncio.sleep(self.door.point_map.settings.scan.period_s)

    def plan(self, changed, now):
        due = ((n, t.point) for n, t in enumerate(self.targets) if t.point.subject in changed)
        self.planned = [Write(n, [self.door.outputs[point.identity].value]) for n, point in due]
        return self.planned

    def release(self, now):
        for write in self.planned:
            point, is_open = self.targets[write.first].point, self.door.gate.is_open()
            if is_open:
                MEMORY[point.device][point.where] = write.values[0]
            self.door.settled(write, Outcome.OK if is_open else Outcome.UNSENT)


class Memory(Protocol):
    def address(self, row, device, base):
        return Key(row.cells["address"])

    def driver(self, door):
        return MemoryDriver(door)


PROTOCOL = Memory()
