"""One input: from the registers that a device gave, or did not give, to a value and its quality."""

from collections.abc import Mapping
from typing import NamedTuple

from gateway.clock import Instant
from gateway.modbus.codec import Codec, UnusableError, codec_of
from gateway.modbus.reader import Content
from gateway.points.point import Point
from gateway.points.quality import validity_in
from gateway.rules.model import Validity
from gateway.rules.telemetry import Value, implausible

NEVER_READ = "not read yet"
TINY = "below 1e-38 and not 0, as with a wrong order or type"
# Below this lie round numbers with their words swapped, and integers that are read as floats.
# A filtered 0 can end up there too, so such a value is SUSPECT and not thrown away.
_SMALLEST_FLOAT32 = 2.0**-126


class Judged(NamedTuple):
    """A NOTVALID input has no value. Any but a VALID one has a cause."""

    value: Value
    validity: Validity
    cause: str | None = None


def interpret(
    point: Point, status_names: Mapping[int, str], content: Content, flags: Content | None
) -> Judged:
    """What one reading of a point and of its flags register says, with no earlier one to go by."""
    if isinstance(content, str):
        return Judged(None, Validity.NOTVALID, content)
    if isinstance(flags, str):
        return Judged(None, Validity.NOTVALID, f"its flags: {flags}")
    return _decode(point.role, codec_of(point.encoding), status_names, content, flags)


def _decode(
    role: str, codec: Codec, status_names: Mapping[int, str], registers: bytes, flags: bytes | None
) -> Judged:
    validity, cause = Validity.VALID, None
    if flags is not None and (validity := validity_in(int.from_bytes(flags))):
        cause = f"the device's flags are 0x{flags.hex().upper()}"
        if validity is Validity.NOTVALID:
            return Judged(None, validity, cause)
    try:
        number = codec.decode(registers)
    except UnusableError as error:
        return Judged(None, Validity.NOTVALID, str(error))
    if role == "status":
        if number.is_integer() and (status := status_names.get(int(number))):
            return Judged(status, validity, cause)
        return Judged(None, Validity.NOTVALID, f"unknown status code {number:g}")
    if why := implausible(role, number):
        return Judged(None, Validity.NOTVALID, why)
    if 0 < abs(number) < _SMALLEST_FLOAT32:
        return Judged(number, Validity.SUSPECT, TINY)
    return Judged(number, validity, cause)


class Feed:
    """One planned read, as it last turned out."""

    __slots__ = ("at", "cells", "contents", "life_s", "tried")

    def __init__(self, length: int, life_s: float) -> None:
        self.life_s = life_s
        self.cells = [Cell(self) for _ in range(length)]
        self.contents: tuple[Content | None, ...] = (None,) * length
        self.at = Instant(0, 0.0)
        self.tried = False


class Cell:
    """The registers of one value. While reads of it fail, it keeps the last ones and their time."""

    __slots__ = ("fault", "feed", "good_at", "inputs", "registers", "stale")

    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self.inputs: tuple[Input, ...] = ()
        self.registers = b""
        self.fault: str | None = NEVER_READ
        self.good_at: Instant | None = None
        self.stale = True

    def take(self, content: Content) -> None:
        """Call it while the feed still has the time of the reading before."""
        if isinstance(content, str):
            self.good_at, self.fault = self.read_at, content
        else:
            self.registers, self.fault, self.stale = content, None, False

    @property
    def read_at(self) -> Instant | None:
        return self.good_at if self.fault else self.feed.at


class Input:
    __slots__ = ("_codec", "cell", "changes", "flags", "judged", "point", "subject")

    def __init__(self, point: Point, subject: int, cell: Cell, flags: Cell | None = None) -> None:
        self.point, self.subject, self.cell, self.flags = point, subject, cell, flags
        self._codec = codec_of(point.encoding)
        self.judged = _UNREAD
        # ICCP's change counter.
        self.changes = 0

    def judge(self, status_names: Mapping[int, str]) -> bool:
        """Whether its value, its quality or the cause of that has changed."""
        cell, flags = self.cell, self.flags
        fault = cell.fault or (f"its flags: {flags.fault}" if flags and flags.fault else None)
        if cell.stale or (flags and flags.stale):
            judged = Judged(None, Validity.NOTVALID, fault)
        else:
            octet = flags.registers if flags else None
            judged = _decode(self.point.role, self._codec, status_names, cell.registers, octet)
            if fault and judged.validity is not Validity.NOTVALID:
                judged = Judged(judged.value, Validity.SUSPECT, fault)
        if judged == self.judged:
            return False
        self.changes += judged[:2] != self.judged[:2]
        self.judged = judged
        return True


_UNREAD = Judged(None, Validity.NOTVALID, NEVER_READ)
