"""The share of the event loop that HTTP clients get between them. The scans have the rest."""

import asyncio
import types
from collections.abc import Callable, Coroutine, Generator
from time import monotonic, thread_time
from typing import Any

SHARE = 0.2
# After a quiet time, clients may use this much CPU time with no pause, so a page opens at once.
_BURST_S = 0.2


class Throttle:
    """Clients work in short turns. A turn waits until their CPU time is back within the share."""

    def __init__(self) -> None:
        self.spent_s = 0.0
        self._next_turn_at = 0.0
        self._queue, self._long_queue = asyncio.Lock(), asyncio.Lock()

    async def turn(self) -> None:
        """Wait for a turn. They are given in order, and at most one in each pass of the loop."""
        async with self._queue:
            await asyncio.sleep(0)
            while (wait_s := self._next_turn_at - monotonic()) > 0:
                await asyncio.sleep(max(wait_s, 0.001))

    async def long_turn(self) -> None:
        """Long jobs share one place in the queue, so that short requests get ahead of them."""
        async with self._long_queue:
            await self.turn()

    def charge(self, seconds: float) -> None:
        self.spent_s += seconds
        self._next_turn_at = (
            max(self._next_turn_at, monotonic() - _BURST_S / SHARE) + seconds / SHARE
        )

    async def metered(self, work: Coroutine[Any, Any, None]) -> None:
        """Await `work`, and charge for the time that it runs but not for the time that it waits."""
        await self._stepped(work)

    @types.coroutine
    def _stepped(self, work: Coroutine[Any, Any, None]) -> Generator[Any, Any, None]:
        """Drive the coroutine as `await` does, timing each stretch between two of its waits."""
        resume: Callable[[Any], Any] = work.send
        given = None
        while True:
            began = thread_time()
            try:
                awaited = resume(given)
            except StopIteration:
                return
            finally:
                self.charge(thread_time() - began)
            try:
                resume, given = work.send, (yield awaited)
            except BaseException as error:
                resume, given = work.throw, error
