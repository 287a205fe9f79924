"""The formulas of a map, calculated from what `probe` has read."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from gateway.audit.step import Impairment
from gateway.engine.inputs import Judged
from gateway.points.point import FLEET, Point, Subject
from gateway.points.point_map import PointMap
from gateway.rules.telemetry import Value


def calculated(
    point_map: PointMap, wanted: Sequence[Point], read: Mapping[Point, Judged]
) -> Iterator[tuple[Point, Judged, str]]:
    """Each wanted point that has a formula, with its result, and the formula with its numbers."""
    identities = {point.identity for point in wanted}
    known: dict[Subject, dict[str, Judged]] = defaultdict(dict)
    for point, judged in read.items():
        known[point.subject][point.role] = judged
    # The fleet comes first, so its signals are ready for the others.
    for subject in point_map.subjects:
        values: dict[str, Value] = dict(point_map.constants_of(subject))
        impaired: dict[str, Impairment] = {}
        for point in point_map.calculated.get(subject, ()):
            if point.formula and point.identity in identities:
                for role in point.formula.roles - values.keys():
                    value, validity, cause, _ = known[subject].get(role) or known[FLEET][role]
                    values[role] = value
                    impaired |= {role: (validity, cause)} if cause else {}
                result = point.formula.calculate(values, impaired, point.role)
                judged = known[subject][point.role] = Judged(*result[:3])
                yield point, judged, point.formula.with_numbers(values)
