"""Rows that have a formula or repeat another row, and whether all that they name is there."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

from gateway.errors import MOST_SUGGESTIONS, Problem, unknown
from gateway.formulas.formula import CircularError, Formula, in_order
from gateway.points.point import FLEET, Calculation, Point, Subject
from gateway.points.roles import SIGNAL, WATCHDOG, is_input, name_of, role_named, sent_by
from gateway.rules.status import STATUSES
from gateway.rules.telemetry import FREQUENCY
from gateway.words import first_few

if TYPE_CHECKING:
    from gateway.points.point_map import PointMap

# Any other cell on such a row would be taken to change the result, and would not.
_BESIDE_A_FORMULA = {"resource", "qse", "role", "device", "formula", "name", "description"}


# Thousands of Resources share a template's few formulas, so each is parsed and held once.
@lru_cache(4096)
def read_formula(text: str) -> Formula:
    return Formula(text, role_named)


def calculation_of(role: str, formula: Formula, cells: Collection[str]) -> Calculation:
    """Raises ValueError if the row cannot have this formula."""
    if not is_input(role) or role == WATCHDOG:
        raise ValueError(f"{role} takes no formula: only an input or a signal does")
    if others := [column for column in cells if column not in _BESIDE_A_FORMULA]:
        raise ValueError(f"a row with a formula takes no {', '.join(others)}")
    if formula.gives_status and role != "status":
        raise ValueError(f"formula: gives a status, where {role} needs a number")
    if role == "status" and not formula.gives_status:
        raise ValueError("formula: gives a number, where status needs a name such as ON")
    return Calculation(formula)


def roles_used(point: Point) -> Collection[str]:
    """The operands of its formula, or the role that it sends."""
    if formula := point.formula:
        return formula.roles
    return [sent] if (sent := sent_by(point.role)) else ()


def in_order_of_use(points: Iterable[Point]) -> dict[Subject, list[Point]]:
    """Each subject's calculated points. The map must have been found free of `faults`."""
    return {
        subject: [its[role] for role in in_order(_formulas(its))]
        for subject, its in _calculated(points).items()
    }


def with_operands(point_map: "PointMap", points: Iterable[Point]) -> list[Point]:
    """The inputs among these points, and all that they use or send, in the order of the map."""
    inputs = {point.identity: point for point in point_map.points if point.is_input}
    needed, unvisited = set(), list(points)
    while unvisited:
        if (point := unvisited.pop()).identity not in needed:
            needed.add(point.identity)
            for role in roles_used(point):
                operand = inputs.get((point.subject, role)) or inputs.get((FLEET, role))
                unvisited += [operand] if operand else []
    return [point for identity, point in inputs.items() if identity in needed]


def unknown_names(point_map: "PointMap", given: Iterable[tuple[Subject, str]]) -> Iterator[Problem]:
    """`given` has the subject and role of every row, sound or not."""
    users = [point for point in point_map.points if roles_used(point)]
    roles: dict[Subject, set[str]] = defaultdict(set)
    for subject, role in given if users else ():
        roles[subject].add(role)
    shared = {role for role in roles[FLEET] if role.startswith(SIGNAL)}
    # A template's fault is told once, and not for each of its Resources.
    lacking: dict[tuple[str, object, int], list[Point]] = defaultdict(list)
    for point in users:
        its = roles[point.subject], shared, point_map.constants_of(point.subject)
        for role in roles_used(point):
            if not any(role in known for known in its):
                lacking[role, point.file, point.line].append(point)
    for count, ((role, _, _), points) in enumerate(lacking.items()):
        subject, name = points[0].subject, name_of(role)
        if role == FREQUENCY and subject != FLEET:
            cause = "frequency is the fleet's: use a signal with no resource that repeats it"
        elif role.startswith(SIGNAL):
            known = {*roles[subject], *shared, *point_map.constants_of(subject)}
            names = [*sorted(name_of(r) for r in known if is_input(r)), *STATUSES]
            cause = unknown("name", name, names if count < MOST_SUGGESTIONS else ())
        else:
            cause = f"{name} is neither a point nor a constant"
        owners = first_few([str(point.subject) for point in points])
        yield points[0].problem(
            f"{'formula' if points[0].formula else 'send'} of {owners}: {cause}"
        )


def faults(point_map: "PointMap") -> Iterator[Problem]:
    """Formulas that go in a circle, and names that could mean two signals."""
    signals = [point for point in point_map.points if point.role.startswith(SIGNAL)]
    shared = {point.role: point for point in signals if point.subject == FLEET}
    for point in signals:
        if point.subject != FLEET and (other := shared.get(point.role)):
            yield point.problem(f"{point.role} is also a signal of the fleet ({other.origin})")
    for points in _calculated(point_map.points).values():
        try:
            in_order(_formulas(points))
        except CircularError as error:
            names = " uses ".join(map(name_of, error.roles[:10]))
            yield points[error.roles[0]].problem(f"formula: goes in a circle: {names}")


def _calculated(points: Iterable[Point]) -> dict[Subject, dict[str, Point]]:
    found: dict[Subject, dict[str, Point]] = defaultdict(dict)
    for point in points:
        if point.formula:
            found[point.subject][point.role] = point
    return found


def _formulas(points: Mapping[str, Point]) -> dict[str, Formula]:
    return {role: point.formula for role, point in points.items() if point.formula}
