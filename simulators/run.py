"""rlc-sim run: stand in for every device of a map."""

import asyncio
import logging
import ssl
import sys
from collections.abc import Callable, Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from gateway import logs
from gateway.cli.common import PATH
from gateway.errors import bad_input
from gateway.files.text import size_of
from gateway.points.loader import load_map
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
    if not registers.units:
        raise bad_input("has no devices to stand in for", map_path)
    tls = _tls_context(tls_cert, tls_key, tls_ca) if tls_cert else None
    devices = Devices(registers, tls=tls, path=map_path)
    check_faults(devices, faults)
    _allow_many_sockets()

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
            addresses = [str(endpoint) for endpoint in devices.listeners]
            more = f" and {len(addresses) - 8:,} more" if addresses[8:] else ""
            log.info("listening on %s%s", ", ".join(addresses[:8]), more)
            await run_until(stop, duration_s, drive(), devices.play(faults))
    requests = sum(unit.requests for unit in set(devices.registers.units.values()))
    log.info("stopped after %s requests", f"{requests:,}")


async def _once_asked(devices: Devices, file: Replay, speed: float) -> None:
    """The file's clock waits for a client, so that a gateway that starts second misses no row."""
    await devices.asked.wait()
    await file.run(speed)


def _tls_context(cert: Path, key: Path | None, ca: Path | None) -> ssl.SSLContext:
    for path in filter(None, (cert, key, ca)):
        size_of(path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(cert, key, password="")  # Or OpenSSL would prompt for one.
    except OSError:
        raise bad_input("is not a PEM certificate with its unencrypted key", cert) from None
    if ca:
        try:
            context.load_verify_locations(ca)
        except OSError:
            raise bad_input("is not a PEM certificate", ca) from None
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def _allow_many_sockets() -> None:
    """A device takes two descriptors, and the usual limit of 1,024 is too few for a fleet."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 65_536 if hard == resource.RLIM_INFINITY else hard
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
