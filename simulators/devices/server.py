"""A map's devices on real sockets: starting and stopping them, and switching their faults."""

import asyncio
import logging
import os
import ssl
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Self

from gateway.errors import InputError, Problem, unknown
from gateway.modbus.settings import Framing, ModbusDevice, modbus_devices
from gateway.points.document import Document
from gateway.points.network import LOOPBACK, Endpoint
from simulators.devices.faults import Fault, Target, parse_fault
from simulators.devices.input_faults import InputFaults
from simulators.devices.listener import Listener
from simulators.devices.registers import Registers
from simulators.devices.requests import Write, answer
from simulators.devices.station import Station

log = logging.getLogger(__name__)

EVERY_DEVICE = "all"
_KEPT_WRITES = 10_000
_NEEDS_FRAMING = {
    **dict.fromkeys(("bad-crc", "leading-zero"), Framing.RTU),
    **dict.fromkeys(("wrong-transaction", "swapped-transaction", "fixed-length"), Framing.TCP),
}


class Devices:
    """`async with Devices(Registers(point_map))` listens at every address of the map.

    Fill the registers first. With `free_ports` the system picks the ports, and `point_map`
    becomes the map to give a gateway. `path` is the map's file, for messages to name.
    """

    def __init__(
        self,
        registers: Registers,
        *,
        tls: ssl.SSLContext | None = None,
        free_ports: bool = False,
        path: Path | None = None,
    ) -> None:
        self.registers, self.point_map = registers, registers.point_map
        self.writes: deque[Write] = deque(maxlen=_KEPT_WRITES)
        self.asked = asyncio.Event()
        self.listeners: dict[Endpoint, Listener] = {}
        self._settings, self._path = self.point_map.settings, path
        self._devices, self._centres = modbus_devices(self._settings), registers.centres
        self._free_ports = free_ports
        self._counting: asyncio.Task[None] | None = None
        self._input_faults = {
            station: InputFaults(station, self._settings) for station in registers.stations.values()
        }
        self._check_hosts_and_tls(tls)
        # Place main addresses first, so that a backup address cannot take over another device.
        for is_main in (True, False):
            for name, device in self._devices.items():
                if endpoint := device.endpoint if is_main else _backup(device):
                    if endpoint not in self.listeners:
                        self.listeners[endpoint] = Listener(
                            endpoint._replace(port=0) if free_ports else endpoint,
                            device.framing, tls if device.tls else None, self._answer,
                        )  # fmt: skip
                    self.listeners[endpoint].stations.setdefault(
                        device.unit, registers.stations[name]
                    )
                    if is_main:
                        self.listeners[endpoint].primaries.add(registers.stations[name])

    async def __aenter__(self) -> Self:
        failures = []
        for listener in self.listeners.values():
            try:
                await listener.open()
            except OSError as error:
                why = os.strerror(error.errno) if error.errno else error
                name = next(iter(listener.stations.values())).name
                failures.append((name, "port", f"cannot listen on {listener.endpoint}: {why}"))
        for name, centre in self._centres.items():
            try:
                centre.open(self.asked.set, free_port=self._free_ports)
            except InputError as error:
                failures.append((name, "port", str(error)))
        if failures:
            await self.__aexit__()
            raise self._bad(failures)
        await self._follow_power(self.listeners.values())
        self._counting = asyncio.create_task(self._count())
        bound = {name: self._as_bound(device) for name, device in self._devices.items()}
        peers = {name: centre.device for name, centre in self._centres.items()}
        devices = {**self._settings.devices, **bound, **peers}
        self.point_map = replace(
            self.point_map, settings=self._settings.model_copy(update={"devices": devices})
        )
        return self

    async def __aexit__(self, *_exception: object) -> None:
        if self._counting:
            self._counting.cancel()
        for listener in self.listeners.values():
            listener.close()
        for centre in self._centres.values():
            await centre.close()
        await asyncio.sleep(0)  # Transports close their sockets on the loop's next turn.

    async def stop(self, device: str) -> None:
        """Its port closes once every station behind it has stopped. Until then it is mute."""
        await self.switch(Fault(device, "down"), on=True)

    async def start(self, device: str) -> None:
        await self.switch(Fault(device, "down"), on=False)

    async def switch(self, fault: Fault | str, *, on: bool) -> None:
        """Starts or ends a fault now, whatever times it has."""
        for one in self.resolve(parse_fault(fault) if isinstance(fault, str) else fault):
            if (station := self._toggle(one, on=on)) is None:
                continue
            listeners = [lis for lis in self.listeners.values() if station in lis.stations.values()]
            for connection in (c for listener in listeners for c in listener.connections):
                connection.mute |= on and one.name == "half-open"
                if one.name == "keep-alive":
                    connection.keep_alive()
            if one.name in ("down", "primary-down"):
                await self._follow_power(listeners)

    def begin_with(self, faults: Iterable[Fault]) -> None:
        """Puts the faults that start at 0 in play, so that not even the first request escapes."""
        for fault in faults:
            for one in self.resolve(fault) if fault.start_s == 0 else ():
                self._toggle(one, on=True)

    async def play(self, faults: Sequence[Fault]) -> None:
        """Switches each fault at its times, which count real seconds from now."""
        loop = asyncio.get_running_loop()
        began = loop.time()
        changes = [(f.start_s, True, f) for f in faults] + [(f.end_s, False, f) for f in faults]
        for at_s, on, fault in sorted(changes, key=lambda change: change[:2]):
            if at_s < inf:
                await asyncio.sleep(began + at_s - loop.time())
                if at_s:
                    await self.switch(fault, on=on)
                log.info("%s: %s %s", fault.device, fault.name, "begins" if on else "ends")

    def resolve(self, fault: Fault) -> list[Fault]:
        """The fault once for each device that it names. Raises ValueError if it suits none."""
        known = [*self._devices, *self._centres]
        names = [n for n in known if n.casefold() == fault.device.casefold()]
        if not names and fault.device.lower() == EVERY_DEVICE:
            names = known
        suited, objection = [], unknown("device", fault.device, known)
        for name in names:
            try:
                suited.append(self._suited(replace(fault, device=name)))
            except ValueError as error:
                objection = f"{fault.name}: {error}"
        if not suited:
            raise ValueError(objection)
        return suited

    def _suited(self, fault: Fault) -> Fault:
        if fault.device in self._centres:
            if fault.name != "down":
                raise ValueError(f"{fault.device} is an ICCP peer, whose only fault is down")
            return fault
        device = self._devices[fault.device]
        if _NEEDS_FRAMING.get(fault.name, device.framing) is not device.framing:
            raise ValueError(f"{fault.device} has {device.framing} framing")
        if fault.name == "primary-down" and not device.backup:
            raise ValueError(f"{fault.device} has no backup address")
        if fault.target is Target.INPUTS:
            self._input_faults[self.registers.stations[fault.device]].check(fault)
        if fault.name == "late" and fault.value is None:
            return replace(fault, value=1.5 * device.timeout_s)
        return fault

    def _toggle(self, fault: Fault, *, on: bool) -> Station | None:
        if centre := self._centres.get(fault.device):
            centre.outages = centre.outages | {fault} if on else centre.outages - {fault}
            centre.peer.wake()
            return None
        station = self.registers.stations[fault.device]
        # Compare faults by their text, since one whose value is NaN does not equal itself.
        station.faults = {f: seen for f, seen in station.faults.items() if repr(f) != repr(fault)}
        if on:
            station.faults[fault] = 0
        if on and fault.name in ("down", "restart", "all-zero"):
            station.forget_outputs()
        if fault.target is Target.INPUTS:
            self._input_faults[station].refresh()
        return station

    async def _follow_power(self, listeners: Iterable[Listener]) -> None:
        for listener in listeners:
            if not any(map(listener.reaches, listener.stations.values())):
                listener.close()
                continue
            try:
                await listener.open()
            except OSError as error:
                log.error("cannot listen on %s again: %s", listener.endpoint, error.strerror)

    async def _count(self) -> None:
        """Watchdogs count in real time, and more slowly than the scan, so that it sees a toggle."""
        scan = self._settings.scan
        while self.registers.watchdogs:
            self.registers.count()
            await asyncio.sleep(min(1.5 * scan.period_s, scan.stale_s / 2))

    def _answer(self, station: Station, pdu: bytes, faults: Sequence[Fault]) -> bytes:
        self.asked.set()
        station.requests += 1
        if self._input_faults[station].active:
            self._input_faults[station].refresh()
        return answer(station, pdu, faults, self.writes.append)

    def _as_bound(self, device: ModbusDevice) -> ModbusDevice:
        ports = {"port": self.listeners[device.endpoint].endpoint.port}
        if backup := _backup(device):
            ports["backup_port"] = self.listeners[backup].endpoint.port
        return device.model_copy(update=ports)

    def _check_hosts_and_tls(self, tls: ssl.SSLContext | None) -> None:
        failures = [(n, *why) for n, centre in self._centres.items() for why in centre.obstacles()]
        for name, device in self._devices.items():
            for key, endpoint in (("host", device.endpoint), ("backup_host", device.backup)):
                if endpoint and getattr(device, key) and not endpoint.is_loopback:
                    cause = f"{endpoint.host} is not loopback, and a simulator listens nowhere else"
                    failures.append((name, key, cause))
            if device.tls and not tls:
                failures.append((name, "tls", "uses TLS, so its simulator needs --tls-cert"))
        if failures:
            raise self._bad(failures)

    def _bad(self, failures: Iterable[tuple[str, str, str]]) -> InputError:
        document = Document(self._path) if self._path else None
        return InputError(
            *(
                document.problem(f"{name}: {cause}", "devices", name, key)
                if document
                else Problem(f"{name}: {cause}")
                for name, key, cause in failures
            )
        )


def _backup(device: ModbusDevice) -> Endpoint | None:
    backup = device.backup
    return backup._replace(host=LOOPBACK) if backup and backup.host == "localhost" else backup
