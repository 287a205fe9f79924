"""Registers to values and back. No I/O."""

import struct
from collections.abc import Callable
from decimal import Decimal
from functools import cache, lru_cache
from math import isfinite
from operator import itemgetter
from sys import float_info

from gateway.modbus.encoding import DataType, Encoding, Order
from gateway.modbus.layouts import LAYOUTS
from gateway.modbus.layouts import UnusableError as UnusableError

# SunSpec's bounds on a power of ten, and its mark for one that the device does not have.
MAX_EXPONENT, _NO_EXPONENT = 10, -0x8000


class Codec:
    """One encoding, compiled for the scan path."""

    __slots__ = (
        "_bit", "_divisor", "_high", "_integer", "_layout", "_low", "_markers", "_offset",
        "_reorder", "_scale", "_type", "no_value",
    )  # fmt: skip

    exponent = None

    def __init__(self, encoding: Encoding) -> None:
        self._type, self._integer = encoding.type, not encoding.type.is_float
        self._layout, size = LAYOUTS[encoding.type], 2 * encoding.registers
        self._reorder = _reordering(encoding.order, size)
        self._scale, self._offset = encoding.scale, encoding.offset
        # 2351 * 0.1 is 235.10000000000002, where 2351 / 10 is the 235.1 that the device meant.
        inverse = round(1 / encoding.scale)
        self._divisor = inverse if inverse and 1 / inverse == encoding.scale else None
        self._low = -float_info.max if encoding.min is None else encoding.min
        self._high = float_info.max if encoding.max is None else encoding.max
        self._bit = None
        if encoding.type is DataType.BOOL:
            self._bit = 0xFFFF if encoding.bit is None else 1 << encoding.bit
        self._markers = tuple(self._reorder(pattern.to_bytes(size)) for pattern in encoding.invalid)
        # What the gateway's own server shows for NOTVALID.
        self.no_value = (*self._markers, self._reorder(_extreme(encoding.type)))[0]

    def decode(self, registers: bytes) -> float:
        if registers in self._markers:
            raise UnusableError("the device marks it as invalid")
        raw = self._layout.unpack(self._reorder(registers))[0]
        if self._bit:
            raw = bool(int(raw) & self._bit)
        value = (raw / self._divisor if self._divisor else raw * self._scale) + self._offset
        if not self._low <= value <= self._high:
            raise self._beyond(value)
        return value

    def encode(self, value: float) -> bytes:
        """Rounded to the nearest that the type can hold. Never wrapped, never clamped."""
        if not self._low <= value <= self._high:
            raise self._beyond(value)
        shifted = value - self._offset
        raw = shifted * self._divisor if self._divisor else shifted / self._scale
        try:
            if not isfinite(raw):
                raise OverflowError
            registers = self._reorder(self._layout.pack(round(raw) if self._integer else raw))
        except (OverflowError, struct.error):
            raise UnusableError(f"{value:g} does not fit {self._type}") from None
        if registers in self._markers:
            raise UnusableError(f"{value:g} would read as the point's invalid value")
        return registers

    def _beyond(self, value: float) -> UnusableError:
        if not isfinite(value):
            return UnusableError(f"{value} is not a finite number")
        side = f"below min {self._low:g}" if value < self._low else f"above max {self._high:g}"
        return UnusableError(f"{value:g} is {side}")


class PairCodec:
    """Decodes a value's registers, followed by the register of its exponent."""

    __slots__ = ("_codec", "_encoding", "_register", "exponent")

    def __init__(self, encoding: Encoding) -> None:
        self._encoding, self._codec = encoding, codec_of(encoding)
        # The exponent of the last value. It seldom changes, and finding its codec is slow.
        self._register, self.exponent = b"", 0

    def decode(self, registers: bytes) -> float:
        if (register := registers[-2:]) != self._register:
            self._codec = codec_of(scaled(self._encoding, register))
            self._register, self.exponent = register, _exponent(self._encoding, register)
        return self._codec.decode(registers[:-2])


def _exponent(encoding: Encoding, register: bytes) -> int:
    return int.from_bytes(_reordering(encoding.order, 2)(register), signed=True)


@lru_cache(4096)
def scaled(encoding: Encoding, register: bytes) -> Encoding:
    """The encoding that holds while the register of its exponent has this content."""
    exponent = _exponent(encoding, register)
    if exponent == _NO_EXPONENT:
        raise UnusableError("the device marks its exponent as invalid")
    if abs(exponent) > MAX_EXPONENT:
        raise UnusableError(f"its exponent is {exponent}, not -{MAX_EXPONENT} to {MAX_EXPONENT}")
    scale = float(Decimal(str(encoding.scale)).scaleb(exponent))
    return encoding.model_copy(update={"scale": scale})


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


def _extreme(type: DataType) -> bytes:
    size = type.bits // 8
    if type.is_float:
        return struct.pack(">f" if size == 4 else ">d", float("nan"))
    return b"\x80".ljust(size, b"\0") if type.startswith(("int", "mod")) else b"\xff" * size
