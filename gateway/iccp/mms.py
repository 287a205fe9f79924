"""The part of MMS (ISO 9506) that TASE.2's blocks 1 and 2 use: names, PDUs and errors."""

from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, IntEnum
from typing import NamedTuple, TypeVar

from gateway.iccp import ber
from gateway.iccp.ber import (
    INTEGER,
    SEQUENCE,
    Element,
    elements,
    fields,
    integer,
    only,
    tlv,
    to_int,
)
from gateway.iccp.errors import PeerError

MAX_PDU, MIN_PDU = 65_000, 512
# Requests are answered at once and in order, so this only tells a peer how far it may run ahead.
_OUTSTANDING, _NESTING = 20, 5

# PDUs.
REQUEST, RESPONSE, ERROR, UNCONFIRMED, REJECT = 0xA0, 0xA1, 0xA2, 0xA3, 0xA4
INITIATE, INITIATED, CONCLUDE, CONCLUDED = 0xA8, 0xA9, 0x8B, 0x8C
# Services, by the tags of their requests. The low five bits are the service's number.
NAMES, IDENTIFY, READ, WRITE, TYPE, DEFINE, MEMBERS, DELETE = (
    0xA1, 0x82, 0xA4, 0xA5, 0xA6, 0xAB, 0xAC, 0xAD,
)  # fmt: skip
_SERVICES = 1, 2, 4, 5, 6, 11, 12, 13, 79, 83
# Arrays, structures, named variables and named variable lists.
_PARAMETERS = 0, 1, 2, 7
# What a request or a report is about: a list of variables, or a data set.
LIST, DATA_SET = 0xA0, 0xA1
# Data, or the failure that stands in for it.
FAILURE, STRUCTURE, BOOLEAN, BITS, SIGNED, UNSIGNED, FLOAT, STRING = (
    0x80, 0xA2, 0x83, 0x84, 0x85, 0x86, 0x87, 0x8A,
)  # fmt: skip
# The classes of object that can be listed.
VARIABLES, DATA_SETS, DOMAINS = 0, 2, 9
VCC = ""

_T = TypeVar("_T")


class Name(NamedTuple):
    domain: str
    item: str

    def __str__(self) -> str:
        return f"{self.domain}/{self.item}" if self.domain else self.item

    def encode(self) -> bytes:
        if self.domain == VCC:
            return text(0x80, self.item)
        return tlv(0xA1, text(0x1A, self.domain), text(0x1A, self.item))

    def as_variable(self) -> bytes:
        return tlv(SEQUENCE, tlv(0xA0, self.encode()))


# Stands for what TASE.2 never asks for: an address, a part of a variable, an association's scope.
_NO_OBJECT = Name("?", "?")


class Failure(IntEnum):
    """Why one variable cannot be read or written."""

    TEMPORARILY_UNAVAILABLE = 2
    ACCESS_DENIED = 3
    WRONG_TYPE = 7
    INCONSISTENT_ATTRIBUTE = 8
    NO_SUCH_OBJECT = 10

    def encode(self) -> bytes:
        return integer(FAILURE, self)


class Error(Enum):
    """Why a whole request fails: a class and a code."""

    UNDEFINED_OBJECT = 0x82, 1
    INVALID_NAME = 0x82, 2
    NAME_EXISTS = 0x82, 5
    NO_ROOM = 0x83, 1
    ANSWER_TOO_LONG = 0x84, 3
    IN_USE = 0x87, 1
    NO_SUCH_OBJECT = 0x87, 2
    ACCESS_DENIED = 0x87, 3


def in_words(kind: type[Failure] | type[Error], code: object) -> str:
    known = {member.value: member.name for member in kind}
    return known.get(code, f"error {code}").lower().replace("_", " ")


def text(tag: int, string: str) -> bytes:
    return tlv(tag, string.encode("latin-1"))


def to_text(content: bytes) -> str:
    return content.decode("latin-1")


def to_name(element: Element) -> Name:
    tag, content = element
    if tag == 0x80:
        return Name(VCC, to_text(content))
    if tag == 0xA1 and len(parts := elements(content)) == 2 and parts[0][1]:
        return Name(to_text(parts[0][1]), to_text(parts[1][1]))
    return _NO_OBJECT


def variables(names: Iterable[Name], tag: int = LIST) -> bytes:
    return tlv(tag, *map(Name.as_variable, names))


def data_set(name: Name) -> bytes:
    return tlv(DATA_SET, name.encode())


def to_variables(content: bytes) -> list[Name]:
    names = []
    for _, variable in elements(content):
        tag, name = parts[0] if len(parts := elements(variable)) == 1 else (0, b"")
        names.append(to_name(only(name)) if tag == 0xA0 else _NO_OBJECT)
    return names


def pair(content: bytes) -> tuple[Element, bytes]:
    """What a write, a definition or a report is about, and the content of the list after it."""
    if len(parts := elements(content)) != 2:
        raise PeerError(f"{len(parts)} elements where two belong")
    return parts[0], parts[1][1]


def initiate(tag: int, pdu_size: int = MAX_PDU, proposal: bytes = b"") -> bytes:
    """The request, or the response that grants no more than was proposed."""
    asked = fields(proposal, INITIATE) if proposal else {}
    limits = (
        integer(field, max(1, min(ours, to_int(asked[field]))) if field in asked else ours)
        for field, ours in ((0x81, _OUTSTANDING), (0x82, _OUTSTANDING), (0x83, _NESTING))
    )
    detail = integer(0x80, 1), ber.bits(0x81, 11, *_PARAMETERS), ber.bits(0x82, 85, *_SERVICES)
    return tlv(tag, integer(0x80, pdu_size), *limits, tlv(0xA4, *detail))


def agreed_size(tag: int, pdu: bytes) -> int:
    given = fields(pdu, tag)
    if (size := to_int(given[0x80]) if 0x80 in given else MAX_PDU) < MIN_PDU:
        raise PeerError(f"a PDU size of {size}, below our least of {MIN_PDU}")
    return min(size, MAX_PDU)


def confirmed(tag: int, invoke_id: int, service: bytes) -> bytes:
    return tlv(tag, integer(INTEGER, invoke_id), service)


def to_confirmed(content: bytes) -> tuple[int, Element]:
    """The invoke id and the service of a request, a response, an error or a rejection."""
    if len(parts := elements(content)) < 2:
        raise PeerError("a PDU with no invoke id")
    return to_int(parts[0][1]), parts[-1]


def error(invoke_id: int, why: Error) -> bytes:
    return tlv(ERROR, integer(0x80, invoke_id), tlv(0xA2, tlv(0xA0, integer(*why.value))))


def reject(invoke_id: int, *, is_known_service: bool) -> bytes:
    return tlv(REJECT, integer(0x80, invoke_id), integer(0x81, 4 if is_known_service else 1))


def report(what: bytes, results: Iterable[bytes]) -> bytes:
    return tlv(UNCONFIRMED, tlv(0xA0, what, tlv(0xA0, *results)))


def split(items: Sequence[_T], sizes: Iterable[int], room: int) -> Iterator[Sequence[_T]]:
    """Runs of the items whose sizes add up to no more than `room`."""
    start = used = 0
    for at, size in enumerate(sizes):
        if used and used + size > room:
            yield items[start:at]
            start, used = at, 0
        used += size
    if items:
        yield items[start:]
