"""Telling systemd how the gateway is doing, by its notification socket. See sd_notify(3)."""

import asyncio
import logging
import os
import socket
from math import inf

from gateway.engine.gateway import Gateway

log = logging.getLogger(__name__)

_STATUS_EVERY_S = 5.0


def notify(*assignments: str) -> None:
    """Does nothing unless systemd started us. It never waits and never fails."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not (address.startswith(("/", "@")) and hasattr(socket, "AF_UNIX")):
        return
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            abstract = address.startswith("@")
            sender.sendto("\n".join(assignments).encode(), "\0" * abstract + address[abstract:])
    except OSError as error:
        log.warning("systemd cannot be notified: %s", error)


async def keep_notifying(gateway: Gateway) -> None:
    """Until cancelled. The watchdog is fed only while scanning is alive.

    A failing audit log does not starve it: limits still flow, and a restart would lose the
    records that wait in memory.
    """
    await gateway.committed()
    notify("READY=1")
    watchdog_s = _watchdog_s()
    while True:
        stall, alarms = gateway.stall, sum(1 for _ in gateway.alarms)
        doing = gateway.standing.in_words() or "scanning"
        status = f"stalled: {stall}" if stall else f"{doing}; active alarms: {alarms:,}"
        notify(f"STATUS={status}", *(["WATCHDOG=1"] if watchdog_s < inf and not stall else []))
        await asyncio.sleep(min(watchdog_s / 3, _STATUS_EVERY_S))


def _watchdog_s() -> float:
    microseconds, ours = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if microseconds.isdecimal() and os.environ.get("WATCHDOG_PID", ours) == ours:
        return int(microseconds) / 1e6 or inf
    return inf
