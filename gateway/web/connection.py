"""One client's connection. Uvicorn speaks HTTP on it, and we throttle it and time it out."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import cast

from gateway.web.throttle import Throttle

# The time to send a request or to read on, and the time for a whole answer.
IDLE_TIMEOUT_S, ANSWER_TIMEOUT_S = 10.0, 120.0
# No request of ours has a body, so nobody has cause to send more than this unanswered.
_MAX_UNANSWERED_BYTES = 65_536
_BYTES_PER_TURN = 2_048


class Connection(asyncio.Protocol):
    """Stands between the transport and the HTTP protocol that `make_http` makes for it."""

    _transport: asyncio.Transport

    def __init__(self, make_http: Callable[["Connection"], asyncio.Protocol]) -> None:
        self._http = make_http(self)
        self._received, self._unanswered = bytearray(), 0
        self._woken = asyncio.Event()
        self._requests: set[asyncio.Task[object]] = set()
        self._deadline: asyncio.TimerHandle | None = None
        self._answer_by = 0.0
        self._is_lost = self._is_unread = False

    async def serve(self, throttle: Throttle) -> None:
        """Feed uvicorn until the connection ends. Parsing costs CPU time, so it waits for turns."""
        try:
            while await self._woken.wait() and not self._is_lost:
                self._woken.clear()
                while self._received:
                    await throttle.turn()
                    piece = bytes(self._received[:_BYTES_PER_TURN])
                    del self._received[:_BYTES_PER_TURN]
                    if not self._transport.is_closing():
                        self._http.data_received(piece)
        finally:
            self._transport.abort()

    @contextmanager
    def answering(self) -> Iterator[None]:
        """Wrap each request in this, so that its work is cancelled if the client disconnects."""
        task = asyncio.current_task()
        assert task
        self._requests.add(task)
        self._unanswered = len(self._received)
        self._answer_by = asyncio.get_running_loop().time() + ANSWER_TIMEOUT_S
        self._set_deadline()
        try:
            yield
        except asyncio.CancelledError:
            if not self._is_lost:
                raise
        finally:
            self._requests.remove(task)
            self._set_deadline()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._http.connection_made(transport)
        self._set_deadline()

    def data_received(self, data: bytes) -> None:
        self._unanswered += len(data)
        if self._unanswered > _MAX_UNANSWERED_BYTES:
            self._transport.abort()
        else:
            self._received += data
            self._woken.set()

    def pause_writing(self) -> None:
        self._is_unread = True
        self._http.pause_writing()
        self._set_deadline()

    def resume_writing(self) -> None:
        self._is_unread = False
        self._http.resume_writing()
        self._set_deadline()

    def connection_lost(self, error: Exception | None) -> None:
        self._is_lost = True
        self._http.connection_lost(error)
        self._set_deadline()
        self._received.clear()
        self._woken.set()
        for task in self._requests:
            task.cancel()

    def _set_deadline(self) -> None:
        if self._deadline:
            self._deadline.cancel()
        if not self._is_lost:
            loop = asyncio.get_running_loop()
            is_answering = self._requests and not self._is_unread
            when = self._answer_by if is_answering else loop.time() + IDLE_TIMEOUT_S
            self._deadline = loop.call_at(when, self._transport.abort)
