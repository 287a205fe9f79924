"""What `run` and `demo` share: their options, and running until told to stop."""

import asyncio
from collections.abc import Callable, Coroutine, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import click

from gateway import signals
from gateway.console import above_zero
from gateway.errors import InputError, Problem, bad_input
from gateway.tasks import started
from simulators.devices.faults import SYNTAX, Fault, parse_fault
from simulators.devices.server import Devices
from simulators.grid.grid import Grid
from simulators.grid.scenarios import SCENARIOS

_Command = TypeVar("_Command", bound=Callable[..., Any])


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
        click.option("--speed", type=float, default=1.0, metavar="X", callback=above_zero,
                     show_default=True, help="Simulated seconds in a real one."),
        click.option("--duration", type=float, metavar="S", callback=above_zero,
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
    """An event that SIGINT and SIGTERM set."""
    stop = asyncio.Event()
    with signals.caught(signals.STOP, lambda _name: stop.set()):
        yield stop


async def run_until(
    stop: asyncio.Event, duration_s: float | None, *jobs: Coroutine[Any, Any, None]
) -> None:
    """Run jobs until `stop`, the duration or a failure. A job that just finishes ends nothing."""
    async with started(jobs) as tasks:
        for task in tasks:
            task.add_done_callback(lambda t: stop.set() if t.cancelled() or t.exception() else None)
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), duration_s)
