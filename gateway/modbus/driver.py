"""Modbus at work on one map: its links, a writer for each device, and the gateway's own server."""

import asyncio
from collections import defaultdict
from collections.abc import Collection, Mapping
from math import inf
from typing import Self

from gateway.clock import Instant
from gateway.door import Door, Driver, Former, Reading
from gateway.modbus.address import modbus_points
from gateway.modbus.commands import Block, Command
from gateway.modbus.dropped import find_dropped
from gateway.modbus.link import Station, plan_links
from gateway.modbus.served import Served
from gateway.modbus.server import ReadOnlyServer
from gateway.modbus.settings import modbus_devices
from gateway.modbus.writer import Writer
from gateway.points.network import Endpoint
from gateway.points.outcome import Outcome
from gateway.points.point import SERVER, Point, Subject, Target
from gateway.tasks import all_of

_OK = Outcome.OK


class ModbusDriver(Driver):
    """It is also its links' `LinkOwner`: they report here, and it passes that through the door."""

    def __init__(self, door: Door) -> None:
        self._door, point_map = door, door.point_map
        self.gate_is_open = door.gate.is_open
        points: dict[str, list[Point]] = defaultdict(list)
        for point in modbus_points(point_map.points):
            points[point.device].append(point)
        self._served = Served(points.pop(SERVER, []), door)
        self._server: ReadOnlyServer | None = None

        self._dropped = {d.name: d for d in find_dropped(door.former, point_map)}
        # The devices that have ever confirmed a write of ours, by their identities.
        self._written = {former.device.identity for former in door.former}
        self._mapped = set(points)
        devices = {n: d for n, d in modbus_devices(point_map.settings).items() if n in points}
        # A device that the map no longer uses gets a station too, until its flags are set.
        for name, dropped in self._dropped.items():
            if dropped.unflagged and door.gate.admits(name):
                devices.setdefault(name, dropped.device)
        self.links = plan_links(devices, points, point_map.settings.scan.period_s)
        self._is_paired = point_map.settings.standby is not None
        for link in self.links:
            link.report_to(self)
            link.channel.resets = self._is_paired
        self.stations = [station for link in self.links for station in link.stations]
        self.devices = [s.health for s in self.stations if s.health.name in self._mapped]
        if self._is_paired:  # The other node may have written to any of them.
            self._written.update(station.identity for station in self.stations)
        self.groups = [group for station in self.stations for group in station.decoder.groups]

        self._writers: dict[Station, Writer] = {}
        self._blocks_of: dict[Subject, list[tuple[Writer, Block]]] = defaultdict(list)
        self.targets: list[Target] = []
        for station in self.stations:
            if door.gate.admits(name := station.health.name):
                outputs = [point for point in points[name] if not point.is_input]
                self._add(Writer(station, outputs, self._dropped.get(name), door))
        self._outcomes: dict[Writer, list[tuple[Command, str]]] = {}
        # The writers that have something to plan in the next step, and those that planned last.
        self._waiting: dict[Writer, None] = {}
        self._planned: Collection[Writer] = ()
        self._next_refresh = 0.0

    def unflagged(self) -> list[Former]:
        return [former for d in self._dropped.values() for former in d.unflagged.values()]

    def unwritten(self) -> list[str]:
        return [s.health.name for s in self._writers if s.identity not in self._written]

    def open(self) -> Mapping[str, Endpoint]:
        if not (settings := self._door.point_map.settings.server):
            return {}
        self._server = ReadOnlyServer(settings, self._served.registers, self._door)
        return {"Modbus server": self._server.endpoint}

    def take_over(self, old: Self) -> None:
        self._written = self._written | old._written if self._is_paired else old._written
        for name, dropped in list(self._dropped.items()):
            if dropped.device.identity not in self._written:
                del self._dropped[name]
                dropped.forget()
        for writer in list(self._writers.values()):
            self._after_flagging(writer)
        if self.gate_is_open():  # Otherwise the old values are not current, as on a standby.
            self._served.take_over(old._served)
        self._server, settings = old._server, self._door.point_map.settings.server
        if self._server and settings:
            self._server.reconfigure(settings, self._served.registers)
        channels = {link.endpoint: link.channel for link in old.links}
        for link in self.links:
            if channel := channels.get(link.endpoint):
                link.channel.take_over(channel)

    async def run(self) -> None:
        for name, dropped in self._dropped.items():
            if not (dropped.unflagged and self._door.gate.admits(name)):
                dropped.report(self._door)
        start = Instant.now().monotonic
        serving = self._server.serve() if self._server else asyncio.Future()
        await all_of(serving, *(link.run(start) for link in self.links))

    def plan(self, changed: Collection[Subject], now: Instant) -> list[Command]:
        waiting, self._waiting = self._waiting, {}
        for writer, outcomes in self._outcomes.items():
            for command, outcome in outcomes:
                writer.learn(command, outcome)
                if writer.dropped:
                    self._after_flagging(writer)
            if writer.has_work:
                waiting[writer] = None
        self._outcomes.clear()
        for subject in changed:
            for writer, block in self._blocks_of.get(subject, ()):
                writer.changed(block)
                waiting[writer] = None
        if is_refresh_due := now.monotonic >= self._next_refresh:
            waiting |= {w: None for w in self._writers.values() if w.refresh_at <= now.monotonic}
        commands = [command for writer in waiting for command in writer.plan(now)]
        if is_refresh_due:
            self._next_refresh = min((w.refresh_at for w in self._writers.values()), default=inf)
        self._planned = waiting
        self._served.changed(changed)
        return commands

    def release(self, now: Instant) -> None:
        for writer in self._planned:
            writer.release()
        self._served.release(now)

    def hang_up(self) -> None:
        for link in self.links:
            link.channel.close()

    async def close(self) -> None:
        if self._server:
            await self._server.close()

    def discard(self) -> None:
        for station in self.stations:
            station.decoder.discard()
        for part in (*self.stations, *self.links, self):
            vars(part).clear()

    def scanned(self, station: Station, readings: list[Reading]) -> None:
        if writer := self._writers.get(station):
            writer.scanned()
            self._waiting[writer] = None
        self._door.received(station.health, readings)

    def health_changed(self, station: Station) -> None:
        if station.health.up and (writer := self._writers.get(station)):
            writer.refresh_at = 0.0
        if station.health.name in self._mapped:
            self._door.health_changed(station.health)

    def address_changed(self, station: Station) -> None:
        name, endpoint = station.health.name, station.health.endpoint
        if name in self._mapped:
            is_backup = endpoint != station.health.device.endpoint
            detail = f"answers at its {'backup' if is_backup else 'main'} address, {endpoint}"
            self._door.note("address_changed", name, detail)
            self._door.alarm(("address", name), name, {"on_backup": detail if is_backup else None})

    def settled(self, station: Station, command: Command, outcome: str) -> None:
        self._door.settled(command, outcome)
        if not (writer := self._writers.get(station)):
            return
        if outcome is _OK and command.parts[0].confirmed is None:
            self._written.add(station.identity)
        # Any other outcome waits for the next step, when the device's health has been judged.
        if outcome is _OK and not writer.dropped and writer not in self._outcomes:
            writer.learn(command, outcome)
            if writer.has_work:
                self._waiting[writer] = None
        else:
            self._outcomes.setdefault(writer, []).append((command, outcome))

    def _add(self, writer: Writer) -> None:
        if writer.all_blocks:
            self._writers[writer.station] = writer
        for subject, block in writer.blocks.items():
            self._blocks_of[subject].append((writer, block))
        for part in (part for block in writer.all_blocks for part in block.parts):
            part.number = len(self.targets)
            self.targets.append(part.target)

    def _after_flagging(self, writer: Writer) -> None:
        """Stop talking to a device that has left the map, once its old outputs are flagged."""
        station = writer.station
        writer.update_vouched()
        if writer.dropped and not writer.dropped.unflagged:
            writer.dropped = None
            if station.health.name not in self._mapped:
                del self._writers[station]
                station.link.remove(station)
