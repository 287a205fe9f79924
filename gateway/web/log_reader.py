"""Reading the audit log for the page: in a thread, and for one client at a time."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from time import thread_time
from typing import TypeVar

from gateway.audit.history import History, open_history
from gateway.audit.writes import last_sent
from gateway.engine.snapshot import Snapshot
from gateway.errors import InputError
from gateway.points.point import Subject, Target
from gateway.points.point_map import PointMap
from gateway.web.throttle import Throttle

_Result = TypeVar("_Result")
# A confirmed value and its time, by device, place, and whether that place holds flags.
_Confirmed = dict[tuple[str, str, bool], tuple[float | None, int]]


class LogReader:
    def __init__(self, throttle: Throttle) -> None:
        self._throttle, self._reading = throttle, asyncio.Lock()
        self._point_map: PointMap | None = None
        self._found: dict[Subject, _Confirmed] = {}
        self._wanted = asyncio.Queue[tuple[Path, Subject, _Confirmed]]()

    async def read(self, path: Path, job: Callable[[History], _Result]) -> _Result:
        """The thread's time is charged to the clients, since it competes for a processor."""
        given_up = threading.Event()

        def timed() -> tuple[_Result, float]:
            began = thread_time()
            with open_history(path) as history:
                history.db.set_progress_handler(given_up.is_set, 50_000)
                return job(history), thread_time() - began

        async with self._reading:
            await self._throttle.long_turn()
            try:
                result, spent_s = await asyncio.to_thread(timed)
            finally:
                given_up.set()
            self._throttle.charge(spent_s)
            return result

    def confirmed(self, snapshot: Snapshot, target: Target) -> tuple[float | None, int | None]:
        """The last value that a device confirmed, and when. The first call only starts a search."""
        if snapshot.point_map is not self._point_map:  # The last map may have written since.
            self._point_map, self._found = snapshot.point_map, {}
        subject, key = target.point.subject, (target.point.device, target.where, target.is_flags)
        if subject not in self._found:
            self._found[subject] = {}
            self._wanted.put_nowait((snapshot.audit_path, subject, self._found[subject]))
        return self._found[subject].get(key, (None, None))

    async def search(self) -> None:
        """Make the searches that `confirmed` has started, until cancelled."""
        while True:
            path, subject, found = await self._wanted.get()
            with suppress(InputError):
                found |= await self.read(path, partial(_confirmed, subject))


def _confirmed(subject: Subject, history: History) -> _Confirmed:
    step = history.last_step()
    return {
        (s.target.device, s.target.where, s.is_flags): (s.confirmed.value, s.confirmed.time_ms)
        for s in (last_sent(history, step, subject, None) if step else ())
        if s.confirmed
    }
