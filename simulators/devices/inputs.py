"""An input's registers in a simulated device, with its flags and its exponent."""

import logging
from math import ceil, log10

from gateway.modbus.address import Register, address_of
from gateway.modbus.codec import MAX_EXPONENT, Codec, UnusableError, scaled, unbounded
from gateway.modbus.encoding import DataType, Encoding, Order
from gateway.points.point import Point
from gateway.points.quality import Source, flags
from gateway.rules.model import Validity
from simulators.devices.memory import Memory

log = logging.getLogger(__name__)

# A device resolves no less than this much of a MW, and leaves room for a limit as large as this.
_FINEST, _LARGEST_OUTPUT = 0.001, 1_500


class Exponent:
    """A register with a power of ten. It rises when a value that it scales no longer fits."""

    def __init__(self, register: Register, order: Order, memory: Memory) -> None:
        self.inputs: list[Input] = []
        self._register, self._memory = register, memory
        self._codec = unbounded(Encoding(type=DataType.INT16, order=order))
        # A fault adds `shift` to the power that the device would choose.
        self.power, self.shift = -MAX_EXPONENT, 0

    def add(self, point: Point) -> None:
        encoding = address_of(point).encoding
        self.set(max(self.power, ceil(log10(_FINEST / abs(encoding.scale)) - 1e-9)))
        if not point.is_input:
            self.make_room(encoding, _LARGEST_OUTPUT)

    def set(self, power: int, shift: int = 0) -> None:
        """The inputs keep their values, and the outputs keep their raw numbers."""
        self.power, self.shift = min(power, MAX_EXPONENT), shift
        self._memory.write(self._register, self._registers(self.power + shift))
        for input in self.inputs:
            input.show()

    def make_room(self, encoding: Encoding, value: float) -> None:
        for power in range(self.power, MAX_EXPONENT + 1):
            if _encoded(unbounded(scaled(encoding, self._registers(power))), value):
                if power > self.power:
                    self.set(power, self.shift)
                return

    def applied_to(self, encoding: Encoding) -> Encoding:
        return scaled(encoding, self._registers(self.power + self.shift))

    def zero(self) -> None:
        self._memory.write(self._register, b"\0\0")

    def _registers(self, power: int) -> bytes:
        return self._codec.encode(max(-MAX_EXPONENT, min(power, MAX_EXPONENT)))


class Input:
    """One input of the map. A fault may make its registers show something other than its value."""

    def __init__(
        self, point: Point, memory: Memory, sharing_flags: list["Input"], exponent: Exponent | None
    ) -> None:
        self.point, self.exponent, at = point, exponent, address_of(point)
        self.register, self.encoding, self.quality = at.register, at.encoding, at.quality
        self.value: float | None = None
        # What it shows is NOTVALID for as long as the value does not fit its registers.
        self.validity = self._shown = Validity.VALID
        self._codec = unbounded(self.encoding)
        self._memory, self._sharing_flags = memory, sharing_flags
        self._false_registers: bytes | None = None
        self._false_validity: Validity | None = None
        self._is_set = self._warned = False
        sharing_flags.append(self)
        if exponent:
            exponent.inputs.append(self)

    @property
    def has_two_states(self) -> bool:
        return self.encoding.type is DataType.BOOL

    @property
    def codec(self) -> Codec:
        return unbounded(self.exponent.applied_to(self.encoding)) if self.exponent else self._codec

    def set(self, value: float | None, validity: Validity = Validity.VALID) -> None:
        """None is "no data"."""
        self.value, self.validity, self._is_set = value, validity, True
        if self.exponent and value is not None:
            self.exponent.make_room(self.encoding, value)
        self.show()

    def falsify(self, registers: bytes | None, validity: Validity | None = None) -> None:
        """None restores the true value or validity."""
        self._false_registers, self._false_validity = registers, validity
        self._is_set = True
        self.show()

    def registers(self) -> bytes:
        return self._memory.read(self.register, self.encoding.registers)

    def encode(self, value: float | None) -> bytes | None:
        """None for a value that the point's type cannot hold."""
        encoding = self.encoding
        if value is None:
            return None
        if self.has_two_states:
            on = round((value - encoding.offset) / encoding.scale) != 0
            value = (on << (encoding.bit or 0)) * encoding.scale + encoding.offset
        return _encoded(self.codec, value)

    def show(self) -> None:
        """Bring the registers into line with the value, or with the fault that is in play."""
        if not self._is_set:
            return
        # Without flags, the value's own registers are the only place to say NOTVALID.
        withheld = self.validity is Validity.NOTVALID and not self.quality
        registers = None if withheld else self.encode(self.value)
        self._shown = self.validity
        if registers is None:
            registers, self._shown = self.codec.no_value, Validity.NOTVALID
            self._warn_if_believable()
        self._store(self._false_registers or registers)
        if self.quality:
            worst = max(input._false_validity or input._shown for input in self._sharing_flags)
            self._memory.write(self.quality, flags(worst, Source.TELEMETERED).to_bytes(2))

    def _store(self, registers: bytes) -> None:
        if self.encoding.bit is not None:
            mine = int.from_bytes(self.encode(self.encoding.scale + self.encoding.offset) or b"")
            others = int.from_bytes(self.registers()) & ~mine
            registers = (others | int.from_bytes(registers) & mine).to_bytes(2)
        self._memory.write(self.register, registers)

    def _warn_if_believable(self) -> None:
        point, encoding = self.point, self.encoding
        if self._warned or encoding.type.is_float or encoding.invalid or self.quality:
            return
        self._warned = True
        cause = (
            f"{point.label} has no value that {encoding.type} can hold, and no invalid or"
            " quality_address to say so: it reads as the type's extreme"
        )
        log.warning("%s", point.problem(cause))


def _encoded(codec: Codec, value: float) -> bytes | None:
    try:
        return codec.encode(value)
    except UnusableError:
        return None
