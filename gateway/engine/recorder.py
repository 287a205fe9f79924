"""Opening and committing each step of the audit log: checkpoints, gaps and the clock."""

from gateway.audit.chain import StepKind
from gateway.audit.step import Base, Step
from gateway.audit.stored_map import StoredMap
from gateway.audit.writer import AuditLog
from gateway.clock import Instant
from gateway.engine.journal import Alarms, Journal
from gateway.times import iso

# A checkpoint also shows the scorer the values that have not changed, which it trusts for 300 s.
_CHECKPOINT_SCANS, _CHECKPOINT_MIN_S, _CHECKPOINT_MAX_S = 30, 5.0, 240.0
_CLOCK_STEP_MS = 1_000


class Recorder:
    """It outlasts a map, as the log does."""

    def __init__(self, audit: AuditLog, journal: Journal, alarms: Alarms) -> None:
        self._audit, self._journal, self._alarms = audit, journal, alarms
        self._bases: dict[int, Base] = {}
        self._last: Instant | None = None
        self._last_map: StoredMap | None = None
        self._next_checkpoint = 0.0

    def checkpoint_soon(self) -> None:
        self._next_checkpoint = 0.0

    def begin(self, now: Instant, map: StoredMap, period_s: float) -> Step:
        kind = StepKind.SCAN
        if self._last is None or self._audit.can_resume:
            kind = StepKind.START
            self._note_gap(now)
        elif map is not self._last_map or now.monotonic >= self._next_checkpoint:
            kind = StepKind.CHECKPOINT
        if kind is not StepKind.SCAN:
            every_s = min(max(_CHECKPOINT_SCANS * period_s, _CHECKPOINT_MIN_S), _CHECKPOINT_MAX_S)
            self._bases, self._next_checkpoint = {}, now.monotonic + every_s
        self._watch_clock(now)
        self._last_map = map
        return Step(now.time_ms, kind, map, self._bases)

    async def commit(self, step: Step, period_s: float) -> None:
        """Limits wait for the disk, but not so long that they would miss their deadline."""
        audit = self._audit
        failure = audit.failure or (audit.gap.cause if audit.gap else None)
        failing = failure if step.kind is not StepKind.START else audit.failure
        self._alarms.report("audit", "audit log", {"audit_failing": failing})
        self._journal.empty_into(step)
        if step.size or step.is_checkpoint:
            await audit.commit(step, patience_s=max(1.0, period_s / 2))

    def stop(self, why: str) -> None:
        """The last step. Closing the log commits it."""
        if self._last_map:
            self._journal.close_window()
            self._journal.note("stop", "gateway", why)
            step = Step(Instant.now().time_ms, StepKind.STOP, self._last_map, self._bases)
            self._journal.empty_into(step)
            self._audit.submit(step)

    def _note_gap(self, now: Instant) -> None:
        if gap := self._audit.gap:
            detail = f"no record from {iso(gap.since_ms)} to {iso(now.time_ms)}: {gap.cause}"
            self._journal.note("gap", "audit log", detail)
            self._alarms.restate(gap.since_ms)

    def _watch_clock(self, now: Instant) -> None:
        last, self._last = self._last or now, now
        jump_ms = now.time_ms - last.time_ms - (now.monotonic - last.monotonic) * 1000
        if abs(jump_ms) >= _CLOCK_STEP_MS:
            way = "forward" if jump_ms > 0 else "back"
            self._journal.note("clock_step", "gateway", f"set {way} by {abs(jump_ms) / 1000:.1f} s")
