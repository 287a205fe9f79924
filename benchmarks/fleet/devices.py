"""The fleet's devices, in a process of their own. They are the witnesses of delay and of values.

They share no code with the gateway, and are lean, so that it is the gateway that is measured.
"""

import asyncio
import random
import struct
from array import array
from dataclasses import dataclass, field
from functools import partial
from multiprocessing.connection import Connection
from time import monotonic
from typing import cast

import uvloop

from benchmarks.fleet.layout import CYCLE, FLOOR_UNIT, HDL_OFFSET, PER_DEVICE, Fleet, Member
from gateway.rules.status import DEFAULT_CODES
from gateway.sockets import reserve_files

_REQUEST = struct.Struct(">HHHBBHH")
_FLOAT = struct.Struct(">f")
_TOLERANCE_MW = 0.001


@dataclass
class Testimony:
    """What the devices have seen since they were last asked."""

    delays_s: "array[float]" = field(default_factory=lambda: array("f"))
    wrong: int = 0
    requests: int = 0
    # When the last of the answering Resources was first written to, once all have been.
    all_written_at: float | None = None


class _Resource:
    def __init__(self, member: Member, rules: str) -> None:
        self.net = [_FLOAT.pack(member.net_mw(turn)) for turn in range(CYCLE)]
        reach = member.hdl_above_net(rules)
        self.hdls = [] if reach is None else [member.net_mw(t) + reach for t in range(CYCLE)]
        # The last change of net MW that an HDL has answered.
        self.answered: int | None = None
        self.written_at: float | None = None


class _Device:
    def __init__(self, fleet: Fleet, members: list[Member], phase_s: float, mute: bool) -> None:
        self.period_s, self.phase_s, self.mute = fleet.period_s, phase_s, mute
        self.memory = bytearray(2 * fleet.limits_at(PER_DEVICE))
        self.resources = [_Resource(member, fleet.rules) for member in members]
        self.inputs_at = [2 * fleet.inputs_at(place) for place in range(len(members))]
        self.limits_at = [fleet.limits_at(place) for place in range(len(members) + 1)]
        self.shown = -1
        for at, member in zip(self.inputs_at, members, strict=True):
            block = struct.pack(">H2x14f", DEFAULT_CODES[member.status], *member.inputs(0))
            self.memory[at : at + len(block)] = block

    def turn(self, now: float) -> int:
        return int((now - self.phase_s) // self.period_s)

    def age_s(self, turn: int, now: float) -> float:
        return now - (self.phase_s + turn * self.period_s)

    def read(self, address: int, count: int) -> bytes:
        if (turn := self.turn(monotonic())) != self.shown:
            self.shown = turn
            for at, resource in zip(self.inputs_at, self.resources, strict=True):
                self.memory[at + 4 : at + 8] = resource.net[turn % CYCLE]
        return bytes(self.memory[2 * address : 2 * (address + count)])

    def written(self, address: int, data: bytes, seen: Testimony) -> None:
        now, end = monotonic(), address + len(data) // 2
        for at, until, resource in zip(
            self.limits_at, self.limits_at[1:], self.resources, strict=False
        ):
            if address < until and at < end:
                resource.written_at = resource.written_at or now
                if resource.hdls and address <= at + HDL_OFFSET < end:
                    (hdl,) = _FLOAT.unpack_from(data, 2 * (at + HDL_OFFSET - address))
                    self._answered(resource, hdl, now, seen)

    def _answered(self, resource: _Resource, hdl: float, now: float, seen: Testimony) -> None:
        """A change that the gateway never saw counts as answered when a later one is."""
        latest = self.turn(now)
        for turn in range(latest, latest - CYCLE, -1):
            if abs(resource.hdls[turn % CYCLE] - hdl) < _TOLERANCE_MW:
                before = turn if resource.answered is None else resource.answered
                seen.delays_s.extend(self.age_s(t, now) for t in range(before + 1, turn + 1))
                resource.answered = max(turn, before)
                return
        seen.wrong += 1


class _Witness:
    def __init__(self, devices: list[_Device]) -> None:
        self.seen = Testimony()
        self._answering = [device for device in devices if not device.mute]

    def testify(self) -> Testimony:
        seen, self.seen, now = self.seen, Testimony(), monotonic()
        times = [r.written_at for device in self._answering for r in device.resources]
        seen.all_written_at = None if None in times else max(filter(None, times))
        for device in self._answering:
            # A change that has waited for more than a scan counts too, with its wait so far.
            waits = (device.age_s(r.answered + 1, now) for r in device.resources if r.answered)
            seen.delays_s.extend(wait for wait in waits if wait > device.period_s)
        return seen


class _Server(asyncio.Protocol):
    def __init__(self, device: _Device, witness: _Witness) -> None:
        self._device, self._witness = device, witness

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        """On loopback, and one at a time, a request arrives whole."""
        if self._device.mute:
            return
        transaction, _, _, unit, function, address, count = _REQUEST.unpack_from(data)
        self._witness.seen.requests += unit != FLOOR_UNIT
        if function == 3:
            reply = bytes((3, 2 * count)) + self._device.read(address, count)
        else:
            if unit != FLOOR_UNIT:
                self._device.written(address, data[_REQUEST.size + 1 :], self._witness.seen)
            reply = data[7 : _REQUEST.size]
        self._transport.write(struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply)


def serve(fleet: Fleet, mute: set[int], pipe: Connection) -> None:
    """Sends the devices' ports, and then a Testimony whenever anything is sent to it."""
    # A listener and the gateway's socket for each, and the bare loop's two for those that answer.
    reserve_files(4 * len(fleet.devices) - 2 * len(mute))
    uvloop.run(_serve(fleet, mute, pipe))


async def _serve(fleet: Fleet, mute: set[int], pipe: Connection) -> None:
    loop, chance = asyncio.get_running_loop(), random.Random(0)
    devices = [
        _Device(fleet, members, chance.uniform(0, fleet.period_s), number in mute)
        for number, members in enumerate(fleet.devices)
    ]
    witness = _Witness(devices)
    servers = [await loop.create_server(partial(_Server, d, witness), "127.0.0.1") for d in devices]
    pipe.send([server.sockets[0].getsockname()[1] for server in servers])
    while await asyncio.to_thread(pipe.recv):
        pipe.send(witness.testify())
