"""Trends, from the audit log's views. They are read in a thread, one at a time."""

import asyncio
import threading
from collections import deque
from collections.abc import Mapping
from operator import itemgetter
from pathlib import Path
from time import thread_time

from fastapi import HTTPException

from gateway.audit.database import reading
from gateway.audit.queries import query
from gateway.clock import now_ms
from gateway.errors import InputError
from gateway.web import schemas
from gateway.web.live import Live

LONGEST_MINUTES = 60
LIMITS = ("time_ms", "validity", "net_mw", "hsl", "lsl", "hasl", "lasl", "hdl", "ldl")
SUMMARY = ("time_ms", "validity", "mw")
# An hour of one-second scans.
_MAX_ROWS = 3_600
_BREAKS = ("stop", "gap")


async def trend_of(
    live: Live, view: str, equal: Mapping[str, str], columns: tuple[str, ...], minutes: float
) -> schemas.Trend:
    """The last so many minutes. The thread's time is charged too: it competes for a processor."""
    given_up = threading.Event()

    def read() -> tuple[schemas.Trend, float]:
        began = thread_time()
        trend = _read(live.gateway.audit.path, view, equal, columns, minutes, given_up)
        return trend, thread_time() - began

    async with live.reading_log:
        await live.pace.long_turn()
        try:
            trend, spent_s = await asyncio.to_thread(read)
        except InputError:
            raise HTTPException(503, "the audit log cannot be read") from None
        finally:
            given_up.set()
        live.pace.charge(spent_s)
        return trend


def _read(
    path: Path,
    view: str,
    equal: Mapping[str, str],
    columns: tuple[str, ...],
    minutes: float,
    given_up: threading.Event,
) -> schemas.Trend:
    to_ms = now_ms() + 1  # After the clock is set back, the log has rows from the future.
    from_ms = to_ms - round(minutes * 60_000)
    with reading(path) as db:
        db.set_progress_handler(given_up.is_set, 50_000)
        found = query(db, view, from_ms, to_ms, equal)
        pick = itemgetter(*map(found.columns.index, columns))
        rows = deque((list(pick(row)) for row in found.rows), maxlen=_MAX_ROWS)
        events = (query(db, "events", from_ms, to_ms, {"kind": kind}) for kind in _BREAKS)
        breaks = sorted(row[e.columns.index("time_ms")] for e in events for row in e.rows)
    if len(rows) == _MAX_ROWS:
        from_ms = rows[0][0]
    return {"from_ms": from_ms, "columns": list(columns), "rows": list(rows), "breaks": breaks}
