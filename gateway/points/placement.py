"""Turning a row into a point: whose it is, where it is, and whether it can be there."""

from collections.abc import Iterable
from pathlib import Path

from gateway.errors import quoted, unknown
from gateway.points.address import LAST_ADDRESS, Addressing, Register, Table, locate, table_of_flags
from gateway.points.document import Document
from gateway.points.encoding import DataType
from gateway.points.point import FLEET, ICCP_NAME, SERVER, Point, Subject
from gateway.points.point_list import Row
from gateway.points.roles import HEARTBEAT, INPUTS, MONITOR_ITEMS, OF_A_RESOURCE
from gateway.rules.limits import LIMITS, limits_of
from gateway.rules.monitor.summary import items_of
from gateway.rules.telemetry import FREQUENCY, OBLIGATIONS

# Finding the nearest of thousands of names is slow, and a few suggestions make the point.
_SUGGESTIONS = 20
_TWO_STATE = ("status", "has_offer", HEARTBEAT)


class AlreadyReportedError(Exception):
    """The row rests on a part of the map that has a fault of its own."""


class _Names:
    """The map's own spelling of a name that a point list gives in any case."""

    def __init__(self, what: str, names: Iterable[str], document: Document, table: str) -> None:
        self._what, self._document, self._table = what, document, table
        self._names = {name.casefold(): name for name in names}
        self._misses: dict[str, str] = {}

    def __call__(self, text: str) -> str:
        if self._document.is_broken(self._table, text):
            raise AlreadyReportedError
        if (name := self._names.get(text.casefold())) is not None:
            return name
        if text not in self._misses:
            known = self._names.values() if len(self._misses) < _SUGGESTIONS else ()
            self._misses[text] = unknown(self._what, text, known)
        raise ValueError(self._misses[text])


class Placement:
    """Its methods raise ValueError with the cause."""

    def __init__(self, document: Document) -> None:
        self._document, self._settings = document, document.settings
        resources = self._settings.resources
        self.device = _Names("device", [*self._settings.devices, SERVER], document, "devices")
        self._resource = _Names("resource", resources, document, "resources")
        self._qse = _Names("QSE", (r.qse for r in resources.values() if r.qse), document, "qses")
        self._subjects = {name: Subject(name) for name in resources}

    def subject(self, row: Row) -> Subject:
        if row.role == HEARTBEAT:
            return FLEET
        if row.role in OF_A_RESOURCE:
            if not row.resource:
                raise ValueError(f"{row.role} needs a resource")
            name = self._resource(row.resource)
            if row.qse and self._qse(row.qse) != self._settings.resources[name].qse:
                raise ValueError(f"the map does not put {name} in the QSE {quoted(row.qse)}")
            return self._subjects[name]
        if row.resource:
            raise ValueError(f"{row.role} belongs to no one Resource: leave resource empty")
        if row.role in OBLIGATIONS and not row.qse:
            raise ValueError(f"{row.role} needs a qse")
        if row.role == FREQUENCY and row.qse:
            raise ValueError("frequency is fleet-wide: leave qse empty")
        return Subject(qse=self._qse(row.qse)) if row.qse else FLEET

    def point(self, row: Row, subject: Subject, file: Path, base: int) -> Point:
        assert row.role is not None and row.address is not None and row.encoding is not None
        placed_on = self._settings.resources[subject.resource].device if subject.resource else None
        if not (row.device or placed_on):
            raise ValueError("device is empty")
        device = self.device(row.device or placed_on or "")
        usual = Addressing.ZERO if device == SERVER else self._settings.devices[device].addressing
        addressing = row.addressing or usual

        register = locate(row.address, row.table, addressing)
        encoding = row.encoding
        if register.table.has_bits and "type" not in encoding.model_fields_set:
            if row.role not in _TWO_STATE:
                # Under Modicon numbering, 101 typed for 40101 is a coil, and would read as 0 MW.
                raise ValueError(
                    f"address {row.address} is in the {register.table} table, where {row.role}"
                    " could be only 0 or 1: if that is meant, give the type bool"
                )
            encoding = encoding.model_copy(update={"type": DataType.BOOL})
        quality = None
        if row.quality_address is not None:
            beside = None if addressing is Addressing.MODICON else table_of_flags(register.table)
            quality = locate(row.quality_address, row.quality_table or beside, addressing)
            quality = _moved(quality, base, 1)
        elif row.quality_table:
            raise ValueError("quality_table needs quality_address")
        name = row.name.replace("{resource}", subject.resource or "")
        if name and not ICCP_NAME.fullmatch(name):
            raise ValueError(f"{quoted(name)} is not an ICCP name")

        point = Point(
            subject, row.role, name, device, _moved(register, base, encoding.registers), encoding,
            quality, row.deadband or 0.0, row.scan_s or None, row.description, file, row.line,
        )  # fmt: skip
        _check_type(point)
        (self._check_input if row.role in INPUTS else self._check_output)(point)
        return point

    def _check_input(self, point: Point) -> None:
        if point.device == SERVER:
            raise ValueError(f"{point.role} is an input, and the gateway's server is read-only")
        if point.deadband:
            raise ValueError("deadband is for outputs: every change of an input counts")
        if point.scan_s and point.scan_s < self._settings.scan.period_s:
            raise ValueError("scan_s can only slow a point down, and this is below period_s")
        if point.encoding.registers > self._settings.devices[point.device].max_read:
            raise ValueError(f"a {point.encoding.type} is longer than max_read of {point.device}")

    def _check_output(self, point: Point) -> None:
        settings, encoding = self._settings, point.encoding
        if not self._document.is_broken("rules"):
            self._check_calculated(point)
        if point.scan_s:
            raise ValueError("scan_s is for inputs")
        if encoding.type is DataType.BOOL and not (
            point.role == HEARTBEAT and point.register.table.has_bits
        ):
            raise ValueError("the only bool output is a heartbeat on a coil")
        if point.role == HEARTBEAT and (encoding.scale, encoding.offset) != (1, 0):
            raise ValueError("a heartbeat is a plain count, with no scale or offset")
        if point.device == SERVER:
            if settings.server is None and not self._document.is_broken("server"):
                raise ValueError("the map has no [server] table to serve this point")
            return
        for register in filter(None, (point.register, point.quality)):
            if register.table in (Table.INPUT, Table.DISCRETE):
                raise ValueError(f"a device's {register.table} table cannot be written")
        if encoding.registers > settings.devices[point.device].max_write:
            raise ValueError(f"a {encoding.type} is longer than max_write of {point.device}")

    def _check_calculated(self, point: Point) -> None:
        edition = self._settings.rules
        if point.role in LIMITS and point.subject.resource:
            kind = self._settings.resources[point.subject.resource].kind
            if point.role not in limits_of(edition, kind):
                raise ValueError(f"{edition} calculates no {point.role} for the kind {kind}")
        if point.role in MONITOR_ITEMS and point.role not in items_of(edition):
            raise ValueError(f"the monitor has no {point.role} under {edition}")


def _moved(register: Register, base: int, length: int) -> Register:
    if register.address + base + length - 1 > LAST_ADDRESS:
        raise ValueError(f"wire address {register.address + base} runs past {LAST_ADDRESS}")
    return Register(register.table, register.address + base) if base else register


def _check_type(point: Point) -> None:
    encoding, table = point.encoding, point.register.table
    if table.has_bits and (encoding.type is not DataType.BOOL or encoding.bit is not None):
        raise ValueError(f"the {table} table holds the type bool alone, with no bit")
    if point.quality and point.quality.table.has_bits:
        raise ValueError("quality_address must be a register, to hold the flags octet")
