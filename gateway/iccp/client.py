"""MMS's client on one association. It does no I/O, and is told the time.

A task is a generator that yields each request and is sent its answer, so that it reads from top to
bottom. A request that the peer declines raises RefusedError at the `yield`.
"""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from math import inf
from typing import TypeVar

from gateway.clock import Instant
from gateway.iccp import mms
from gateway.iccp.ber import Element, elements, fields, integer, only, tlv, to_int
from gateway.iccp.errors import PeerError, RefusedError
from gateway.iccp.indications import MAX_SIZE
from gateway.iccp.mms import Error, Failure, Name

_T = TypeVar("_T")
Task = Generator[bytes, bytes, _T]
MAX_NAMES = 1_000_000
# What a request, an answer or a report needs beside its variables.
_OVERHEAD = 128


class Client:
    """Runs its tasks in turn, with one request outstanding."""

    def __init__(
        self, pdu_size: int, send: Callable[[bytes], None], timeout_s: float, now: Instant
    ) -> None:
        self.pdu_size, self._send, self.timeout_s = pdu_size, send, timeout_s
        # When the peer last sent anything at all.
        self.heard = now
        self._tasks: deque[Task[None]] = deque()
        self._invoke_id, self._answer_by = 0, inf

    def start(self, task: Task[None]) -> None:
        self._tasks.append(task)

    def answer(self, tag: int, content: bytes, now: Instant) -> None:
        """Take a response, an error or a rejection."""
        invoke_id, (_, answer) = mms.to_confirmed(content)
        if invoke_id != self._invoke_id or self._answer_by == inf:
            raise PeerError(f"an answer to request {invoke_id}, which is not outstanding")
        if tag == mms.ERROR:
            kind, code = only(fields(answer)[0xA0])
            self._resume(RefusedError(mms.in_words(Error, (kind, to_int(code)))), now)
        else:
            self._resume(answer if tag == mms.RESPONSE else RefusedError("rejected"), now)

    def poll(self, now: Instant, keep_alive_s: float) -> float:
        """Send what is due, and return the time at which to be called again."""
        if now.monotonic >= self._answer_by:
            raise PeerError(f"no answer in {self.timeout_s:g} s")
        if not self._tasks and now.monotonic >= self.heard.monotonic + keep_alive_s:
            self.start(identify())
        while self._tasks and self._answer_by == inf:
            self._resume(None, now)
        return self._answer_by if self._tasks else self.heard.monotonic + keep_alive_s

    def _resume(self, answer: bytes | RefusedError | None, now: Instant) -> None:
        task, self._answer_by = self._tasks[0], inf
        try:
            if isinstance(answer, RefusedError):
                request = task.throw(answer)
            else:
                request = next(task) if answer is None else task.send(answer)
        except StopIteration:
            self._tasks.popleft()
            return
        self._invoke_id = self._invoke_id % 0x7FFF + 1
        self._answer_by = now.monotonic + self.timeout_s
        if len(pdu := mms.confirmed(mms.REQUEST, self._invoke_id, request)) > self.pdu_size:
            raise PeerError("a name too long to be asked for")
        self._send(pdu)

    def batches(self, names: Sequence[Name]) -> list[Sequence[Name]]:
        """Runs of points so short that a report of all their names and values fits one PDU."""
        sizes = (len(name.domain) + len(name.item) + 10 + MAX_SIZE for name in names)
        return list(mms.split(names, sizes, self.pdu_size - _OVERHEAD))


def identify() -> Task[None]:
    # Even a refusal shows that the peer is there.
    with suppress(RefusedError):
        yield tlv(mms.IDENTIFY)


def read(names: Sequence[Name], data_set: Name | None = None) -> Task[list[Element]]:
    """Read by name, or through a data set that has these members."""
    what = mms.data_set(data_set) if data_set else mms.variables(names)
    results = elements(fields((yield tlv(mms.READ, tlv(0xA1, what))))[0xA1])
    if len(results) != len(names):
        raise PeerError(f"{len(results)} results for a read of {len(names)} variables")
    return results


def write(name: Name, data: bytes) -> Task[None]:
    tag, code = only((yield tlv(mms.WRITE, mms.variables([name]), tlv(0xA0, data))))
    if tag == mms.FAILURE:
        raise RefusedError(mms.in_words(Failure, to_int(code)))


def define(data_set: Name, members: Sequence[Name]) -> Task[None]:
    yield tlv(mms.DEFINE, data_set.encode(), mms.variables(members))


def delete(data_set: Name) -> Task[None]:
    with suppress(RefusedError):
        yield tlv(mms.DELETE, integer(0x80, 0), tlv(0xA1, data_set.encode()))


def describe(name: Name) -> Task[bytes]:
    return fields((yield tlv(mms.TYPE, tlv(0xA0, name.encode()))))[0xA2]


def variables_in(domain: str) -> Task[list[Name]]:
    scope = tlv(0xA1, mms.text(0x81, domain) if domain else tlv(0x80))
    names: dict[Name, None] = {}
    after = b""
    while len(names) < MAX_NAMES:
        given = fields(
            (yield tlv(mms.NAMES, tlv(0xA0, integer(0x80, mms.VARIABLES)), scope, after))
        )
        page, known = elements(given[0xA0]), len(names)
        names.update((Name(domain, mms.to_text(item)), None) for _, item in page)
        if len(names) == known or not any(given.get(0x81, b"\xff")):
            break
        after = tlv(0x82, page[-1][1])
    return list(names)
