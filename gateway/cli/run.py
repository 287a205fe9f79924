"""`rlc-gateway run`: the main job."""

import asyncio
import atexit
import gc
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, contextmanager
from pathlib import Path

import click

from gateway import logs, signals
from gateway.cli import systemd
from gateway.console import FOUND_A_PROBLEM, PATH, above_zero, date_order_option
from gateway.engine.gateway import Gateway
from gateway.errors import InputError, bad_input
from gateway.points.loader import load_map
from gateway.service import Service, run_loop, running
from gateway.tasks import first_of

log = logging.getLogger(__name__)


def _node_name(_ctx: click.Context, _param: click.Parameter, name: str | None) -> str | None:
    if name is not None and not re.fullmatch(r"[\w.-]{1,63}", name):
        raise click.BadParameter("needs 1 to 63 letters, digits, dots, hyphens or underscores")
    return name


@click.command()
@click.argument("map_path", metavar="MAP", type=PATH)
@click.option(
    "--duration", type=float, metavar="S", callback=above_zero, help="Stop after so many seconds."
)
@click.option("--no-write", is_flag=True, help="Do everything but write to devices.")
@click.option(
    "--forget-dropped",
    is_flag=True,
    help="Stop trying to flag the outputs that earlier maps had, as in a device that is gone.",
)
@click.option(
    "--node",
    metavar="NAME",
    callback=_node_name,
    help="This node's name in a standby pair.  [default: the host's name]",
)
@click.option(
    "--solo", is_flag=True, help="Write without the pair's lease. Stop the other node first."
)
@click.option(
    "--log-format",
    type=click.Choice(["text", "json"], case_sensitive=False),
    default="text",
    show_default=True,
    help="How to write the log on stderr.",
)
@click.option(
    "--log-level",
    type=click.Choice(["info", "warning"], case_sensitive=False),
    default="info",
    show_default=True,
    help="The least that is logged.",
)
@date_order_option
def run(
    map_path: Path,
    duration: float | None,
    no_write: bool,
    forget_dropped: bool,
    node: str | None,
    solo: bool,
    log_format: str,
    log_level: str,
) -> None:
    """Poll, calculate, audit and write back, until SIGINT or SIGTERM. SIGHUP loads MAP again."""
    logs.configure(log_format, log_level)
    # All is closed by then, and Python would take seconds to free a large map object by object.
    atexit.register(gc.freeze)
    try:
        with _uncollected():
            point_map = load_map(map_path)
        if (node or solo) and not point_map.settings.standby:
            raise bad_input("has no [standby] table, which --node and --solo need", map_path)
        start = running(point_map, write=not no_write, forget=forget_dropped, node=node, solo=solo)
        run_loop(_serve(start, map_path, duration))
    except InputError:
        logs.configure()  # The warnings that wait are printed now, and so before the error.
        raise
    except Exception:
        # Python's own traceback would wait for ever on a pipe that nobody reads.
        log.exception("the gateway has stopped on an internal error")
        sys.exit(FOUND_A_PROBLEM)


@contextmanager
def _uncollected() -> Iterator[None]:
    """What a start makes is there to stay, so a search for garbage in it would only delay it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()  # This and the next move every object to the oldest generation.
        gc.unfreeze()
        gc.enable()


async def _serve(
    start: AbstractAsyncContextManager[Service], path: Path, duration_s: float | None
) -> None:
    stops, hangup = asyncio.Queue[str](), asyncio.Event()
    with (
        signals.caught(signals.STOP, stops.put_nowait),
        signals.caught(signals.RELOAD, lambda _name: hangup.set()),
    ):
        async with AsyncExitStack() as stack:
            with _uncollected():
                service = await stack.enter_async_context(start)
            gateway = service.gateway
            if duration_s:
                why = f"--duration {duration_s:g} has passed"
                asyncio.get_running_loop().call_later(duration_s, gateway.stop, why)
            log.info("audit log: %s", gateway.audit.path)
            for name, endpoint in gateway.listening.items():
                log.info("%s: %s", name, endpoint)
            if service.web_url:
                log.info("page: %s", service.web_url)
            try:
                await first_of(
                    service.wait(),
                    _stop_at(stops, gateway),
                    _reload_at(hangup, gateway, path),
                    systemd.keep_notifying(gateway),
                )
            finally:
                systemd.notify("STOPPING=1")


async def _stop_at(stops: asyncio.Queue[str], gateway: Gateway) -> None:
    gateway.stop(await stops.get())


async def _reload_at(hangup: asyncio.Event, gateway: Gateway, path: Path) -> None:
    while await hangup.wait():
        hangup.clear()
        await gateway.reload(path)
