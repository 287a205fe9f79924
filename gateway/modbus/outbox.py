"""Writing to one device: the newest values only, in a safe order, each with an outcome."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from enum import IntEnum

from gateway.modbus import requests
from gateway.modbus.channel import Channel, Health
from gateway.modbus.faults import (
    BadReplyError,
    DeviceError,
    NoAnswerError,
    NoConnectionError,
    RefusedError,
)
from gateway.modbus.planner import extended
from gateway.modbus.requests import Span
from gateway.points.outcome import Outcome


class Rank(IntEnum):
    """The order of writes, so that flags and heartbeat never vouch for a value not yet there."""

    WARNING = 0
    VALUE = 1
    RETRY = 2
    ASSURANCE = 3
    HEARTBEAT = 4


class Write(ABC):
    __slots__ = ("alone", "rank", "registers", "source", "span")

    source: object
    span: Span
    registers: bytes
    rank: Rank
    # Kept out of its neighbours' requests, because the device has refused it before.
    alone: bool

    @abstractmethod
    def settle(self, outcome: str) -> None:
        """Called once, unless the gateway stops while the write is on the wire."""


class Outbox:
    def __init__(self, channel: Channel, health: Health) -> None:
        self._channel, self._health = channel, health
        self.waiting: dict[object, Sequence[Write]] = {}
        self._sending: list[Write] = []

    def post(self, source: object, writes: Sequence[Write]) -> None:
        """These take the place of whatever from the same source still waits.

        A round that has begun goes on, unless these take back its quality. Otherwise a device
        that is slower than its values change would never get the last of them.
        """
        overtaken = list(self.waiting.pop(source, ()))
        if self._sending and any(write.rank is Rank.WARNING for write in writes):
            sending, self._sending = self._sending, []
            for write in sending:
                is_void = write.source is source or write.rank is Rank.HEARTBEAT
                (overtaken if is_void else self._sending).append(write)
        for write in overtaken:
            write.settle(Outcome.UNSENT)
        if writes:
            self.waiting[source] = writes

    def abandon(self, outcome: Outcome = Outcome.UNSENT) -> None:
        self._gather()
        while self._sending:
            self._sending.pop().settle(outcome)

    async def send(self, is_current: Callable[[], bool]) -> NoAnswerError | None:
        """Send what waits, while it is current. Gives the fault if the device fell silent."""
        self._gather()
        failed: set[object] = set()
        while self._sending:
            if not is_current():
                self.abandon()
                break
            span, batch = self._next_batch(failed)
            if not batch:
                continue
            try:
                outcome = await self._deliver(span, b"".join([w.registers for w in batch]))
            except NoAnswerError as error:
                unreached = isinstance(error, NoConnectionError)
                for write in batch:
                    write.settle(Outcome.NO_CONNECTION if unreached else Outcome.UNCONFIRMED)
                self.abandon(Outcome.NO_CONNECTION if unreached else Outcome.UNSENT)
                return error
            for write in batch:
                write.settle(outcome)
            if outcome is not Outcome.OK:
                failed.update(write.source for write in batch)
        return None

    def _gather(self) -> None:
        """Last first, since the list is emptied from its end."""
        self._sending += [write for writes in self.waiting.values() for write in writes]
        self._sending.sort(key=lambda write: (write.rank, write.span), reverse=True)
        self.waiting = {}

    def _next_batch(self, failed: set[object]) -> tuple[Span, list[Write]]:
        """The next write, with those that can share its request."""
        first = self._sending.pop()
        span, batch = first.span, [first]
        if failed and _vouches_for(first, failed):
            first.settle(Outcome.UNSENT)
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


def _vouches_for(write: Write, failed: set[object]) -> bool:
    return write.rank is Rank.HEARTBEAT or (write.rank is Rank.ASSURANCE and write.source in failed)
