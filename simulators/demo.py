"""`rlc-sim demo`: the simulators and the gateway together, on a bundled fleet."""

from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import click

from gateway.console import EDITION, PATH
from gateway.points.loader import load_map
from gateway.points.network import LOOPBACK, Endpoint, Server, Web
from gateway.points.point_map import PointMap
from gateway.rules.model import Edition
from gateway.service import run_loop, running
from simulators.devices.faults import Fault
from simulators.devices.registers import Registers
from simulators.devices.server import Devices
from simulators.display import configure_logs, display, suggest
from simulators.grid.grid import Grid
from simulators.session import check_faults, run_until, set_up, simulation_options, stop_signals


@click.command()
@click.option("--rules", type=EDITION, default="nprr277", show_default=True, help="The edition.")
@click.option("--audit", type=PATH, default="demo.db", metavar="DB", show_default=True,
              help="The audit database. One that exists is added to.")  # fmt: skip
@click.option("--standby", is_flag=True,
              help="Run a pair on etcd, in a new folder, and kill the active node.")  # fmt: skip
@simulation_options
def demo(
    rules: str,
    audit: Path,
    standby: bool,
    scenario: str | None,
    faults: list[Fault],
    seed: int,
    speed: float,
    duration: float | None,
) -> None:
    """Run a simulated fleet and the gateway together, on free loopback ports."""
    configure_logs()
    edition = Edition(rules)
    if standby:
        from simulators.demo_pair import play_pair

        pair = play_pair(
            _bundled(edition), edition, audit.parent, scenario, faults, seed, speed, duration
        )
        a, b = run_loop(pair)
        click.echo("\nEach node has its own log. To read them as one, try:")
        suggest("audit", "events", a, "--with", b)
        return
    point_map = bundled_map(edition, audit)
    run_loop(_play(point_map, scenario, faults, seed, speed, duration))
    click.echo(f"\nEvery input, limit and write is in {audit}. Try:")
    suggest("audit", "limits", audit, "--resource", next(iter(point_map.resources)))


def bundled_map(edition: Edition, audit: Path) -> PointMap:
    """The example fleet, with its page and server on any free port and its log at `audit`."""
    point_map = load_map(_bundled(edition))
    settings, any_port = point_map.settings, Endpoint(LOOPBACK, 0)
    changes = {
        "rules": edition,
        "audit": settings.audit.model_copy(update={"path": audit}),
        "server": Server(listen=any_port),
        "web": Web(listen=any_port),
    }
    return replace(point_map, settings=settings.model_copy(update=changes))


def _bundled(edition: Edition) -> Path:
    name = "fleet_rtcb.toml" if edition is Edition.RTCB else "fleet_nprr277.toml"
    return Path(str(files("point_maps") / name))


async def _play(
    point_map: PointMap,
    scenario: str | None,
    faults: list[Fault],
    seed: int,
    speed: float,
    duration_s: float | None,
) -> None:
    with stop_signals() as stop:
        grid = Grid(Registers(point_map), seed)
        devices = Devices(grid.registers, free_ports=True)
        check_faults(devices, faults)
        faults = [*faults, *set_up(grid, scenario)]
        devices.begin_with(faults)
        async with devices, running(devices.point_map, forget=True) as service:
            with display(service, scenario or "normal") as showing:
                jobs = grid.run(speed), devices.play(faults), service.wait(), showing
                await run_until(stop, duration_s, *jobs)
