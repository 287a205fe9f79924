"""A row of a point list as a Modbus address, if a point can be there."""

import re
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

from pydantic import ValidationError

from gateway.errors import quoted
from gateway.modbus.address import (
    LAST_ADDRESS,
    Addressing,
    ModbusAddress,
    Register,
    Table,
    locate,
    read_address,
    table_beside,
)
from gateway.modbus.encoding import DataType, Encoding
from gateway.modbus.layouts import LAYOUTS
from gateway.modbus.settings import ModbusDevice
from gateway.points.model import cause_of, chooser
from gateway.points.point_list import Row, read_cell
from gateway.points.roles import HEARTBEAT, WATCHDOG, is_input

_ENCODING = tuple(Encoding.model_fields)
_NUMBERS = ("scale", "offset", "min", "max", "bit")
_TWO_STATE = ("status", "has_offer", HEARTBEAT)
_CODES = (*_TWO_STATE, "send:status", WATCHDOG)
_HOLDS = {"quality": "the flags octet", "scale": "the exponent"}
_COLUMNS = (
    *("table", "address", "addressing", *_ENCODING),
    *(f"{prefix}_{column}" for prefix in _HOLDS for column in ("table", "address")),
)
_table = lru_cache(64)(
    chooser(
        "table", Table,
        holdingregister="holding", holdingregisters="holding", hr="holding",
        inputregister="input", inputregisters="input", ir="input", coils="coil",
        discreteinput="discrete", discreteinputs="discrete", di="discrete",
    )
)  # fmt: skip
_addressing = lru_cache(64)(chooser("addressing", Addressing))


def read_row(row: Row, device: ModbusDevice | None, base: int) -> ModbusAddress:
    texts = tuple(map(row.cells.get, _COLUMNS))
    usual = device.addressing if device else Addressing.ZERO
    address = _address_in(texts, row.role, usual, base, row.number, row.is_faulty)
    encoding = address.encoding
    if address.exponent and device is None:
        raise ValueError("the gateway's server has no exponent registers: give a scale")
    if address.exponent and (encoding.type is DataType.BOOL or row.role in _CODES):
        raise ValueError("scale_address goes with a measurement, not a bool, a status or a count")
    if not is_input(row.role or ""):
        _check_output(row, address, device)
    elif device and address.spans[0].length > device.max_read:
        raise ValueError(f"a {encoding.type} is longer than max_read of {row.device}")
    return address


# A fleet's devices have a few layouts between them, so each address is read and held once.
@lru_cache(4096)
def _address_in(
    texts: tuple[str | None, ...],
    role: str | None,
    usual: Addressing | None,
    base: int,
    read_number: Callable[[str], float],
    is_faulty: bool,
) -> ModbusAddress:
    cells = {column: text for column, text in zip(_COLUMNS, texts, strict=True) if text}
    faults: list[str] = []
    table = read_cell(cells, "table", _table, faults)
    number = read_cell(cells, "address", read_address, faults)
    addressing = read_cell(cells, "addressing", _addressing, faults)
    others = {
        prefix: (
            read_cell(cells, f"{prefix}_table", _table, faults),
            read_cell(cells, f"{prefix}_address", read_address, faults),
        )
        for prefix in _HOLDS
    }
    encoding, encoding_faults = _encoding(tuple(map(cells.get, _ENCODING)), read_number)
    if faults or encoding_faults or is_faulty or encoding is None or number is None:
        raise ValueError(*faults, *encoding_faults)

    addressing = addressing or usual
    register = locate(number, table, addressing)
    if register.table.has_bits and "type" not in encoding.model_fields_set:
        if role not in _TWO_STATE:
            # Under Modicon numbering, 101 typed for 40101 is a coil, and would read as 0 MW.
            raise ValueError(
                f"address {number} is in the {register.table} table, where {role}"
                " could be only 0 or 1: if that is meant, give the type bool"
            )
        encoding = encoding.model_copy(update={"type": DataType.BOOL})
    if register.table.has_bits and (encoding.type is not DataType.BOOL or encoding.bit is not None):
        raise ValueError(f"the {register.table} table holds the type bool alone, with no bit")

    def place(prefix: str) -> Register | None:
        """The register in the columns PREFIX_address and PREFIX_table."""
        its_table, its_number = others[prefix]
        if its_number is None:
            if its_table:
                raise ValueError(f"{prefix}_table needs {prefix}_address")
            return None
        beside = None if addressing is Addressing.MODICON else table_beside(register.table)
        found = _moved(locate(its_number, its_table or beside, addressing), base, 1)
        if found.table.has_bits:
            raise ValueError(f"{prefix}_address must be a register, to hold {_HOLDS[prefix]}")
        return found

    return ModbusAddress(
        _moved(register, base, encoding.registers), encoding, place("quality"), place("scale"),
        addressing or Addressing.ZERO, addressing is Addressing.MODICON and number > 100_000,
    )  # fmt: skip


def _check_output(row: Row, address: ModbusAddress, device: ModbusDevice | None) -> None:
    encoding, is_heartbeat = address.encoding, row.role == HEARTBEAT
    if encoding.type is DataType.BOOL and not (is_heartbeat and address.register.table.has_bits):
        raise ValueError("the only bool output is a heartbeat on a coil")
    if is_heartbeat and (encoding.scale, encoding.offset) != (1, 0):
        raise ValueError("a heartbeat is a plain count, with no scale or offset")
    if device is None:
        return
    for register in filter(None, (address.register, address.quality)):
        if register.table in (Table.INPUT, Table.DISCRETE):
            raise ValueError(f"a device's {register.table} table cannot be written")
    if encoding.registers > device.max_write:
        raise ValueError(f"a {encoding.type} is longer than max_write of {row.device}")


def _moved(register: Register, base: int, length: int) -> Register:
    if register.address + base + length - 1 > LAST_ADDRESS:
        raise ValueError(f"wire address {register.address + base} runs past {LAST_ADDRESS}")
    return Register(register.table, register.address + base) if base else register


# Thousands of rows share a handful of encodings, so each is validated and held once.
@lru_cache(4096)
def _encoding(
    cells: tuple[str | None, ...], number: Callable[[str], float]
) -> tuple[Encoding | None, list[str]]:
    given: dict[str, Any] = {c: text for c, text in zip(_ENCODING, cells, strict=True) if text}
    invalid = given.pop("invalid", None)
    faults = []
    for column in given.keys() & _NUMBERS:
        try:
            given[column] = number(given[column])
        except ValueError as error:
            faults.append(f"{column}: {error}")
            del given[column]
    if "bit" in given:
        given.setdefault("type", DataType.BOOL)
    try:
        encoding = Encoding(**given)
        if invalid is not None:
            encoding = Encoding(**given, invalid=_bit_patterns(invalid, encoding.type, number))
    except ValidationError as error:
        return None, sorted(faults) + [cause_of(found) for found in error.errors()]
    except ValueError as error:
        return None, [*sorted(faults), f"invalid: {error}"]
    return encoding, sorted(faults)


def _bit_patterns(text: str, type: DataType, number: Callable[[str], float]) -> tuple[int, ...]:
    # A space may also group the digits of one number, as in -9 999, so try the whole text first.
    with suppress(ValueError):
        return _bit_pattern(text, type, number)
    parts = text.split(";") if ";" in text else text.split()
    return sum((_bit_pattern(part.strip(), type, number) for part in parts if part.strip()), ())


def _bit_pattern(text: str, type: DataType, read_number: Callable[[str], float]) -> tuple[int, ...]:
    if re.fullmatch("0x[0-9a-f_]*[0-9a-f]", text.lower()):
        return (int(text[2:].replace("_", ""), 16),)
    if type.is_float and text.lower() == "nan":
        return ()  # The codec refuses every NaN without being told.
    # A 64-bit integer would lose its last digits if it were read as a float.
    number = int(text) if re.fullmatch("-?[0-9]{1,20}", text) else read_number(text)
    if type.is_float or number == int(number):
        with suppress(OverflowError, struct.error):
            return (int.from_bytes(LAYOUTS[type].pack(number if type.is_float else int(number))),)
        # Vendors also give the pattern as a number of another type, such as 65535 for an int16.
        with suppress(OverflowError):
            if not type.is_float:
                return (int.from_bytes(int(number).to_bytes(type.bits // 8, signed=number < 0)),)
    raise ValueError(f"{quoted(text)} does not fit the type {type}")
