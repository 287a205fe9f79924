"""A copy of all that the last committed step knew. The page, the API and the metrics read it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from copy import copy, deepcopy
from operator import attrgetter
from typing import Any, NamedTuple

from gateway.door import Health
from gateway.engine.engine import Engine
from gateway.engine.inputs import UNREAD
from gateway.engine.journal import Alarm, Alarms
from gateway.engine.timings import Timings
from gateway.points.point import Point, Subject
from gateway.points.quality import Source
from gateway.rules.evaluation import Limits
from gateway.rules.model import Resource, Validity
from gateway.rules.telemetry import Telemetry, Value

_EVALUATED = attrgetter("resource", "telemetry", "limits", "time_ms")
_OF_AN_OUTPUT = attrgetter("value", "validity", "source", "time_ms", "changes")


class Evaluated(NamedTuple):
    """A Resource, as of its last change."""

    resource: Resource
    telemetry: Telemetry
    limits: Limits
    time_ms: int


class PointValue(NamedTuple):
    value: Value
    validity: Validity
    source: Source
    time_ms: int | None = None
    changes: int = 0
    cause: str | None = None


class Snapshot:
    """Nothing in it changes. Take one only while the engine is `committed`."""

    def __init__(self, engine: Engine, alarms: Alarms, timings: Timings) -> None:
        self.point_map, self.stepped_at = engine.point_map, engine.stepped_at
        # Only the Resources that have been evaluated, since the others are in no record yet.
        self.resources: Mapping[str, Evaluated] = {
            state.resource.name: Evaluated(*_EVALUATED(state))
            for state in engine.image.states
            if state.resource and state.limits
        }
        self.devices: Sequence[Health[Any]] = [_copied(health) for health in engine.devices]
        self.alarms: Sequence[Alarm] = list(alarms)
        self.monitor, self.posting = engine.monitor.latest, engine.monitor.posting
        self.scores, self.obstacles = dict(engine.scores.latest), engine.scores.obstacles
        self.timings = deepcopy(timings)

        # A fleet has tens of thousands of points, so they are copied field by field, and each is
        # put together only if someone asks for it. Under one map, a point keeps its index.
        self._inputs = inputs = engine.image.inputs
        self._first_input = engine.image.first_input
        self._is_recorded = [state.time_ms is not None for state in engine.image.states]
        self._judged, self._samples, self._read_at, self._changes = (
            list(map(attrgetter(name), inputs))
            for name in ("judged", "sample", "read_at", "changes")
        )
        self._outputs = list(engine.outputs.values())
        self._output_values = list(map(_OF_AN_OUTPUT, self._outputs))

    def inputs_of(self, subject: Subject) -> Iterator[tuple[int, Point]]:
        """The subject's inputs, each with its index for `input`."""
        index = self._first_input[subject]
        while index < len(self._inputs) and (point := self._inputs[index].point).subject == subject:
            yield index, point
            index += 1

    def input(self, index: int) -> PointValue:
        if not self._is_recorded[self._inputs[index].subject]:
            return PointValue(None, UNREAD.validity, Source.TELEMETERED, cause=UNREAD.cause)
        (value, validity, cause), sample = self._judged[index], self._samples[index]
        read_at = self._read_at[index]
        time_ms = sample.time_ms or (read_at.time_ms if read_at else None)
        return PointValue(value, validity, sample.source, time_ms, self._changes[index], cause)

    def values_of(self, subject: Subject) -> dict[str, PointValue]:
        """The subject's inputs and constants, by role."""
        constants = self.point_map.constants_of(subject).items()
        return {role: PointValue(v, Validity.VALID, Source.ENTERED) for role, v in constants} | {
            point.role: self.input(index) for index, point in self.inputs_of(subject)
        }

    def outputs(self) -> Iterator[tuple[int, Point]]:
        """Every output, with its index for `output` and the first of its rows."""
        return enumerate(output.point for output in self._outputs)

    def output(self, index: int) -> PointValue:
        return PointValue(*self._output_values[index])

    def validities(self) -> dict[str, Counter[Validity]]:
        """How many inputs and outputs have each validity."""
        return {
            "input": Counter(map(attrgetter("validity"), self._judged)),
            "output": Counter(value[1] for value in self._output_values),
        }


def _copied(health: Health[Any]) -> Health[Any]:
    health = copy(health)
    health.errors = health.errors.copy()
    return health
