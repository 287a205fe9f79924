"""Writing to one device: the newest values only, in a safe order, each with an outcome."""

from collections.abc import Callable, Sequence

from gateway.modbus import requests
from gateway.modbus.channel import Channel, ModbusHealth
from gateway.modbus.commands import Block, Command
from gateway.modbus.faults import (
    BadReplyError,
    DeviceError,
    NoAnswerError,
    NoConnectionError,
    RefusedError,
)
from gateway.modbus.planner import extended
from gateway.modbus.requests import Span
from gateway.modbus.setpoints import Rank
from gateway.points.outcome import Outcome


class Outbox:
    """`settle` hears each command's outcome, unless the gateway stops while it is on the wire."""

    def __init__(
        self, channel: Channel, health: ModbusHealth, settle: Callable[[Command, str], None]
    ) -> None:
        self._channel, self._health, self._settle = channel, health, settle
        self.waiting: dict[Block, list[Command]] = {}
        self._sending: list[Command] = []

    def post(self, block: Block, commands: Sequence[Command]) -> None:
        """These commands replace those of the same block that still wait.

        A round that has begun goes on, unless they worsen its flags. Otherwise a device that is
        slower than its values change would never get the last of them.
        """
        overtaken = list(self.waiting.pop(block, ()))
        if self._sending and any(command.rank is Rank.WORSE_FLAGS for command in commands):
            sending, self._sending = self._sending, []
            for command in sending:
                is_void = command.block is block or command.rank is Rank.HEARTBEAT
                (overtaken if is_void else self._sending).append(command)
        for command in overtaken:
            self._settle(command, Outcome.UNSENT)
        for command in commands:
            if command.registers:
                self.waiting.setdefault(block, []).append(command)
            else:
                self._settle(command, Outcome.DOES_NOT_FIT)

    def abandon(self, outcome: Outcome = Outcome.UNSENT) -> None:
        self._gather()
        while self._sending:
            self._settle(self._sending.pop(), outcome)

    async def send(self, may_write: Callable[[], bool]) -> NoAnswerError | None:
        """Send one round: all that waits. Gives the fault if the device fell silent."""
        self._gather()
        failed: set[Block] = set()
        while self._sending:
            if not may_write():
                self.abandon()
                break
            span, batch = self._next_batch(failed)
            if not batch:
                continue
            try:
                outcome = await self._deliver(span, b"".join([w.registers for w in batch]))
            except NoAnswerError as error:
                unreached = isinstance(error, NoConnectionError)
                for command in batch:
                    self._settle(
                        command, Outcome.NO_CONNECTION if unreached else Outcome.UNCONFIRMED
                    )
                self.abandon(Outcome.NO_CONNECTION if unreached else Outcome.UNSENT)
                return error
            for command in batch:
                self._settle(command, outcome)
            if outcome is not Outcome.OK:
                failed.update(command.block for command in batch)
        return None

    def _gather(self) -> None:
        """The list is in reverse order, since it is emptied from its end."""
        self._sending += [command for commands in self.waiting.values() for command in commands]
        self._sending.sort(key=lambda command: (command.rank, command.span), reverse=True)
        self.waiting = {}

    def _next_batch(self, failed: set[Block]) -> tuple[Span, list[Command]]:
        """The next command, with those that can share its request."""
        first = self._sending.pop()
        span, batch = first.span, [first]
        if failed and _vouches_for(first, failed):
            self._settle(first, Outcome.UNSENT)
            return span, []
        while self._sending and not first.alone:
            following = self._sending[-1]
            if following.alone or following.rank is not first.rank or failed:
                break
            if (longer := extended(span, following.span, self._health.device)) is None:
                break
            span = longer
            batch.append(self._sending.pop())
        return span, batch

    async def _deliver(self, span: Span, registers: bytes) -> str:
        channel, health = self._channel, self._health
        for index, request in enumerate(
            requests.writes(span, registers, health.device.write_function)
        ):
            try:
                await channel.ask(health, request)
            except RefusedError as error:
                return Outcome.refused(error.code)
            except BadReplyError:
                return Outcome.BAD_ECHO
            except NoConnectionError as error:
                if index:  # Part of it has gone out.
                    raise NoAnswerError(str(error)) from None
                raise
        if not health.device.read_back:
            return Outcome.OK
        try:
            held = await channel.ask(health, requests.read(span))
        except NoAnswerError as error:
            raise NoAnswerError(str(error)) from None
        except DeviceError:
            return Outcome.UNCONFIRMED
        return Outcome.OK if held == registers else Outcome.NOT_APPLIED


def _vouches_for(command: Command, failed: set[Block]) -> bool:
    return command.rank is Rank.HEARTBEAT or (
        command.rank is Rank.BETTER_FLAGS and command.block in failed
    )
