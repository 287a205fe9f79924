"""A point's place in Modbus's four tables, and the three ways in which people number them."""

import re
from collections.abc import Iterable
from enum import StrEnum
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


class ModbusAddress(NamedTuple):
    """Where a point's value is, how it is held, and where its flags are."""

    register: Register
    encoding: Encoding
    quality: Register | None = None

    @property
    def where(self) -> str:
        return str(self.register)

    @property
    def how(self) -> str:
        return in_words(self.encoding) + (f", flags in {self.quality}" if self.quality else "")

    @property
    def cells(self) -> dict[str, object]:
        encoding, flags = self.encoding, self.quality
        cells = encoding.model_dump() | self.register._asdict() | {"addressing": Addressing.ZERO}
        if encoding.invalid is not None:
            cells["invalid"] = f"0x{encoding.invalid:0{encoding.type.bits // 4}X}"
        if flags:
            cells["quality_address"] = flags.address
            if flags.table is not table_of_flags(self.register.table):
                cells["quality_table"] = flags.table
        return cells


def address_of(point: Point) -> ModbusAddress:
    assert isinstance(point.address, ModbusAddress)
    return point.address


def modbus_points(points: Iterable[Point]) -> list[Point]:
    return [point for point in points if isinstance(point.address, ModbusAddress)]


_MODICON = {0: Table.COIL, 1: Table.DISCRETE, 3: Table.INPUT, 4: Table.HOLDING}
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


def table_of_flags(of_value: Table) -> Table:
    """Where a point's flags are unless its row says: beside the value, if that is in registers."""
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
