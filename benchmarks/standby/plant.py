"""The devices that judge a pair. Each has a port for either node, and so knows who is writing."""

import asyncio
import sqlite3
import struct
from array import array
from collections import defaultdict
from contextlib import closing
from functools import partial
from pathlib import Path
from time import monotonic
from typing import cast

from benchmarks.fleet.layout import HDL_OFFSET, LIMIT_REGISTERS, LIMITS, PER_DEVICE, Fleet, Member
from gateway.rules.status import DEFAULT_CODES
from simulators.pair import NODES

HEARTBEAT_AT = 900
_HEARTBEAT_WRAP = 32_768
_REQUEST = struct.Struct(">HHHBBHH")


class Plant:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.devices = [_Device(self, members) for members in fleet.devices]
        self.ports: dict[str, list[int]] = {node: [] for node in NODES}
        self.connections = dict.fromkeys(NODES, 0)
        # The node that is writing, since when, and how often the writer has changed.
        self.writer: str | None = None
        self.writer_since, self.changes = 0.0, -1
        # Writes on a connection that is older than the other node's turn.
        self.stale_writes = 0
        self.steps_back = 0
        # The longest wait of any Resource between two HDLs. The caller may reset it.
        self.longest_gap_s = 0.0
        self._servers: list[asyncio.Server] = []

    async def open(self) -> None:
        for node, ports in self.ports.items():
            for device in self.devices:
                factory = partial(_Connection, device, node)
                server = await asyncio.get_running_loop().create_server(factory, "127.0.0.1", 0)
                self._servers.append(server)
                ports.append(server.sockets[0].getsockname()[1])

    def close(self) -> None:
        for server in self._servers:
            server.close()

    def is_served_since(self, moment: float) -> bool:
        """Whether every Resource has had an HDL since, and every device a heartbeat."""
        return all(min(*d.hdl_at.values(), d.beat_at) > moment for d in self.devices)

    def unlogged(self, node: str, log: Path) -> int:
        """How many of the different values that came from a node are not in its log."""
        logged: dict[str, array[int]] = defaultdict(partial(array, "Q"))
        with closing(sqlite3.connect(f"{log.as_uri()}?mode=ro", uri=True)) as db:
            sql = "SELECT device, register, value FROM writes WHERE value IS NOT NULL"
            for device, register, value in db.execute(sql):
                address = int(register.split()[1])
                data = (
                    struct.pack(">f", value) if self.is_float(address) else int(value).to_bytes(2)
                )
                logged[device].append(_key(address, data))
        numbered = enumerate(self.devices, start=1)
        return sum(len({*d.received[node]} - {*logged[f"rtu{n}"]}) for n, d in numbered)

    def is_float(self, address: int) -> bool:
        first, second = self.fleet.limits_at(0), self.fleet.limits_at(1)
        return address >= first and (address - first) % (second - first) < 2 * len(LIMITS)

    def count_write(self, node: str, opened_at: float, now: float) -> bool:
        """Whether the write is the rightful writer's."""
        if node != self.writer and opened_at < self.writer_since:
            self.stale_writes += 1
            return False
        if node != self.writer:
            self.writer, self.writer_since, self.changes = node, now, self.changes + 1
        return True


class _Device:
    def __init__(self, plant: Plant, members: list[Member]) -> None:
        self.plant, fleet = plant, plant.fleet
        self.received: dict[str, array[int]] = {node: array("Q") for node in NODES}
        self.hdl_at = {fleet.limits_at(n) + HDL_OFFSET: 0.0 for n in range(len(members))}
        self.beat_at, self._beat = 0.0, 0
        self._memory = bytearray(2 * (fleet.limits_at(PER_DEVICE) + LIMIT_REGISTERS))
        self._net_mw = {fleet.inputs_at(n) + 2: m.net_mw(0) for n, m in enumerate(members)}
        for n, member in enumerate(members):
            inputs = DEFAULT_CODES[member.status], *member.inputs(0)
            struct.pack_into(">H2x14f", self._memory, 2 * fleet.inputs_at(n), *inputs)

    def read(self, address: int, count: int) -> bytes:
        """Net MW creeps up at every read, so that no HDL is ever written twice."""
        for at in self._net_mw:
            if address <= at < address + count:
                self._net_mw[at] += 0.001
                struct.pack_into(">f", self._memory, 2 * at, self._net_mw[at])
        return bytes(self._memory[2 * address : 2 * (address + count)])

    def write(self, address: int, data: bytes, node: str, opened_at: float) -> None:
        plant, now = self.plant, monotonic()
        self._memory[2 * address : 2 * address + len(data)] = data
        is_rightful = plant.count_write(node, opened_at, now)
        while data:
            size = 4 if plant.is_float(address) else 2
            self.received[node].append(_key(address, data[:size]))
            if is_rightful and address in self.hdl_at:
                gap_s = now - (self.hdl_at[address] or now)
                plant.longest_gap_s, self.hdl_at[address] = max(plant.longest_gap_s, gap_s), now
            elif is_rightful and address == HEARTBEAT_AT:
                before, self._beat, self.beat_at = self._beat, int.from_bytes(data[:size]), now
                plant.steps_back += (self._beat - before) % _HEARTBEAT_WRAP > _HEARTBEAT_WRAP // 2
            address, data = address + size // 2, data[size:]


class _Connection(asyncio.Protocol):
    def __init__(self, device: _Device, node: str) -> None:
        self._device, self._node, self._opened_at = device, node, monotonic()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._device.plant.connections[self._node] += 1

    def connection_lost(self, exc: Exception | None) -> None:
        self._device.plant.connections[self._node] -= 1

    def data_received(self, data: bytes) -> None:
        """On loopback, and one at a time, a request arrives whole."""
        transaction, _, _, unit, function, address, count = _REQUEST.unpack_from(data)
        if function == 3:
            reply = bytes((3, 2 * count)) + self._device.read(address, count)
        else:
            self._device.write(address, data[_REQUEST.size + 1 :], self._node, self._opened_at)
            reply = data[7 : _REQUEST.size]
        self._transport.write(struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply)


def _key(address: int, data: bytes) -> int:
    return address << 32 | int.from_bytes(data)
