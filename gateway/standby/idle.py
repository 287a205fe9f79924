"""The drivers of a standby. They hold its listeners, and poll the devices with `standby_polls`."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Any

from gateway.door import Former, Health, Output, Reading, Write
from gateway.engine.engine import Engine
from gateway.points.point_map import PointMap
from gateway.points.protocols import protocol_named
from gateway.tasks import started


class IdleDoor:
    """A `Door` with no outputs, behind which no reading is kept.

    The engine that waits for promotion thus knows no value, and can never send an old one.
    Polling only proves the way to a device before it is needed.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine, settings = engine, engine.point_map.settings
        polled = {name: device for name, device in settings.devices.items() if device.standby_polls}
        inputs = [p for p in engine.point_map.points if p.device in polled and p.is_input]
        self.point_map = PointMap(settings.model_copy(update={"devices": polled}), inputs)
        self.outputs: Mapping[object, Output] = {}
        self.former: Sequence[Former] = ()
        self.gate, self.health_changed = engine.gate, engine.health_changed
        self.note, self.refused, self.alarm = engine.note, engine.refused, engine.alarm
        self._drivers = {name: protocol_named(name).driver(self) for name in engine.drivers}

    def received(self, health: Health[Any], readings: Sequence[Reading]) -> None:
        """The readings are dropped."""

    def settled(self, write: Write, outcome: str) -> None:
        """There are no writes."""

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Sequence[asyncio.Future[object]]]:
        """Borrow the engine's listeners. The gate is shut, so they answer busy or refuse."""
        engine, own = self._engine, self._engine.devices
        polled = {health.name: health for d in self._drivers.values() for health in d.devices}
        engine.devices = [polled.get(health.name, health) for health in own]
        for name, driver in self._drivers.items():
            driver.take_over(engine.drivers[name])
        try:
            async with started(driver.run() for driver in self._drivers.values()) as drivers:
                yield drivers
        finally:
            engine.devices = own
            for name, driver in self._drivers.items():
                engine.drivers[name].take_over(driver)
                driver.discard()
