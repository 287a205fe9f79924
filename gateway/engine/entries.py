"""Operators' entries: values that stand in for an input or a signal until they expire."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from gateway.audit.history import History
from gateway.clock import Instant
from gateway.engine.image import Image
from gateway.engine.inputs import Judged
from gateway.engine.journal import Alarms
from gateway.engine.recorder import Recorder
from gateway.errors import bad_input
from gateway.points.point import Subject
from gateway.points.quality import Source
from gateway.rules.model import Validity
from gateway.times import iso

MAX_ENTRIES = 1_000
_KEY = "entries"

_Place = tuple[Subject, str]


class Entry(NamedTuple):
    subject: Subject
    role: str
    value: float | str
    by: str
    reason: str
    since_ms: int
    until_ms: int

    @property
    def place(self) -> _Place:
        return self.subject, self.role

    @property
    def cause(self) -> str:
        """It goes with the value into every record, so that each record explains itself."""
        when = f"at {iso(self.since_ms)} until {iso(self.until_ms)}"
        return f"entered by {self.by} {when}: {self.reason}"


class Entered(NamedTuple):
    """An entry in force, and what its device or its formula gives meanwhile."""

    entry: Entry
    real: Judged


class Entries:
    """They outlast a map and, through the log, a restart. A change counts from the next step."""

    def __init__(self, alarms: Alarms) -> None:
        self._alarms, self._note = alarms, alarms.journal.note
        self._recorder: Recorder | None = None
        # Each entry with its end on the monotonic clock, which setting the time cannot put off.
        self._entries: dict[_Place, tuple[Entry, float]] = {}
        # As of the last step.
        self.in_force: Sequence[Entered] = ()
        # It grows with every change.
        self.revision = 0
        # Why this gateway takes no change from an operator, as when it is a pair's standby.
        self.refusal: str | None = None

    def __iter__(self) -> Iterator[Entry]:
        return (entry for entry, _ in self._entries.values())

    def restore(self, dumped: Iterable[Sequence[Any]], recorder: Recorder) -> None:
        """At a start, from the log. It has the `entered` events already."""
        self._recorder = recorder
        self._entries = {entry.place: (entry, _deadline(entry)) for entry in _loaded(dumped)}
        self._save()

    def dump(self) -> list[list[Any]]:
        """For JSON."""
        return [[list(entry.subject), *entry[1:]] for entry in self]

    def adopt(self, dumped: Iterable[Sequence[Any]]) -> None:
        """Have exactly the entries that the other node of a pair has dumped."""
        now_ms = Instant.now().time_ms
        theirs = {entry.place: entry for entry in _loaded(dumped)}
        for place in self._entries.keys() - theirs.keys():
            self._end(place, "ended on the other node")
        for place, entry in theirs.items():
            if entry.until_ms > now_ms and entry not in self._entries.get(place, ()):
                self._begin(entry)

    def enter(self, entry: Entry) -> None:
        """It replaces any earlier entry for that input. Raises InputError."""
        if self.refusal:
            raise bad_input(self.refusal)
        if len(self._entries) >= MAX_ENTRIES and entry.place not in self._entries:
            raise bad_input(f"the limit of {MAX_ENTRIES:,} entries is reached")
        self._begin(entry)

    def release(self, subject: Subject, role: str, by: str, reason: str) -> None:
        """Raises InputError."""
        if self.refusal:
            raise bad_input(self.refusal)
        if (subject, role) not in self._entries:
            raise bad_input(f"{role} of {subject} has no entry")
        self._end((subject, role), f"released by {by}" + (f": {reason}" if reason else ""))

    def apply(self, image: Image, now: Instant) -> None:
        """Call it in each step, before the image is updated."""
        for place, (entry, deadline) in list(self._entries.items()):
            if now.time_ms >= entry.until_ms or now.monotonic >= deadline:
                self._end(place, "expired")
            elif image.find(*place) is None:
                self._end(place, "is not in the map any longer")
        for place in {entry.place for entry, _ in self.in_force} - self._entries.keys():
            image.enter(*place, None, None, now)
        for entry in self:
            judged = Judged(entry.value, Validity.VALID, entry.cause, Source.ENTERED)
            image.enter(*entry.place, judged, entry.since_ms, now)

    def compare(self, image: Image) -> None:
        """Call it once the image is updated. An entry that hides a good value has an alarm."""
        inputs = ((entry, image.find(*entry.place)) for entry in self)
        self.in_force = [Entered(entry, input.real) for entry, input in inputs if input]
        for entry, real in self.in_force:
            found = {}
            if real.validity is Validity.VALID and real.value is not None:
                found["real_value_good"] = (
                    f"{entry.role} is entered as {_shown(entry.value)},"
                    f" and its real value is VALID at {_shown(real.value)}"
                )
            self._alarms.report((_KEY, entry.place), str(entry.subject), found)

    def _begin(self, entry: Entry) -> None:
        self._entries[entry.place] = entry, _deadline(entry)
        self._note("entered", str(entry.subject), f"{_assignment(entry)}, {entry.cause}")
        self._save()

    def _end(self, place: _Place, how: str) -> None:
        entry, _ = self._entries.pop(place)
        self._note("released", str(entry.subject), f"{_assignment(entry)} {how}")
        self._alarms.report((_KEY, place), "", {})
        self._save()

    def _save(self) -> None:
        self.revision += 1
        if self._recorder:
            self._recorder.remember(_KEY, self.dump() or None)


def recall_entries(history: History) -> list[list[Any]]:
    """As the last run dumped them."""
    return history.recall(_KEY) or []


def _loaded(dumped: Iterable[Sequence[Any]]) -> list[Entry]:
    return [Entry(Subject(*subject), *rest) for subject, *rest in dumped]


def _deadline(entry: Entry) -> float:
    now = Instant.now()
    return now.monotonic + (entry.until_ms - max(now.time_ms, entry.since_ms)) / 1000


def _assignment(entry: Entry) -> str:
    return f"{entry.role} = {_shown(entry.value)}"


def _shown(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"
