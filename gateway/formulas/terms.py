"""What each part of a formula does. A term is a function from the operands to a value."""

from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import Any

from gateway.rules.model import Validity
from gateway.rules.telemetry import Value

# A float holds every bit of a whole number below 2 ** 53, and no more.
BITS = 53
# Far enough below the largest float that no one operation can give infinity or NaN unnoticed.
_OVERFLOW = 1e150


class NoValueError(Exception):
    """Its argument is the cause. It has none if the cause is a NOTVALID operand."""


class Operands:
    """The values of one calculation, and the roles that it has used so far."""

    __slots__ = ("impaired", "used", "values")

    def __init__(
        self, values: Mapping[str, Value], impaired: Mapping[str, tuple[Validity, str]]
    ) -> None:
        self.values, self.impaired = values, impaired
        self.used: list[str] = []

    def __getitem__(self, role: str) -> Value:
        self.used.append(role)
        if (value := self.values[role]) is None:
            raise NoValueError
        return value

    def worst(self) -> tuple[Validity, str | None]:
        """The worst validity among the roles used, and the first role that has it."""
        worst, culprit = Validity.VALID, None
        for role in self.used:
            if role in self.impaired and self.impaired[role][0] > worst:
                worst, culprit = self.impaired[role][0], role
        return worst, culprit


# The parser has checked which terms give numbers and which give statuses. While every value is
# VALID there is no quality to follow, and a term takes the values as they are, which is faster.
Term = Callable[[Operands | Mapping[str, Value]], Any]
Operator = Callable[[Any, Any], Any]


def constant(value: float | str) -> Term:
    return lambda _: value


def operand(role: str) -> Term:
    return itemgetter(role)


def arithmetic(operator: Operator, left: Term, right: Term) -> Term:
    def calculate(operands: Any) -> float:
        try:
            result: float = operator(left(operands), right(operands))
        except ZeroDivisionError:
            raise NoValueError("division by zero") from None
        if -_OVERFLOW < result < _OVERFLOW:
            return result
        raise NoValueError("overflow")

    return calculate


def applied(function: Callable[[Any], float], term: Term) -> Term:
    return lambda operands: float(function(term(operands)))


def listed(terms: Sequence[Term]) -> Term:
    return lambda operands: [term(operands) for term in terms]


def comparison(left: Term, links: Sequence[tuple[Operator, Term]]) -> Term:
    """As in `0 < x <= 5`. It stops at the first link that does not hold."""

    def compare(operands: Any) -> float:
        value = left(operands)
        for holds, term in links:
            if not holds(value, value := term(operands)):
                return 0.0
        return 1.0

    return compare


def logic(settled_by: bool, terms: Sequence[Term]) -> Term:
    """A false term settles `and`, and a true one `or`. Those after it are not used."""

    def decide(operands: Any) -> float:
        for term in terms:
            if bool(term(operands)) is settled_by:
                return float(settled_by)
        return float(not settled_by)

    return decide


def choice(condition: Term, if_so: Term, if_not: Term) -> Term:
    return lambda operands: (if_so if condition(operands) else if_not)(operands)


def bits(word: Term, lowest: int, highest: int) -> Term:
    mask = (1 << highest - lowest + 1) - 1

    def extract(operands: Any) -> float:
        number = word(operands)
        if number % 1 or abs(number) >= 2**BITS:
            raise NoValueError(f"{number:g} is not a word of bits")
        return float(int(number) >> lowest & mask)

    return extract


def first(terms: Sequence[Term]) -> Term:
    """The first term that has the best validity. Only that term's operands count as used."""

    def choose(operands: Any) -> Any:
        if not isinstance(operands, Operands):
            operands = Operands(operands, {})
        tried: list[tuple[Validity, Value | NoValueError, list[str]]] = []
        for term in terms:
            trial = Operands(operands.values, operands.impaired)
            try:
                value = term(trial)
                tried.append((trial.worst()[0], value, trial.used))
            except NoValueError as error:
                tried.append((Validity.NOTVALID, error, trial.used))
            if tried[-1][0] is Validity.VALID:
                break
        _, best, used = min(tried, key=lambda trial: trial[0])
        operands.used += used
        if isinstance(best, NoValueError):
            raise best
        return best

    return choose
