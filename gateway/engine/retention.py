"""`keep_days`: pruning the audit log now and then, in a thread, while the gateway runs."""

import asyncio
import logging
import threading
from collections.abc import Callable

from gateway.audit.prune import prune_by_age
from gateway.engine.journal import Alarms
from gateway.errors import InputError
from gateway.points.settings import Audit
from gateway.words import counted

log = logging.getLogger(__name__)

_DAY_S, _HOUR_S = 86_400, 3_600


async def keep_pruning(settings: Callable[[], Audit], alarms: Alarms) -> None:
    """Runs until it is cancelled. `settings` gives those of the map in force."""
    stop = threading.Event()
    try:
        while True:
            audit, failure = settings(), None
            keep_s = (audit.keep_days or 0) * _DAY_S
            if keep_s:
                failure = await asyncio.to_thread(_prune, audit, round(keep_s * 1000), stop)
            alarms.report("retention", "audit log", {"prune_failed": failure})
            await asyncio.sleep(min(max(keep_s / 24, 1), _HOUR_S) if keep_s else 60)
    finally:
        stop.set()


def _prune(audit: Audit, keep_ms: int, stop: threading.Event) -> str | None:
    """Gives the cause if the prune failed."""
    try:
        if audit.archive_dir:
            audit.archive_dir.mkdir(parents=True, exist_ok=True)
        if steps := prune_by_age(audit.path, keep_ms, audit.archive_dir, stop=stop).steps:
            log.info("audit log pruned: %s past keep_days", counted(steps, "step"))
    except (InputError, OSError) as error:
        return str(error)
    return None
