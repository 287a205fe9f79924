"""A point's place in Modbus's four tables, and the three ways in which people number them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

from gateway.errors import quoted
from gateway.modbus.encoding import Encoding, in_words
from gateway.points.point import Point

LAST_ADDRESS = 0xFFFF


class Table(StrEnum):
    HOLDING = "holding"
    INPUT = "input"
    COIL = "coil"
    DISCRETE = "discrete"

    @property
    def has_bits(self) -> bool:
        return self is Table.COIL or self is Table.DISCRETE


class Addressing(StrEnum):
    ZERO = "zero"
    ONE = "one"
    MODICON = "modicon"


class Register(NamedTuple):
    """A place in a device, with its address as on the wire."""

    table: Table
    address: int

    def __str__(self) -> str:
        return f"{self.table} {self.address}"


class Span(NamedTuple):
    """Consecutive registers or coils."""

    table: Table
    address: int
    length: int

    @classmethod
    def at(cls, register: Register, length: int = 1) -> "Span":
        return cls(register.table, register.address, length)

    @property
    def end(self) -> int:
        return self.address + self.length

    def follows(self, other: "Span") -> bool:
        return self.address == other.address + other.length and self.table is other.table


@dataclass(frozen=True)
class ModbusAddress:
    """Where a point's value is, how it is held, and where its flags and its exponent are."""

    register: Register
    encoding: Encoding
    quality: Register | None = None
    exponent: Register | None = None
    # How the map numbers these registers. Only messages use it.
    addressing: Addressing = field(default=Addressing.ZERO, compare=False)
    has_six_digits: bool = field(default=False, compare=False)

    @cached_property
    def spans(self) -> tuple[Span, ...]:
        """The value's span, then that of its flags if it has any."""
        value = Span.at(self.register, self.encoding.registers)
        return (value, Span.at(self.quality)) if self.quality else (value,)

    @cached_property
    def where(self) -> str:
        return str(self.register)

    @cached_property
    def how(self) -> str:
        how = self.held
        return f"{how}, flags in {self.named(self.quality)}" if self.quality else how

    @cached_property
    def held(self) -> str:
        """The `how` of the value alone."""
        how = in_words(self.encoding)
        if self.exponent:
            how += f", exponent in {self.named(self.exponent)}"
        number = self.number(self.register)
        return how if number is None else f"{how}, {number} in the map"

    @property
    def cells(self) -> dict[str, object]:
        encoding = self.encoding
        cells = encoding.model_dump() | self.register._asdict() | {"addressing": Addressing.ZERO}
        patterns = (f"0x{pattern:0{encoding.type.bits // 4}X}" for pattern in encoding.invalid)
        cells["invalid"] = " ".join(patterns) or None
        for prefix, register in (("quality", self.quality), ("scale", self.exponent)):
            if register:
                cells[f"{prefix}_address"] = register.address
                if register.table is not table_beside(self.register.table):
                    cells[f"{prefix}_table"] = register.table
        return cells

    @property
    def place(self) -> str:
        return self.named(self.register)

    def number(self, register: Register) -> int | None:
        """One of its registers as the map numbers it, unless that is the wire address."""
        if self.addressing is not Addressing.MODICON:
            return register.address + 1 if self.addressing is Addressing.ONE else None
        per_table = 100_000 if self.has_six_digits or register.address >= 9_999 else 10_000
        return _MODICON_DIGITS[register.table] * per_table + register.address + 1

    def named(self, register: Register) -> str:
        """One of its registers for a message: "holding 100 (40101)"."""
        number = self.number(register)
        return str(register) if number is None else f"{register} ({number})"


def address_of(point: Point) -> ModbusAddress:
    assert isinstance(point.address, ModbusAddress)
    return point.address


def modbus_points(points: Iterable[Point]) -> list[Point]:
    return [point for point in points if isinstance(point.address, ModbusAddress)]


_MODICON = {0: Table.COIL, 1: Table.DISCRETE, 3: Table.INPUT, 4: Table.HOLDING}
_MODICON_DIGITS = {table: digit for digit, table in _MODICON.items()}
_ADDRESS = re.compile(r"0x(?P<hex>[0-9a-f]{1,8})|(?P<decimal>\d{1,8})(?:[.,]0{1,2})?", re.ASCII)
# A spreadsheet may group the digits. No address has a fraction, so this has one reading.
_GROUPED = re.compile(r"[1-9]\d{0,2}[., '\xa0\u202f](?!000)\d{3}", re.ASCII)


def read_address(text: str) -> int:
    if _GROUPED.fullmatch(text):
        return int(text[:-4] + text[-3:])
    if not (found := _ADDRESS.fullmatch(text.lower())):
        raise ValueError(f"{quoted(text)} is not an address such as 100 or 0x64")
    return int(found["hex"], 16) if found["hex"] else int(found["decimal"])


def locate(number: int, table: Table | None, addressing: Addressing | None) -> Register:
    """Where an address of a point list is on the wire. None is what the map did not state."""
    if addressing is Addressing.MODICON:
        return _from_modicon(number, table)
    if addressing is None and (30_001 <= number <= 49_999 or number > 100_000):
        raise ValueError(
            f"address {number} may be a Modicon number or a wire address: give the device"
            ' addressing = "modicon", "zero" or "one"'
        )
    first = 1 if addressing is Addressing.ONE else 0
    if not first <= number <= LAST_ADDRESS + first:
        raise ValueError(f"address {number} is not from {first} to {LAST_ADDRESS + first}")
    return Register(table or Table.HOLDING, number - first)


def table_beside(of_value: Table) -> Table:
    """The table of a point's flags or exponent, unless its row names another."""
    return Table.HOLDING if of_value.has_bits else of_value


def _from_modicon(number: int, stated: Table | None) -> Register:
    six_digits = number >= 100_000 or stated is Table.COIL
    digit, position = divmod(number, 100_000 if six_digits else 10_000)
    table = _MODICON.get(digit)
    if table is None or not 1 <= position <= LAST_ADDRESS + 1:
        raise ValueError(f"address {number} is not a Modicon number such as 40001 or 400001")
    if stated is not None and stated is not table:
        raise ValueError(f"Modicon address {number} is in the {table} table, not {stated}")
    return Register(table, position - 1)
