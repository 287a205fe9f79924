"""How old a step is at least, by the time that the log shows a gateway running since.

The wall clock cannot say: a start with the clock a year ahead looks just like a year's downtime.
"""

import sqlite3

from gateway.audit.chain import StepKind
from gateway.times import NEVER

_LAST_BEFORE = (
    f"SELECT id, time_ms, checkpoint FROM steps WHERE id < ? AND kind != '{StepKind.NOTE}'"
    " ORDER BY id DESC LIMIT 1"
)
_CLOCK_STEP = "SELECT 1 FROM notes WHERE step > ? AND step <= ? AND kind = 'clock_step'"


def first_younger_than(db: sqlite3.Connection, age_ms: int) -> int:
    """The id of the oldest step that may be younger than this. 0 if every step may be.

    It goes back from checkpoint to checkpoint. Time in which the gateway did not record does not
    count, and neither does a stretch in which its clock was set.
    """
    # The checkpoint that ends the stretch, unless the gateway had stopped before it.
    following: tuple[int, int] | None = None
    checkpoint = NEVER
    while last := db.execute(_LAST_BEFORE, [checkpoint]).fetchone():
        (end, end_ms), checkpoint = following or last[:2], min(last[2], last[0])
        first = db.execute("SELECT time_ms, kind FROM steps WHERE id = ?", [checkpoint]).fetchone()
        if first is None:
            break  # A prune has yet to delete the rest of this stretch.
        if not db.execute(_CLOCK_STEP, [checkpoint, end]).fetchone():
            if end_ms - first[0] > age_ms:
                sql = "SELECT min(id) FROM steps WHERE id BETWEEN ? AND ? AND +time_ms >= ?"
                sql += f" AND kind != '{StepKind.NOTE}'"
                return int(db.execute(sql, [checkpoint, end, end_ms - age_ms]).fetchone()[0])
            age_ms -= max(0, end_ms - first[0])
        following = None if first[1] == StepKind.START else (checkpoint, first[0])
    return 0
