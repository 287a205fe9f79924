"""A device's four tables, and an input's place in them."""

import logging

from gateway.modbus.address import Register, Table, address_of
from gateway.modbus.codec import UnusableError, unbounded
from gateway.modbus.encoding import DataType
from gateway.points.point import Point
from gateway.points.quality import Source, flags
from gateway.rules.model import Validity

log = logging.getLogger(__name__)


class Memory:
    """Two bytes an address in every table, coils too. What was never written reads as 0."""

    def __init__(self) -> None:
        self._tables = {table: bytearray() for table in Table}

    def read(self, at: Register, count: int) -> bytes:
        start = 2 * at.address
        return bytes(self._tables[at.table][start : start + 2 * count]).ljust(2 * count, b"\0")

    def write(self, at: Register, data: bytes) -> None:
        table, start = self._tables[at.table], 2 * at.address
        if len(table) < start:
            table.extend(bytes(start - len(table)))
        table[start : start + len(data)] = data


class Cell:
    """One input of the map. A fault may make its registers show something other than the truth."""

    def __init__(self, point: Point, memory: Memory, sharing_flags: list["Cell"]) -> None:
        self.point = point
        at = address_of(point)
        self.register, self.encoding, self.quality = at.register, at.encoding, at.quality
        self.codec = unbounded(self.encoding)
        self.value: float | None = None
        self.validity = Validity.VALID
        self._memory, self._sharing_flags = memory, sharing_flags
        self._false_registers: bytes | None = None
        self._false_validity: Validity | None = None
        self._warned = False
        sharing_flags.append(self)

    def set(self, value: float | None, validity: Validity = Validity.VALID) -> None:
        """None is "no data"."""
        self.value, self.validity = value, validity
        self._show()

    def falsify(self, registers: bytes | None, validity: Validity | None = None) -> None:
        """None restores the truth."""
        self._false_registers, self._false_validity = registers, validity
        self._show()

    def registers(self) -> bytes:
        return self._memory.read(self.register, self.encoding.registers)

    def encode(self, value: float | None) -> bytes | None:
        """None for a value that the point's type cannot hold."""
        encoding = self.encoding
        if value is None:
            return None
        if encoding.type is DataType.BOOL:
            on = round((value - encoding.offset) / encoding.scale) != 0
            value = (on << (encoding.bit or 0)) * encoding.scale + encoding.offset
        try:
            return self.codec.encode(value)
        except UnusableError:
            return None

    def _show(self) -> None:
        # Without flags, the value's own registers are the only place to say NOTVALID.
        withheld = self.validity is Validity.NOTVALID and not self.quality
        registers = None if withheld else self.encode(self.value)
        if registers is None:
            registers, self.validity = self.codec.no_value, Validity.NOTVALID
            self._warn_if_believable()
        self._store(self._false_registers or registers)
        if self.quality:
            worst = max(cell._false_validity or cell.validity for cell in self._sharing_flags)
            self._memory.write(self.quality, flags(worst, Source.TELEMETERED).to_bytes(2))

    def _store(self, registers: bytes) -> None:
        if self.encoding.bit is not None:
            mine = int.from_bytes(self.encode(self._bit_on()) or b"")
            others = int.from_bytes(self.registers()) & ~mine
            registers = (others | int.from_bytes(registers) & mine).to_bytes(2)
        self._memory.write(self.register, registers)

    def _bit_on(self) -> float:
        return self.encoding.scale + self.encoding.offset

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
