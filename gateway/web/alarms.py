"""The active alarms, with their priorities."""

from collections.abc import Iterable
from operator import attrgetter
from typing import ClassVar

from gateway.engine.journal import Alarm
from gateway.engine.snapshot import Snapshot
from gateway.times import iso
from gateway.web import schemas
from gateway.web.tables import Sorts, Table

# With these alarms, every limit still reaches its plant and the log. All others are high.
LOW_PRIORITY = frozenset({
    "crossed", "frozen_value", "left_out", "log_lines_dropped", "long_reader", "map_refused",
    "month_at_risk", "month_failed", "negative_service", "no_frequency", "no_output",
    "obligation_unknown", "on_backup", "onhold_too_long", "prune_failed", "real_value_good",
    "sdramp", "soc_out_of_range", "suramp", "undeclared_column", "wrong_status",
})  # fmt: skip
# An alarm's subject is a bare name, and a device or a QSE may have the same one as a Resource.
OF_A_DEVICE = frozenset({
    "device_down", "not_acknowledged", "not_subscribed", "not_taken", "on_backup", "other_writer",
    "outputs_unflagged", "watchdog_stopped",
})  # fmt: skip
OF_A_QSE = frozenset({"obligation_overdue", "obligation_short", "obligation_unknown"})

# These are listed before other alarms of their priority, the last one first.
_FOREMOST = ("watchdog_stopped", "device_down", "tripped", "no_quorum")


def priority_of(kind: str) -> schemas.Priority:
    return "low" if kind in LOW_PRIORITY else "high"


def rank(alarm: Alarm) -> int:
    """Higher is worse."""
    if alarm.kind in _FOREMOST:
        return 3 + _FOREMOST.index(alarm.kind)
    return 1 if alarm.kind in LOW_PRIORITY else 2


def alarm_row(alarm: Alarm) -> schemas.AlarmRow:
    return {
        "since": iso(alarm.since_ms),
        "priority": priority_of(alarm.kind),
        "kind": alarm.kind,
        "subject": alarm.subject,
        "detail": alarm.detail,
    }


def newest_first(snapshot: Snapshot) -> list[Alarm]:
    return sorted(snapshot.alarms, key=attrgetter("since_ms"), reverse=True)


class Alarms(Table[Alarm]):
    sorts: ClassVar[Sorts] = {
        "since": attrgetter("since_ms"),
        "kind": attrgetter("kind"),
        "subject": attrgetter("subject"),
    }

    async def items(self) -> Iterable[Alarm]:
        return newest_first(self.snapshot)

    def row(self, item: Alarm) -> schemas.AlarmRow:
        return alarm_row(item)

    def text(self, item: Alarm) -> str:
        return f"{item.kind} {item.subject} {item.detail}"

    def abnormality(self, item: Alarm) -> int:
        return rank(item)
