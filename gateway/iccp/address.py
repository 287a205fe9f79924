"""A row of a point list as an ICCP object, and that object's values in the gateway's terms."""

from collections.abc import Iterable
from math import isfinite
from typing import NamedTuple

from gateway.door import Sample
from gateway.errors import quoted
from gateway.iccp.indications import BETWEEN, OFF, ON, TYPES, Indication, PointType
from gateway.iccp.mms import Name
from gateway.iccp.settings import IccpDevice, identifier
from gateway.points.model import chooser
from gateway.points.point import Point, iccp_type
from gateway.points.point_list import Row, read_cell
from gateway.points.quality import Source
from gateway.points.roles import HEARTBEAT, SEND, is_input, name_of
from gateway.rules.model import Validity

_known_type = chooser("ICCP type", TYPES)
# To ignore one of these would be to misread a value that its author meant otherwise.
_NOT_FOR_ICCP = (
    "table", "addressing", "order", "bit", "min", "max", "invalid", "quality_table",
    "quality_address", "scale_address", "scan_s",
)  # fmt: skip
_TIME_INVALID = 0x01
_LARGEST_FLOAT32 = 3.4e38


class IccpAddress(NamedTuple):
    """value = the peer's number * scale + offset. A state counts as 0 when off and 1 when on."""

    name: Name
    type: PointType
    scale: float = 1.0
    offset: float = 0.0

    @property
    def where(self) -> str:
        return str(self.name)

    @property
    def place(self) -> str:
        return self.where

    @property
    def how(self) -> str:
        changes = (f"{column} {number:g}" for column, number in self._changes.items())
        return ", ".join((self.type.name, *changes))

    @property
    def cells(self) -> dict[str, object]:
        return {"address": self.name.item, "type": self.type.name, **self._changes}

    @property
    def _changes(self) -> dict[str, float]:
        given = ("scale", self.scale, 1), ("offset", self.offset, 0)
        return {column: number for column, number, usual in given if number != usual}

    def sample(self, got: Indication | str) -> Sample:
        """What the peer's value, or the reason why there is none, means to the engine."""
        if isinstance(got, str):
            return Sample(None, Validity.NOTVALID, got)
        number, validity = got.value, Validity(got.flags >> 4)
        cause = f"the peer's flags are 0x{got.flags:02X}" if validity else None
        if self.type.kind == "State":
            if number not in (OFF, ON):
                state = "between" if number == BETWEEN else "invalid"
                validity, cause = Validity.NOTVALID, cause or f"its state is {state}"
            number = number == ON
        elif not isfinite(number):
            validity, cause = Validity.NOTVALID, f"not a number: {number}"
        value = None if validity is Validity.NOTVALID else number * self.scale + self.offset
        has_time = got.time_ms and 0 < got.time_ms < 1000 * 2**32 and not got.flags & _TIME_INVALID
        source = Source(got.flags >> 2 & 3)
        return Sample(value, validity, cause, source, got.time_ms if has_time else None)

    def number(self, value: float) -> tuple[float, float]:
        """The number to send, and the value that it stands for. Raises OverflowError."""
        number = (value - self.offset) / self.scale
        if not abs(number) <= (_LARGEST_FLOAT32 if self.type.kind == "Real" else 2**31 - 1):
            raise OverflowError
        if self.type.kind == "Real":
            return number, value
        if self.type.kind == "State":
            if number not in (0, 1):
                raise OverflowError
            return ON if number else OFF, value
        return round(number), round(number) * self.scale + self.offset


def address_of(point: Point) -> IccpAddress:
    assert isinstance(point.address, IccpAddress)
    return point.address


def types_of(points: Iterable[Point]) -> dict[Name, PointType]:
    return {address.name: address.type for address in map(address_of, points)}


def _type(text: str) -> str:
    try:
        return _known_type(text)
    except ValueError:
        raise ValueError(
            f"unknown ICCP type {quoted(text)}; expected Real, Discrete or State, alone or followed"
            " by Q, QTimeTag, Extended or QTimeTagExtended"
        ) from None


def read_row(row: Row, device: IccpDevice) -> IccpAddress:
    faults = [
        f"{column} is not for an ICCP point" for column in _NOT_FOR_ICCP if column in row.cells
    ]

    def name(text: str) -> str:
        return identifier(text.replace("{resource}", row.resource))

    item = read_cell(row.cells, "address", name, faults)
    given = read_cell(row.cells, "type", _type, faults)
    scale = read_cell(row.cells, "scale", row.number, faults)
    offset = read_cell(row.cells, "offset", row.number, faults)
    if scale == 0:
        faults.append("scale cannot be 0")
    if row.role == HEARTBEAT and (scale or offset):
        faults.append("a heartbeat is a plain count, with no scale or offset")
    is_theirs = is_input(row.role or "")
    key = "remote_domain" if is_theirs else "local_domain"
    if row.role and getattr(device, key) is None:
        hint = f"; to send it to the peer, write {SEND}{name_of(row.role)}" if is_theirs else ""
        faults.append(f"{row.role} needs a {key} in [devices.{row.device}]{hint}")
    if faults or row.is_faulty or row.role is None:
        raise ValueError(*faults)
    of = TYPES[given or iccp_type(row.role) + "Q"]
    return IccpAddress(
        device.name_of(item or "", is_input=is_theirs), of, scale or 1.0, offset or 0.0
    )
