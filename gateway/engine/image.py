"""The process image: every input's value, time and quality. It changes only within a step."""

from collections.abc import Iterable, Iterator, Sequence

from gateway.audit.step import OTHER_ROLES, Ages, Impairment
from gateway.clock import Instant
from gateway.door import Missed, Reading, Sample, ScanGroup
from gateway.engine.inputs import NEVER_READ, Input, Scan
from gateway.points.point import Subject
from gateway.points.point_map import PointMap
from gateway.rules.evaluation import Limits
from gateway.rules.model import Validity
from gateway.rules.telemetry import Telemetry, Value

_OVERDUE = Missed("its read is overdue")


class State:
    """One subject's inputs and, for a Resource, what was last calculated from them."""

    __slots__ = (
        "changed_at", "impaired", "inputs", "limits", "number", "resource", "scans", "subject",
        "telemetry", "time_ms", "values",
    )  # fmt: skip

    def __init__(self, number: int, subject: Subject, point_map: PointMap) -> None:
        self.number, self.subject = number, subject
        self.resource = point_map.resources[subject.resource] if subject.resource else None
        self.inputs: list[Input] = []
        self.scans: set[Scan] = set()
        self.values: dict[str, Value] = dict(point_map.constants_of(subject))
        self.impaired: dict[str, Impairment] = {}
        # The monotonic time of the reading that last changed an input.
        self.changed_at = 0.0
        # These three are None until the subject's first step.
        self.time_ms: int | None = None
        self.telemetry: Telemetry | None = None
        self.limits: Limits | None = None

    @property
    def validities(self) -> dict[str, Validity]:
        return {role: validity for role, (validity, _) in self.impaired.items()}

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


class Image:
    def __init__(self, point_map: PointMap, groups: Iterable[ScanGroup]) -> None:
        self._devices, self._stale_s = point_map.settings.devices, point_map.settings.scan.stale_s
        self._status_names = {code: s for s, code in point_map.settings.status_codes.items()}
        self.states = [State(n, subject, point_map) for n, subject in enumerate(point_map.subjects)]
        self._scans = {group: Scan(group, self._stale_s) for group in groups}
        # Every input, subject by subject, and where each subject's begin.
        self.inputs: list[Input] = []
        self.first_input: dict[Subject, int] = {}
        self._wire(point_map)
        # A subject has no results until each of its scan groups has been tried. Otherwise every
        # start would begin with an alarm, and a NOTVALID at the plant, that mean nothing.
        self._waiting = {state.number for state in self.states}
        self._changed = set(self._waiting)
        # The inputs whose last read was missed, and whose last sample is not yet stale.
        self._ageing: set[Input] = set()
        self._next_sweep = 0.0

    @property
    def complete(self) -> bool:
        """Whether every subject has been through a step."""
        return not self._waiting

    def take_over(self, old: "Image") -> None:
        """If the new map's first read is missed, the old map's values are SUSPECT and not lost."""
        known = {place: input for place, input in old._placed() if not input.is_stale}
        for place, input in self._placed():
            if before := known.get(place):
                input.sample, input.good_at, input.is_stale = before.sample, before.read_at, False
                self._ageing.add(input)

    def start(self, now: Instant) -> None:
        for scan in self._scans.values():
            scan.at = now

    def update(self, readings: Iterable[Reading], now: Instant) -> list[State]:
        """Take the readings in and age the rest. Gives the subjects that have changed."""
        for group, at, changes in readings:
            scan = self._scans[group]
            self._take(scan, changes, at)
            if scan.is_overdue:
                self._revive(scan)
        if now.monotonic >= self._next_sweep:
            self._sweep(now.monotonic)
        if self._waiting:
            tried = {n for n in self._waiting if all(s.is_tried for s in self.states[n].scans)}
            self._waiting -= tried
            self._changed = (self._changed | tried) - self._waiting
        changed, self._changed = self._changed, set()
        return [self.states[number] for number in sorted(changed)]

    def _take(
        self, scan: Scan, changes: Sequence[tuple[int, Sample | Missed]], at: Instant
    ) -> None:
        for index, sample in changes:
            input = scan.inputs[index]
            input.take(sample)
            if input.missed and not input.is_stale:
                self._ageing.add(input)
            self._judge(input, at.monotonic)
        scan.at, scan.is_tried = at, True

    def _revive(self, scan: Scan) -> None:
        """An overdue group has been read. What did not change is as it was before."""
        overdue = (pair for pair in enumerate(scan.inputs) if pair[1].missed == _OVERDUE.cause)
        self._take(scan, [(index, input.sample) for index, input in overdue], scan.at)
        # The reading may itself be stale, so the next sweep is made at once.
        scan.is_overdue, self._next_sweep = False, 0.0

    def _sweep(self, now: float) -> None:
        """Whatever is older than `stale_s` turns NOTVALID, whether reads fail or are not made."""
        soonest = now + self._stale_s / 2
        for scan in self._scans.values():
            # A first read is not put off by `scan_s`, so it gets no allowance for that.
            expiry = scan.at.monotonic + (scan.life_s if scan.is_tried else self._stale_s)
            if expiry > now:
                soonest = min(soonest, expiry)
            elif not scan.is_overdue:
                live = (n for n, i in enumerate(scan.inputs) if i.missed in (None, NEVER_READ))
                self._take(scan, [(index, _OVERDUE) for index in live], scan.at)
                scan.is_overdue = True
        for input in list(self._ageing):
            if not (input.missed and input.good_at):
                self._ageing.remove(input)
            elif (expiry := input.good_at.monotonic + input.scan.life_s) > now:
                soonest = min(soonest, expiry)
            else:
                input.is_stale = True
                self._ageing.remove(input)
                self._judge(input, now)
        self._next_sweep = soonest

    def _judge(self, input: Input, at: float) -> None:
        if input.judge(self._status_names):
            state, role = self.states[input.subject], input.point.role
            state.values[role], validity, cause = input.judged
            if cause:
                state.impaired[role] = validity, cause
            elif state.impaired:
                state.impaired.pop(role, None)
            state.changed_at = at
            self._changed.add(input.subject)

    def _placed(self) -> Iterator[tuple[object, Input]]:
        """Each input with its place in the field, which no renaming changes."""
        identities = {name: device.identity for name, device in self._devices.items()}
        return (((identities[i.point.device], i.point.address), i) for i in self.inputs)

    def _wire(self, point_map: PointMap) -> None:
        states = {state.subject: state for state in self.states}
        inputs: dict[object, Input] = {}
        for group, scan in self._scans.items():
            scan.inputs = [Input(p, states[p.subject].number, scan) for p in group.inputs]
            inputs |= {input.point.identity: input for input in scan.inputs}
        for point in point_map.points:
            if point.is_input:
                state, input = states[point.subject], inputs[point.identity]
                state.inputs.append(input)
                state.scans.add(input.scan)
                state.values[point.role] = None
                state.impaired[point.role] = Validity.NOTVALID, NEVER_READ
        for state in self.states:
            self.first_input[state.subject] = len(self.inputs)
            self.inputs += state.inputs


def _age_ms(read_at: Instant | None, now: Instant) -> int | None:
    return None if read_at is None else round((now.monotonic - read_at.monotonic) * 1000)
