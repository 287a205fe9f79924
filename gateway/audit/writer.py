"""The thread that commits steps, and the bounded queue in front of it."""

import asyncio
import logging
import sqlite3
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from gateway.audit import chain
from gateway.audit.chain import StepKind, StepRow
from gateway.audit.database import open_for_writing, sole_use, transaction
from gateway.audit.step import Step

log = logging.getLogger(__name__)

_RETRY_S = 0.25
# Catching up in parts lets a nearly full disk take what it can.
_ROWS_PER_COMMIT = 20_000


class Gap(NamedTuple):
    """Time of which the log has no record."""

    since_ms: int
    cause: str


class AuditLog:
    """All but the constructor and `close` are for the event loop's thread."""

    def __init__(self, path: Path, buffer: int) -> None:
        self.path, self.buffer = path, buffer
        # Why steps are not being committed, while that is so.
        self.failure: str | None = None
        self.gap: Gap | None = None
        self._db = open_for_writing(path)
        last = self._db.execute(
            "SELECT time_ms, kind FROM steps WHERE kind != ? ORDER BY id DESC LIMIT 1",
            [StepKind.NOTE],
        ).fetchone()
        if last and last[1] != StepKind.STOP:
            self.gap = Gap(last[0], "the gateway ended without recording a stop")
        self._queue: deque[tuple[Step, int, asyncio.Future[None]]] = deque()
        # Each counter has one thread that adds to it, so neither needs a lock.
        self._submitted = self._committed = 0
        self._map = self._checkpoint = 0
        self._work, self._closing = threading.Event(), threading.Event()
        self._loop = asyncio.get_running_loop()
        self._crashed: asyncio.Future[None] = self._loop.create_future()
        self._thread = threading.Thread(target=self._run, name="audit", daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        """Rows that wait to be committed."""
        return self._submitted - self._committed

    @property
    def can_resume(self) -> bool:
        """Whether a gap can end now. It ends with a START step, which must have every subject."""
        return self.gap is not None and not self.backlog

    async def commit(self, step: Step, patience_s: float) -> None:
        """Returns when the step is on the disk, or at once when the log is known to be failing."""
        done = self.submit(step)
        if done and self.failure is None:
            await asyncio.wait([done], timeout=patience_s)
            if not done.done():
                self.failure = self.failure or f"a commit has taken more than {patience_s:g} s"

    def submit(self, step: Step) -> asyncio.Future[None] | None:
        """None if the step falls into a gap. Otherwise a future for the first try to commit it."""
        if self.gap and step.kind is StepKind.START:
            self.gap = None
        elif self.gap or self.backlog > self.buffer:
            cause = f"the log could not be written ({self.failure}) and its buffer filled"
            self.gap = self.gap or Gap(step.time_ms, cause)
            return None
        done, size = self._loop.create_future(), step.size + 1
        self._submitted += size
        self._queue.append((step, size, done))
        self._work.set()
        return done

    async def watch(self) -> None:
        """Raises the thread's exception, if it ever has one that a retry cannot mend."""
        await asyncio.shield(self._crashed)

    def close(self, patience_s: float = 1.2) -> None:
        """Commits what waits, if it can."""
        self._closing.set()
        self._work.set()
        self._thread.join(patience_s)
        if self.backlog or self.gap:
            log.error("%s: the last records are lost: %s", self.path, self.failure)

    def _run(self) -> None:
        try:
            while self._queue or not self._closing.is_set():
                self._work.wait()
                self._work.clear()
                while self._queue:
                    if not self._try_commit() and self._closing.wait(_RETRY_S):
                        self._db.execute("PRAGMA busy_timeout = 100")
                        if not self._try_commit():
                            return
        except Exception as error:
            self._loop.call_soon_threadsafe(self._crashed.set_exception, error)
        finally:
            self._db.close()

    def _try_commit(self) -> bool:
        batch: list[tuple[Step, int, asyncio.Future[None]]] = []
        rows = 0
        while len(batch) < len(self._queue) and rows < _ROWS_PER_COMMIT:
            batch.append(self._queue[len(batch)])
            rows += batch[-1][1]
        map_id, checkpoint = self._map, self._checkpoint
        try:
            with transaction(self._db):
                for step, _, _ in batch:
                    step.id.number = step_id = chain.next_id(self._db)
                    if step.is_checkpoint:
                        map_id, checkpoint = step.map.store(self._db), step_id
                    row = StepRow(step_id, step.time_ms, step.kind.value, map_id, checkpoint)
                    chain.append(self._db, row, {**step.rows, "outcomes": step.outcome_rows()})
        except sqlite3.Error as error:
            self._tell(str(error), [done for _, _, done in batch])
            return False
        self._map, self._checkpoint = map_id, checkpoint
        for _ in batch:
            self._queue.popleft()
        self._committed += rows
        self._tell(None, [done for _, _, done in batch])
        return True

    def _tell(self, failure: str | None, waiting: list[asyncio.Future[None]]) -> None:
        def on_the_loop() -> None:
            # A log that is still catching up is not yet one that records come first in.
            if failure or self.backlog < _ROWS_PER_COMMIT:
                self.failure = failure
            for done in waiting:
                if not done.done():
                    done.set_result(None)

        if not self._closing.is_set():
            self._loop.call_soon_threadsafe(on_the_loop)
        elif failure:
            self.failure = failure


@contextmanager
def open_log(path: Path, buffer: int) -> Iterator[AuditLog]:
    with sole_use(path, "lock", "another gateway is writing this audit log"):
        audit = AuditLog(path, buffer)
        try:
            yield audit
        finally:
            audit.close()
