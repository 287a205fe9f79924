"""ICCP's quality flags (IEC 60870-6 TASE.2), as one octet."""

from collections.abc import Iterable
from enum import IntEnum

from gateway.rules.model import Validity

# Why an input has no value before its first scan.
NEVER_READ = "not read yet"


class Source(IntEnum):
    TELEMETERED = 0
    CALCULATED = 1
    ENTERED = 2
    ESTIMATED = 3


def flags(validity: Validity, source: Source) -> int:
    """validity << 4 | source << 2 | abnormal << 1 | time_invalid. We never set the last two."""
    return validity << 4 | source << 2


# The least of the octets that say NOTVALID.
NOTVALID_FLAGS = flags(Validity.NOTVALID, Source.TELEMETERED)


def validity_in(register: int) -> Validity:
    """What a device's flags register says. One that holds no flags octet vouches for nothing."""
    return Validity(register >> 4) if register < 64 else Validity.NOTVALID


def source_of_result(operands: Iterable[Source | None]) -> Source:
    """A formula does not hide that it used a value which nobody measured."""
    unmeasured = {Source.ENTERED, Source.ESTIMATED}.intersection(operands)
    return min(unmeasured, default=Source.CALCULATED)
