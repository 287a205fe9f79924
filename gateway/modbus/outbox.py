"""Writing to one device: the newest values only, in a safe order, each with an outcome.

Flags and the heartbeat vouch for values. At the last moment before such a write leaves, the device
must be known to hold those values: confirmed, and with no sign of a restart since.
"""

import asyncio
from collections.abc import Callable, Sequence
from operator import attrgetter

from gateway.modbus import requests
from gateway.modbus.address import Span
from gateway.modbus.channel import BUSY_PAUSE_S, Channel
from gateway.modbus.commands import Block, Command
from gateway.modbus.connection import ModbusHealth
from gateway.modbus.faults import (
    BadReplyError,
    DeviceError,
    FramingError,
    NoAnswerError,
    NoConnectionError,
    RefusedError,
    WithheldError,
)
from gateway.modbus.heartbeat import HeartbeatCheck
from gateway.modbus.planner import extended
from gateway.modbus.setpoints import OutputRegisters, Rank
from gateway.points.outcome import NEVER_LEFT, Outcome

_ORDER = attrgetter("rank", "span")
# Looking a member up in its enum is slow, in Python 3.11, for what is done with every write.
_VALUE, _OK, _UNSENT = Rank.VALUE, Outcome.OK, Outcome.UNSENT


class Outbox:
    # It hears each command's outcome, unless the gateway stops while that is on the wire.
    settle: Callable[[Command, str], None]
    gate_is_open: Callable[[], bool]

    def __init__(self, channel: Channel, health: ModbusHealth) -> None:
        self._channel, self._health = channel, health
        # The device's writer sets these two: all that it writes, and the check of its heartbeat.
        self.parts: Sequence[OutputRegisters] = ()
        self.heartbeat: HeartbeatCheck | None = None
        # Hears of an exponent that was not as scanned, and how. The writer sets it, if it has any.
        self.exponent_lost: Callable[[Span, str], None] | None = None
        self.waiting: dict[Block, list[Command]] = {}
        # The round under way: the commands yet to go, last first, and those in the present request.
        self._sending: list[Command] = []
        self._batch: list[Command] = []
        self._confirmed: list[OutputRegisters] = []
        self._lapses, self._lapsed_last_round = 0, False
        # Set when values may have been lost, for the writer to send them again.
        self.may_be_blank = False

    def post(self, block: Block, commands: Sequence[Command]) -> None:
        """These commands replace those of the same block that still wait.

        A round that has begun goes on, unless they worsen its flags. Otherwise a device that is
        slower than its values change would never get the last of them.
        """
        overtaken = self.waiting.pop(block, [])
        if self._sending and any(command.rank is Rank.WORSE_FLAGS for command in commands):
            sending, self._sending = self._sending, []
            for command in sending:
                is_void = command.block is block or command.rank is Rank.HEARTBEAT
                (overtaken if is_void else self._sending).append(command)
        for command in overtaken:
            self.settle(command, Outcome.UNSENT)
        for command in commands:
            if command.registers:
                self.waiting.setdefault(block, []).append(command)
            else:
                self.settle(command, Outcome.DOES_NOT_FIT)

    def abandon(self, outcome: Outcome = Outcome.UNSENT) -> None:
        self._gather()
        while self._sending:
            self.settle(self._sending.pop(), outcome)

    def notice_lapses(self) -> None:
        """After any sign of a restart, the device is no longer taken to hold anything.

        Some devices close the socket, or are busy, in every round, and would never get their
        flags. So if the last round had such a sign too, trust what this round has confirmed.
        """
        if (lapses := self._channel.lapses(self._health.device.unit)) != self._lapses:
            self._lapses = lapses
            self._doubt(but=self._confirmed if self._lapsed_last_round else ())

    async def send(self) -> DeviceError | None:
        """Send one round: all that waits. Gives the fault if that ended the round."""
        self._gather()
        self.notice_lapses()
        lapses = self._lapses
        try:
            while self._sending:
                span = self._next_batch()
                outcome = await self._deliver(span)
                if outcome is _UNSENT and self._batch[0].rank is Rank.WORSE_FLAGS:
                    self._put_off()
                else:
                    self._finish(outcome)
        except DeviceError as error:
            unreached = isinstance(error, NoConnectionError)
            lost = Outcome.BAD_ECHO if isinstance(error, BadReplyError) else Outcome.UNCONFIRMED
            for command in self._batch:
                command.cause = str(error)
            self._finish(Outcome.NO_CONNECTION if unreached else lost)
            self.abandon(Outcome.NO_CONNECTION if unreached else Outcome.UNSENT)
            return error
        finally:
            self._confirmed, self._lapsed_last_round = [], self._lapses != lapses
        return None

    def _gather(self) -> None:
        for commands in self.waiting.values():
            self._sending += commands
        self._sending.sort(key=_ORDER, reverse=True)
        self.waiting = {}

    def _next_batch(self) -> Span:
        """Take the next command, with those that can share its request."""
        first = self._sending.pop()
        span, self._batch = first.span, [first]
        while self._sending and not first.alone:
            following = self._sending[-1]
            longer = extended(span, following.span, self._health.device)
            if not longer or following.alone or following.rank is not first.rank:
                break
            if not (first.may_vouch() and following.may_vouch()):
                break
            span = longer
            self._batch.append(self._sending.pop())
        return span

    def _put_off(self) -> None:
        """Even SUSPECT flags vouch for a value. On a blank device they must wait for theirs."""
        for command in self._batch:
            command.rank = Rank.BETTER_FLAGS
        self._sending += self._batch
        self._sending.sort(key=_ORDER, reverse=True)

    def _may_send(self) -> bool:
        self.notice_lapses()
        if not self.gate_is_open():
            return False
        return self._batch[0].rank is _VALUE or all(map(Command.may_vouch, self._batch))

    def _finish(self, outcome: str) -> None:
        self.notice_lapses()
        ok, has_left = outcome is _OK, outcome not in NEVER_LEFT
        for command in self._batch:
            if has_left:
                for part in command.parts:
                    part.is_held = ok
                if ok:
                    self._confirmed += command.parts
                if self.heartbeat and command.parts[0] is self.heartbeat.setpoint:
                    size = 2 * command.parts[0].span.length
                    self.heartbeat.sent(command.registers[:size], ok)
            self.settle(command, outcome)

    def _doubt(self, but: Sequence[OutputRegisters]) -> None:
        self.may_be_blank = True
        for part in set(self.parts).difference(but):
            part.is_held = False

    async def _deliver(self, span: Span) -> str:
        """The batch's outcome. Raises DeviceError if the rest of the round cannot follow."""
        device, first, heartbeat = self._health.device, self._batch[0], self.heartbeat
        # The channel asks `_may_send` too. Asking here spares a connection or a read in vain.
        is_plain = first.rank is _VALUE and not self.exponent_lost
        if not (is_plain or self._may_send()) or (heartbeat and first in heartbeat.void):
            return Outcome.UNSENT
        is_checked = heartbeat and heartbeat.is_due and first.parts[0] is heartbeat.setpoint
        if heartbeat and is_checked and not await self._check(heartbeat, first):
            return Outcome.UNSENT
        if self.exponent_lost and not await self._exponents_stand(self.exponent_lost, 1):
            return Outcome.UNSENT
        registers = b"".join([command.registers for command in self._batch])
        writes = requests.writes(span, registers, device.write_function)
        asked, lapses, is_accepted = self._health.requests, None, False
        try:
            for request in writes:
                try:
                    await self._channel.ask(self._health, request, self._may_send)
                except RefusedError as error:
                    if not error.is_accepted:
                        return Outcome.refused(error.code)
                    is_accepted = True
                # After a restart in mid-write, the device would hold only the later registers.
                if lapses not in (None, self._lapses) and not self._lapsed_last_round:
                    return Outcome.UNCONFIRMED
                lapses = self._lapses
        except WithheldError:
            return Outcome.UNSENT if self._health.requests == asked else Outcome.UNCONFIRMED
        except NoConnectionError as error:
            raise error if self._health.requests == asked else NoAnswerError(str(error)) from None
        except BadReplyError as error:
            if isinstance(error, FramingError):
                raise
            return Outcome.BAD_ECHO
        # Read the exponent twice, to catch one that changes with every request.
        if self.exponent_lost and not await self._exponents_stand(self.exponent_lost, 2):
            return Outcome.UNCONFIRMED
        if device.read_back or is_accepted:
            return await self._read_back(span, registers, is_accepted)
        return _OK

    async def _exponents_stand(self, lost: Callable[[Span, str], None], reads: int) -> bool:
        """Ask before and after a write: under another exponent its registers are a wrong value."""
        used = {(s.exponent_at, content) for c in self._batch for s, content in c.exponents}
        for span, content in list(used) * reads:
            try:
                if await self._channel.ask(self._health, requests.read(span)) == content:
                    continue
                lost(span, "it has changed since the scan")
            except RefusedError as error:
                lost(span, str(error))
            except NoConnectionError as error:
                raise NoAnswerError(str(error)) from None  # The write may have left.
            return False
        return True

    async def _read_back(self, span: Span, registers: bytes, is_accepted: bool) -> str:
        """A device that answers "accepted" is still working on the write, and gets a moment."""
        for tries_left in range(self._health.device.busy_retries * is_accepted, -1, -1):
            try:
                if await self._channel.ask(self._health, requests.read(span)) == registers:
                    return Outcome.OK
            except NoAnswerError as error:  # Even with no connection now, the write has left.
                raise NoAnswerError(str(error)) from None
            except DeviceError:
                return Outcome.ACCEPTED if is_accepted else Outcome.UNCONFIRMED
            await asyncio.sleep(BUSY_PAUSE_S if tries_left else 0)
        return Outcome.ACCEPTED if is_accepted else Outcome.NOT_APPLIED

    async def _check(self, heartbeat: HeartbeatCheck, beat: Command) -> bool:
        """Whether the beat may go."""
        heartbeat.is_due = False
        try:
            held = await self._channel.ask(self._health, requests.read(heartbeat.setpoint.span))
        except DeviceError:
            return heartbeat.allows_unread_beat()
        is_foreign = heartbeat.is_foreign(held)
        is_allowed = heartbeat.allows_beat(held, beat.values[0])
        if is_foreign:
            self._doubt(but=self._confirmed if is_allowed else ())
        return is_allowed
