"""For how long each point was not VALID and each link was down, and why."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import groupby, pairwise
from operator import attrgetter

from gateway.audit.chain import StepKind, StepRow
from gateway.audit.history import History
from gateway.audit.links import LINKS_DOWN, Links
from gateway.audit.record import quality_of
from gateway.audit.timeline import Timeline
from gateway.points.quality import NEVER_READ
from gateway.progress import Progress, share

NO_RECORD = "no record"
# A map is known by its log and its id there.
_Map = tuple[History, int]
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


def uptimes(timeline: Timeline, from_ms: int, to_ms: int, progress: Progress) -> list[Uptime]:
    """Every input, signal and device of the maps that were in force between two times."""
    coverage, found = _Coverage(from_ms, to_ms), dict[tuple[object, ...], Uptime]()
    meters, stretches = dict[History, _Meter](), timeline.stretches(from_ms, to_ms)
    for n, (history, low, high) in enumerate(stretches):
        meter = meters.setdefault(history, _Meter(history, coverage))
        meter.run(low or from_ms, high or to_ms, share(progress, n, len(stretches)))
    for (history, map_id), (recorded_ms, unrecorded_ms) in coverage.by_map().items():
        lost = meters[history].lost_ms[map_id]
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
    if qualities == NEVER_READ:
        return NEVER_READ
    validity, cause, *_ = quality_of(json.loads(qualities), role)
    return "" if validity == "VALID" else cause or validity


class _Coverage:
    """The stretches of a range that the log has a record of. No moment is counted twice."""

    def __init__(self, from_ms: int, to_ms: int) -> None:
        self._from_ms, self._to_ms = from_ms, to_ms
        # Each is a start, an end and a map. They never overlap.
        self._spans: list[tuple[int, int, _Map]] = []
        self._latest_ms = from_ms

    def add(self, start: int, end: int, map: _Map) -> int:
        """Gives how much of this time is new, which is less only if the clock was set back."""
        if start >= end:
            return 0
        if start < self._latest_ms:
            for low, high, _ in self._spans:
                if low < end and start < high:
                    return self.add(start, low, map) + self.add(high, end, map)
        if self._spans and self._spans[-1][1:] == (start, map):
            self._spans[-1] = self._spans[-1][0], end, map
        else:
            self._spans.append((start, end, map))
        self._latest_ms = max(self._latest_ms, end)
        return end - start

    def by_map(self) -> dict[_Map, list[int]]:
        """Each map's time with a record and without. A gap belongs to the map before it."""
        times: dict[_Map, list[int]] = defaultdict(lambda: [0, 0])
        spans = sorted(self._spans, key=lambda span: span[0])
        starts = [*(span[0] for span in spans), self._to_ms]
        for (start, end, map), following in zip(spans, starts[1:], strict=True):
            times[map][0] += end - start
            times[map][1] += following - end
        if spans:
            times[spans[0][2]][1] += spans[0][0] - self._from_ms
        return times


class _Meter:
    """Goes through the log from checkpoint to checkpoint, and reads only the troubled records."""

    def __init__(self, history: History, coverage: _Coverage) -> None:
        self._history, self._db, self._coverage = history, history.db, coverage
        # By map; then by subject and its records' column `impaired`, or by device and cause.
        self.lost_ms: dict[int, dict[int | str, Counter[str]]] = defaultdict(
            lambda: defaultdict(Counter)
        )
        self._links = Links()
        self._with_inputs = cache(self._subjects_with_inputs)

    def run(self, from_ms: int, to_ms: int, progress: Progress) -> None:
        within, before = self._history.span(from_ms, to_ms), self._history.step_at(from_ms)
        ends = [*within[:1], *within[-1:], *([before.id] if before else [])]
        if not ends or (start := self._history.step_after(min(ends) - 1)) is None:
            return
        first, last = start.checkpoint, max(ends)
        # In format 1, only the events say how the links stood at the first step.
        for _, *event in self._db.execute(_EVENTS, [0, first - 1]):
            self._links.note(*event)
        for checkpoint, steps in groupby(self._history.steps(first, last), _CHECKPOINT):
            progress((checkpoint - first) / (last + 1 - first))
            self._measure(list(steps), from_ms, to_ms)

    def _measure(self, steps: list[StepRow], from_ms: int, to_ms: int) -> None:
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
                start, end = max(step.time_ms, from_ms), min(after.time_ms, to_ms)
                recorded_ms += self._coverage.add(start, end, (self._history, map_id))
        for who, (trouble, since_ms) in outages.items():
            lost[who][trouble] += recorded_ms - since_ms

    def _changes(self, checkpoint: StepRow, last: int) -> dict[int, dict[int | str, str | None]]:
        """By step, what becomes wrong with a subject or a device. None is all right again."""
        point_map, span = self._history.map(checkpoint.map), [checkpoint.id, last]
        changes: dict[int, dict[int | str, str | None]] = defaultdict(dict)
        sql = "SELECT subject FROM records WHERE step = ?"
        read = {subject for (subject,) in self._db.execute(sql, span[:1])}
        unread = self._with_inputs(checkpoint.map) - read
        changes[checkpoint.id].update(dict.fromkeys(unread, NEVER_READ))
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
