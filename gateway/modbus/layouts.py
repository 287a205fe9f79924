"""Each type's raw number as big-endian bytes, and back."""

from struct import Struct
from typing import Any, NamedTuple, Protocol

from gateway.modbus.encoding import DataType


class UnusableError(ValueError):
    """Registers that hold no value, or a value that no registers can hold. It says why."""


class Layout(Protocol):
    """As much of `Struct` as a codec needs, so that the common types are plain Structs."""

    def unpack(self, data: bytes, /) -> tuple[float, ...]: ...

    def pack(self, raw: Any, /) -> bytes:
        """Raises OverflowError or struct.error for a number that does not fit."""


class _SignAndMagnitude(NamedTuple):
    size: int

    def unpack(self, data: bytes) -> tuple[int]:
        negative, magnitude = divmod(int.from_bytes(data), 1 << 8 * self.size - 1)
        return (-magnitude if negative else magnitude,)

    def pack(self, raw: int) -> bytes:
        data = abs(raw).to_bytes(self.size, signed=True)
        return bytes([data[0] | 0x80]) + data[1:] if raw < 0 else data


class _BinaryCodedDecimal(NamedTuple):
    size: int

    def unpack(self, data: bytes) -> tuple[int]:
        if not data.hex().isdecimal():
            raise UnusableError(f"0x{data.hex().upper()} is not binary-coded decimal")
        return (int(data.hex()),)

    def pack(self, raw: int) -> bytes:
        if not 0 <= raw < 100**self.size:
            raise OverflowError
        return bytes.fromhex(str(raw).zfill(2 * self.size))


class _Modulo10000(NamedTuple):
    """Both words of a negative number are negative: -12,345,678 is -1234 and -5678."""

    words: Struct

    def unpack(self, data: bytes) -> tuple[int]:
        high, low = self.words.unpack(data)
        if abs(low) > 9_999 or high * low < 0:
            raise UnusableError(f"the words {high} and {low} are not a number modulo 10,000")
        return (high * 10_000 + low,)

    def pack(self, raw: int) -> bytes:
        sign = -1 if raw < 0 else 1
        return self.words.pack(*(sign * word for word in divmod(abs(raw), 10_000)))


LAYOUTS: dict[DataType, Layout] = {
    DataType.FLOAT32: Struct(">f"), DataType.FLOAT64: Struct(">d"),
    DataType.INT16: Struct(">h"), DataType.UINT16: Struct(">H"),
    DataType.INT32: Struct(">i"), DataType.UINT32: Struct(">I"),
    DataType.INT64: Struct(">q"), DataType.UINT64: Struct(">Q"),
    DataType.BOOL: Struct(">H"),
    DataType.SM16: _SignAndMagnitude(2), DataType.SM32: _SignAndMagnitude(4),
    DataType.BCD16: _BinaryCodedDecimal(2), DataType.BCD32: _BinaryCodedDecimal(4),
    DataType.MOD10K32: _Modulo10000(Struct(">hh")), DataType.UMOD10K32: _Modulo10000(Struct(">HH")),
}  # fmt: skip
