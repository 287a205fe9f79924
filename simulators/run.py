"""`rlc-sim run`: stand in for every device of a map."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any

import click

from gateway import logs
from gateway.console import PATH, date_order_option
from gateway.errors import bad_input
from gateway.points.loader import load_map
from gateway.points.network import ServerTls
from gateway.points.tls import tls_context
from gateway.sockets import reserve_files
from gateway.words import counted, first_few
from simulators.devices.faults import Fault
from simulators.devices.registers import Registers
from simulators.devices.server import Devices
from simulators.grid.grid import Grid
from simulators.replay import Replay
from simulators.session import check_faults, run_until, set_up, simulation_options, stop_signals

log = logging.getLogger(__name__)


@click.command()
@click.argument("map_path", metavar="MAP", type=PATH)
@simulation_options
@click.option("--replay", type=PATH, metavar="FILE", help="Play a telemetry file, not a scenario.")
@click.option("--tls-cert", type=PATH, metavar="PEM", help="The certificate of devices with TLS.")
@click.option("--tls-key", type=PATH, metavar="PEM", help="Its key, if that is in another file.")
@click.option("--tls-ca", type=PATH, metavar="PEM", help="Demand a client certificate from it.")
@date_order_option
def run(
    map_path: Path,
    scenario: str | None,
    faults: list[Fault],
    seed: int,
    speed: float,
    duration: float | None,
    replay: Path | None,
    tls_cert: Path | None,
    tls_key: Path | None,
    tls_ca: Path | None,
) -> None:
    """Stand in for every device of MAP, whose hosts must be on loopback."""
    if replay and scenario:
        raise click.UsageError("give --scenario or --replay, not both")
    if (tls_key or tls_ca) and not tls_cert:
        raise click.UsageError("--tls-key and --tls-ca need --tls-cert")
    logs.configure("text")
    registers = Registers(load_map(map_path))
    if not (registers.stations or registers.centres):
        raise bad_input("has no devices to stand in for", map_path)
    tls = ServerTls(cert=tls_cert, key=tls_key, ca=tls_ca) if tls_cert else None
    for centre in registers.centres.values():
        centre.tls = tls
    devices = Devices(registers, tls=tls_context(tls) if tls else None, path=map_path)
    check_faults(devices, faults)
    reserve_files(2 * len(devices.listeners))  # Each has a gateway's connection too.

    if replay:
        file = Replay(registers, replay)
        asyncio.run(_serve(devices, faults, duration, lambda: _once_asked(devices, file, speed)))
    else:
        grid = Grid(registers, seed)
        faults += set_up(grid, scenario)
        asyncio.run(_serve(devices, faults, duration, lambda: grid.run(speed)))


async def _serve(
    devices: Devices,
    faults: list[Fault],
    duration_s: float | None,
    drive: Callable[[], Coroutine[Any, Any, None]],
) -> None:
    devices.begin_with(faults)
    with stop_signals() as stop:
        async with devices:
            peers = (e for c in devices.registers.centres.values() for e in c.device.endpoints[:1])
            addresses = [str(endpoint) for endpoint in (*devices.listeners, *peers)]
            log.info("listening on %s", first_few(addresses, 10) or "no port")
            telling = (centre.narrate() for centre in devices.registers.centres.values())
            await run_until(stop, duration_s, drive(), devices.play(faults), *telling)
    requests = sum(station.requests for station in set(devices.registers.stations.values()))
    requests += sum(centre.peer.messages for centre in devices.registers.centres.values())
    log.info("stopped after %s", counted(requests, "request"))


async def _once_asked(devices: Devices, file: Replay, speed: float) -> None:
    """The file's clock waits for a client, so that a gateway that starts second misses no row."""
    await devices.asked.wait()
    await file.run(speed)
