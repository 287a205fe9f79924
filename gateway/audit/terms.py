"""The terms in one log: the runs of steps that its node made while it was the one to write."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from gateway.audit.appender import Head
from gateway.audit.chain import StepKind
from gateway.audit.history import History

# The term of a node that writes without the lease. etcd's revisions begin at 1.
SOLO = 0
_CITATION = re.compile(r"reached step ([0-9]{1,18}), head ([0-9a-f]{64})$")
# Each step names its checkpoint, so this hops from one to the next and reads no other steps.
_CHECKPOINTS = """
WITH RECURSIVE hops (id) AS (
    SELECT (SELECT checkpoint FROM steps ORDER BY id DESC LIMIT 1)
    UNION SELECT (SELECT checkpoint FROM steps WHERE id < hops.id ORDER BY id DESC LIMIT 1)
    FROM hops WHERE id > ?
)
SELECT id, time_ms, kind, node, term
FROM hops CROSS JOIN steps USING (id) LEFT JOIN terms ON step = id ORDER BY id
"""


class Term(NamedTuple):
    """A restart or a gap in the log ends one, even where the number stays."""

    # The log, narrowed to this term's steps.
    history: History
    # Both are None where the gateway was not one of a pair.
    node: str | None
    number: int | None
    first_ms: int
    last_ms: int

    def __str__(self) -> str:
        if self.node is None:
            return f"{self.history.path}, in no pair"
        return f"{self.node}, " + (f"in term {self.number}" if self.number else "with --solo")


def citation(node: str, step: int, head: str) -> str:
    """The end of a `promoted` event's detail: how far the other node's chain had come."""
    return f"the log of {node} had reached step {step}, head {head}"


def citations(history: History) -> Iterator[tuple[int, Head]]:
    """The heads of the other log that this one holds, each with the time of its event."""
    sql = "SELECT time_ms, detail FROM notes CROSS JOIN steps ON id = step"
    for time_ms, detail in history.db.execute(f"{sql} WHERE notes.kind = 'promoted' ORDER BY step"):
        if cited := _CITATION.search(detail):
            yield time_ms, Head(int(cited[1]), bytes.fromhex(cited[2]))


def node_of(history: History, at_ms: int | None = None) -> str | None:
    """The name that the log's node had last, or at a time. None until it was one of a pair."""
    step = None if at_ms is None else history.step_at(at_ms)
    sql = "SELECT node FROM terms WHERE step <= ? ORDER BY step DESC LIMIT 1"
    found = history.db.execute(sql, [step.id if step else history.shown_to]).fetchone()
    return found[0] if found else None


def terms_of(history: History) -> Iterator[Term]:
    """In the order in which they were made. The time that the node stood by is left out."""
    runs: list[tuple[int, str | None, int | None, list[int]]] = []
    for step, time_ms, kind, node, number in history.db.execute(_CHECKPOINTS, [history.shown_from]):
        if not runs or kind == StepKind.START or runs[-1][1:3] != (node, number):
            runs.append((step, node, number, []))
        if step >= history.shown_from:
            runs[-1][3].append(time_ms)
    ends = [run[0] - 1 for run in runs[1:]] + [history.shown_to]
    for (checkpoint, node, number, times), end in zip(runs, ends, strict=False):
        part = history.between(checkpoint, end)
        first, last = part.step_after(part.shown_from - 1), part.last_step()
        if first and last and (node is None or number is not None):
            times += [first.time_ms, last.time_ms]
            yield Term(part, node, number, min(times), max(times))
