"""The rows of a pair's two logs as one table, each with its node and its term."""

import heapq
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate

from gateway.audit.chain import Row
from gateway.audit.database import attach
from gateway.audit.history import History
from gateway.audit.queries import VIEWS, Result, run_sql
from gateway.audit.shares import view_rows
from gateway.audit.terms import node_of
from gateway.audit.timeline import Timeline
from gateway.progress import Progress

_ADDED = ["node", "term"]


class _Places:
    """Where a log's rows belong among the terms, by their times."""

    def __init__(self, timeline: Timeline, log: History) -> None:
        self._log = log
        self._own = [(n, t) for n, t in enumerate(timeline.terms) if t.history.db is log.db]
        self._starts = list(accumulate((term.first_ms for term in timeline.terms), max))
        # Rows come in runs of one time.
        self._last: tuple[int, tuple[int, str | None, int | None]] | None = None

    def of(self, time_ms: int) -> tuple[int, str | None, int | None]:
        """A rank, the node and the term. What a standby logged ranks with the other's term."""
        if self._last is None or self._last[0] != time_ms:
            self._last = time_ms, self._find(time_ms)
        return self._last[1]

    def _find(self, time_ms: int) -> tuple[int, str | None, int | None]:
        within = [(n, t) for n, t in self._own if t.first_ms <= time_ms <= t.last_ms]
        if not within:
            return bisect_right(self._starts, time_ms) - 1, node_of(self._log, time_ms), None
        rank, term = within[-1]
        # If the clock was set back into an earlier term, the time does not tell which it was.
        return rank, term.node, term.number if len({t.number for _, t in within}) == 1 else None


def merge(timeline: Timeline, results: Iterable[tuple[History, Result]]) -> Result:
    """By term and then by time. Each result is in time order, with `time_ms` as second column."""
    results = list(results)
    if not timeline.logs[1:]:
        return results[0][1]
    # A log of format 1 lacks the last columns of some views.
    columns = max((result.columns for _, result in results), key=len)

    def ranked(log: History, rows: Iterator[Row]) -> Iterator[tuple[int, int, Row]]:
        places = _Places(timeline, log)
        for row in rows:
            rank, *whose = places.of(row[1])
            yield rank, row[1], (*row, *[None] * (len(columns) - len(row)), *whose)

    merged = heapq.merge(*(ranked(log, r.rows) for log, r in results), key=lambda row: row[:2])
    return Result([*columns, *_ADDED], (row for _, _, row in merged))


def view_of(
    timeline: Timeline,
    view: str,
    from_ms: int | None,
    to_ms: int | None,
    filters: Mapping[str, str | None],
    progress: Progress,
) -> Result:
    equal = {
        name: timeline.spelled(name, text) for name, text in filters.items() if text is not None
    }
    return merge(
        timeline, timeline.ask(lambda log: view_rows(log, view, from_ms, to_ms, equal, progress))
    )


def run_sql_on(timeline: Timeline, sql: str) -> Result:
    """With two logs, each view's name stands for the rows of both."""
    db = timeline.logs[0].db
    if timeline.logs[1:]:
        attach(db, timeline.logs[1].path, "other")
        places = [_Places(timeline, log) for log in timeline.logs]
        db.create_function("_place", 3, lambda log, time_ms, field: places[log].of(time_ms)[field])
        db.execute("PRAGMA query_only = OFF")  # Temporary views are no part of either file.
        for view in VIEWS:
            has = {
                log: [row[1] for row in db.execute(f"PRAGMA {log}.table_info({view})")]
                for log in ("main", "other")
            }
            selects = (
                f"SELECT {', '.join(c if c in own else f'NULL AS {c}' for c in columns)},"
                f" _place({n}, time_ms, 1) AS node, _place({n}, time_ms, 2) AS term"
                f" FROM {log}.{view}"
                for columns in [max(has.values(), key=len)]
                for n, (log, own) in enumerate(has.items())
            )
            db.execute(f"CREATE TEMP VIEW {view} AS {' UNION ALL '.join(selects)}")
        db.execute("PRAGMA query_only = ON")
    return run_sql(db, sql)
