"""Which alarm follows from which, so that an operator sees each cause once."""

from collections import defaultdict
from collections.abc import Iterable
from operator import attrgetter
from typing import ClassVar, NamedTuple

from gateway.engine.journal import Alarm
from gateway.engine.snapshot import Snapshot
from gateway.points.point import FLEET, Subject
from gateway.rules.model import Validity
from gateway.web import schemas
from gateway.web.alarms import alarm_row, newest_first, rank
from gateway.web.tables import Sorts, Table

_DEVICE_LOST = ("watchdog_stopped", "device_down")
# A QSE that falls short within this time of a trip of its own does so because of that trip.
_AFTER_A_TRIP_MS = range(-5_000, 60_000)
_MOST_CONSEQUENCES = 20


class _Cause(NamedTuple):
    alarm: Alarm
    consequences: list[Alarm]


class Causes(Table[_Cause]):
    """Every active alarm once: as a cause, or under the alarm that it follows from."""

    sorts: ClassVar[Sorts] = {"since": attrgetter("alarm.since_ms")}

    async def items(self) -> Iterable[_Cause]:
        tracer, folded = _Tracer(self.snapshot), defaultdict[Alarm, list[Alarm]](list)
        async for alarms in self.context.slices(newest_first(self.snapshot), 100):
            for alarm in alarms:
                cause = tracer.cause_of(alarm)
                folded[cause] += [] if cause is alarm else [alarm]
        return map(_Cause._make, folded.items())

    def row(self, item: _Cause) -> schemas.CauseRow:
        worst = sorted(item.consequences, key=rank, reverse=True)[:_MOST_CONSEQUENCES]
        count = len(item.consequences)
        return {
            **alarm_row(item.alarm),
            "consequences": [*map(alarm_row, worst)],
            "consequence_count": count,
        }

    def text(self, item: _Cause) -> str:
        return " ".join(f"{a.kind} {a.subject}" for a in (item.alarm, *item.consequences))

    def abnormality(self, item: _Cause) -> int:
        return rank(item.alarm)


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
            case "not_acknowledged" | "not_subscribed" | "not_taken" | "watchdog_stopped":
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
