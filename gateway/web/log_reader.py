"""Reading the audit log for the page: in a thread, and for one client at a time."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import thread_time
from typing import TypeVar
from weakref import WeakKeyDictionary

from gateway.audit.history import History, open_history
from gateway.audit.writes import last_sent
from gateway.engine.gateway import Gateway
from gateway.errors import InputError
from gateway.points.point import Subject, Target
from gateway.web.pace import Pace

_Result = TypeVar("_Result")
# A confirmed value and its time, by device, place, and whether that place holds flags.
_Confirmed = dict[tuple[str, str, bool], tuple[float | None, int]]


class LogReader:
    def __init__(self, gateway: Gateway, pace: Pace) -> None:
        self._gateway, self._pace, self._reading = gateway, pace, asyncio.Lock()
        # By engine, since what was looked up under an earlier one may be out of date.
        self._found = WeakKeyDictionary[object, dict[Subject, _Confirmed]]()
        self._wanted = asyncio.Queue[tuple[Subject, _Confirmed]]()

    async def read(self, job: Callable[[History], _Result]) -> _Result:
        """The thread's time is charged to the clients, since it competes for a processor."""
        given_up = threading.Event()

        def timed() -> tuple[_Result, float]:
            began = thread_time()
            with open_history(self._gateway.audit.path) as history:
                history.db.set_progress_handler(given_up.is_set, 50_000)
                return job(history), thread_time() - began

        async with self._reading:
            await self._pace.long_turn()
            try:
                result, spent_s = await asyncio.to_thread(timed)
            finally:
                given_up.set()
            self._pace.charge(spent_s)
            return result

    def confirmed(self, target: Target) -> tuple[float | None, int | None]:
        """The last value that a device confirmed, and when. The first call only starts a search."""
        found, point = self._found.setdefault(self._gateway.engine, {}), target.point
        if point.subject not in found:
            self._wanted.put_nowait((point.subject, found.setdefault(point.subject, {})))
        return found[point.subject].get((point.device, target.where, target.is_flags), (None, None))

    async def search(self) -> None:
        """Make the searches that `confirmed` has started, until cancelled."""
        while True:
            subject, found = await self._wanted.get()
            with suppress(InputError):
                found |= await self.read(partial(_confirmed, subject))


def _confirmed(subject: Subject, history: History) -> _Confirmed:
    step = history.last_step()
    return {
        (s.target.device, s.target.where, s.is_flags): (s.confirmed.value, s.confirmed.time_ms)
        for s in (last_sent(history, step, subject, None) if step else ())
        if s.confirmed
    }
