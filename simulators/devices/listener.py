"""One host and port, the sockets open to it, and the faults of frames and sockets."""

import asyncio
import logging
import ssl
from collections import deque
from collections.abc import Callable, Sequence
from random import Random
from typing import cast

from pymodbus.framer import FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from gateway.modbus.settings import Framing
from gateway.points.network import Endpoint
from simulators.devices.faults import Fault, Target
from simulators.devices.requests import NO_SUCH_UNIT, READS, refusal
from simulators.devices.station import Station

# pymodbus logs every bad frame, together with frames from other connections.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

_FRAMERS = {Framing.TCP: FramerSocket(DecodePDU(True)), Framing.RTU: FramerRTU(DecodePDU(True))}
_NEIGHBOURS = {1: 2, 2: 1, 3: 4, 4: 3, 5: 6, 6: 5, 15: 16, 16: 15}
_MOST_PENDING = 1_000
_FRAGMENT_GAP_S = 0.005
_KEEP_ALIVE = b"\xfe"

Answer = Callable[[Station, bytes, Sequence[Fault]], bytes]


class Listener:
    def __init__(
        self, endpoint: Endpoint, framing: Framing, tls: ssl.SSLContext | None, answer: Answer
    ) -> None:
        self.endpoint, self.framing, self.answer = endpoint, framing, answer
        # By unit id.
        self.stations: dict[int, Station] = {}
        # The stations for which this is the main address, not the backup.
        self.primaries: set[Station] = set()
        self.connections: set[Connection] = set()
        self.random = Random(0)
        self._tls = tls
        self._server: asyncio.Server | None = None

    def reaches(self, station: Station) -> bool:
        return not (
            station.plays("down") or (station in self.primaries and station.plays("primary-down"))
        )

    async def open(self) -> None:
        """Port 0 takes a free port, and keeps it when it is opened again."""
        if self._server is None:
            self._server = await asyncio.get_running_loop().create_server(
                lambda: Connection(self), *self.endpoint, ssl=self._tls
            )
            self.endpoint = self.endpoint._replace(port=self._server.sockets[0].getsockname()[1])

    def close(self) -> None:
        if self._server:
            self._server.close()
            self._server = None
        for connection in list(self.connections):
            connection.abort()

    def admits_another(self) -> bool:
        exclusive = any(station.plays("one-connection") for station in self.stations.values())
        return self._server is not None and not (exclusive and self.connections)


class Connection(asyncio.Protocol):
    def __init__(self, listener: Listener) -> None:
        self.mute = False
        self._listener = listener
        self._framer: FramerBase = _FRAMERS[listener.framing]
        self._loop = asyncio.get_running_loop()
        self._opened_at = self._heard_at = self._loop.time()
        self._buffer = b""
        # Replies leave in order, as from a real device, so a late reply delays those after it.
        self._pending: deque[tuple[float, bytes]] = deque()
        self._timer: asyncio.TimerHandle | None = None
        self._keep_alive_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if self._listener.admits_another():
            self._listener.connections.add(self)
            self.keep_alive()
        else:
            self.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self.mute = True
        self._listener.connections.discard(self)
        for timer in filter(None, (self._timer, self._keep_alive_timer)):
            timer.cancel()

    def keep_alive(self, *, is_due: bool = False) -> None:
        """Send the keep-alive byte for as long as a station behind this port plays that fault."""
        if self._keep_alive_timer:
            self._keep_alive_timer.cancel()
        stations = self._listener.stations.values()
        periods = [
            f.value for station in stations for f in station.faults if f.name == "keep-alive"
        ]
        if periods and not self.mute:
            self._keep_alive_timer = self._loop.call_later(
                min(periods), lambda: self.keep_alive(is_due=True)
            )
            if is_due:
                self._send(_KEEP_ALIVE)

    def abort(self) -> None:
        self.connection_lost(None)
        self._transport.abort()

    def pause_writing(self) -> None:
        self._transport.pause_reading()

    def resume_writing(self) -> None:
        self._transport.resume_reading()

    def data_received(self, data: bytes) -> None:
        self._buffer = b"" if self.mute else self._buffer + data
        while self._buffer and not self.mute:
            # Give the framer one frame's worth, since the RTU framer searches all that it gets.
            window = self._buffer[: self._framer.MAX_SIZE]
            used, number, transaction, pdu = self._framer.decode(window)
            if not used:
                if len(window) == self._framer.MAX_SIZE:
                    self.abort()
                return
            if pdu and self._listener.framing is Framing.RTU and window[0] == number:
                used = len(pdu) + 3  # The framer would also drop the next frame's first bytes.
            self._buffer = self._buffer[used:]
            if pdu:
                self._serve(number, transaction, pdu)

    def _serve(self, number: int, transaction: int, pdu: bytes) -> None:
        station = self._listener.stations.get(number)
        if station is None:
            if self._listener.framing is Framing.TCP:
                self._send(self._framer.encode(refusal(pdu, NO_SUCH_UNIT), number, transaction))
            return
        due = _due(station, pdu[0])
        faults = {fault.name: fault.value for fault in due}
        if "echo" in faults:
            self._send(self._framer.encode(pdu, number, transaction))
        if not self._hears(station, faults):
            return
        if "disconnect" in faults:
            self.abort()
            return
        frame = self._frame(self._listener.answer(station, pdu, due), number, transaction, faults)
        if "fragments" in faults:
            for index, piece in enumerate((frame[:1], frame[1:-2], frame[-2:])):
                self._send(piece, faults.get("late", 0) + index * _FRAGMENT_GAP_S)
        else:
            self._send(frame, faults.get("late", 0))

    def _hears(self, station: Station, faults: dict[str, float]) -> bool:
        now = self._loop.time()
        idle_s, self._heard_at = now - self._heard_at, now
        rested_s, station.asked_at = now - station.asked_at, now
        if not faults:
            return True
        self.mute = idle_s > faults.get("idle-drop", idle_s)
        return (
            not (self.mute or "mute" in faults)
            and self._listener.reaches(station)
            and now - self._opened_at >= faults.get("connect-pause", 0)
            and rested_s >= faults.get("request-pause", 0)
        )

    def _frame(self, pdu: bytes, unit: int, transaction: int, faults: dict[str, int]) -> bytes:
        if "wrong-function" in faults:
            pdu = bytes([pdu[0] & 0x80 | _NEIGHBOURS.get(pdu[0] & 0x7F, 3)]) + pdu[1:]
        if "wrong-unit" in faults:
            unit = unit % 255 + 1
        if "wrong-transaction" in faults:
            given = faults["wrong-transaction"]
            transaction = (transaction + 1) & 0xFFFF if given is None else given
        if "swapped-transaction" in faults:
            transaction = int.from_bytes(transaction.to_bytes(2), "little")
        if "short-write-reply" in faults:
            pdu = pdu[:3]
        frame = self._framer.encode(pdu, unit, transaction)
        if "fixed-length" in faults:
            frame = frame[:4] + b"\0\6" + frame[6:]
        if "leading-zero" in faults:
            frame = b"\0" + frame
        if "cut-write-reply" in faults:
            frame = frame[:-2]
        if "bad-crc" in faults:
            frame = frame[:-3] + bytes([frame[-3] ^ 0x40]) + frame[-2:]
        if "garbage" in faults:
            frame = self._listener.random.randbytes(len(frame))
        if "noise" in faults:
            frame = self._listener.random.randbytes(3) + frame
        if "cut-short" in faults:
            frame = frame[: len(frame) // 2]
        return frame * 2 if "duplicate" in faults else frame

    def _send(self, data: bytes, delay_s: float = 0.0) -> None:
        if not (delay_s or self._pending):
            self._transport.write(data)
        elif len(self._pending) == _MOST_PENDING:
            self.abort()
        else:
            self._pending.append((self._loop.time() + delay_s, data))
            self._timer = self._timer or self._loop.call_at(self._pending[0][0], self._send_next)

    def _send_next(self) -> None:
        _, data = self._pending.popleft()
        if not self.mute:
            self._transport.write(data)
        due = self._pending[0][0] if self._pending else None
        self._timer = None if due is None else self._loop.call_at(due, self._send_next)


def _due(station: Station, function: int) -> list[Fault]:
    """The faults that this request meets. `every` counts only the requests that one acts on."""
    spared = Target.WRITES if function in READS else Target.READS
    due = []
    for fault in station.faults:
        if fault.target is not spared:
            station.faults[fault] += 1
            if station.faults[fault] % fault.every == 0:
                due.append(fault)
    return due
