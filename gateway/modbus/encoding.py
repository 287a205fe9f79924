"""How a device holds a value: its type, byte order and scale, and what marks it as unusable."""

from enum import StrEnum
from functools import cache, cached_property
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from gateway.errors import quoted
from gateway.points.model import Model, Number, Whole, chooser


class DataType(StrEnum):
    FLOAT32 = "float32"
    FLOAT64 = "float64"
    INT16 = "int16"
    UINT16 = "uint16"
    INT32 = "int32"
    UINT32 = "uint32"
    INT64 = "int64"
    UINT64 = "uint64"
    BOOL = "bool"
    # Sign and magnitude, binary-coded decimal, and high word * 10,000 + low word.
    SM16 = "sm16"
    SM32 = "sm32"
    BCD16 = "bcd16"
    BCD32 = "bcd32"
    MOD10K32 = "mod10k32"
    UMOD10K32 = "umod10k32"

    @cached_property
    def bits(self) -> int:
        """A bool takes up a whole register, or one coil."""
        return 16 if self is DataType.BOOL else int(self[-2:])

    @property
    def is_float(self) -> bool:
        return self.startswith("float")

    @property
    def is_signed(self) -> bool:
        return self.startswith(("int", "sm", "mod"))


class Order(StrEnum):
    """The bytes of a value as they come on the wire, A being the most significant."""

    ABCD = "ABCD"
    CDAB = "CDAB"
    BADC = "BADC"
    DCBA = "DCBA"


# IEC 61131-3's and SunSpec's names, and those that vendors agree on. LONG and SHORT follow
# Modbus usage.
_OTHER_NAMES = {
    "float32": "real float single f32 real32 fp32 ieee754",
    "float64": "lreal double f64 real64",
    "int16": "int short i16 s16 sint16 signed16 sunssf",
    "uint16": "uint word ushort u16 unsigned16 enum16 bitfield16 acc16",
    "int32": "dint long i32 s32 sint32 signed32",
    "uint32": "udint dword ulong u32 unsigned32 enum32 bitfield32 acc32",
    "int64": "lint i64 s64",
    "uint64": "ulint lword qword u64 acc64",
    "bool": "boolean bit",
    "mod10k32": "int32m10k s32m10k",
    "umod10k32": "uint32m10k u32m10k",
}
_TYPES = {alias: name for name, aliases in _OTHER_NAMES.items() for alias in aliases.split()}
# "Little-endian" is absent: vendors mean either CDAB or DCBA by it.
_ORDERS = {"ab": "ABCD", "ba": "BADC", "bigendian": "ABCD", "wordswap": "CDAB", "byteswap": "BADC"}


def _exactly(choices: type[StrEnum], what: str, aliases: dict[str, str]) -> BeforeValidator:
    """Suggests a name only for swapped letters. A type that is nearly right gives wrong values."""
    choose, names = chooser(what, choices, **aliases), ", ".join(choices)

    def read(text: object) -> StrEnum:
        try:
            return choose(text)
        except ValueError:
            meant = [c.value for c in choices if sorted(c.lower()) == sorted(str(text).lower())]
        advice = f"did you mean {meant[0]!r}?" if len(meant) == 1 else f"expected one of {names}"
        raise ValueError(f"unknown {what} {quoted(str(text))}; {advice}")

    return BeforeValidator(read)


class Encoding(Model):
    """value = raw * scale + offset. `min` and `max` bound the value; `invalid` are raw ones."""

    type: Annotated[DataType, _exactly(DataType, "type", _TYPES)] = DataType.FLOAT32
    order: Annotated[Order, _exactly(Order, "byte order", _ORDERS)] = Order.ABCD
    bit: Annotated[Whole, Field(ge=0, le=15)] | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    min: Number | None = None
    max: Number | None = None
    # Bit patterns, so that 0x8000 and -32768 are one value and a float's needs no rounding.
    invalid: tuple[int, ...] = ()

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if not 1e-30 < abs(self.scale) < 1e30:
            raise ValueError("scale: should not be 0, or so near 0 or infinity")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min {self.min:g} is above max {self.max:g}")
        if self.bit is not None and self.type is not DataType.BOOL:
            raise ValueError(f"bit goes with the type bool, not {self.type}")
        if not all(0 <= pattern < 1 << self.type.bits for pattern in self.invalid):
            raise ValueError(f"invalid: does not fit the type {self.type}")
        return self

    @property
    def registers(self) -> int:
        return self.type.bits // 16

    @property
    def is_never_negative(self) -> bool:
        is_unsigned = not (self.type.is_signed or self.type.is_float)
        return is_unsigned and self.scale > 0 and self.offset >= 0


FLAGS = Encoding(type=DataType.UINT16)


@cache
def in_words(encoding: Encoding) -> str:
    order = [] if encoding.order is Order.ABCD else [encoding.order.value]
    rest = encoding.model_dump(exclude_defaults=True, exclude={"type", "order"})
    if "invalid" in rest:
        rest["invalid"] = " ".join(f"0x{pattern:X}" for pattern in encoding.invalid)
    details = (f"{name} {value}" for name, value in rest.items())
    return ", ".join([DataType(encoding.type).value, *order, *details])
