"""For how long each point was not VALID and each link was down, and why."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import groupby, pairwise
from operator import attrgetter

from gateway.audit.chain import StepKind, StepRow
from gateway.audit.history import History
from gateway.audit.links import LINKS_DOWN, Links
from gateway.audit.record import quality_of

NO_RECORD, NOT_READ = "no record", "not read yet"
_CHECKPOINT = attrgetter("checkpoint")
_EVENTS = (
    "SELECT step, kind, subject, detail FROM notes WHERE step BETWEEN ? AND ?"
    " AND kind IN ('start', 'device_up', 'device_down') ORDER BY step, n"
)


@dataclass
class Uptime:
    """One point or link, over the time that it was in the map."""

    kind: str
    name: str
    device: str | None
    total_ms: int = 0
    lost_ms: Counter[str] = field(default_factory=Counter)


def uptimes(
    history: History, from_ms: int, to_ms: int, progress: Callable[[float], None]
) -> list[Uptime]:
    """Every input, signal and device of the maps that were in force between two times."""
    meter, found = _Meter(history, from_ms, to_ms), dict[tuple[object, ...], Uptime]()
    meter.run(progress)
    for map_id, (recorded_ms, unrecorded_ms) in meter.coverage.by_map().items():
        lost = meter.lost_ms[map_id]
        parts: list[tuple[Uptime, tuple[str, ...], Counter[str]]] = [
            (Uptime("link", device, device), (), lost[device])
            for device in history.map(map_id).settings.devices
        ]
        for subject, whose, role, name, device in _inputs(history, map_id):
            causes = Counter[str]()
            for qualities, ms in lost[subject].items():
                causes[_cause(qualities, role)] += ms
            parts.append((Uptime("point", name, device), whose, causes))
        for new, whose, causes in parts:
            uptime = found.setdefault((new.kind, new.name, whose), new)
            uptime.total_ms += recorded_ms + unrecorded_ms
            uptime.lost_ms += causes + Counter({NO_RECORD: unrecorded_ms})
            del uptime.lost_ms[""]
    return [uptime for uptime in found.values() if uptime.total_ms]


def _inputs(history: History, map_id: int) -> Iterator[tuple[int, tuple[str, ...], str, str, str]]:
    rows = history.db.execute(
        "SELECT subject, resource, qse, role, point, device FROM map_inputs i"
        " JOIN map_subjects u ON u.map = i.map AND u.n = i.subject WHERE i.map = ?",
        [map_id],
    )
    return ((row[0], row[1:4], row[3], row[4], row[5]) for row in rows)


def _cause(qualities: str, role: str) -> str:
    """Why a role was not VALID, or "" if it was."""
    if qualities == NOT_READ:
        return NOT_READ
    validity, cause, *_ = quality_of(json.loads(qualities), role)
    return "" if validity == "VALID" else cause or validity


class _Coverage:
    """The stretches of a range that the log has a record of. No moment is counted twice."""

    def __init__(self, from_ms: int, to_ms: int) -> None:
        self._from_ms, self._to_ms = from_ms, to_ms
        # Each is a start, an end and a map. They never overlap.
        self._spans: list[list[int]] = []
        self._latest_ms = from_ms

    def add(self, start: int, end: int, map_id: int) -> int:
        """Gives how much of this time is new, which is less only if the clock was set back."""
        start, end = max(start, self._from_ms), min(end, self._to_ms)
        if start >= end:
            return 0
        if start < self._latest_ms:
            for low, high, _ in self._spans:
                if low < end and start < high:
                    return self.add(start, low, map_id) + self.add(high, end, map_id)
        if self._spans and self._spans[-1][1:] == [start, map_id]:
            self._spans[-1][1] = end
        else:
            self._spans.append([start, end, map_id])
        self._latest_ms = max(self._latest_ms, end)
        return end - start

    def by_map(self) -> dict[int, list[int]]:
        """Each map's time with a record and without. A gap belongs to the map before it."""
        times: dict[int, list[int]] = defaultdict(lambda: [0, 0])
        spans = sorted(self._spans)
        for (start, end, map_id), (following, *_) in pairwise([*spans, [self._to_ms]]):
            times[map_id][0] += end - start
            times[map_id][1] += following - end
        if spans:
            times[spans[0][2]][1] += spans[0][0] - self._from_ms
        return times


class _Meter:
    """Goes through the log from checkpoint to checkpoint, and reads only the troubled records."""

    def __init__(self, history: History, from_ms: int, to_ms: int) -> None:
        self._history, self._db = history, history.db
        self._from_ms, self._to_ms = from_ms, to_ms
        self.coverage = _Coverage(from_ms, to_ms)
        # By map; then by subject and its records' column `impaired`, or by device and cause.
        self.lost_ms: dict[int, dict[int | str, Counter[str]]] = defaultdict(
            lambda: defaultdict(Counter)
        )
        self._links = Links()
        self._with_inputs = cache(self._subjects_with_inputs)

    def run(self, progress: Callable[[float], None]) -> None:
        within = self._history.span(self._from_ms, self._to_ms)
        before = self._history.step_at(self._from_ms)
        ends = [*within[:1], *within[-1:], *([before.id] if before else [])]
        if not ends or (start := self._history.step_after(min(ends) - 1)) is None:
            return
        first, last = start.checkpoint, max(ends)
        # In format 1, only the events say how the links stood at the first step.
        for _, *event in self._db.execute(_EVENTS, [0, first - 1]):
            self._links.note(*event)
        for checkpoint, steps in groupby(self._history.steps(first, last), _CHECKPOINT):
            progress((checkpoint - first) / (last + 1 - first))
            self._measure(list(steps))

    def _measure(self, steps: list[StepRow]) -> None:
        """Count the time from a checkpoint up to the next."""
        map_id, quiet_ms = steps[0].map, self._history.quiet_ms(steps[0])
        changes, lost = self._changes(steps[0], steps[-1].id), self.lost_ms[map_id]
        # What is wrong with a subject or a device, and the recorded time at which that began.
        outages: dict[int | str, tuple[str, int]] = {}
        recorded_ms = 0
        for step, after in pairwise([*steps, self._history.step_after(steps[-1].id)]):
            assert step
            for who, trouble in changes.get(step.id, {}).items():
                if outage := outages.pop(who, None):
                    lost[who][outage[0]] += recorded_ms - outage[1]
                if trouble:
                    outages[who] = trouble, recorded_ms
            ran_on = after and after.kind != StepKind.START and step.kind != StepKind.STOP
            if after and ran_on and after.time_ms - step.time_ms <= quiet_ms:
                recorded_ms += self.coverage.add(step.time_ms, after.time_ms, map_id)
        for who, (trouble, since_ms) in outages.items():
            lost[who][trouble] += recorded_ms - since_ms

    def _changes(self, checkpoint: StepRow, last: int) -> dict[int, dict[int | str, str | None]]:
        """By step, what becomes wrong with a subject or a device. None is all right again."""
        point_map, span = self._history.map(checkpoint.map), [checkpoint.id, last]
        changes: dict[int, dict[int | str, str | None]] = defaultdict(dict)
        sql = "SELECT subject FROM records WHERE step = ?"
        read = {subject for (subject,) in self._db.execute(sql, span[:1])}
        unread = self._with_inputs(checkpoint.map) - read
        changes[checkpoint.id].update(dict.fromkeys(unread, NOT_READ))
        sql = "SELECT DISTINCT subject FROM records WHERE step BETWEEN ? AND ? AND impaired NOTNULL"
        if troubled := unread | {subject for (subject,) in self._db.execute(sql, span)}:
            for step, subject, qualities in self._db.execute(
                "SELECT step, subject, impaired FROM records WHERE step BETWEEN ? AND ?"
                " AND +subject IN (SELECT value FROM json_each(?))",
                [*span, json.dumps(list(troubled))],
            ):
                changes[step][subject] = qualities

        sql = "SELECT value FROM states WHERE step = ? AND key = ?"
        stated = self._db.execute(sql, [checkpoint.id, LINKS_DOWN]).fetchone()
        for _, *event in self._db.execute(_EVENTS, [checkpoint.id, checkpoint.id]):
            self._links.note(*event)
        down = json.loads(stated[0]) if stated else self._links.down(point_map.settings.devices)
        changes[checkpoint.id].update(down)
        for step, kind, device, detail in self._db.execute(_EVENTS, [checkpoint.id + 1, last]):
            self._links.note(kind, device, detail)
            changes[step][device] = self._links.down([device]).get(device)
        return changes

    def _subjects_with_inputs(self, map_id: int) -> set[int]:
        sql = "SELECT DISTINCT subject FROM map_inputs WHERE map = ?"
        return {subject for (subject,) in self._db.execute(sql, [map_id])}
