"""One client's connection. Uvicorn speaks HTTP on it, and this paces it and times it out."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import cast

from gateway.web.pace import Pace

# A client has PATIENCE_S to send a request or to read on, and ANSWER_S for a whole answer.
PATIENCE_S, ANSWER_S = 10.0, 120.0
# No request of ours has a body, so nobody has cause to send more than this unanswered.
_MAX_UNANSWERED_BYTES = 65_536
_BYTES_PER_TURN = 2_048


class Client(asyncio.Protocol):
    """Stands between the transport and the HTTP protocol that `speak` makes for it."""

    _transport: asyncio.Transport

    def __init__(self, speak: Callable[["Client"], asyncio.Protocol]) -> None:
        self._http = speak(self)
        self._received, self._unanswered = bytearray(), 0
        self._news = asyncio.Event()
        self._requests: set[asyncio.Task[object]] = set()
        self._deadline: asyncio.TimerHandle | None = None
        self._answer_by = 0.0
        self._is_lost = self._is_behind = False

    async def converse(self, pace: Pace) -> None:
        """Until the connection ends. Parsing takes the loop's time too, so it waits its turn."""
        try:
            while await self._news.wait() and not self._is_lost:
                self._news.clear()
                while self._received:
                    await pace.turn()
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
        self._answer_by = asyncio.get_running_loop().time() + ANSWER_S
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
            self._news.set()

    def pause_writing(self) -> None:
        self._is_behind = True
        self._http.pause_writing()
        self._set_deadline()

    def resume_writing(self) -> None:
        self._is_behind = False
        self._http.resume_writing()
        self._set_deadline()

    def connection_lost(self, error: Exception | None) -> None:
        self._is_lost = True
        self._http.connection_lost(error)
        self._set_deadline()
        self._received.clear()
        self._news.set()
        for task in self._requests:
            task.cancel()

    def _set_deadline(self) -> None:
        if self._deadline:
            self._deadline.cancel()
        if not self._is_lost:
            loop = asyncio.get_running_loop()
            is_our_move = self._requests and not self._is_behind
            when = self._answer_by if is_our_move else loop.time() + PATIENCE_S
            self._deadline = loop.call_at(when, self._transport.abort)
