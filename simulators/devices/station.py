"""One simulated device: its memory, the points in it, and the faults that it is playing."""

import time
from functools import cached_property
from math import inf

from gateway.modbus.address import Register, address_of
from gateway.modbus.codec import UnusableError, unbounded
from gateway.points.point import Point
from gateway.points.quality import validity_in
from gateway.rules.model import Validity
from simulators.devices.faults import Fault
from simulators.devices.inputs import Exponent, Input
from simulators.devices.memory import Memory


def span(first: Register, count: int) -> list[Register]:
    return [Register(first.table, first.address + step) for step in range(count)]


def places(point: Point) -> list[list[Register]]:
    """The registers of a point's value and, apart from them, that of its flags."""
    at = address_of(point)
    value = span(at.register, at.encoding.registers)
    return [value, [at.quality]] if at.quality else [value]


class Station:
    def __init__(self, name: str) -> None:
        self.name = name
        self.memory = Memory()
        self.inputs: list[Input] = []
        self.outputs: list[Point] = []
        self.exponents: dict[Register, Exponent] = {}
        # Each fault in play, with the number of requests that it has acted on so far.
        self.faults: dict[Fault, int] = {}
        self.requests = 0
        self.asked_at = self.written_at = -inf
        self.has_stray_write = False
        self._written: set[Register] = set()
        self._flags: dict[Register | None, list[Input]] = {}

    def add_input(self, point: Point) -> Input:
        sharing_flags = self._flags.setdefault(address_of(point).quality, [])
        self.inputs.append(Input(point, self.memory, sharing_flags, self._exponent_of(point)))
        return self.inputs[-1]

    def add_output(self, point: Point) -> None:
        self.outputs.append(point)
        self._exponent_of(point)

    def _exponent_of(self, point: Point) -> Exponent | None:
        if not (at := address_of(point)).exponent:
            return None
        exponent = Exponent(at.exponent, at.encoding.order, self.memory)
        exponent = self.exponents.setdefault(at.exponent, exponent)
        exponent.add(point)
        return exponent

    def plays(self, name: str) -> bool:
        return any(fault.name == name for fault in self.faults)

    def receive(self, at: Register, data: bytes) -> None:
        self.memory.write(at, data)
        self._written.update(span(at, len(data) // 2))
        self.written_at = time.monotonic()

    def forget_outputs(self) -> None:
        """Blank every output, as a restart does."""
        for register in self._written & self.writable:
            self.memory.write(register, b"\0\0")
        self._written.clear()

    def value_of(self, point: Point) -> float | None:
        """None for no data, and for an output that nobody has written."""
        at = address_of(point)
        if not (point.is_input or at.register in self._written):
            return None
        encoding = (
            self.exponents[at.exponent].applied_to(at.encoding) if at.exponent else at.encoding
        )
        try:
            return unbounded(encoding).decode(self.memory.read(at.register, encoding.registers))
        except UnusableError:
            return None

    def validity_of(self, point: Point) -> Validity:
        if (at := address_of(point)).quality is None:
            return Validity.VALID
        return validity_in(int.from_bytes(self.memory.read(at.quality, 1)))

    @cached_property
    def spans(self) -> set[tuple[Register, int]]:
        """The start and length of every value, flags register and exponent."""
        points = [*(input.point for input in self.inputs), *self.outputs]
        spans = {(place[0], len(place)) for point in points for place in places(point)}
        return spans | {(register, 1) for register in self.exponents}

    @cached_property
    def mapped(self) -> set[Register]:
        return {register for first, count in self.spans for register in span(first, count)}

    @cached_property
    def writable(self) -> set[Register]:
        return {register for point in self.outputs for place in places(point) for register in place}
