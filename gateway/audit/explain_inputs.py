"""The lines of an explanation that lead from a subject's inputs, through formulas, to devices."""

from collections.abc import Collection
from typing import NamedTuple

from gateway.audit.chain import StepRow
from gateway.audit.formulas import mismatches, stored_formulas
from gateway.audit.history import History
from gateway.audit.record import Record
from gateway.audit.step import EXPONENT
from gateway.formulas.formula import in_order
from gateway.points.roles import SIGNAL, name_of
from gateway.rules.groups import SOURCES
from gateway.rules.model import Validity
from gateway.rules.telemetry import ROLES, STAND_INS


class Line(NamedTuple):
    """A line in the section `warning` means that the log does not prove the value."""

    section: str
    name: str
    value: float | str | None = None
    validity: str | None = None
    time_ms: int | None = None
    # A point and its register, or a formula's Protocol paragraph.
    source: str | None = None
    detail: str | None = None
    # The term of a formula's min or max that gave its value.
    bound: str | None = None


def mismatch(name: str, recorded: float | str | None, replayed: float | str | None) -> Line:
    detail = f"The log has {name} {recorded}, but its inputs give {replayed}."
    return Line("warning", name, recorded, detail=detail)


class Inputs:
    """A subject's record as a step knew it, and the fleet's, whose signals it may use."""

    def __init__(self, history: History, step: StepRow, record: Record) -> None:
        self._history, self._own = history, record
        self._fleet = history.records_at(step, 0).get(0)
        self._formulas = stored_formulas(history, step.map)
        sql = (
            "SELECT subject, role, point, device, register, encoding FROM map_inputs"
            " WHERE map = ? AND subject IN (0, ?)"
        )
        rows = history.db.execute(sql, [step.map, record.subject])
        self._points = {row[:2]: row[2:] for row in rows}

    def lines(self, roles: Collection[str], unmapped: Collection[str] = ()) -> list[Line]:
        """These roles and all that they are calculated from. `unmapped` are what the rules used."""
        records = self._behind(roles)
        formulas = {
            role: formula
            for role, record in records.items()
            if (formula := self._formulas[record.subject].get(role))
        }
        lines = []
        for record in {r.subject: r for r in (self._own, *records.values())}.values():
            its = {role: f for role, f in formulas.items() if records[role] is record}
            lines += [mismatch(*found) for found in mismatches(record, its, self._fleet)]
        for role in dict.fromkeys([*ROLES, *records]):
            if role in records:
                lines.append(self._input(records[role], role))
            elif role in unmapped:
                lines.append(self._stand_in(role))
        for role in in_order(formulas):
            record, formula = records[role], formulas[role]
            if not record.is_entered(role):
                detail = f"{formula.text} = {formula.with_numbers(record.values)}"
                value, validity = record.values.get(role), record.validity_of(role).name
                lines.append(Line("map_formula", name_of(role), value, validity, detail=detail))
        return lines

    def _behind(self, roles: Collection[str]) -> dict[str, Record]:
        """Each role with the record of the subject that reads or calculates it."""
        records: dict[str, Record] = {}
        queue = [(role, self._own) for role in roles if not role.startswith(EXPONENT)]
        for role, record in queue:
            if self._fleet and role.startswith(SIGNAL) and (0, role) in self._points:
                record = self._fleet
            if role not in records:
                records[role] = record
                if formula := self._formulas[record.subject].get(role):
                    queue += [(operand, record) for operand in formula.roles]
        return records

    def _input(self, record: Record, role: str) -> Line:
        value, read_ms = record.values.get(role), None
        validity, cause = record.impaired.get(role, (Validity.VALID, None))
        point, device, where, how = self._points.get((record.subject, role), (None,) * 4)
        if device:
            origin = f"{point}: {device} {where} ({how}){self._address(device)}"
            if not record.is_entered(role):
                read_ms = record.read_at(role)
                if None not in (exponent := record.values.get(EXPONENT + role), value):
                    origin = f"{origin}; the exponent was {exponent:g}"
        else:
            origin = f"{point} = {how}" if point else SOURCES.get(role, "a constant in the map")
        if role in record.sources:
            origin = f"{record.sources[role].name}, for {origin}"
        return Line("input", role, value, validity.name, read_ms, origin, cause)

    def _stand_in(self, role: str) -> Line:
        telemetry = self._own.telemetry
        validity = telemetry.validity([role])
        value = None if validity is Validity.NOTVALID else getattr(telemetry, role)
        equals = f": equals {STAND_INS[role]}" if STAND_INS.get(role) in self._own.values else ""
        return Line("input", role, value, validity.name, source=f"not mapped{equals}")

    def _address(self, device: str) -> str:
        """Which of its addresses a device answered at, if that has changed under this map."""
        kind, detail = self._history.db.execute(
            "SELECT kind, detail FROM notes WHERE step <= ?"
            " AND (kind IN ('map_loaded', 'promoted') OR kind = 'address_changed' AND subject = ?)"
            " ORDER BY step DESC, n DESC LIMIT 1",
            [self._own.step.id, device],
        ).fetchone() or (None, None)
        return f"; it {detail}" if kind == "address_changed" else ""
