"""rlc-gateway run: the main job."""

import asyncio
import atexit
import gc
import logging
import signal
from collections.abc import Callable
from math import isfinite
from pathlib import Path

import click

from gateway import logs
from gateway.cli import systemd
from gateway.cli.common import PATH
from gateway.cli.service import run_loop, running
from gateway.engine.gateway import Gateway
from gateway.engine.tasks import first_of
from gateway.points.loader import load_map
from gateway.points.point_map import PointMap

log = logging.getLogger(__name__)


@click.command()
@click.argument("map_path", metavar="MAP", type=PATH)
@click.option("--duration", type=float, metavar="S", help="Stop after so many seconds.")
@click.option("--no-write", is_flag=True, help="Do everything but write to devices.")
@click.option(
    "--log-format", type=click.Choice(["text", "json"]), default="text", show_default=True
)
@click.option(
    "--log-level", type=click.Choice(["info", "warning"]), default="info", show_default=True
)
def run(
    map_path: Path, duration: float | None, no_write: bool, log_format: str, log_level: str
) -> None:
    """Poll, calculate, audit and write back, until SIGINT or SIGTERM. SIGHUP loads MAP again."""
    if duration is not None and not (isfinite(duration) and duration > 0):
        raise click.BadParameter("needs a number above 0", param_hint="--duration")
    logs.configure(log_format, log_level)
    # All is closed by then, and Python would take seconds to free a large map object by object.
    atexit.register(gc.freeze)
    # A large map takes seconds to load, and a signal in that time must not be lost or fatal.
    signals = _Signals()
    try:
        run_loop(_serve(load_map(map_path), map_path, duration, not no_write, signals))
    except _StoppedError:
        log.info("stopped before it had started")
    finally:
        signals.restore()


class _StoppedError(BaseException):
    """A stop while the map is being loaded, when there is nothing yet to close."""


class _Signals:
    """SIGINT, SIGTERM and SIGHUP, by Python's own handlers: the loop's do not exist on Windows."""

    def __init__(self) -> None:
        self.deliver: Callable[[signal.Signals], object] = self._before_the_loop
        self.early: list[signal.Signals] = []
        names = [name for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
        self._former = {
            number: signal.signal(number, lambda n, _frame: self.deliver(signal.Signals(n)))
            for number in (signal.Signals[name] for name in names)
        }

    def restore(self) -> None:
        for number, handler in self._former.items():
            signal.signal(number, handler)

    def _before_the_loop(self, received: signal.Signals) -> None:
        if received.name != "SIGHUP":
            raise _StoppedError
        self.early.append(received)


async def _serve(
    point_map: PointMap, path: Path, duration_s: float | None, write: bool, signals: _Signals
) -> None:
    loop, hangup = asyncio.get_running_loop(), asyncio.Event()
    signals.deliver = signals.early.append
    async with running(point_map, write=write) as service:
        gateway = service.gateway

        def react(received: signal.Signals) -> None:
            if received.name == "SIGHUP":
                hangup.set()
            else:
                gateway.stop(received.name)

        signals.deliver = lambda received: loop.call_soon_threadsafe(react, received)
        for received in signals.early:
            react(received)
        if duration_s:
            loop.call_later(duration_s, gateway.stop, f"--duration {duration_s:g} has passed")
        log.info("audit log: %s", gateway.audit.path)
        if gateway.server:
            log.info("Modbus server: %s", gateway.server.endpoint)
        if service.web_url:
            log.info("page: %s", service.web_url)
        try:
            await first_of(
                service.wait(), _reload_at(hangup, gateway, path), systemd.keep_notifying(gateway)
            )
        finally:
            systemd.notify("STOPPING=1")
            signals.deliver = signals.early.append


async def _reload_at(hangup: asyncio.Event, gateway: Gateway, path: Path) -> None:
    while await hangup.wait():
        hangup.clear()
        await gateway.reload(path)
