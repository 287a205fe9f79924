"""Turning a row into a point: whose it is, where it is, and whether it can be there."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from gateway.errors import MOST_SUGGESTIONS, quoted, unknown
from gateway.points.calculated import calculation_of
from gateway.points.document import Document
from gateway.points.point import FLEET, ICCP_NAME, SERVER, Address, Point, Subject
from gateway.points.point_list import Row
from gateway.points.protocols import DEFAULT, protocol_named
from gateway.points.roles import (
    HEARTBEAT,
    MONITOR_ITEMS,
    OF_A_RESOURCE,
    SEND,
    SIGNAL,
    WATCHDOG,
    sent_by,
)
from gateway.rules.limits import LIMITS, SOC_MARGIN, limits_of
from gateway.rules.model import Kind
from gateway.rules.monitor.summary import items_of
from gateway.rules.telemetry import FREQUENCY, OBLIGATIONS


class _Names:
    """The map's own spelling of a name that a point list gives in any case."""

    def __init__(self, what: str, names: Iterable[str], document: Document, table: str) -> None:
        self._what, self._document, self._table = what, document, table
        self._names = {name.casefold(): name for name in names}
        self._misses: dict[str, str] = {}

    def __call__(self, text: str) -> str:
        if self._document.is_broken(self._table, text):
            raise ValueError  # The fault of that part of the map has been reported.
        if (name := self._names.get(text.casefold())) is not None:
            return name
        if text not in self._misses:
            known = self._names.values() if len(self._misses) < MOST_SUGGESTIONS else ()
            self._misses[text] = unknown(self._what, text, known)
        raise ValueError(self._misses[text])


class Placement:
    """Its methods raise ValueError, with an argument for each fault that is news."""

    def __init__(self, document: Document) -> None:
        self._document, self._settings = document, document.settings
        resources = self._settings.resources
        self.device = _Names("device", [*self._settings.devices, SERVER], document, "devices")
        self._resource = _Names("resource", resources, document, "resources")
        self._qse = _Names("QSE", (r.qse for r in resources.values() if r.qse), document, "qses")
        self._subjects = {name: Subject(name) for name in resources}

    def subject(self, row: Row) -> Subject:
        assert row.role is not None
        role = sent_by(row.role) or row.role
        is_anyones = role == WATCHDOG or role.startswith(SIGNAL)
        if role == HEARTBEAT:
            return FLEET
        if role in OF_A_RESOURCE or (is_anyones and row.resource):
            if not row.resource:
                raise ValueError(f"{row.role} needs a resource")
            name = self._resource(row.resource)
            if row.qse and self._qse(row.qse) != self._settings.resources[name].qse:
                raise ValueError(f"the map does not put {name} in the QSE {quoted(row.qse)}")
            return self._subjects[name]
        if row.resource:
            raise ValueError(f"{row.role} belongs to no one Resource: leave resource empty")
        if role in OBLIGATIONS and not row.qse:
            raise ValueError(f"{row.role} needs a qse")
        if (role == FREQUENCY or is_anyones) and row.qse:
            raise ValueError(f"{row.role} is fleet-wide: leave qse empty")
        return Subject(qse=self._qse(row.qse)) if row.qse else FLEET

    def point(self, row: Row, subject: Subject, file: Path, base: int) -> Point:
        assert row.role is not None
        if "formula" not in row.cells:
            device_name, address = self._on_its_device(row, subject, base)
        elif row.formula:
            device_name, address = "", calculation_of(row.role, row.formula, row.cells)
        if row.is_faulty:
            raise ValueError
        name = row.name.replace("{resource}", subject.resource or "") if row.name else ""
        if name and not ICCP_NAME.fullmatch(name):
            raise ValueError(f"{quoted(name)} is not an ICCP name")

        point = Point(
            subject, row.role, name, device_name, address,
            row.deadband or 0.0, row.scan_s or None, row.description, file, row.line,
            row.frozen_s or None,
        )  # fmt: skip
        (self._check_input if point.is_input else self._check_output)(point)
        return point

    def cell_faults(self, row: Row) -> tuple[str, ...]:
        """Faults in the address of a row that has another one, so that one pass finds all."""
        if "formula" in row.cells:
            return ()
        try:
            device = self._settings.devices.get(self.device(row.device))
        except ValueError:
            # Without its device, the row can be read only if all devices read rows alike.
            devices = self._settings.devices.values()
            if self._document.lacks_a_device or len({device.protocol for device in devices}) > 1:
                return ()
            device = next(iter(devices), None)
        try:
            protocol = protocol_named(device.protocol if device else DEFAULT)
            protocol.address(replace(row, is_faulty=True), device, 0)
        except ValueError as error:
            return error.args
        return ()

    def _on_its_device(self, row: Row, subject: Subject, base: int) -> tuple[str, Address]:
        placed_on = self._settings.resources[subject.resource].device if subject.resource else None
        if not (row.device or placed_on):
            raise ValueError("device is empty")
        device_name = self.device(row.device or placed_on or "")
        device = self._settings.devices.get(device_name)
        protocol = protocol_named(device.protocol if device else DEFAULT)
        if protocol.needs_address and "address" not in row.cells:
            raise ValueError("address is empty")
        if row.device != device_name:
            row = replace(row, device=device_name)
        return device_name, protocol.address(row, device, base)

    def _check_input(self, point: Point) -> None:
        if point.device == SERVER:
            raise ValueError(f"{point.role} is an input, and the gateway's server is read-only")
        if point.deadband:
            raise ValueError("deadband is for outputs: every change of an input counts")
        if point.frozen_s and point.role == WATCHDOG:
            raise ValueError("a watchdog takes no frozen_s: it must change within stale_s")
        if point.scan_s and point.scan_s < self._settings.scan.period_s:
            raise ValueError("scan_s can only slow a point down, and this is below period_s")

    def _check_output(self, point: Point) -> None:
        if not self._document.is_broken("rules"):
            self._check_calculated(point)
        if point.scan_s:
            raise ValueError("scan_s is for inputs")
        if point.frozen_s:
            raise ValueError("frozen_s is for inputs")
        if point.deadband and point.role == SEND + "status":
            raise ValueError("a status takes no deadband: every change of it counts")
        has_server = self._settings.server or self._document.is_broken("server")
        if point.device == SERVER and not has_server:
            raise ValueError("the map has no [server] table to serve this point")

    def _check_calculated(self, point: Point) -> None:
        edition = self._settings.rules
        if point.role in (*LIMITS, SOC_MARGIN) and point.subject.resource:
            kind = self._settings.resources[point.subject.resource].kind
            margin = (SOC_MARGIN,) if kind is Kind.STORAGE else ()
            if point.role not in limits_of(edition, kind) + margin:
                raise ValueError(f"{edition} calculates no {point.role} for the kind {kind}")
        if point.role in MONITOR_ITEMS and point.role not in items_of(edition):
            raise ValueError(f"the monitor has no {point.role} under {edition}")
