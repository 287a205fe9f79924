"""The gateway among failing devices: leaks, a silent neighbour, and the time that a stop takes.

It takes about two minutes, and its status is 1 if a figure is past its budget.
"""

import asyncio
import gc
import logging
import sys
import tempfile
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from itertools import product
from pathlib import Path
from time import monotonic

import click
import psutil

from gateway.engine.gateway import Gateway
from gateway.modbus.settings import modbus_devices
from gateway.points.loader import load_map
from gateway.service import run_loop, running
from simulators.devices.faults import Fault
from simulators.devices.registers import Registers
from simulators.devices.server import Devices

GROWTH_MB, DEADLINE_S, STOP_S = 5.0, 4.0, 2.0
EXCEPTIONS, DISCONNECTS = 100_000, 1_000
INPUTS = {"net_mw": 200.0, "hsl": 900.0, "lsl": 100.0, "ramp_up": 10.0, "ramp_down": 10.0}
# With these inputs HDL is the net MW and five minutes of ramp.
RAMP_MW = 50.0
TEMPLATE = "".join(f"{role},{2 * n},\n" for n, role in enumerate(INPUTS)) + "hdl,50,54\nldl,52,55\n"

# A device's port, its unit number and its further settings.
Place = tuple[int, int, str]


def write_map(folder: Path, scan: str, places: Sequence[Place]) -> Path:
    """Resource U0 on device D0, and so on. Each also gets PRC and a heartbeat."""
    rows = (f"prc,D{n},70,float32\nheartbeat,D{n},60,uint16\n" for n in range(len(places)))
    (folder / "unit.csv").write_text(f"role,address,quality_address\n{TEMPLATE}")
    (folder / "points.csv").write_text(f"role,device,address,type\n{''.join(rows)}")
    tables = (
        f'[devices.D{n}]\nhost = "127.0.0.1"\nport = {port}\nunit = {unit}\n{settings}\n'
        f'[resources.U{n}]\ntemplate = "unit.csv"\ndevice = "D{n}"\n'
        'constants = { status = "ON" }\n'
        for n, (port, unit, settings) in enumerate(places)
    )
    head = f'rules = "nprr119"\npoints = "points.csv"\n[factors]\nrdf = 0.22\n[scan]\n{scan}\n'
    (folder / "map.toml").write_text(head + "".join(tables))
    return folder / "map.toml"


@asynccontextmanager
async def fleet(scan: str, places: Sequence[Place]) -> AsyncIterator[tuple[Devices, Path]]:
    """Devices on free ports, and a map that has those ports."""
    with tempfile.TemporaryDirectory() as folder:
        registers = Registers(load_map(write_map(Path(folder), scan, places)))
        for n, (role, value) in product(range(len(places)), INPUTS.items()):
            registers.set(f"U{n}", role, value)
        async with Devices(registers, free_ports=True) as devices:
            ports = (device.port for device in modbus_devices(devices.point_map.settings).values())
            bound = [(port, *place[1:]) for port, place in zip(ports, places, strict=True)]
            yield devices, write_map(Path(folder), scan, bound)


async def until(condition: Callable[[], object]) -> None:
    async with asyncio.timeout(600):
        while not condition():
            await asyncio.sleep(0.05)


async def all_have_limits(devices: Devices) -> None:
    names = devices.point_map.resources
    await until(lambda: all(devices.registers.get(name, "hdl") for name in names))


async def leaks() -> bool:
    """The simulators share the process, so the counts have their ends of the sockets too."""
    places = [(1 + n, 1, "one_request_per_point = true") for n in range(30)]
    async with fleet("period_s = 0.05", places) as (devices, _), running(devices.point_map) as run:
        await all_have_limits(devices)
        samples = []
        for tenths in range(1, 11):
            await suffer(devices, run.gateway, "exception=1", EXCEPTIONS * tenths // 10)
            await suffer(devices, run.gateway, "disconnect,every=5", DISCONNECTS * tenths // 10)
            await asyncio.sleep(0.5)
            gc.collect()
            process, units = psutil.Process(), run.gateway.engine.devices
            megabytes = process.memory_info().rss / 1e6
            samples.append((megabytes, len(asyncio.all_tasks()), len(process.net_connections())))
            exceptions, closed = (
                sum(unit.errors[kind] for unit in units) for kind in ("exception", "closed")
            )
            click.echo(
                f"{exceptions:7,} exceptions, {closed:5,} disconnects: {megabytes:.1f} MB,"
                f" {samples[-1][1]} tasks, {samples[-1][2]} sockets"
            )
    # The first samples are taken while caches still fill. A step has a task or two of its own.
    (mb, tasks, sockets), (last_mb, last_tasks, last_sockets) = samples[1], samples[-1]
    return last_mb - mb <= GROWTH_MB and last_tasks <= tasks + 2 and last_sockets <= sockets


async def suffer(devices: Devices, gateway: Gateway, fault: str, total: int) -> None:
    kind = "exception" if fault.startswith("exception") else "closed"
    await devices.switch(f"all:{fault}", on=True)
    await until(lambda: sum(unit.errors[kind] for unit in gateway.engine.devices) >= total)
    await devices.switch(f"all:{fault}", on=False)


async def silent_neighbour() -> bool:
    """Converters with four units each. They differ in framing, in which unit goes silent, and when.

    Net MW counts the seconds. So an HDL says when its telemetry was read, and its age at the
    moment it is replaced is the delay of the unluckiest change.
    """
    # None is the moment between a unit's read and its write.
    trials = list(product(("tcp", "rtu"), range(4), (None, 0.1, 0.5, 1.0, 1.5, 1.9)))
    places = [
        (1 + port, unit, f'timeout_s = 1\nframing = "{framing}"')
        for (port, (framing, _, _)), unit in product(enumerate(trials), (1, 2, 3, 4))
    ]
    silent = {4 * port + which: delay_s for port, (_, which, delay_s) in enumerate(trials)}
    worst_s = 0.0
    # The monitor's writes to the silent unit then fall at ever another point of the scan.
    async with fleet("period_s = 2\nmonitor_s = 1.7", places) as (devices, _):
        registers, began = devices.registers, monotonic()
        async with running(devices.point_map):
            await all_have_limits(devices)
            await asyncio.sleep(0.5)
            for n, delay_s in silent.items():
                fall_silent(devices, f"D{n}", delay_s)
            while (elapsed_s := monotonic() - began) < 40:
                for n in range(len(places)):
                    registers.set(f"U{n}", "net_mw", INPUTS["net_mw"] + elapsed_s)
                    if n not in silent and isinstance(hdl := registers.get(f"U{n}", "hdl"), float):
                        worst_s = max(worst_s, elapsed_s - (hdl - RAMP_MW - INPUTS["net_mw"]))
                await asyncio.sleep(0.02)
        assert all(registers.stations[f"D{n}"].plays("mute") for n in silent)
    click.echo(f"Beside a silent unit, on {len(trials)} converters: {worst_s:.2f} s at worst")
    return worst_s <= DEADLINE_S


def fall_silent(devices: Devices, name: str, delay_s: float | None) -> None:
    """So long after its next request, or with None, at once after it."""
    station, loop = devices.registers.stations[name], asyncio.get_running_loop()
    requests = station.requests

    def watch() -> None:
        if station.requests == requests:
            loop.call_later(0.005, watch)
        else:
            loop.call_later(delay_s or 0, devices.begin_with, [Fault(name, "mute")])

    watch()


async def stop(fault: str) -> bool:
    places = [(1 + n, 1, "timeout_s = 10\nbusy_retries = 10") for n in range(200)]
    async with fleet("period_s = 2", places) as (devices, path):
        command = ("-m", "gateway", "run", str(path))
        child = await asyncio.create_subprocess_exec(
            sys.executable, *command, stderr=asyncio.subprocess.DEVNULL
        )
        try:
            await all_have_limits(devices)
            await devices.switch(f"all:{fault}", on=True)
            await asyncio.sleep(4)
        finally:
            began = monotonic()
            child.terminate()
            status = await child.wait()
        took_s = monotonic() - began
    click.echo(f"SIGTERM with {len(places)} devices {fault}: status {status} in {took_s:.2f} s")
    return status == 0 and took_s <= STOP_S


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(["leaks", "neighbour", "stop"]))
def main(parts: tuple[str, ...]) -> None:
    logging.disable(logging.WARNING)
    jobs: dict[str, Callable[[], bool]] = {
        "leaks": lambda: run_loop(leaks()),
        "neighbour": lambda: run_loop(silent_neighbour()),
        "stop": lambda: run_loop(stop("mute")) & run_loop(stop("busy")),
    }
    if missed := [part for part in parts or jobs if not jobs[part]()]:
        raise click.ClickException(f"past the budget: {', '.join(missed)}")


if __name__ == "__main__":
    main()
