"""Alarms and events, and which alarm follows from which."""

from collections import defaultdict
from collections.abc import Iterable
from operator import attrgetter
from typing import ClassVar, NamedTuple

from gateway.engine.journal import Alarm, Event
from gateway.engine.snapshot import Snapshot
from gateway.points.point import FLEET, Subject
from gateway.rules.model import Validity
from gateway.times import iso
from gateway.web import schemas
from gateway.web.tables import Sorts, Table

# With these, every limit still reaches its plant and its log. Any other kind is of high priority.
LOW_PRIORITY = frozenset({
    "crossed", "frozen_value", "left_out", "log_lines_dropped", "long_reader", "map_refused",
    "month_at_risk", "month_failed", "negative_service", "no_frequency", "no_output",
    "obligation_unknown", "on_backup", "onhold_too_long", "prune_failed", "real_value_good",
    "sdramp", "soc_out_of_range", "suramp", "undeclared_column", "wrong_status",
})  # fmt: skip
# An alarm's subject is a bare name, and a device or a QSE may have the same one as a Resource.
OF_A_DEVICE = frozenset({
    "device_down", "not_acknowledged", "not_subscribed", "on_backup", "other_writer",
    "outputs_unflagged", "watchdog_stopped",
})  # fmt: skip
OF_A_QSE = frozenset({"obligation_overdue", "obligation_short", "obligation_unknown"})

_DEVICE_LOST = ("watchdog_stopped", "device_down")
# A lost device raises these by the hundred, so they are kept off the list of events.
_FROM_LOST_INPUTS = frozenset({"bad_telemetry", "no_frequency", "no_telemetry"})
# A QSE that falls short within this time of a trip of its own does so because of that trip.
_AFTER_A_TRIP_MS = range(-5_000, 60_000)
# These are listed before other alarms of their priority, the last one first.
_FOREMOST = ("watchdog_stopped", "device_down", "tripped", "no_quorum")
_MOST_CONSEQUENCES = 20
_SAME_STEP_MS = 500


def priority_of(kind: str) -> schemas.Priority:
    return "low" if kind in LOW_PRIORITY else "high"


def _rank(alarm: Alarm) -> int:
    if alarm.kind in _FOREMOST:
        return 3 + _FOREMOST.index(alarm.kind)
    return 1 if alarm.kind in LOW_PRIORITY else 2


def _row(alarm: Alarm) -> schemas.AlarmRow:
    return {
        "since": iso(alarm.since_ms),
        "priority": priority_of(alarm.kind),
        "kind": alarm.kind,
        "subject": alarm.subject,
        "detail": alarm.detail,
    }


def _newest_first(snapshot: Snapshot) -> list[Alarm]:
    return sorted(snapshot.alarms, key=attrgetter("since_ms"), reverse=True)


class Alarms(Table[Alarm]):
    sorts: ClassVar[Sorts] = {
        "since": attrgetter("since_ms"),
        "kind": attrgetter("kind"),
        "subject": attrgetter("subject"),
    }

    async def items(self) -> Iterable[Alarm]:
        return _newest_first(self.snapshot)

    def row(self, item: Alarm) -> schemas.AlarmRow:
        return _row(item)

    def text(self, item: Alarm) -> str:
        return f"{item.kind} {item.subject} {item.detail}"

    def abnormality(self, item: Alarm) -> int:
        return _rank(item)


class _Cause(NamedTuple):
    alarm: Alarm
    consequences: list[Alarm]


class Causes(Table[_Cause]):
    """Every active alarm once: as a cause, or under the alarm that it follows from."""

    sorts: ClassVar[Sorts] = {"since": attrgetter("alarm.since_ms")}

    async def items(self) -> Iterable[_Cause]:
        tracer, folded = _Tracer(self.snapshot), defaultdict[Alarm, list[Alarm]](list)
        async for alarms in self.live.slices(_newest_first(self.snapshot), 100):
            for alarm in alarms:
                cause = tracer.cause_of(alarm)
                folded[cause] += [] if cause is alarm else [alarm]
        return map(_Cause._make, folded.items())

    def row(self, item: _Cause) -> schemas.CauseRow:
        worst = sorted(item.consequences, key=_rank, reverse=True)[:_MOST_CONSEQUENCES]
        count = len(item.consequences)
        return {**_row(item.alarm), "consequences": [*map(_row, worst)], "consequence_count": count}

    def text(self, item: _Cause) -> str:
        return " ".join(f"{a.kind} {a.subject}" for a in (item.alarm, *item.consequences))

    def abnormality(self, item: _Cause) -> int:
        return _rank(item.alarm)


class _Tracer:
    """Finds an alarm's cause. Where that is in doubt, the alarm stands as its own."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._resources = snapshot, snapshot.point_map.resources
        self._alarms = {(alarm.kind, alarm.subject): alarm for alarm in snapshot.alarms}
        self._trips = [alarm for alarm in snapshot.alarms if alarm.kind == "tripped"]
        # By device. Where it has both alarms, `device_down` overwrites the other.
        self._down = {
            a.subject: a for kind in _DEVICE_LOST for a in snapshot.alarms if a.kind == kind
        }
        self._up = {health.name for health in snapshot.devices} - self._down.keys()

    def cause_of(self, alarm: Alarm) -> Alarm:
        nearest = self._nearest_cause(alarm)
        return self.cause_of(nearest) if nearest else alarm

    def _nearest_cause(self, alarm: Alarm) -> Alarm | None:
        name, cause = alarm.subject, None
        match alarm.kind:
            case "bad_telemetry" | "no_telemetry":
                cause = self._lost_device(Subject(name))
            case "no_frequency":
                cause = self._lost_device(FLEET)
            case "crossed" | "no_output" | "sdramp" | "suramp":
                cause = self._first_of(name, "tripped", "all_zero")
            case "inconsistent":
                cause = self._first_of(name, "all_zero")
            case "not_acknowledged" | "not_subscribed" | "watchdog_stopped":
                cause = self._first_of(name, "device_down")
            case "write_failed":
                cause = self._unreached_device(name)
            case "left_out":
                cause = self._why_left_out(None)
            case "obligation_unknown":
                cause = self._lost_device(Subject(qse=name)) or self._why_left_out(name)
                cause = cause or self._first_of("fleet", "left_out")
            case "obligation_short":
                recent = (t for t in self._trips if alarm.since_ms - t.since_ms in _AFTER_A_TRIP_MS)
                cause = next((trip for trip in recent if self._qse_of(trip.subject) == name), None)
        return cause

    def _first_of(self, subject: str, *kinds: str) -> Alarm | None:
        return next(filter(None, (self._alarms.get((kind, subject)) for kind in kinds)), None)

    def _unreached_device(self, name: str) -> Alarm | None:
        """`name` is a Resource's, or a device's own if its heartbeat has failed."""
        if name not in self._resources:
            return self._first_of(name, "device_down")
        rows = self._snapshot.sent_to_devices(Subject(name))
        sent = ((row.device, self._snapshot.confirmed(row)) for row in rows)
        return self._all_down({device for device, last in sent if last and last.miss})

    def _lost_device(self, subject: Subject) -> Alarm | None:
        """The alarm of a device behind the subject's NOTVALID inputs, if all of them are down."""
        snapshot = self._snapshot
        inputs = list(snapshot.inputs_of(subject)) if self._down else []
        named = {role for _, p in inputs if p.formula for role in p.formula.roles}
        inputs += (pair for pair in snapshot.inputs_of(FLEET) if pair[1].role in named)
        lost = (p for index, p in inputs if snapshot.input(index).validity is Validity.NOTVALID)
        return self._all_down({point.device for point in lost})

    def _all_down(self, devices: set[str]) -> Alarm | None:
        down = devices & self._down.keys()
        return self._down[min(down)] if down and devices.isdisjoint(self._up) else None

    def _why_left_out(self, qse: str | None) -> Alarm | None:
        """The first Resource's cause, provided that every Resource left out has one."""
        run, causes = self._snapshot.monitor, []
        for name in run.summaries[qse].left_out if run and qse in run.summaries else ():
            own = self._first_of(name, "no_telemetry", "bad_telemetry")
            causes.append(own or self._lost_device(Subject(name)))
        return causes[0] if causes and all(causes) else None

    def _qse_of(self, name: str) -> str | None:
        return self._resources[name].qse if name in self._resources else None


class Events(Table[Event]):
    """What an operator asks about afterwards. The audit log has every event."""

    sorts: ClassVar[Sorts] = {"time": attrgetter("time_ms"), "subject": attrgetter("subject")}

    async def items(self) -> Iterable[Event]:
        events = sorted(self.snapshot.events, key=attrgetter("time_ms"), reverse=True)
        first_down = {e.subject: e.time_ms for e in events if e.kind == "device_down"}
        unknown = [e for e in events if (e.kind, e.alarm) == ("alarm_raised", "obligation_unknown")]

        def is_news(event: Event) -> bool:
            if (event.kind, event.alarm) == ("alarm_cleared", "obligation_short"):
                # A shortfall that can no longer be measured must not read as mended.
                times = (e.time_ms for e in unknown if e.subject == event.subject)
                return all(abs(time_ms - event.time_ms) > _SAME_STEP_MS for time_ms in times)
            if event.kind == "device_up":
                return event.time_ms >= first_down.get(event.subject, event.time_ms + 1)
            return not (event.alarm in LOW_PRIORITY or event.alarm in _FROM_LOST_INPUTS)

        return filter(is_news, events)

    def row(self, item: Event) -> schemas.EventRow:
        time_ms, kind, subject, detail, alarm = item
        time = iso(time_ms)
        return {"time": time, "kind": kind, "alarm": alarm, "subject": subject, "detail": detail}

    def text(self, item: Event) -> str:
        return f"{item.kind} {item.alarm or ''} {item.subject} {item.detail}"

    def abnormality(self, item: Event) -> int:
        return item.kind in ("alarm_raised", "device_down")
