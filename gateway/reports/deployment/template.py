"""A fast way to make Telemetry from a row with the same columns and status as the one before.

`Telemetry(values)` works out the defaults of absent inputs on every call, which would take a tenth
of the time of a month's report. Nearly all rows can reuse the previous row's defaults.
"""

from collections.abc import Mapping
from math import hypot

from gateway.rules.telemetry import FREQUENCY, STAND_INS, Telemetry, Value, implausible, picker

# A row with a number above this goes through `Telemetry`, which checks its size.
_ORDINARY = 1e9
_SIGNED = {"net_mw", "hsl", "lsl", "base_point", "set_point", "output_schedule", "reg_deployed"}


class RowTemplate:
    """One Resource's constants, its status, and the roles that its rows fill."""

    def __init__(self, constants: Mapping[str, Value], row: Mapping[str, Value]) -> None:
        numeric = [role for role in row if role != "status"]
        self._numbers = picker(numeric)
        self._unsigned = picker([role for role in numeric if role not in _SIGNED])
        self._checked: tuple[float, ...] = ()
        given = {**constants, **row, **dict.fromkeys(numeric, 1.0)}
        given.pop(FREQUENCY, None)
        model = Telemetry(given)
        self._inputs, self._size = vars(model), len(row)
        # A status that is not usable becomes "" in Telemetry, and so matches no row.
        self._status = model.status if "status" in row else False
        self._stand_ins = [(r, by) for r, by in STAND_INS.items() if r not in given and by in row]

    def telemetry(self, row: dict[str, Value]) -> Telemetry | None:
        """Returns None if the row differs in roles or status, or has a number to be checked."""
        if len(row) != self._size or row.get("status", False) != self._status:
            return None
        try:
            if not hypot(*self._numbers(row)) < _ORDINARY:
                return None
            if "efficiency" in row and implausible("efficiency", row["efficiency"]):
                return None
            if (unsigned := self._unsigned(row)) != self._checked:
                if min(unsigned) < 0:
                    return None
                self._checked = unsigned
        except (KeyError, TypeError):
            return None
        telemetry = object.__new__(Telemetry)
        telemetry.__dict__ = inputs = self._inputs | row
        for role, stand_in in self._stand_ins:
            inputs[role] = row[stand_in]
        return telemetry
