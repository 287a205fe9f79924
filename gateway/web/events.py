"""Recent events. The audit log has them all; these are the ones that an operator asks about."""

from collections.abc import Iterable
from operator import attrgetter
from typing import ClassVar

from gateway.engine.journal import Event
from gateway.times import iso
from gateway.web import schemas
from gateway.web.alarms import LOW_PRIORITY
from gateway.web.tables import Sorts, Table

# One lost device can raise these by the hundred, and has an event of its own.
_UNLISTED_ALARMS = LOW_PRIORITY | {"bad_telemetry", "no_telemetry"}
_SAME_STEP_MS = 500


class Events(Table[Event]):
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
            if event.kind == "device_up":  # A device's first answer after a start is routine.
                return event.time_ms >= first_down.get(event.subject, event.time_ms + 1)
            return event.alarm not in _UNLISTED_ALARMS

        return filter(is_news, events)

    def row(self, item: Event) -> schemas.EventRow:
        time_ms, kind, subject, detail, alarm = item
        time = iso(time_ms)
        return {"time": time, "kind": kind, "alarm": alarm, "subject": subject, "detail": detail}

    def text(self, item: Event) -> str:
        return f"{item.kind} {item.alarm or ''} {item.subject} {item.detail}"

    def abnormality(self, item: Event) -> int:
        return item.kind in ("alarm_raised", "device_down")
