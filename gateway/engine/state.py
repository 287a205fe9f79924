"""One subject in the process image: its inputs and signals, and its formulas over them."""

from gateway.audit.step import EXPONENT, OTHER_ROLES, Ages, Impairment
from gateway.clock import Instant
from gateway.engine.inputs import CalculatedInput, Input, ReadInput, Scan
from gateway.points.point import Subject
from gateway.points.point_map import PointMap
from gateway.points.quality import NEVER_READ, Source
from gateway.points.roles import SIGNAL
from gateway.rules.evaluation import Limits
from gateway.rules.model import Validity
from gateway.rules.telemetry import Telemetry, Value


class State:
    """One subject's inputs and, for a Resource, what was last calculated from them."""

    __slots__ = (
        "_signals", "_touched", "calculated", "changed_at", "impaired", "inputs", "last_status",
        "limits", "number", "resource", "scans", "sources", "subject", "telemetry", "time_ms",
        "values",
    )  # fmt: skip

    def __init__(self, number: int, subject: Subject, point_map: PointMap) -> None:
        self.number, self.subject = number, subject
        self.resource = point_map.resources[subject.resource] if subject.resource else None
        self.inputs: list[ReadInput] = []
        # Each comes after those that it uses.
        self.calculated = [
            CalculatedInput(p, number) for p in point_map.calculated.get(subject, ())
        ]
        self.scans: set[Scan] = set()
        # By role: its constants, inputs and signals, and those of the fleet's signals that it uses.
        self.values: dict[str, Value] = dict(point_map.constants_of(subject))
        # An operator's entry is here too, as VALID, for its cause to go into the record.
        self.impaired: dict[str, Impairment] = {}
        # Only the roles whose source is not their usual one.
        self.sources: dict[str, Source] = {}
        # The last status that it had, however long ago.
        self.last_status = self.values.get("status")
        # The monotonic time of the reading that last changed an input.
        self.changed_at = 0.0
        # These three are None until the subject's first step.
        self.time_ms: int | None = None
        self.telemetry: Telemetry | None = None
        self.limits: Limits | None = None
        self._signals: tuple[str, ...] = ()
        # The roles that have changed since its formulas were last calculated.
        self._touched: list[str] = []
        for input in self.calculated:
            self.add(input.point.role)

    def add(self, role: str) -> None:
        self.values[role], self.impaired[role] = None, (Validity.NOTVALID, NEVER_READ)
        if role.startswith(SIGNAL):
            self._signals += (role,)

    def put(self, input: Input) -> None:
        """Take what an input is now judged to be: its own, or a signal of the fleet."""
        role = input.point.role
        value, validity, cause, source = input.judged
        self.values[role] = value
        if cause:
            self.impaired[role] = validity, cause
        elif self.impaired:
            self.impaired.pop(role, None)
        if source is not input.usual_source:
            self.sources[role] = source
        elif self.sources:
            self.sources.pop(role, None)
        if self.calculated:
            self._touched.append(role)

    def put_exponent(self, role: str, exponent: int) -> None:
        """It is logged beside the signals. A change of it alone makes no record."""
        if (key := EXPONENT + role) not in self.values:
            self._signals += (key,)
        self.values[key] = float(exponent)

    def calculate(self, time_ms: int) -> None:
        """Calculate each formula that has a new operand."""
        touched = self._touched
        for input in self.calculated:
            if input.calculated_ms is None or not input.formula.roles.isdisjoint(touched):
                input.calculated_ms = time_ms
                if input.settle(input.calculate(self.values, self.impaired, self.sources)):
                    self.put(input)
        touched.clear()

    def for_the_rules(self) -> Telemetry:
        """Its inputs as they are now, without the signals."""
        values, impaired = self.values, self.impaired
        validities = {role: impaired[role][0] for role in impaired} if impaired else None
        if self._signals:
            values = values.copy()
            for role in self._signals:
                del values[role]
                if validities:
                    validities.pop(role, None)
        return Telemetry(values, validities)

    def ages(self, now: Instant) -> Ages:
        """How long ago its inputs were read: the first one, and any that differ from it."""
        if not self.inputs:
            return None
        first = self.inputs[0].read_at
        usual = _age_ms(first, now)
        if len(self.scans) == 1 and not self.impaired:
            return usual
        others = (input for input in self.inputs if input.read_at is not first)
        ages = {input.point.role: _age_ms(input.read_at, now) for input in others}
        return {OTHER_ROLES: usual, **ages} if ages else usual


def _age_ms(read_at: Instant | None, now: Instant) -> int | None:
    return None if read_at is None else round((now.monotonic - read_at.monotonic) * 1000)
