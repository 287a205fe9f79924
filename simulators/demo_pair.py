"""`rlc-sim demo --standby`: a pair on a bundled fleet, whose active node is killed."""

import asyncio
import re
import shutil
import signal
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import click

from gateway.clock import monotonic
from gateway.errors import bad_input
from gateway.files.text import reason
from gateway.points.loader import load_map
from gateway.points.network import LOOPBACK
from gateway.rules.model import Edition
from gateway.standby.roster import Roster
from gateway.tasks import first_of
from simulators.devices.faults import Fault
from simulators.devices.registers import Registers
from simulators.devices.server import Devices
from simulators.display import suggest
from simulators.grid.grid import Grid
from simulators.pair import Cluster, Pair, free_ports
from simulators.session import check_faults, run_until, set_up, stop_signals

_SHOWN_S = 3.0
_RULES = re.compile(r'(?<=^rules = ")\w+', re.MULTILINE)
_DEVICE_PORT, _LISTEN = re.compile(r"(?<=port = )\d+"), re.compile(r'(?<=listen = ").*(?=")')


async def play_pair(
    bundled: Path,
    edition: Edition,
    beside: Path,
    scenario: str | None,
    faults: list[Fault],
    seed: int,
    speed: float,
    duration_s: float | None,
) -> list[Path]:
    """Gives the nodes' audit logs, which are in a new folder with their maps."""
    with stop_signals() as stop, TemporaryDirectory() as data, Cluster(Path(data)) as cluster:
        try:
            pair = Pair(Path(mkdtemp(prefix="demo-pair-", dir=beside)), cluster)
        except OSError as error:
            raise bad_input(f"cannot hold the demo's folder: {reason(error)}", beside) from None
        _write_maps(bundled, edition, pair)
        maps = {node: load_map(path) for node, path in pair.maps.items()}
        grid = Grid(Registers(maps["a"]), seed)
        devices = Devices(grid.registers)
        check_faults(devices, faults)
        faults = [*faults, *set_up(grid, scenario)]
        devices.begin_with(faults)
        click.echo(f"etcd: {', '.join(cluster.urls)}")
        for node, point_map in maps.items():
            assert point_map.settings.web
            click.echo(f"Page of {node}: http://{point_map.settings.web.listen}")
        async with devices:
            with pair:
                jobs = grid.run(speed), devices.play(faults), _story(pair, grid.registers)
                await run_until(stop, duration_s, *jobs)
                for process in pair.nodes.values():
                    process.signal(signal.SIGTERM)
                await asyncio.gather(*(process.ended() for process in pair.nodes.values()))
    return [point_map.settings.audit.path for point_map in maps.values()]


def _write_maps(bundled: Path, edition: Edition, pair: Pair) -> None:
    """The same devices for both nodes, and a page and a server for each, all on free ports."""
    text = _RULES.sub(edition, bundled.read_text(encoding="utf-8"))
    given = set(_DEVICE_PORT.findall(text))
    ports = iter(free_ports(len(given) + len(pair.maps) * len(_LISTEN.findall(text))))
    moved = {port: str(next(ports)) for port in given}
    text = _DEVICE_PORT.sub(lambda port: moved[port[0]], text)
    for path in pair.maps.values():
        shutil.copytree(bundled.parent / "templates", path.parent / "templates")
        shutil.copy(bundled.with_suffix(".csv"), path.parent)
        own = _LISTEN.sub(lambda _: f"{LOOPBACK}:{next(ports)}", text)
        path.write_text(own.replace(f"{bundled.stem}.db", "audit.db") + pair.table(), "utf-8")


async def _story(pair: Pair, registers: Registers) -> None:
    active, standby = await pair.roles()
    click.echo(f"{active} is active, and {standby} stands by.")
    await first_of(_show(registers), asyncio.sleep(_SHOWN_S))

    def has_taken_over(roster: Roster) -> bool:
        return (node := roster.active()) is not None and node.name == standby

    click.echo(f"Killing {active}.")
    pair.nodes[active].kill()
    killed_at = monotonic()
    await first_of(_show(registers), pair.until(has_taken_over))
    click.echo(f"{standby} took over within {monotonic() - killed_at:.1f} s.")
    pair.nodes[active].start()
    await first_of(_show(registers), pair.roles())
    click.echo(f"{active} is back, and stands by. Stop with Ctrl-C, or in another terminal try:")
    suggest("standby", "hand-over", pair.maps[active])
    await _show(registers)


async def _show(registers: Registers) -> None:
    """What one plant holds, every second."""
    name = next(iter(registers.point_map.resources))
    while True:
        await asyncio.sleep(1)
        if (hdl := registers.get(name, "hdl")) is not None:
            click.echo(f"  {name} holds HDL {hdl:.2f} MW")
