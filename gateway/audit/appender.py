"""Committing steps to the log, in the caller's thread."""

import logging
import os
import sqlite3
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import NamedTuple

from gateway.audit import chain, reserve
from gateway.audit.chain import StepKind, StepRow
from gateway.audit.database import (
    UnavailableError,
    open_for_writing,
    side_files,
    sole_use,
    sync_folder,
    transaction,
    turn_to_write,
)
from gateway.audit.step import Step
from gateway.clock import now_ms
from gateway.times import iso

log = logging.getLogger(__name__)


class Head(NamedTuple):
    """The end of the hash chain."""

    step: int
    hash: bytes


class Gap(NamedTuple):
    """Time of which the log has no record."""

    since_ms: int
    cause: str

    def event(self, until_ms: int) -> tuple[str, str, str]:
        span = f"from {iso(self.since_ms)} to {iso(until_ms)}"
        return "gap", "audit log", f"no record {span}: {self.cause}"


class Appender:
    """The log's only gateway. It opens the log when it can, and creates or migrates it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.db: sqlite3.Connection | None = None
        # The last step that this gateway has committed.
        self.head: Head | None = None
        # The size of the write-ahead log, after the last commit.
        self.wal_bytes = 0
        # How long to wait for another connection that is writing.
        self.patience_s = 1.0
        self._lock, self._locked = ExitStack(), False
        self._gap: Gap | None = None
        # This empty file stands from a start until the first commit, while the log shows no run.
        self._mark = Path(f"{os.path.realpath(path)}.starting")
        self._marked_here = False
        self._map = self._checkpoint = 0

    def open(self) -> sqlite3.Connection:
        """Raises UnavailableError for what can pass, and InputError for what cannot."""
        if not self._locked:
            refusal = "another gateway is writing this audit log"
            self._lock.enter_context(sole_use(self.path, "lock", refusal))
            self._locked = True
        if self.db is None:
            with ExitStack() as on_failure:
                db = on_failure.enter_context(closing(open_for_writing(self.path)))
                self._gap = self._unrecorded_end(db)
                self.db = db
                on_failure.pop_all()
        return self.db

    def mark_start(self) -> None:
        """Call it before any value can leave. A run that never commits is then known as a gap."""
        with suppress(OSError):
            self._mark.touch(exist_ok=False)
            self._marked_here = True
            os.utime(self._mark, ns=(now_ms() * 10**6, now_ms() * 10**6))
            sync_folder(self._mark.parent)

    def unmark_start(self) -> None:
        """For a run that ends without having made a step."""
        if self._marked_here:
            self._remove_mark()

    def append(self, steps: Sequence[Step]) -> None:
        """Commit all of these steps, or none and raise InputError. It can then be called again."""
        map_id, checkpoint = self._map, self._checkpoint
        try:
            db = self.open()
            if self._gap:
                self._note_gap(self._gap, steps[0])
            db.execute(f"PRAGMA busy_timeout = {self.patience_s * 1000:.0f}")
            with turn_to_write(self.path, self.patience_s), transaction(db):
                for step in steps:
                    step.id.number = number = chain.next_id(db)
                    if step.is_checkpoint:
                        map_id, checkpoint = step.map.store(db), number
                    row = StepRow(number, step.time_ms, step.kind.value, map_id, checkpoint)
                    head = Head(number, chain.append(db, row, step.tables()))
        except sqlite3.Error as error:
            raise UnavailableError(str(error), self.path) from None
        if self.head is None:
            self._remove_mark()
        if checkpoint != self._checkpoint:
            reserve.top_up(self.path)
        with suppress(OSError):
            self.wal_bytes = side_files(self.path)[0].stat().st_size
        self._map, self._checkpoint, self.head = map_id, checkpoint, head

    def close(self) -> None:
        if self.db:
            self.db.close()

    def unlock(self) -> None:
        """Let another gateway have the log."""
        self._lock.close()

    def _note_gap(self, gap: Gap, first: Step) -> None:
        kind, subject, detail = gap.event(first.time_ms)
        first.event(kind, subject, detail)
        event = {"kind": kind, "subject": subject, "detail": detail}
        log.warning("%s %s: %s", subject, kind, detail, extra={"event": event})
        self._gap = None

    def _unrecorded_end(self, db: sqlite3.Connection) -> Gap | None:
        sql = "SELECT time_ms, kind FROM steps WHERE kind != ? ORDER BY id DESC LIMIT 1"
        last = db.execute(sql, [StepKind.NOTE]).fetchone()
        if last and last[1] != StepKind.STOP:
            return Gap(last[0], "the gateway ended without recording a stop")
        if self._marked_here or not self._mark.exists():
            return None
        since_ms = last[0] if last else self._mark.stat().st_mtime_ns // 10**6
        return Gap(since_ms, "a gateway started, and ended before it could record anything")

    def _remove_mark(self) -> None:
        with suppress(OSError):
            self._mark.unlink()
