"""What `run` and `demo` share: their options, and running until told to stop."""

import asyncio
import signal
from collections.abc import Callable, Coroutine, Iterable, Iterator, Sequence
from contextlib import contextmanager
from math import isfinite
from typing import Any, TypeVar

import click

from gateway.errors import InputError, Problem, bad_input
from simulators.devices.faults import SYNTAX, Fault, parse_fault
from simulators.devices.server import Devices
from simulators.grid.grid import Grid
from simulators.grid.scenarios import SCENARIOS

_Command = TypeVar("_Command", bound=Callable[..., Any])


def _positive(_ctx: click.Context, _param: click.Parameter, value: float | None) -> float | None:
    if value is not None and not (isfinite(value) and value > 0):
        raise click.BadParameter("needs a number above 0")
    return value


def _faults(_ctx: click.Context, _param: click.Parameter, texts: Sequence[str]) -> list[Fault]:
    try:
        return [parse_fault(text) for text in texts]
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def simulation_options(command: _Command) -> _Command:
    """Passes `scenario`, `faults`, `seed`, `speed` and `duration`."""
    options = (
        click.option("--scenario", type=click.Choice(list(SCENARIOS), case_sensitive=False),
                     help="What happens to the fleet.  [default: normal]"),
        click.option("--fault", "faults", multiple=True, metavar="FAULT", callback=_faults,
                     help=f"{SYNTAX}. May be repeated; `rlc-sim faults` lists them."),
        click.option("--seed", type=int, default=0, show_default=True,
                     help="The same seed gives the same demand, weather and noise."),
        click.option("--speed", type=float, default=1.0, metavar="X", callback=_positive,
                     show_default=True, help="Simulated seconds in a real one."),
        click.option("--duration", type=float, metavar="S", callback=_positive,
                     help="Stop after so many real seconds.  [default: at Ctrl-C]"),
    )  # fmt: skip
    for option in reversed(options):
        command = option(command)
    return command


def set_up(grid: Grid, scenario: str | None) -> list[Fault]:
    try:
        return SCENARIOS[scenario or "normal"].set_up(grid)
    except ValueError as error:
        raise bad_input(f"--scenario {scenario} {error}") from None


def check_faults(devices: Devices, faults: Iterable[Fault]) -> None:
    problems = []
    for fault in faults:
        try:
            devices.resolve(fault)
        except ValueError as error:
            problems.append(Problem(f"--fault: {error}"))
    if problems:
        raise InputError(*problems)


@contextmanager
def stop_signals() -> Iterator[asyncio.Event]:
    """An event that SIGINT and SIGTERM set. The loop's own handlers do not exist on Windows."""
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    former = {
        number: signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield stop
    finally:
        for number, handler in former.items():
            signal.signal(number, handler)


async def run_until(
    stop: asyncio.Event, duration_s: float | None, *jobs: Coroutine[Any, Any, None]
) -> None:
    """A job may finish early. One that fails ends the others, and its error is raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    for task in tasks:
        task.add_done_callback(lambda t: stop.set() if t.cancelled() or t.exception() else None)
    timer = duration_s and asyncio.get_running_loop().call_later(duration_s, stop.set)
    try:
        await stop.wait()
    finally:
        if timer:
            timer.cancel()
        for task in tasks:
            task.cancel()
        outcomes = await asyncio.gather(*tasks, return_exceptions=True)
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
