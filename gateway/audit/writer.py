"""The bounded queue of steps that wait to be committed, and the thread that commits them."""

import asyncio
import logging
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from gateway.audit.appender import Appender, Gap, Head
from gateway.audit.chain import StepKind
from gateway.audit.database import UnavailableError
from gateway.audit.step import Step
from gateway.errors import InputError

log = logging.getLogger(__name__)

_RETRY_S = 0.25
# A backlog is committed in parts, so that a nearly full disk can take some of it.
_ROWS_PER_COMMIT = 20_000


class _Queued(NamedTuple):
    step: Step
    rows: int
    # After the first try to commit the step: None, or why that failed.
    tried: asyncio.Future[str | None]


class AuditLog:
    """Only `commit_next` and `close` may be called outside the event loop's thread."""

    def __init__(self, appender: Appender, buffer: int) -> None:
        self.appender, self.path, self.buffer = appender, appender.path, buffer
        # Why steps are not being committed, while that is so.
        self.failure: str | None = None
        # Set while steps are being dropped, because the buffer was full.
        self.gap: Gap | None = None
        self._queue: deque[_Queued] = deque()
        # Each counter has one thread that adds to it, so neither needs a lock.
        self._submitted = self._committed = 0
        self._work, self._closing = threading.Event(), threading.Event()
        self._loop = asyncio.get_running_loop()
        self._crashed: asyncio.Future[None] = self._loop.create_future()
        self.thread = threading.Thread(target=self._run, name="audit", daemon=True)

    @property
    def head(self) -> Head | None:
        """The last step that this gateway has committed, and its hash."""
        return self.appender.head

    @property
    def backlog(self) -> int:
        """Rows that wait to be committed."""
        return self._submitted - self._committed

    @property
    def can_resume(self) -> bool:
        """Whether a gap can end now. It ends with a START step, which must have every subject."""
        return self.gap is not None and not self.backlog

    async def commit(self, step: Step, patience_s: float) -> str | None:
        """Wait until the step is on the disk, and give None. Otherwise say why it is not there.

        There is no wait while the log is known to be failing.
        """
        if (tried := self.submit(step)) is None:
            return self.gap and self.gap.cause
        if self.failure is None:
            await asyncio.wait([tried], timeout=patience_s)
        if tried.done():
            return tried.result()
        self.failure = self.failure or f"a commit has taken more than {patience_s:g} s"
        return self.failure

    def submit(self, step: Step) -> asyncio.Future[str | None] | None:
        """Queue a step without waiting for it. Gives None if the step falls into a gap."""
        if self.gap and step.kind is StepKind.START:
            self.gap = None
        elif self.gap or self.backlog > self.buffer:
            cause = f"the log could not be written ({self.failure}) and its buffer filled"
            self.gap = self.gap or Gap(step.time_ms, cause)
            return None
        queued = _Queued(step, step.size + 1, self._loop.create_future())
        self._submitted += queued.rows
        self._queue.append(queued)
        self._work.set()
        return queued.tried

    def commit_next(self) -> bool:
        """Try to commit the oldest steps that wait, in this thread. Gives False if that failed."""
        batch: list[_Queued] = []
        rows = 0
        while len(batch) < len(self._queue) and rows < _ROWS_PER_COMMIT:
            batch.append(self._queue[len(batch)])
            rows += batch[-1].rows
        if not batch:
            return True
        try:
            self.appender.append([queued.step for queued in batch])
        except InputError as error:
            self._tell(error.problems[0].cause, batch)
            return False
        for _ in batch:
            self._queue.popleft()
        self._committed += rows
        self._tell(None, batch)
        return True

    async def watch(self) -> None:
        """Raises the thread's exception, if it ever has one that a retry cannot mend."""
        await asyncio.shield(self._crashed)

    def close(self, patience_s: float = 1.2) -> None:
        """Commit the steps that wait, if that is possible."""
        self._closing.set()
        self._work.set()
        if self.thread.ident is None:
            self._run()
        else:
            self.thread.join(patience_s)
        if not self._submitted:
            self.appender.unmark_start()
        if self.backlog or self.gap:
            log.error("%s: the last records are lost: %s", self.path, self.failure)

    def _run(self) -> None:
        try:
            while self._queue or not self._closing.is_set():
                self._work.wait()
                self._work.clear()
                while self._queue:
                    if not self.commit_next() and self._closing.wait(_RETRY_S):
                        self.appender.patience_s = 0.1
                        if not self.commit_next():
                            return
        except Exception as error:
            self._loop.call_soon_threadsafe(self._crashed.set_exception, error)
        finally:
            self.appender.close()

    def _tell(self, failure: str | None, batch: list[_Queued]) -> None:
        def on_the_loop() -> None:
            # With a long backlog the log is still failing: a new step would wait too long.
            if failure or self.backlog < _ROWS_PER_COMMIT:
                self.failure = failure
            for queued in batch:
                if not queued.tried.done():
                    queued.tried.set_result(failure)

        if not self._closing.is_set():
            self._loop.call_soon_threadsafe(on_the_loop)
        elif failure:
            self.failure = failure


@contextmanager
def open_log(path: Path, buffer: int, *, threaded: bool = True) -> Iterator[AuditLog]:
    """Call it in a running loop. Without the thread, nothing is committed but by `commit_next`.

    A fault that can pass, such as a lock or a full disk, is not raised: it is the log's `failure`.
    """
    appender = Appender(path)
    try:
        audit = AuditLog(appender, buffer)
        try:
            appender.open()
        except UnavailableError as error:
            audit.failure = error.problems[0].cause
        appender.mark_start()
        with closing(audit):
            if threaded:
                audit.thread.start()
            yield audit
    finally:
        appender.unlock()
