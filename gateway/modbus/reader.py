"""Reading one device: its planned reads, and the smaller ones that stand in for a refused one."""

from typing import NamedTuple

from gateway.clock import Instant, monotonic
from gateway.modbus.channel import Channel, Health
from gateway.modbus.faults import BadReplyError, DeviceError, NoAnswerError, RefusedError
from gateway.modbus.planner import Read

REJOIN_S = 60.0
# A cell that has been refused this many times running is asked for only at every such scan.
_PATIENCE = 5

# A cell's registers, or why the device did not give them.
Content = bytes | str


class Reading(NamedTuple):
    read: Read
    at: Instant
    cells: tuple[Content, ...]


class _Piece:
    """A read as it is made: whole, or in halves that may have halves of their own."""

    __slots__ = ("due", "halves", "read", "refusal", "refusals", "rejoin_at")

    def __init__(self, read: Read) -> None:
        self.read = read
        self.halves: list[_Piece] = []
        self.due = self.rejoin_at = 0.0
        self.refusal, self.refusals = "", 0


class Reader:
    def __init__(self, channel: Channel, health: Health, reads: list[Read]) -> None:
        self._channel, self._health = channel, health
        self._pieces = [_Piece(read) for read in reads]
        self._silence: NoAnswerError | None = None
        self._garbled: BadReplyError | None = None
        self._answered = self._mended = False
        self._at: Instant | None = None

    async def scan(self, slack_s: float = 0.0) -> tuple[list[Reading], DeviceError | None]:
        """The reads that are due within `slack_s`, and the fault if none of them was answered."""
        self._silence = self._garbled = None
        self._answered = False
        readings = []
        now = monotonic()
        # A slow point is no sign of life, so a device that is down is asked for all of them.
        due = [p for p in self._pieces if p.due <= now + slack_s or self._health.up is False]
        for piece in due:
            was_silent, self._at, self._mended = self._silence, None, False
            cells = await self._read(piece)
            readings.append(Reading(piece.read, self._at or Instant.now(), cells))
            if self._mended:
                piece.rejoin_at = 0.0
            if piece.read.scan_s:
                piece.due = 0.0 if str in map(type, cells) else now + piece.read.scan_s
            if self._silence is not was_silent:
                # If it is this request that the device cannot bear, the others still get through.
                self._pieces.remove(piece)
                self._pieces.append(piece)
        return readings, None if self._answered else self._silence or self._garbled

    async def _read(self, piece: _Piece) -> tuple[Content, ...]:
        read = piece.read
        if self._silence:  # One timeout a scan is all that a device may cost its neighbours.
            return (str(self._silence),) * len(read.cells)
        if piece.refusals >= _PATIENCE and piece.refusals % _PATIENCE:
            piece.refusals += 1
            return (piece.refusal,)
        if not piece.halves or monotonic() >= piece.rejoin_at:
            try:
                registers = await self._channel.ask(self._health, read.request)
            except DeviceError as error:
                if not self._calls_for_halves(piece, error):
                    return (str(error),) * len(read.cells)
            else:
                self._at = self._at or self._channel.asked_at
                self._answered = True
                if piece.refusals or piece.halves:
                    piece.refusals, piece.halves, self._mended = 0, [], True
                return read.unpack(registers)
        first, second = piece.halves
        return await self._read(first) + await self._read(second)

    def _calls_for_halves(self, piece: _Piece, error: DeviceError) -> bool:
        if isinstance(error, NoAnswerError):
            self._silence = error
        elif isinstance(error, BadReplyError):
            self._garbled = error
        elif isinstance(error, RefusedError):
            self._answered = True
            if error.may_be_one_register and len(piece.read.cells) > 1:
                piece.halves = piece.halves or [_Piece(half) for half in piece.read.halves()]
                piece.rejoin_at = monotonic() + REJOIN_S
                return True
            if error.may_be_one_register:
                piece.refusal, piece.refusals = str(error), piece.refusals + 1
        return False
