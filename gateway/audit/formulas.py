"""The map's own formulas as the log has them, calculated again from a record's signals."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from gateway.audit.history import History
from gateway.audit.record import Record
from gateway.errors import bad_input
from gateway.formulas.formula import Formula
from gateway.points.calculated import read_formula
from gateway.points.roles import SIGNAL
from gateway.rules.model import Validity
from gateway.rules.telemetry import Value

# A quantity, as it was recorded and as it comes out now.
Mismatch = tuple[str, Value, Value]


def stored_formulas(history: History, map_id: int) -> dict[int, dict[str, Formula]]:
    """By subject, and then by role."""
    formulas: dict[int, dict[str, Formula]] = defaultdict(dict)
    sql = "SELECT subject, role, encoding FROM map_inputs WHERE map = ? AND device IS NULL"
    for subject, role, text in history.db.execute(sql, [map_id]):
        try:
            formulas[subject][role] = read_formula(text)
        except ValueError as error:
            raise bad_input(f"its formula for {role} is damaged: {error}", history.path) from None
    return formulas


def mismatches(
    record: Record, formulas: Mapping[str, Formula], fleet: Record | None
) -> Iterator[Mismatch]:
    """Each formula is tested on its operands as recorded, so a fault shows where it began."""
    if fleet and fleet.subject != record.subject:
        for role in (r for r in fleet.values if r.startswith(SIGNAL) and r in record.values):
            yield from _compared(record, role, fleet.values[role], fleet.validity_of(role))
    for role, formula in formulas.items():
        if not record.is_entered(role):
            operands = {operand: record.values.get(operand) for operand in formula.roles}
            value, validity, _, _ = formula.calculate(operands, record.impaired, role)
            yield from _compared(record, role, value, validity)


def _compared(record: Record, role: str, value: Value, validity: Validity) -> Iterator[Mismatch]:
    if record.values.get(role) != value:
        yield role, record.values.get(role), value
    if record.validity_of(role) is not validity:
        yield f"validity of {role}", record.validity_of(role).name, validity.name
