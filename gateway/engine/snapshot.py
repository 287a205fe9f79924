"""A copy of all that the last committed step knew. The page, the API and the metrics read it."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy, deepcopy
from functools import cached_property
from itertools import chain, compress
from operator import attrgetter
from typing import Any, NamedTuple

from gateway.audit.writer import AuditLog
from gateway.door import Health, Output
from gateway.engine.engine import Engine
from gateway.engine.entries import Entered
from gateway.engine.inputs import UNREAD
from gateway.engine.journal import Alarm, Alarms, Event
from gateway.engine.standing import Standing
from gateway.engine.timings import Timings
from gateway.engine.writes import NOT_YET, Miss
from gateway.points.point import FLEET, Point, Subject, Target
from gateway.points.quality import Source
from gateway.points.roles import SIGNAL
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


class Confirmed(NamedTuple):
    """The last value or flags that a device confirmed at one target, and any miss since then."""

    target: Target
    value: float | None
    time_ms: int | None
    miss: Miss | None

    @property
    def is_untried(self) -> bool:
        """No write to the target has had an outcome under this map."""
        return self.miss is NOT_YET


class Snapshot:
    """Nothing in it changes. Take one only while the engine is `committed`."""

    def __init__(
        self,
        engine: Engine,
        audit: AuditLog,
        alarms: Alarms,
        timings: Timings,
        standing: Standing,
        started_ms: int,
    ) -> None:
        self.point_map, self.stepped_at = engine.point_map, engine.stepped_at
        self.standing, self.started_ms, self.is_writing = standing, started_ms, engine.gate.write
        self.audit_path, self.audit_backlog = audit.path, audit.backlog
        # Only the Resources that have been evaluated, since the others are in no record yet.
        self.resources: Mapping[str, Evaluated] = {
            state.resource.name: Evaluated(*_EVALUATED(state))
            for state in engine.image.states
            if state.resource and state.limits
        }
        self.devices: Sequence[Health[Any]] = [_copied(health) for health in engine.devices]
        self.alarms: Sequence[Alarm] = list(alarms)
        self.events: Sequence[Event] = list(chain(*alarms.journal.recent.values()))
        self.monitor, self.posting = engine.monitor.latest, engine.monitor.posting
        self.scores, self.obstacles = dict(engine.scores.latest), engine.scores.obstacles
        self.entries: Sequence[Entered] = engine.entries.in_force
        self.timings = deepcopy(timings)

        # A fleet has tens of thousands of points, so they are copied field by field, and each is
        # put together only if someone asks for it. Under one map, a point keeps its index.
        self._inputs = inputs = engine.image.inputs
        self._first_input = engine.image.first_input
        self._is_recorded = [state.time_ms is not None for state in engine.image.states]
        self._judged, self._times, self._changes = (
            list(map(attrgetter(name), inputs)) for name in ("judged", "time_ms", "changes")
        )
        self._by_identity = engine.outputs
        self._outputs = list(engine.outputs.values())
        self._output_values = list(map(_OF_AN_OUTPUT, self._outputs))
        self._writes = writes = engine.writes
        self._confirmed, self._confirmed_ms = writes.confirmed[:], writes.confirmed_ms[:]
        self._misses = writes.misses[:]

    def inputs_of(self, subject: Subject) -> Iterator[tuple[int, Point]]:
        """The subject's inputs and signals, read or calculated, each with its index for `input`."""
        index = self._first_input[subject]
        while index < len(self._inputs) and (point := self._inputs[index].point).subject == subject:
            yield index, point
            index += 1

    def input(self, index: int) -> PointValue:
        if not self._is_recorded[self._inputs[index].subject]:
            return PointValue(None, UNREAD.validity, Source.TELEMETERED, cause=UNREAD.cause)
        value, validity, cause, source = self._judged[index]
        return PointValue(value, validity, source, self._times[index], self._changes[index], cause)

    def values_of(self, subject: Subject) -> dict[str, PointValue]:
        """The subject's inputs, signals and constants, by role."""
        constants = self.point_map.constants_of(subject).items()
        return {role: PointValue(v, Validity.VALID, Source.ENTERED) for role, v in constants} | {
            point.role: self.input(index) for index, point in self.inputs_of(subject)
        }

    def formulas_of(self, subject: Subject) -> dict[str, tuple[str, str]]:
        """By role: its formula as it is written, and with the operands' values in their places."""
        points = self.point_map.calculated.get(subject, ())
        known = self.values_of(FLEET) | self.values_of(subject) if points else {}
        values = {role: found.value for role, found in known.items()}
        return {p.role: (p.how, p.formula.with_numbers(values)) for p in points if p.formula}

    def outputs(self) -> Iterator[tuple[int, Point]]:
        """Every output, with its index for `output` and the first of its rows."""
        return enumerate(output.point for output in self._outputs)

    def output(self, index: int) -> PointValue:
        return PointValue(*self._output_values[index])

    def sent_to_devices(self, subject: Subject) -> Iterable[Point]:
        """The subject's output rows that this run writes to a device or serves to a peer."""
        return self._writes.numbers.get(subject, ())

    def confirmed(self, row: Point, *, flags: bool = False) -> Confirmed | None:
        """Of one of those rows' value, or of its flags if it has any."""
        if (n := self._writes.numbers[row.subject][row].get(flags)) is None:
            return None
        target = self._writes.targets[n]
        return Confirmed(target, self._confirmed[n], self._confirmed_ms[n], self._misses[n])

    @cached_property
    def unconfirmed(self) -> set[Subject]:
        """The subjects with a target whose last write is not confirmed."""
        return {target.point.subject for target in compress(self._writes.targets, self._misses)}

    def present(self, row: Point) -> PointValue:
        """What an output row's device should have."""
        return PointValue(*self._by_output[self._by_identity[row.identity]])

    @cached_property
    def _by_output(self) -> dict[Output, tuple[Any, ...]]:
        return dict(zip(self._outputs, self._output_values, strict=True))

    def validities(self) -> dict[str, Counter[Validity]]:
        """How many inputs and outputs have each validity."""
        return {
            "input": Counter(map(attrgetter("validity"), self._judged)),
            "output": Counter(value[1] for value in self._output_values),
        }

    def signal_validities(self) -> Counter[Validity]:
        """The same, for those inputs that are signals or have a formula."""
        points = (input.point for input in self._inputs)
        chosen = (not point.device or point.role.startswith(SIGNAL) for point in points)
        return Counter(judged.validity for judged in compress(self._judged, chosen))


def _copied(health: Health[Any]) -> Health[Any]:
    health = copy(health)
    health.errors = health.errors.copy()
    return health
