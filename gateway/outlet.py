"""Writing to stdout or stderr without ever waiting, since whoever reads them may stop."""

import atexit
import os
import threading
from contextlib import suppress
from queue import Full, Queue
from typing import TextIO

_MOST_WAITING = 10_000
_LAST_WORDS_S = 0.5


class Outlet:
    """A thread does the writing. Lines that find its queue full are dropped, and counted."""

    def __init__(self, stream: TextIO) -> None:
        self.dropped = 0
        self._stream = stream
        self._lines: Queue[str | None] = Queue(_MOST_WAITING)
        self._thread = threading.Thread(target=self._run, name="outlet", daemon=True)
        self._thread.start()
        atexit.register(self.close)

    def write(self, text: str) -> None:
        try:
            self._lines.put_nowait(text)
        except Full:
            self.dropped += 1

    def close(self) -> None:
        """What waits gets a moment to be written."""
        with suppress(Full):
            self._lines.put_nowait(None)
        self._thread.join(_LAST_WORDS_S)
        atexit.unregister(self.close)

    def _run(self) -> None:
        while (text := self._lines.get()) is not None:
            try:
                self._put(text)
            except (OSError, ValueError):
                self.dropped += 1

    def _put(self, text: str) -> None:
        try:
            handle = self._stream.fileno()
        except OSError:  # The stream is in memory, and cannot block.
            self._stream.write(text)
            self._stream.flush()
            return
        # The stream's own write would hold a lock while it waits, and Python needs that to exit.
        data = text.encode(self._stream.encoding, "backslashreplace")
        while data:
            data = data[os.write(handle, data) :]
