"""Trends, from the audit log's views."""

from collections import deque
from collections.abc import Mapping
from operator import itemgetter

from gateway.audit.history import History
from gateway.audit.queries import query
from gateway.clock import now_ms
from gateway.web import schemas

LONGEST_MINUTES = 60
_LIMITS = ("time_ms", "validity", "net_mw", "hsl", "lsl", "hasl", "lasl", "hdl", "ldl")
_SUMMARY = ("time_ms", "validity", "mw")
# An hour of one-second scans.
_MAX_ROWS = 3_600
_BREAKS = ("stop", "gap", "demoted")


def trend_of(
    history: History, view: str, equal: Mapping[str, str], minutes: float
) -> schemas.Trend:
    """The last so many minutes of the view's rows that have these values."""
    db, columns = history.db, _LIMITS if view == "limits" else _SUMMARY
    to_ms = now_ms() + 1  # After the clock is set back, the log has rows from the future.
    from_ms = to_ms - round(minutes * 60_000)
    found = query(db, view, from_ms, to_ms, equal)
    pick = itemgetter(*map(found.columns.index, columns))
    rows = deque((list(pick(row)) for row in found.rows), maxlen=_MAX_ROWS)
    events = (query(db, "events", from_ms, to_ms, {"kind": kind}) for kind in _BREAKS)
    breaks = sorted(row[e.columns.index("time_ms")] for e in events for row in e.rows)
    if len(rows) == _MAX_ROWS:
        from_ms = rows[0][0]
    return {"from_ms": from_ms, "columns": list(columns), "rows": list(rows), "breaks": breaks}
