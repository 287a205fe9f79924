"""Reading one device: its planned reads, and the smaller ones that stand in for a refused one."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from gateway.clock import Instant, monotonic
from gateway.modbus.channel import Channel
from gateway.modbus.connection import ModbusHealth
from gateway.modbus.faults import DeviceError, FramingError, NoAnswerError, RefusedError
from gateway.modbus.planner import Content, Read

REJOIN_S = 60.0
# After this many refusals in a row, a span is asked for only once in that many scans.
_REFUSALS_TO_SLOW = 5


class Reply(NamedTuple):
    """What became of one planned read, span by span."""

    read: Read
    at: Instant
    contents: tuple[Content, ...]


class _Poll:
    """A read as it is made: whole, or in halves that may have halves of their own."""

    __slots__ = ("due", "halves", "read", "refusal", "refusals", "rejoin_at")

    def __init__(self, read: Read) -> None:
        self.read = read
        self.halves: list[_Poll] = list(map(_Poll, read.halves())) if read.is_apart else []
        self.due, self.rejoin_at = 0.0, inf if read.is_apart else 0.0
        self.refusal: RefusedError | None = None
        self.refusals = 0


class Reader:
    def __init__(self, channel: Channel, health: ModbusHealth, reads: Sequence[Read]) -> None:
        self._channel, self._health = channel, health
        self._polls = [_Poll(read) for read in reads]
        # In the scan under way: the fault that ends it, and the last fault of any kind.
        self._silence: DeviceError | None = None
        self._fault: DeviceError | None = None
        self._answered = self._mended = False
        self._at: Instant | None = None

    async def scan(self, slack_s: float = 0.0) -> tuple[list[Reply], DeviceError | None]:
        """The reads that are due within `slack_s`, and the fault if the device gave nothing."""
        self._silence = self._fault = None
        self._answered = False
        replies = []
        now = monotonic()
        # A device that is down is asked for its slow points too: they may be all that it has.
        due = [p for p in self._polls if p.due <= now + slack_s or self._health.up is False]
        for poll in due:
            was_silent, self._at, self._mended = self._silence, None, False
            contents = await self._read(poll)
            replies.append(Reply(poll.read, self._at or Instant.now(), contents))
            if self._mended and not poll.read.is_apart:
                poll.rejoin_at = 0.0
            if poll.read.scan_s:
                poll.due = 0.0 if str in map(type, contents) else now + poll.read.scan_s
            if self._silence is not was_silent:
                # Make this request last from now on, in case it is what silences the device.
                self._polls.remove(poll)
                self._polls.append(poll)
        return replies, None if self._answered else self._fault

    async def _read(self, poll: _Poll) -> tuple[Content, ...]:
        read = poll.read
        if self._silence:  # A silent device may cost its neighbours one timeout in each scan.
            return (str(self._silence),) * len(read.spans)
        if poll.refusals >= _REFUSALS_TO_SLOW and poll.refusals % _REFUSALS_TO_SLOW:
            poll.refusals += 1
            self._fault = self._fault or poll.refusal
            return (str(poll.refusal),)
        if not poll.halves or monotonic() >= poll.rejoin_at:
            try:
                registers = await self._channel.ask(self._health, read.request)
            except DeviceError as error:
                if not self._calls_for_halves(poll, error):
                    return (str(error),) * len(read.spans)
            else:
                self._at = self._at or self._channel.asked_at
                self._answered = True
                if poll.refusals or poll.halves:
                    poll.refusals, poll.halves, self._mended = 0, [], True
                return read.unpack(registers)
        return read.joined([content for half in poll.halves for content in await self._read(half)])

    def _calls_for_halves(self, poll: _Poll, error: DeviceError) -> bool:
        self._fault = error
        # Each broken frame costs a socket, so one in a scan is enough of a device that is down.
        is_hopeless = isinstance(error, FramingError) and self._health.up is False
        if isinstance(error, NoAnswerError) or is_hopeless:
            self._silence = error
        elif isinstance(error, RefusedError):
            if error.may_be_one_register and (halves := poll.read.halves()):
                poll.halves = poll.halves or list(map(_Poll, halves))
                poll.rejoin_at = monotonic() + REJOIN_S
                return True
            if error.may_be_one_register:
                poll.refusal, poll.refusals = error, poll.refusals + 1
        return False
