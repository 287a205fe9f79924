"""The process image: every input's value, time and quality. It changes only within a step."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from gateway.clock import Instant
from gateway.door import Missed, Reading, Sample, ScanGroup
from gateway.engine.inputs import Input, Judged, ReadInput, Scan
from gateway.engine.journal import Alarms
from gateway.engine.liveness import Liveness, is_telling
from gateway.engine.state import State
from gateway.points.calculated import roles_used
from gateway.points.point import FLEET, Subject
from gateway.points.point_map import PointMap
from gateway.points.quality import NEVER_READ
from gateway.points.roles import WATCHDOG

_OVERDUE = Missed("its read is overdue")


class Image:
    def __init__(self, point_map: PointMap, groups: Iterable[ScanGroup], alarms: Alarms) -> None:
        settings = point_map.settings
        self._devices, self._stale_s = settings.devices, settings.scan.stale_s
        self._status_names = {name: settings.codes_of(name).names for name in settings.devices}
        self.states = [State(n, subject, point_map) for n, subject in enumerate(point_map.subjects)]
        self.state_of = {state.subject: state for state in self.states}
        self._scans = {group: Scan(group, self._stale_s) for group in groups}
        # Every input and signal, subject by subject, and where each subject's begin.
        self.inputs: list[Input] = []
        self.first_input: dict[Subject, int] = {}
        # Each signal of the fleet that other subjects use, with those subjects.
        self._users: dict[Input, list[State]] = defaultdict(list)
        self._shared: dict[Input, Judged] = {}
        self._wire(point_map)
        self.liveness = Liveness(self._read_inputs(), self.states, self._stale_s, alarms)
        # A subject has no results until each of its scan groups has been tried. Otherwise every
        # start would begin with an alarm, and a NOTVALID at the plant, that mean nothing.
        self._waiting = {state.number for state in self.states}
        self._changed = set(self._waiting)
        # The inputs whose last read was missed, and whose last sample is not yet stale.
        self._ageing: set[ReadInput] = set()
        # The inputs that have turned 0 in this step.
        self._zeroed: list[ReadInput] = []
        self._next_sweep = 0.0

    @property
    def complete(self) -> bool:
        """Whether every subject has been through a step."""
        return not self._waiting

    def find(self, subject: Subject, role: str) -> Input | None:
        """The subject's own input or signal, if the map has it as a point."""
        state = self.state_of.get(subject)
        inputs = (*state.inputs, *state.calculated) if state else ()
        return next((input for input in inputs if input.point.role == role), None)

    def take_over(self, old: "Image") -> None:
        """If the new map's first read is missed, the old map's values are SUSPECT and not lost."""
        known = dict(old._placed())
        pairs = [(input, known[place]) for place, input in self._placed() if place in known]
        for input, before in pairs:
            input.sample = before.sample
            if not before.is_stale:
                input.good_at, input.is_stale = before.read_at, False
                self._ageing.add(input)
        for subject in self.state_of.keys() & old.state_of.keys():
            self.state_of[subject].last_status = old.state_of[subject].last_status
        self.liveness.take_over(old.liveness, pairs)

    def discard(self) -> None:
        for scan in self._scans.values():
            scan.inputs = []

    def start(self, now: Instant) -> None:
        for scan in self._scans.values():
            scan.at = now

    def update(self, readings: Iterable[Reading], now: Instant) -> list[State]:
        """Take the readings in, age the rest and calculate. Gives the subjects that changed."""
        read = []
        for group, at, changes in readings:
            read.append(scan := self._scans[group])
            self._take(scan, changes, at)
            if scan.is_overdue:
                self._revive(scan)
        if now.monotonic >= self._next_sweep:
            self._sweep(now.monotonic)
        for input in self.liveness.update(self._zeroed, read, now.monotonic):
            self._judge(input, now.monotonic)
        self._zeroed.clear()
        if self._waiting:
            tried = {n for n in self._waiting if all(s.is_tried for s in self.states[n].scans)}
            self._waiting -= tried
            self._changed = (self._changed | tried) - self._waiting
        if (fleet := self.state_of[FLEET]).number in self._changed:
            self._share_signals(fleet, now)
        changed, self._changed = [self.states[number] for number in sorted(self._changed)], set()
        for state in changed:
            if state.calculated:
                state.calculate(now.time_ms)
            state.last_status = state.values.get("status") or state.last_status
        return changed

    def enter(
        self, subject: Subject, role: str, judged: Judged | None, time_ms: int | None, now: Instant
    ) -> None:
        """Put an operator's value in an input's place. None gives the real value its place back."""
        if input := self.find(subject, role):
            input.entered, input.entered_ms = judged, time_ms
            if input.settle(input.real):
                self._put(input, now.monotonic)

    def _put(self, input: Input, at: float) -> None:
        state = self.states[input.subject]
        state.put(input)
        state.changed_at = at
        self._changed.add(input.subject)

    def _share_signals(self, fleet: State, now: Instant) -> None:
        fleet.calculate(now.time_ms)
        for signal, users in self._users.items():
            if signal.judged is not self._shared.get(signal):
                self._shared[signal] = signal.judged
                for state in users:
                    state.put(signal)
                    state.changed_at = fleet.changed_at
                self._changed |= {state.number for state in users} - self._waiting

    def _take(
        self, scan: Scan, changes: Sequence[tuple[int, Sample | Missed]], at: Instant
    ) -> None:
        for index, sample in changes:
            input = scan.inputs[index]
            before = input.sample.value
            input.take(sample)
            if input.missed:
                if not input.is_stale:
                    self._ageing.add(input)
            elif before and input.sample.value == 0 and is_telling(input.point.role, before):
                self._zeroed.append(input)
            if input.sample.exponent is not None:
                self.states[input.subject].put_exponent(input.point.role, input.sample.exponent)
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

    def _judge(self, input: ReadInput, at: float) -> None:
        # A watchdog's count is no value of its subject, or each count would make a record.
        point = input.point
        if point.role != WATCHDOG and input.settle(input.judge(self._status_names[point.device])):
            self._put(input, at)

    def _read_inputs(self) -> Iterator[ReadInput]:
        return (input for scan in self._scans.values() for input in scan.inputs)

    def _placed(self) -> Iterator[tuple[object, ReadInput]]:
        """Each input with its place in the field, which no renaming changes."""
        identities = {name: device.identity for name, device in self._devices.items()}
        return (((identities[i.point.device], i.point.address), i) for i in self._read_inputs())

    def _wire(self, point_map: PointMap) -> None:
        states = self.state_of
        for group, scan in self._scans.items():
            scan.inputs = [ReadInput(p, states[p.subject].number, scan) for p in group.inputs]
        inputs = {input.point.identity: input for input in self._read_inputs()}
        for point in point_map.points:
            if point.is_read and point.role != WATCHDOG:
                state, input = states[point.subject], inputs[point.identity]
                state.inputs.append(input)
                state.scans.add(input.scan)
                state.add(point.role)
        for state in self.states:
            self.first_input[state.subject] = len(self.inputs)
            self.inputs += (*state.inputs, *state.calculated)

        fleet = states[FLEET]
        signals = {input.point.role: input for input in (*fleet.inputs, *fleet.calculated)}
        for point in point_map.points:
            state = states[point.subject]
            for role in roles_used(point):
                if role not in state.values:
                    state.add(role)
                    state.scans |= fleet.scans
                    self._users[signals[role]].append(state)
