"""Events and alarms: told to the log at once, and to the audit log with the next step."""

import logging
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple

from gateway.audit.step import Step, WriteId
from gateway.clock import monotonic, now_ms

log = logging.getLogger(__name__)

_WARNINGS = frozenset({
    "address_changed", "alarm_raised", "client_refused", "clock_step", "demoted", "device_down",
    "gap", "map_refused", "outputs_dropped", "solo", "write_refused",
})  # fmt: skip
_REFUSAL_WINDOW_S, _REFUSALS_PER_WINDOW = 60.0, 20
_RECENT_OF_A_KIND = 100


class Event(NamedTuple):
    time_ms: int
    kind: str
    subject: str
    detail: str
    # The kind of the alarm, if the event is that one was raised or cleared.
    alarm: str | None


class Journal:
    """What has happened between steps. It outlasts a map."""

    def __init__(self) -> None:
        self.outcomes: list[tuple[WriteId, str]] = []
        self._events: list[tuple[str, str, str]] = []
        # Kept kind by kind, so that a flood of one kind does not push out a trip.
        self.recent: dict[str, deque[Event]] = defaultdict(lambda: deque(maxlen=_RECENT_OF_A_KIND))
        self._refused: set[tuple[str, str]] = set()
        self._unnoted: Counter[str] = Counter()
        self._window_ends = 0.0

    def note(
        self, kind: str, subject: str, detail: str, *, quiet: bool = False, alarm: str | None = None
    ) -> None:
        if not quiet:
            self.recent[alarm or kind].append(Event(now_ms(), kind, subject, detail, alarm))
        detail = f"{alarm}: {detail}" if alarm else detail
        self._events.append((kind, subject, detail))
        level = logging.DEBUG if quiet else logging.WARNING if kind in _WARNINGS else logging.INFO
        event = {"kind": kind, "subject": subject, "detail": detail}
        log.log(level, "%s %s: %s", subject, kind.replace("_", " "), detail, extra={"event": event})

    def refused(self, kind: str, client: str, detail: str) -> None:
        """No client can fill the log: its first refusal in a minute is noted, the rest counted."""
        if monotonic() >= self._window_ends:
            self.close_window()
            self._window_ends = monotonic() + _REFUSAL_WINDOW_S
        if (kind, client) in self._refused or len(self._refused) >= _REFUSALS_PER_WINDOW:
            self._unnoted[kind] += 1
        else:
            self._refused.add((kind, client))
            self.note(kind, client, detail)

    def close_window(self) -> None:
        for kind, count in self._unnoted.items():
            self.note(kind, "clients", f"{count:,} more within {_REFUSAL_WINDOW_S:g} s")
        self._refused.clear()
        self._unnoted.clear()

    def empty_into(self, step: Step) -> None:
        if self._unnoted and monotonic() >= self._window_ends:
            self.close_window()
        for event in self._events:
            step.event(*event)
        step.outcomes += self.outcomes
        self._events, self.outcomes = [], []


class Alarm(NamedTuple):
    kind: str
    subject: str
    detail: str
    since_ms: int


class Alarms:
    """Each alarm has an owner, which says from time to time all that it finds wrong."""

    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        self._active: dict[Hashable, dict[str, Alarm]] = {}
        self._inherited: set[Hashable] = set()

    def __iter__(self) -> Iterator[Alarm]:
        for alarms in self._active.values():
            yield from alarms.values()

    def report(self, owner: Hashable, subject: str, found: Mapping[str, str | None]) -> None:
        """Raise each kind that has a detail, and clear the owner's others."""
        if not found and owner not in self._active:
            return
        self._inherited.discard(owner)
        before, after = self._active.pop(owner, {}), {}
        for kind, detail in found.items():
            if detail and kind in before:
                after[kind] = before.pop(kind)._replace(detail=detail)
            elif detail:
                after[kind] = Alarm(kind, subject, detail, now_ms())
                self._note("alarm_raised", after[kind])
        for alarm in before.values():
            self._note("alarm_cleared", alarm)
        if after:
            self._active[owner] = after

    def inherit(self, but: Iterable[Hashable]) -> None:
        """For a new map. The alarms stand until it reports on them, or `drop_inherited`."""
        self._inherited = self._active.keys() - but

    def drop_inherited(self) -> None:
        for owner in list(self._inherited):
            self.report(owner, "", {})

    def restate(self, since_ms: int) -> None:
        """Note again those whose raising fell into a gap of the audit log."""
        for alarm in self:
            if alarm.since_ms >= since_ms:
                self._note("alarm_raised", alarm, quiet=True)

    def _note(self, change: str, alarm: Alarm, *, quiet: bool = False) -> None:
        # A device's change of state has had its one line already.
        quiet = quiet or alarm.kind == "device_down"
        self.journal.note(change, alarm.subject, alarm.detail, quiet=quiet, alarm=alarm.kind)
