"""Whether a peer got a value. ICCP has no receipt for a report, so TCP's acknowledgement serves."""

import asyncio
import sys
from collections import deque
from math import inf

from gateway.clock import monotonic
from gateway.iccp.table import Receipt
from gateway.points.outcome import Outcome

_LOOK_AGAIN_S = 0.02


class Delivery:
    """Its owner adds to `written` all that it writes to the transport."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self.written = transport, 0
        self._under_way: deque[tuple[int, list[Receipt]]] = deque()

    @property
    def buffered(self) -> int:
        """The octets that the system has yet to take."""
        if self._transport.is_closing():
            return 0
        # asyncio's TLS has a second buffer beneath its own, and no public way to ask for it.
        beneath = getattr(getattr(self._transport, "_ssl_protocol", None), "_transport", None)
        return sum(layer.get_write_buffer_size() for layer in (self._transport, beneath) if layer)

    def follow(self, receipts: list[Receipt]) -> float:
        """Take the receipts of what has just been written, and say when to be called again."""
        if self._under_way and not self._transport.is_closing():
            waiting = self.buffered + _unacknowledged(self._transport)
            while self._under_way and self._under_way[0][0] <= self.written - waiting:
                for receipt in self._under_way.popleft()[1]:
                    receipt(Outcome.OK)
        if receipts:
            self._under_way.append((self.written, receipts.copy()))
            receipts.clear()
        return monotonic() + _LOOK_AGAIN_S if self._under_way else inf

    def end(self, receipts: list[Receipt]) -> None:
        self.follow(receipts)
        while self._under_way:
            for receipt in self._under_way.popleft()[1]:
                receipt(Outcome.UNCONFIRMED)


def _unacknowledged(transport: asyncio.Transport) -> int:
    """Only Linux says. Elsewhere, what the system has taken counts as delivered."""
    if sys.platform != "linux":
        return 0
    from fcntl import ioctl
    from termios import TIOCOUTQ

    try:
        count = ioctl(transport.get_extra_info("socket").fileno(), TIOCOUTQ, bytes(4))
    except (AttributeError, OSError, ValueError):  # The socket under TLS has gone.
        return sys.maxsize
    return int.from_bytes(count, sys.byteorder)
