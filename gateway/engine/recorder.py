"""Opening and committing each step of the audit log: checkpoints, gaps and the clock."""

import json

from gateway.audit.chain import StepKind
from gateway.audit.links import Links
from gateway.audit.lulls import Lulls
from gateway.audit.step import Base, Step, storable
from gateway.audit.stored_map import StoredMap
from gateway.audit.writer import AuditLog
from gateway.clock import Instant
from gateway.engine.journal import Alarms, Journal
from gateway.times import iso

# A checkpoint also shows the scorer the values that have not changed, which it trusts for 300 s.
_CHECKPOINT_SCANS, _CHECKPOINT_MIN_S, _CHECKPOINT_MAX_S = 90, 5.0, 240.0
_CLOCK_STEP_MS = 1_000
# The write-ahead log stays near 4 MB, unless a reader keeps SQLite from starting it over.
_LONG_WAL_BYTES = 256 * 2**20


class Recorder:
    """One recorder serves every map of a run, as the log does."""

    def __init__(self, audit: AuditLog, journal: Journal, alarms: Alarms) -> None:
        self._audit, self._journal, self._alarms = audit, journal, alarms
        self._bases: dict[int, Base] = {}
        self._lulls: Lulls | None = None
        self._links = Links()
        self._last: Instant | None = None
        self._last_map: StoredMap | None = None
        self._next_checkpoint = 0.0
        self._term: tuple[str, int | None] | None = None
        # What `remember` was given in this run, as JSON, and the keys that no step has yet.
        self._states: dict[str, str | None] = {}
        self._unsaved: set[str] = set()
        # The time of the first step whose values left ahead of their record, while they do.
        self._ahead_since_ms: int | None = None

    def checkpoint_soon(self) -> None:
        self._next_checkpoint = 0.0

    def set_term(self, node: str, term: int | None) -> None:
        """Mark the next step, and all after it, as this node's. A standby has no term."""
        if self._term != (storable(node), term):
            self._term = storable(node), term
            self.checkpoint_soon()

    def remember(self, key: str, value: object) -> None:
        """Commit a JSON value with the next commit, for `History.recall`. None erases the key."""
        text = None if value is None else json.dumps(value, separators=(",", ":"))
        if key not in self._states or self._states[key] != text:
            self._states[key] = text
            self._unsaved.add(key)

    def begin(self, now: Instant, map: StoredMap, period_s: float) -> Step:
        kind = StepKind.SCAN
        if self._last is None or self._audit.can_resume:
            kind = StepKind.START
            self._end_gap(now)
        elif map is not self._last_map or now.monotonic >= self._next_checkpoint:
            kind = StepKind.CHECKPOINT
        if kind is not StepKind.SCAN:
            every_s = min(max(_CHECKPOINT_SCANS * period_s, _CHECKPOINT_MIN_S), _CHECKPOINT_MAX_S)
            self._bases, self._next_checkpoint = {}, now.monotonic + every_s
        step = Step(now.time_ms, kind, map, self._bases)
        if kind is StepKind.START or map is not self._last_map:
            self._lulls = Lulls(step)
        if step.is_checkpoint and self._term:
            step.rows["terms"].append(self._term)
        self._watch_clock(now)
        self._last_map = map
        return step

    async def commit(self, step: Step, period_s: float) -> None:
        """Wait for the disk, but not so long that the step's limits would miss their deadline.

        If the step is not on the disk when this returns, the alarm `audit_failing` stands.
        """
        audit = self._audit
        gap = audit.gap if step.kind is not StepKind.START else None
        self._report(step, audit.failure or (gap and gap.cause))
        self._fill(step)
        if not step.size and not step.is_checkpoint:
            return
        # A slow commit may be over by the next step, so it is reported before the values leave.
        if failure := await audit.commit(step, patience_s=max(1.0, period_s / 2)):
            self._report(step, failure)

    def stop(self, why: str) -> None:
        """Queue the last step. Closing the log commits it."""
        if self._last_map:
            self._journal.close_window()
            self._journal.note("stop", "gateway", why)
            now = Instant.now()
            self._watch_clock(now)
            step = Step(now.time_ms, StepKind.STOP, self._last_map, self._bases)
            self._fill(step)
            self._audit.submit(step)

    def _fill(self, step: Step) -> None:
        self._journal.empty_into(step)
        step.rows["states"] += [(key, self._states[key]) for key in self._unsaved]
        self._unsaved.clear()
        self._links.observe(step)
        if self._lulls:
            self._lulls.observe(step)

    def _report(self, step: Step, failure: str | None) -> None:
        self._ahead_since_ms = (self._ahead_since_ms or step.time_ms) if failure else None
        found = {}
        if self._ahead_since_ms:
            since = iso(self._ahead_since_ms)
            found["audit_failing"] = f"{failure}; values leave ahead of their records from {since}"
        if (size := self._audit.appender.wal_bytes) > _LONG_WAL_BYTES:
            found["long_reader"] = (
                f"{self._audit.path.name}-wal has grown to {size / 1e6:,.0f} MB,"
                " since another program keeps a transaction open in the log"
            )
        self._alarms.report("audit", "audit log", found)

    def _end_gap(self, now: Instant) -> None:
        """Say again what the steps that were dropped may have held."""
        if gap := self._audit.gap:
            self._journal.note(*gap.event(now.time_ms))
            self._alarms.restate(gap.since_ms)
            self._unsaved = set(self._states)

    def _watch_clock(self, now: Instant) -> None:
        last, self._last = self._last or now, now
        jump_ms = now.time_ms - last.time_ms - (now.monotonic - last.monotonic) * 1000
        if abs(jump_ms) >= _CLOCK_STEP_MS:
            way = "forward" if jump_ms > 0 else "back"
            self._journal.note("clock_step", "gateway", f"set {way} by {abs(jump_ms) / 1000:.1f} s")
