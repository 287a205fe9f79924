"""TASE.2's indication points: Real, State and Discrete, bare or with flags, time and a counter."""

import struct
from typing import NamedTuple

from gateway.iccp import mms
from gateway.iccp.ber import (
    INTEGER,
    SEQUENCE,
    Element,
    elements,
    fields,
    first_octet,
    integer,
    only,
    tlv,
    to_int,
)
from gateway.iccp.errors import PeerError
from gateway.iccp.mms import BITS, FLOAT, SIGNED, STRUCTURE, UNSIGNED

BETWEEN, OFF, ON, INVALID = range(4)
# The longest that a point's value can be on the wire, with room for a peer that pads its lengths.
MAX_SIZE = 36
_SINGLE = struct.Struct(">f")


def structure(**components: bytes) -> bytes:
    """The description of a structure, as an answer to a query for a type."""
    named = (tlv(SEQUENCE, mms.text(0x80, name), tlv(0xA1, of)) for name, of in components.items())
    return tlv(STRUCTURE, tlv(0xA1, *named))


INT16, INT32 = integer(SIGNED, 16), integer(SIGNED, 32)
# The parts of a point: the name of each, its tag and its description.
_PARTS = {
    "real": ("Value", FLOAT, tlv(0xA7, integer(INTEGER, 32), integer(INTEGER, 8))),
    "discrete": ("Value", SIGNED, INT32),
    "seconds": ("TimeStamp", SIGNED, INT32),
    "milliseconds": ("TimeStamp", STRUCTURE, structure(GMTBasedS=INT32, Milliseconds=INT16)),
    "flags": ("Flags", BITS, integer(BITS, 8)),
    "changes": ("COV", UNSIGNED, integer(UNSIGNED, 16)),
}


class Indication(NamedTuple):
    """A state's value is BETWEEN, OFF, ON or INVALID. The flags are the octet's low six bits."""

    value: float
    flags: int = 0
    time_ms: int | None = None
    changes: int = 0


class PointType:
    def __init__(self, kind: str, suffix: str, parts: tuple[str, ...]) -> None:
        self.kind, self.name = kind, kind + suffix
        # A state has no part of its own: it lies in the top two bits of its flags.
        self._parts = (parts or ("flags",)) if kind == "State" else (kind.lower(), *parts)
        self._tags = [_PARTS[part][1] for part in self._parts]
        self.has_flags = "flags" in self._parts
        self.has_time = "Time" in suffix or suffix == "Extended"
        described = {_PARTS[part][0]: _PARTS[part][2] for part in self._parts}
        self.description = structure(**described) if len(described) > 1 else described.popitem()[1]

    def encode(self, point: Indication) -> bytes:
        parts = [self._encode_part(part, point) for part in self._parts]
        return tlv(STRUCTURE, *parts) if len(parts) > 1 else parts[0]

    def _encode_part(self, part: str, point: Indication) -> bytes:
        match part:
            case "real":
                return b"\x87\x05\x08" + _SINGLE.pack(point.value)
            case "flags":
                state = int(point.value) << 6 if self.kind == "State" else 0
                return bytes((BITS, 2, 0, state | point.flags))
            case "discrete":
                return integer(SIGNED, int(point.value))
            case "changes":
                return integer(UNSIGNED, point.changes % 2**16)
        seconds, rest = divmod(point.time_ms or 0, 1000)
        if part == "seconds":
            return integer(SIGNED, seconds)
        return tlv(STRUCTURE, integer(SIGNED, seconds), integer(SIGNED, rest))

    def decode(self, data: Element) -> Indication | None:
        """None if the data is not of this type."""
        try:
            return self._decode(elements(data[1]) if data[0] == STRUCTURE else [data])
        except (PeerError, ValueError):
            return None

    def _decode(self, given: list[Element]) -> Indication | None:
        tags = [tag for tag, _ in given]
        if tags != self._tags:
            if self._tags == [BITS] and tags == [BITS, BITS]:
                # Some peers give a state and its flags apart.
                return Indication(first_octet(given[0][1]) >> 6, _flags(given[1][1]) & 0x3F)
            if self.kind != "Real" or tags[1::-1] + tags[2:] != self._tags or not self.has_time:
                return None
            # Some peers put the time first. Only beside a float can that be told from the tags.
            given[:2] = given[1::-1]
        value: float = 0
        flags, time_ms, changes = 0, None, 0
        for part, (_, content) in zip(self._parts, given, strict=True):
            match part:
                case "real" if len(content) == 5 and content[0] == 8:
                    (value,) = _SINGLE.unpack_from(content, 1)
                case "flags":
                    flags = _flags(content)
                case "discrete":
                    value = to_int(content)
                case "seconds":
                    time_ms = 1000 * to_int(content)
                case "milliseconds":
                    seconds, rest = (to_int(number) for _, number in elements(content))
                    time_ms = 1000 * seconds + rest
                case "changes":
                    changes = to_int(content)
                case _:
                    return None
        state = flags >> 6
        return Indication(state if self.kind == "State" else value, flags & 0x3F, time_ms, changes)


def _flags(bit_string: bytes) -> int:
    # Flags that are absent must not read as 0, which means VALID.
    if len(bit_string) != 2 or bit_string[0] > 2:
        raise ValueError
    return first_octet(bit_string)


TYPES = {
    kind + suffix: PointType(kind, suffix, parts)
    for kind in ("Real", "State", "Discrete")
    for suffix, parts in {
        "": (),
        "Q": ("flags",),
        "QTimeTag": ("seconds", "flags"),
        "Extended": ("seconds", "flags", "changes"),
        "QTimeTagExtended": ("milliseconds", "flags"),
    }.items()
}


def _shape(description: bytes) -> tuple[object, ...]:
    """Its tags, and whether it starts with a Value, as DiscreteQ does and StateQTimeTag not."""
    tag, content = only(description)
    parts = (
        [fields(part) for _, part in elements(fields(content)[0xA1])] if tag == STRUCTURE else []
    )
    has_value = bool(parts) and parts[0].get(0x80, b"").lower() == b"value"
    return tag, has_value, *(part[0xA1][:1] for part in parts)


_BY_SHAPE = {_shape(of.description): of for of in TYPES.values()}


def described(description: bytes) -> PointType | None:
    return _BY_SHAPE.get(_shape(description))
