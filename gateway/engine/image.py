"""The process image: every input's value, time and quality. It changes only within a step."""

from collections.abc import Iterable, Iterator, Sequence

from gateway.audit.step import OTHER_ROLES, Ages, Impairment
from gateway.clock import Instant
from gateway.engine.inputs import NEVER_READ, Cell, Feed, Input
from gateway.modbus.link import Unit
from gateway.modbus.planner import Read, cells_of
from gateway.modbus.reader import Content, Reading
from gateway.modbus.requests import Span
from gateway.points.point import Subject
from gateway.points.point_map import PointMap
from gateway.rules.evaluation import Limits
from gateway.rules.model import Validity
from gateway.rules.telemetry import Telemetry, Value

_OVERDUE = "its read is overdue"


class State:
    """One subject's inputs and, for a Resource, what was last calculated from them."""

    __slots__ = (
        "changed_at", "feeds", "impaired", "inputs", "limits", "number", "resource", "subject",
        "telemetry", "time_ms", "values",
    )  # fmt: skip

    def __init__(self, number: int, subject: Subject, point_map: PointMap) -> None:
        self.number, self.subject = number, subject
        self.resource = point_map.resources[subject.resource] if subject.resource else None
        self.inputs: list[Input] = []
        self.feeds: set[Feed] = set()
        self.values: dict[str, Value] = dict(point_map.constants_of(subject))
        self.impaired: dict[str, Impairment] = {}
        # The monotonic time of the reading that last changed an input.
        self.changed_at = 0.0
        # None until its first step.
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
        first = self.inputs[0].cell.read_at
        usual = _age_ms(first, now)
        if len(self.feeds) == 1 and not self.impaired:
            return usual
        others = (i for i in self.inputs if i.cell.read_at is not first)
        ages = {i.point.role: _age_ms(i.cell.read_at, now) for i in others}
        return {OTHER_ROLES: usual, **ages} if ages else usual


class Image:
    def __init__(self, point_map: PointMap, units: Sequence[Unit]) -> None:
        self._units = units
        self.states = [State(n, subject, point_map) for n, subject in enumerate(point_map.subjects)]
        self._stale_s = point_map.settings.scan.stale_s
        self._status_names = {code: s for s, code in point_map.settings.status_codes.items()}
        self._feeds: dict[Read, Feed] = {}
        self._wire(point_map)
        # A subject has no results until each of its reads has been tried. Otherwise every start
        # would begin with an alarm, and a NOTVALID at the plant, that mean nothing.
        self._waiting = {state.number for state in self.states}
        self._changed = set(self._waiting)
        # Cells whose last read failed, and whose value is not yet too old.
        self._failing: set[Cell] = set()
        self._next_sweep = 0.0

    @property
    def complete(self) -> bool:
        """Whether every subject has been through a step."""
        return not self._waiting

    def succeed(self, old: "Image") -> None:
        """If the new map's first read fails, the last one's values are SUSPECT and not lost."""
        known = {place: cell for place, cell in old._cells() if not cell.stale}
        for place, cell in self._cells():
            if before := known.get(place):
                cell.registers, cell.good_at, cell.stale = before.registers, before.read_at, False
                self._failing.add(cell)

    def start(self, now: Instant) -> None:
        for feed in self._feeds.values():
            feed.at = now

    def update(self, readings: Iterable[Reading], now: Instant) -> list[State]:
        """Take the readings in and age the rest. Gives the subjects that have changed."""
        for read, at, contents in readings:
            self._take(self._feeds[read], contents, at)
        if now.monotonic >= self._next_sweep:
            self._sweep(now.monotonic)
        if self._waiting:
            tried = {n for n in self._waiting if all(f.tried for f in self.states[n].feeds)}
            self._waiting -= tried
            self._changed = (self._changed | tried) - self._waiting
        changed, self._changed = self._changed, set()
        return [self.states[number] for number in sorted(changed)]

    def _take(self, feed: Feed, contents: tuple[Content, ...], at: Instant) -> None:
        touched: list[Input] = []
        if contents != feed.contents:
            for cell, before, content in zip(feed.cells, feed.contents, contents, strict=True):
                if content != before:
                    cell.take(content)
                    touched += cell.inputs
                    if cell.fault and not cell.stale:
                        self._failing.add(cell)
        feed.contents, feed.at, feed.tried = contents, at, True
        self._judge(touched, at.monotonic)

    def _sweep(self, now: float) -> None:
        """Whatever is older than `stale_s` turns NOTVALID, whether reads fail or are not made."""
        soonest = now + self._stale_s / 2
        for feed in self._feeds.values():
            # A first read is not put off by `scan_s`, so it gets no allowance for that.
            if (expiry := feed.at.monotonic + (feed.life_s if feed.tried else self._stale_s)) > now:
                soonest = min(soonest, expiry)
            else:
                faults = tuple(c if isinstance(c, str) else _OVERDUE for c in feed.contents)
                self._take(feed, faults, feed.at)
        for cell in list(self._failing):
            if not (cell.fault and cell.good_at):
                self._failing.remove(cell)
            elif (expiry := cell.good_at.monotonic + cell.feed.life_s) > now:
                soonest = min(soonest, expiry)
            else:
                cell.stale = True
                self._failing.remove(cell)
                self._judge(cell.inputs, now)
        self._next_sweep = soonest

    def _judge(self, inputs: Sequence[Input], at: float) -> None:
        for input in inputs:
            if input.judge(self._status_names):
                state, role = self.states[input.subject], input.point.role
                state.values[role], validity, cause = input.judged
                if cause:
                    state.impaired[role] = validity, cause
                elif state.impaired:
                    state.impaired.pop(role, None)
                state.changed_at = at
                self._changed.add(input.subject)

    def _cells(self) -> Iterator[tuple[object, Cell]]:
        """Each with its place in the field, which no renaming changes."""
        for unit in self._units:
            device = unit.health.device.identity
            for read in unit.reads:
                for span, cell in zip(read.cells, self._feeds[read].cells, strict=True):
                    yield (device, span), cell

    def _wire(self, point_map: PointMap) -> None:
        cells: dict[tuple[str, Span], Cell] = {}
        for unit in self._units:
            for read in unit.reads:
                feed = self._feeds[read] = Feed(len(read.cells), self._stale_s + (read.scan_s or 0))
                for span, cell in zip(read.cells, feed.cells, strict=True):
                    cells[unit.health.name, span] = cell
        states = {state.subject: state for state in self.states}
        for point in point_map.points:
            if point.is_input:
                state = states[point.subject]
                its_cells = [cells[point.device, span] for span in cells_of(point)]
                input = Input(point, state.number, *its_cells)
                for cell in its_cells:
                    cell.inputs += (input,)
                    state.feeds.add(cell.feed)
                state.inputs.append(input)
                state.values[point.role] = None
                state.impaired[point.role] = Validity.NOTVALID, NEVER_READ


def _age_ms(read_at: Instant | None, now: Instant) -> int | None:
    return None if read_at is None else round((now.monotonic - read_at.monotonic) * 1000)
