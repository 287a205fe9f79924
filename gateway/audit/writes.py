"""What a plant was last sent, and what it last confirmed, however long ago that was."""

from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

from gateway.audit.chain import StepRow
from gateway.audit.history import History
from gateway.audit.stored_map import FLAGS_SUFFIX, StoredTarget, stored_targets
from gateway.points.outcome import Outcome
from gateway.points.point import Subject

# An output that has a value is sent every refresh_s, give or take a few scans and this.
_SLACK_MS = 5_000
# The search takes a hop for each restart or reload. Format 1 has no lulls to skip, so there it
# takes one for each checkpoint, and must end somewhere.
_MOST_HOPS = 2_000


class Write(NamedTuple):
    time_ms: int
    value: float | None
    outcome: str


class Sent(NamedTuple):
    target: StoredTarget
    is_flags: bool
    # The last write that the device confirmed, or None if there is none from `since_ms` on.
    confirmed: Write | None
    since_ms: int
    # The last write, if that is recent and was not confirmed.
    unconfirmed: Write | None


# A target in any map: its role, its device, and where it is in that device.
_Place = tuple[str, str, str]


def last_sent(history: History, step: StepRow, subject: Subject, role: str | None) -> list[Sent]:
    """For each of a subject's targets, or those of one role, as of a step."""
    settings = history.map(step.map).settings
    refresh_s = max((device.refresh_s for device in settings.devices.values()), default=0)
    recent_ms = step.time_ms - round((refresh_s + 3 * settings.scan.period_s) * 1000) - _SLACK_MS
    where = "time_ms BETWEEN ? AND ? AND +step BETWEEN ? AND ?"
    bounds = recent_ms, step.time_ms, history.shown_from, step.id
    recent = list(_writes(history, step, subject, where, *bounds))
    last = dict(recent)
    confirmed = {place: write for place, write in recent if write.outcome == Outcome.OK}

    every = stored_targets(history.db, step.map)
    # A map of format 1 does not say whose a target is, but the recent writes to its point do.
    points = {(t.point, t.device) for t in every if _place(t) in last}
    own = [
        t for t in every if (t.subject == subject if t.subject else (t.point, t.device) in points)
    ]
    targets = [t for t in own if role is None or t.role in (role, role + FLAGS_SUFFIX)]
    since_ms = _search(history, step, subject, set(map(_place, targets)), confirmed)

    flags = {(t.point, t.role + FLAGS_SUFFIX) for t in own}
    failed = {place: write for place, write in last.items() if write.outcome != Outcome.OK}
    return [
        Sent(t, (t.point, t.role) in flags, confirmed.get(place), since_ms, failed.get(place))
        for t, place in zip(targets, map(_place, targets), strict=True)
    ]


def _search(
    history: History,
    step: StepRow,
    subject: Subject,
    places: set[_Place],
    found: dict[_Place, Write],
) -> int:
    """Add each place's last confirmed write to `found`. Gives the time searched back to."""
    numbers_in = cache(partial(_numbers, history, places))
    since_ms, end = step.time_ms, step
    for _ in range(_MOST_HOPS):
        if places <= found.keys():
            break
        # A write from before the checkpoint may have been confirmed after it.
        sql = "SELECT min(+order_step) FROM outcomes WHERE step BETWEEN ? AND ?"
        (late,) = history.db.execute(sql, [end.checkpoint, end.id]).fetchone()
        span = max(min(late or end.checkpoint, end.checkpoint), history.shown_from), end.id
        writes = _writes(history, end, subject, "step BETWEEN ? AND ? AND outcome = 'ok'", *span)
        found |= dict(writes) | found

        missing = [n for place, n in numbers_in(end.map).items() if place not in found]
        since = max((_lull(history, end.checkpoint, n) for n in missing), default=end.checkpoint)
        since_ms = (history.step_after(max(since, history.shown_from) - 1) or end).time_ms
        if not missing or since <= history.shown_from or not (older := history.step_before(since)):
            break
        end = older
    return since_ms


def _writes(
    history: History, step: StepRow, subject: Subject, where: str, *parameters: int
) -> Iterator[tuple[_Place, Write]]:
    """A subject's writes under a step's map, oldest first."""
    rows = history.db.execute(
        f"SELECT role, device, register, time_ms, value, outcome FROM _writes WHERE {where}"
        " AND +map = ? AND subject = ("
        "   SELECT n FROM map_subjects WHERE resource IS ? AND map = ? AND qse IS ?"
        ") ORDER BY +step",
        [*parameters, step.map, subject.resource, step.map, subject.qse],
    )
    return ((row[:3], Write(*row[3:])) for row in rows)


def _lull(history: History, checkpoint: int, output: int) -> int:
    """The step since which the output is known to have had no confirmed write."""
    sql = "SELECT since FROM lulls WHERE step = ? AND ? BETWEEN first AND last"
    (since,) = history.db.execute(sql, [checkpoint, output]).fetchone() or (checkpoint,)
    return min(int(since), checkpoint)


def _numbers(history: History, places: set[_Place], map_id: int) -> dict[_Place, int]:
    sql = "SELECT role, device, register, n FROM map_outputs WHERE map = ?"
    return {row[:3]: row[3] for row in history.db.execute(sql, [map_id]) if row[:3] in places}


def _place(target: StoredTarget) -> _Place:
    return target.role, target.device, target.where
