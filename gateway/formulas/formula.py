"""A formula, its result with the quality of what it used, and the order of several."""

import re
from collections.abc import Callable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from gateway.formulas.parser import TOKEN, Parser
from gateway.formulas.terms import NoValueError, Operands
from gateway.rules.model import Validity
from gateway.rules.telemetry import Value, implausible

# A cause names each formula that it came through, and a long chain keeps only the end.
_LONGEST_CAUSE = 300


class Result(NamedTuple):
    """A NOTVALID one has no value; any but VALID has a cause. `used` may repeat a role."""

    value: Value
    validity: Validity
    cause: str | None
    used: Sequence[str]


class Formula:
    """Raises ValueError for bad text. `role_of` gives the role that a lower-case name means."""

    __slots__ = ("_names", "_term", "gives_status", "roles", "text")

    def __init__(self, text: str, role_of: Callable[[str], str]) -> None:
        parser = Parser(role_of)
        self.text = " ".join(text.split())
        self._term, self.gives_status = parser.parse(self.text)
        self._names = parser.roles
        # The operands, as a set that keeps the order of the text.
        self.roles = dict.fromkeys(parser.roles.values()).keys()

    def calculate(
        self,
        values: Mapping[str, Value],
        impaired: Mapping[str, tuple[Validity, str]],
        role: str = "",
    ) -> Result:
        """`values` has every operand, None if NOTVALID. The result must be possible for `role`."""
        operands = Operands(values, impaired)
        try:
            value = self._term(operands)
        except NoValueError as error:
            cause = str(error) or self._blame(operands.used[-1], operands)
            return Result(None, Validity.NOTVALID, cause, operands.used)
        if not self.gives_status:
            value += 0.0  # This turns -0.0 into 0.0.
            if why := implausible(role, value):
                return Result(None, Validity.NOTVALID, why, operands.used)
        if impaired:
            validity, culprit = operands.worst()
            if culprit:
                return Result(value, validity, self._blame(culprit, operands), operands.used)
        return Result(value, Validity.VALID, None, operands.used)

    def value(self, values: Mapping[str, Value], role: str) -> Value:
        """A shortcut for operands that are all VALID. If this gives None, `calculate` says why."""
        try:
            value: float | str = self._term(values)
        except NoValueError:
            return None
        if isinstance(value, str):
            return value
        return None if implausible(role, value) else value + 0.0

    def with_numbers(self, values: Mapping[str, Value]) -> str:
        """The text with each operand's value in its place, and ? for one that has none."""

        def shown(token: re.Match[str]) -> str:
            if (role := self._names.get(token[0].lower())) is None:
                return token[0]
            if (value := values.get(role)) is None or isinstance(value, str):
                return value or "?"
            return f"({value:.10g})" if value < 0 else f"{value:.10g}"

        return TOKEN.sub(shown, self.text)

    def _blame(self, role: str, operands: Operands) -> str:
        name = next(name for name, its_role in self._names.items() if its_role == role)
        _, cause = operands.impaired.get(role, (None, "no value"))
        return f"{name}: {cause[-_LONGEST_CAUSE:]}"


class CircularError(ValueError):
    """Each of `roles` uses the next, and the last is the first again."""

    def __init__(self, roles: Sequence[str]) -> None:
        self.roles = roles


def in_order(formulas: Mapping[str, Formula]) -> list[str]:
    """The calculated roles, each after those that it uses. Raises CircularError."""
    uses = {role: [r for r in formula.roles if r in formulas] for role, formula in formulas.items()}
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        raise CircularError(error.args[1][::-1]) from None
