"""Registers to values and back. No I/O."""

import struct
from collections.abc import Callable
from functools import cache
from math import isfinite
from operator import itemgetter

from gateway.modbus.encoding import DataType, Encoding, Order

_FORMATS = {
    DataType.FLOAT32: "f", DataType.FLOAT64: "d", DataType.INT16: "h", DataType.UINT16: "H",
    DataType.INT32: "i", DataType.UINT32: "I", DataType.INT64: "q", DataType.UINT64: "Q",
    DataType.BOOL: "H",
}  # fmt: skip


class UnusableError(ValueError):
    """Registers that hold no value, or a value that no registers can hold. It says why."""


class Codec:
    """One encoding, compiled for the scan path."""

    __slots__ = (
        "_bit", "_divisor", "_high", "_integer", "_low", "_marker", "_offset", "_reorder",
        "_scale", "_struct", "_type", "no_value",
    )  # fmt: skip

    def __init__(self, encoding: Encoding) -> None:
        self._type, self._integer = encoding.type, not encoding.type.is_float
        self._struct = struct.Struct(">" + _FORMATS[encoding.type])
        self._reorder = _reordering(encoding.order, self._struct.size)
        self._scale, self._offset = encoding.scale, encoding.offset
        # 2351 * 0.1 is 235.10000000000002, where 2351 / 10 is the 235.1 that the device meant.
        inverse = round(1 / encoding.scale)
        self._divisor = inverse if inverse and 1 / inverse == encoding.scale else None
        self._low = -float("inf") if encoding.min is None else encoding.min
        self._high = float("inf") if encoding.max is None else encoding.max
        self._bit = None
        if encoding.type is DataType.BOOL:
            self._bit = 0xFFFF if encoding.bit is None else 1 << encoding.bit
        invalid = encoding.invalid
        self._marker = (
            None if invalid is None else self._reorder(invalid.to_bytes(self._struct.size))
        )
        # What the gateway's own server shows for NOTVALID.
        self.no_value = self._marker or self._reorder(_extreme(encoding.type, self._struct))

    def decode(self, registers: bytes) -> float:
        if registers == self._marker:
            raise UnusableError("the device marks it as invalid")
        raw: float = self._struct.unpack(self._reorder(registers))[0]
        if self._bit:
            raw = bool(int(raw) & self._bit)
        value = (raw / self._divisor if self._divisor else raw * self._scale) + self._offset
        self._check(value)
        return value

    def encode(self, value: float) -> bytes:
        """Rounded to the nearest that the type can hold. Never wrapped, never clamped."""
        self._check(value)
        shifted = value - self._offset
        raw = shifted * self._divisor if self._divisor else shifted / self._scale
        try:
            if not isfinite(raw):
                raise OverflowError
            registers = self._reorder(self._struct.pack(round(raw) if self._integer else raw))
        except (OverflowError, struct.error):
            raise UnusableError(f"{value:g} does not fit {self._type}") from None
        if registers == self._marker:
            raise UnusableError(f"{value:g} would read as the point's invalid value")
        return registers

    def _check(self, value: float) -> None:
        if not isfinite(value):
            raise UnusableError(f"{value} is not a finite number")
        if not self._low <= value <= self._high:
            side = f"below min {self._low:g}" if value < self._low else f"above max {self._high:g}"
            raise UnusableError(f"{value:g} is {side}")


@cache
def codec_of(encoding: Encoding) -> Codec:
    return Codec(encoding)


@cache
def unbounded(encoding: Encoding) -> Codec:
    """For what a device holds, whatever the point's `min` and `max` say of it."""
    return codec_of(encoding.model_copy(update={"min": None, "max": None}))


def words(registers: bytes) -> str:
    """Registers as an engineer reads them: 436B 0000."""
    return registers.hex(" ", 2).upper()


def _reordering(order: Order, size: int) -> Callable[[bytes], bytes]:
    """Between the wire's order and big-endian. Each of the four is its own inverse."""
    places = list(range(size))
    if order in (Order.CDAB, Order.DCBA):
        places = [place ^ (size - 2) for place in places]
    if order in (Order.BADC, Order.DCBA):
        places = [place ^ 1 for place in places]
    if places == sorted(places):
        return bytes
    pick = itemgetter(*places)
    return lambda registers: bytes(pick(registers))


def _extreme(type: DataType, layout: struct.Struct) -> bytes:
    if type.is_float:
        return layout.pack(float("nan"))
    return layout.pack(-(1 << type.bits - 1) if type.is_signed else (1 << type.bits) - 1)
