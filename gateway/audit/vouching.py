"""Checking a log against the heads that the other node's log has kept of it."""

from collections.abc import Iterator
from typing import NamedTuple

from gateway.audit.chain import StepKind
from gateway.audit.history import History
from gateway.audit.terms import citations
from gateway.times import iso
from gateway.words import counted


class Vouching(NamedTuple):
    # One of broken, vouched and not_checked.
    result: str
    time_ms: int | None
    detail: str


def vouch(log: History, witness: History) -> Iterator[Vouching]:
    """Both chains must have been verified, since this trusts the hashes that they store."""
    first = log.step_after(log.shown_from - 1)
    older, latest = 0, None
    for cited_ms, head in citations(witness):
        sql = "SELECT hash FROM steps WHERE id = ?"
        (stored,) = log.db.execute(sql, [head.step]).fetchone() or (None,)
        if head.step < log.shown_from:
            older += 1
        elif stored == head.hash:
            latest = max(latest or 0, head.step)
        elif first and first.time_ms > cited_ms:
            older += 1  # The node has begun a new log since.
        else:
            what = (
                "was rewritten, or is another node's"
                if stored
                else "was cut short, or this is an older copy"
            )
            cause = f"{witness.path} kept the head of step {head.step} at this time"
            yield Vouching("broken", cited_ms, f"{cause}, and it is not here: the chain {what}")
    if older:
        detail = f"{counted(older, 'head')} in {witness.path}, from before this log begins"
        yield Vouching("not_checked", None, detail)
    if latest and (step := log.step_before(latest + 1)):
        yield _up_to(log, latest, step.time_ms, witness)
    else:
        yield Vouching("not_checked", None, f"no head in {witness.path} vouches for it")


def _up_to(log: History, step: int, until_ms: int, witness: History) -> Vouching:
    sql = "SELECT id, time_ms FROM steps WHERE id > ? AND +time_ms < ? AND kind != ? LIMIT 1"
    if backdated := log.db.execute(sql, [step, until_ms, StepKind.NOTE]).fetchone():
        cause = (
            f"step {backdated[0]} follows the head that {witness.path} kept, but is dated before"
            " it: the clock was set back, or the past was added to"
        )
        return Vouching("broken", backdated[1], cause)
    return Vouching("vouched", until_ms, f"{witness.path} vouches for it up to {iso(until_ms)}")
