"""One history from one log, or from both of a pair's: which term speaks for which time."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypeVar

from gateway.audit.database import DAMAGE, raise_if_interrupted
from gateway.audit.history import History, open_history
from gateway.audit.queries import spelled
from gateway.audit.terms import Term, node_of, terms_of
from gateway.errors import InputError, bad_input
from gateway.files.telemetry import TelemetryRow
from gateway.progress import Progress, share
from gateway.times import NEVER, iso

_Answer = TypeVar("_Answer")
# A term's number is believed unless the clocks contradict it by more than this.
_SKEW_MS = 60_000


class Seam(NamedTuple):
    """A `gap` or an `overlap` between two terms."""

    kind: str
    from_ms: int
    to_ms: int
    before: Term
    after: Term

    def __str__(self) -> str:
        when = f"{(self.to_ms - self.from_ms) / 1000:.3f} s from {iso(self.from_ms)}"
        return f"{self.kind} of {when}, between {self.before}, and {self.after}"


class Timeline:
    def __init__(self, logs: list[History]) -> None:
        self.logs = logs
        self.is_paired = any(map(node_of, logs))

    @cached_property
    def terms(self) -> list[Term]:
        """In order. The log of a gateway that was never one of a pair is a single term."""
        if not self.is_paired:
            (log,) = self.logs
            first, last = log.step_after(log.shown_from - 1), log.last_step()
            return [Term(log, None, None, first.time_ms, last.time_ms)] if first and last else []
        one, other = deque(terms_of(self.logs[0])), deque[Term]()
        for log in self.logs[1:]:
            other.extend(terms_of(log))
        merged = []
        while one and other:
            merged.append((one if _comes_first(one[0], other[0]) else other).popleft())
        return [*merged, *one, *other]

    def last_term(self) -> Term:
        if self.terms:
            return self.terms[-1]
        if self.is_paired and not self.logs[1:]:
            cause = "has no records, since its node has only stood by: add the other log"
            raise bad_input(f"{cause} with --with", self.logs[0].path)
        raise bad_input("has no records", self.logs[0].path)

    def terms_at(self, time_ms: int | None) -> list[Term]:
        """Those that were recording at a time, or else the one that had recorded last."""
        last = self.last_term()
        if time_ms is None or len(self.terms) == 1:
            return [last]
        known = [
            (term, term.history.step_at(min(time_ms, term.last_ms)))
            for term in self.terms
            if term.first_ms <= time_ms
        ]
        recording = [
            term
            for term, step in known
            if step
            and time_ms <= term.last_ms
            and term.history.passes_through(time_ms, term.history.quiet_ms(step))
        ]
        latest = sorted(known, key=lambda pair: pair[1].time_ms if pair[1] else 0)
        return recording or [latest[-1][0] if latest else self.terms[0]]

    def seams(self, from_ms: int | None = None, to_ms: int | None = None) -> Iterator[Seam]:
        """Those that touch a range. Every change of term has one, however short."""
        furthest: Term | None = None
        for term in self.terms:
            if furthest:
                if term.first_ms >= furthest.last_ms:
                    seam = Seam("gap", furthest.last_ms, term.first_ms, furthest, term)
                else:
                    until_ms = min(furthest.last_ms, term.last_ms)
                    seam = Seam("overlap", term.first_ms, until_ms, furthest, term)
                if (from_ms or 0) <= seam.to_ms and seam.from_ms < (to_ms or NEVER):
                    yield seam
            if furthest is None or term.last_ms >= furthest.last_ms:
                furthest = term

    def gaps(self) -> Iterator[Seam]:
        return (seam for seam in self.seams() if seam.kind == "gap")

    def stretches(
        self, from_ms: int | None, to_ms: int | None
    ) -> list[tuple[History, int | None, int | None]]:
        """A range cut up among the terms, in time order. An overlap goes to the later term."""
        if not self.is_paired:
            return [(self.logs[0], from_ms, to_ms)]
        pieces: list[tuple[int, int, Term]] = []
        for term in self.terms:
            start, end = term.first_ms, term.last_ms + 1
            pieces = [
                (low, high, earlier)
                for old_low, old_high, earlier in pieces
                for low, high in ((old_low, min(old_high, start)), (max(old_low, end), old_high))
                if low < high
            ] + [(start, end, term)]
        found: list[tuple[History, int | None, int | None]] = []
        pieces.sort(key=lambda piece: piece[0])
        # Each runs on to the next, so that it can show where its own record stops.
        ends = [piece[0] for piece in pieces[1:]] + [NEVER]
        for (low, _, term), end in zip(pieces, ends, strict=False):
            low, high = max(low, from_ms or 0), min(end, NEVER if to_ms is None else to_ms)
            if low < high:
                found.append((term.history, low, high))
        return found

    def samples(
        self, from_ms: int | None, to_ms: int | None, resource: str | None, progress: Progress
    ) -> Iterator[TelemetryRow]:
        """As `History.samples` gives them. Between two terms, every input is NOTVALID."""
        stretches = self.stretches(from_ms, to_ms)
        for n, (history, low, high) in enumerate(stretches):
            yield from history.samples(low, high, resource, share(progress, n, len(stretches)))

    def ask(self, question: Callable[[History], _Answer]) -> list[tuple[History, _Answer]]:
        """Each log's answer. A name that only one log knows is no mistake."""
        answers, refusals = [], []
        for log in self.logs:
            try:
                answers.append((log, question(log)))
            except InputError as refusal:
                refusals.append(refusal)
        if not answers:
            raise refusals[0]
        return answers

    def spelled(self, what: str, text: str) -> str:
        return self.ask(lambda log: spelled(log.db, what, text))[0][1]


def _comes_first(one: Term, other: Term) -> bool:
    """By number. The clocks decide where there is none, and where a new etcd has begun again."""
    if not (one.number and other.number):
        return one.first_ms <= other.first_ms
    lower, higher = sorted((one, other), key=lambda term: term.number or 0)
    return (higher if lower.first_ms > higher.last_ms + _SKEW_MS else lower) is one


def _check_pair(one: History, other: History) -> None:
    """Nodes' names prove nothing, since both may have run under their host's."""
    if not (node_of(one) or node_of(other)):
        raise bad_input(f"neither this nor {one.path} is the log of a pair's node", other.path)
    last = min(step.id if (step := log.last_step()) else 0 for log in (one, other))
    sql = "SELECT hash FROM steps WHERE id = ?"
    ours, theirs = (log.db.execute(sql, [last]).fetchone() for log in (one, other))
    if ours and ours == theirs:
        cause = f"is the same log as {one.path}, or a part of it: --with needs the other node's"
        raise bad_input(cause, other.path)


@contextmanager
def open_timeline(path: Path, other: Path | None = None) -> Iterator[Timeline]:
    if other is None:
        with open_history(path) as history:
            yield Timeline([history])
        return
    with ExitStack() as stack:
        # The first log closes first, since a query of both attaches the other to it.
        second = stack.enter_context(open_history(other))
        first = stack.enter_context(open_history(path))
        try:
            _check_pair(first, second)
            yield Timeline([first, second])
        except DAMAGE as error:
            raise_if_interrupted(error)
            cause = f"this log or {other} cannot be read, and verify will say which: {error}"
            raise bad_input(cause, path) from error
