"""ICCP's cost beside hat-drivers', and how soon a changed input is a reported limit.

python -m benchmarks.iccp cpu
python -m benchmarks.iccp delay
"""

import asyncio
import multiprocessing
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable
from itertools import count
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import click
from hat.drivers import mms as hat
from hat.drivers import net

from gateway.iccp import objects
from gateway.iccp.indications import TYPES, Indication
from gateway.iccp.mms import Name
from gateway.iccp.peer import Peer
from gateway.iccp.settings import Iccp, IccpDevice
from gateway.iccp.station import Station
from gateway.iccp.table import Value
from gateway.points.loader import load_map
from gateway.tasks import first_of, started
from simulators.devices.registers import Registers
from simulators.devices.server import Devices

PERIOD_S = 2
_REAL_Q = TYPES["RealQ"]


def _names(domain: str, points: int) -> list[Name]:
    return [Name(domain, f"MW_RESOURCE_{n:05}") for n in range(points)]


class _OurEnd:
    """Serves points that all change every period, and counts the changes that it receives."""

    def __init__(self, points: int, port: int | None) -> None:
        ends = [("1.1.1", "A"), ("1.1.2", "B")]
        (ours, local), (theirs, remote) = ends[::-1] if port else ends
        where = {"host": "127.0.0.1", "port": port} if port else {}
        settings = {"local_domain": local, "remote_domain": remote, "timeout_s": 60, **where}
        device = IccpDevice.model_validate({"ap_title": theirs, "bilateral_table": "T", **settings})
        self.peer, self.received = Peer("peer", device), 0
        self.peer.table.offer(dict.fromkeys(_names(local, points), _REAL_Q))
        self.peer.ask(dict.fromkeys(_names(remote, points), _REAL_Q), PERIOD_S)
        self.peer.on_news = self._take
        us = Iccp.model_validate({"ap_title": ours, "listen": "127.0.0.1:0"})
        self.station = Station(us, lambda: True, print)

    def _take(self) -> None:
        if subscription := self.peer.subscription:
            self.received += len(subscription.changed)
            subscription.changed.clear()

    async def run(self) -> None:
        async with started([self.station.run([self.peer])]):
            async for value in _ticks():
                table = self.peer.table
                table.put(Value(n, _REAL_Q.encode(Indication(value))) for n in table.types)


class _HatEnd:
    """The same job on hat-drivers, with the data sets that our client would define."""

    def __init__(self, points: int, port: int) -> None:
        self._points, self._port, self.received = points, port, 0
        self._data_sets: dict[Any, int] = {}
        self._latest: dict[Any, list[float]] = {}

    def _answer(self, _link: object, request: Any) -> Any:
        match request:
            case hat.DefineNamedVariableListRequest(name, members):
                self._data_sets[name] = len(members)
                return hat.DefineNamedVariableListResponse()
            case hat.WriteRequest():
                return hat.WriteResponse([None])
            case hat.ReadRequest([one]) if one.name[-1] == objects.NEXT_TRANSFER_SET:
                return hat.ReadResponse([_reference("B", f"TS{len(self._data_sets)}")])
            case hat.ReadRequest([_, _, _]):
                version = hat.StructureData([hat.IntegerData(2000)])
                return hat.ReadResponse([hat.VisibleStringData("T"), version, _bits(12, 0)])
        return hat.AccessError.OBJECT_ACCESS_UNSUPPORTED

    def _take(self, _link: object, report: Any) -> None:
        self._latest[report.specification] = [data.elements[0].value for data in report.data]
        self.received += len(report.data)

    async def run(self) -> None:
        address = net.TcpAddress("127.0.0.1", self._port)
        link = await hat.connect(
            address, 65_000, self._answer, self._take, local_ap_title=(1, 1, 2)
        )
        try:
            names, size = _names("A", self._points), 1000
            for n in range(0, self._points, size):
                data_set = hat.DomainSpecificObjectName("A", f"DS{n}")
                members = [_variable(name) for name in names[n : n + size]]
                await link.send_confirmed(hat.DefineNamedVariableListRequest(data_set, members))
                asked = [
                    _reference(*data_set), *map(hat.IntegerData, (0, PERIOD_S, 0, 0, 0)),
                    _bits(5, 0), *map(hat.BooleanData, [False] * 4 + [True]), hat.IntegerData(0),
                ]  # fmt: skip
                target = _variable(Name("A", f"DSTrans{n // size + 1}"))
                await link.send_confirmed(hat.WriteRequest([target], [hat.StructureData(asked)]))
            flags = _bits(8)
            async for value in _ticks():
                for name, length in list(self._data_sets.items()):
                    point = hat.StructureData([hat.FloatingPointData(value), flags])
                    report = hat.InformationReportUnconfirmed(name, [point] * length)
                    await link.send_unconfirmed(report)
        finally:
            await link.async_close()


def _variable(name: Name) -> Any:
    return hat.NameVariableSpecification(hat.DomainSpecificObjectName(*name))


def _reference(*name: str) -> Any:
    return hat.StructureData([hat.UnsignedData(1), *map(hat.VisibleStringData, name)])


def _bits(length: int, *ones: int) -> Any:
    return hat.BitStringData([n in ones for n in range(length)])


async def _ticks() -> AsyncIterator[float]:
    began = time.monotonic()
    for tick in count():
        await asyncio.sleep(began + tick * PERIOD_S - time.monotonic())
        yield float(tick)


def _far_end(points: int, pipe: Connection) -> None:
    """Sends its port, and then the count of what it has received whenever it is asked."""

    async def serve() -> None:
        end = _OurEnd(points, None)
        assert end.station.listener
        pipe.send(end.station.listener.endpoint.port)
        asyncio.get_running_loop().add_reader(pipe, lambda: pipe.send(end.received + pipe.recv()))
        await end.run()

    asyncio.run(serve())


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.option("--points", default=10_000, help="Served, and as many received.")
@click.option("--periods", default=10)
def cpu(points: int, periods: int) -> None:
    """Each end in turn faces the same peer, which is in another process."""
    costs = []

    async def measure(name: str, end: _OurEnd | _HatEnd, pipe: Connection) -> None:
        def counters() -> tuple[float, int, int]:
            pipe.send(0)
            return time.process_time(), pipe.recv(), end.received

        await asyncio.sleep(4.5 * PERIOD_S)
        before = counters()
        await asyncio.sleep(periods * PERIOD_S)
        cpu_s, served, got = ((b - a) / periods for a, b in zip(before, counters(), strict=True))
        costs.append(cpu_s)
        click.echo(
            f"{name:12} {1000 * cpu_s:6.0f} ms a period: {served:,.0f} served, {got:,.0f} received"
        )
        if min(served, got) < 0.85 * points:
            raise click.ClickException(f"{name} fell behind, so no ratio: use a quieter machine")

    async def run(
        name: str, make: Callable[[int, int], _OurEnd | _HatEnd], pipe: Connection
    ) -> None:
        end = make(points, pipe.recv())
        await first_of(end.run(), measure(name, end, pipe))

    for name, make in ("rlc-gateway", _OurEnd), ("hat-drivers", _HatEnd):
        ours, theirs = multiprocessing.Pipe()
        far = multiprocessing.Process(target=_far_end, args=(points, theirs))
        far.start()
        try:
            asyncio.run(run(name, make, ours))
        finally:
            far.kill()
    click.echo(f"ratio {costs[0] / costs[1]:.3f}")


def _write_map(folder: Path, resources: int, port: int) -> Path:
    roles = "status", "net_mw", "hsl", "lsl", "ramp_up", "hdl", "ldl"
    (folder / "unit.csv").write_text("role,address\n" + "".join(f"{role},\n" for role in roles))
    (folder / "map.toml").write_text(
        'rules = "rtcb"\n[factors]\nrdf = 1\n[iccp]\nap_title = "1.1.2"\n[devices.ercot]\n'
        f'protocol = "iccp"\nhost = "127.0.0.1"\nport = {port}\nap_title = "1.1.1"\n'
        'local_domain = "Q"\nremote_domain = "E"\nbilateral_table = "T"\non_change = true\n'
        "interval_s = 60\n"
        + "".join(
            f'[resources.U{n}]\ntemplate = "unit.csv"\ndevice = "ercot"\n' for n in range(resources)
        )
    )
    return folder / "map.toml"


@main.command()
@click.option("--resources", default=1_000, help="Each has 5 inputs and 2 limits.")
@click.option("--changes", default=20_000, help="Each Resource changes every 2 s, at random times.")
def delay(resources: int, changes: int) -> None:
    """From a change in a simulated control centre to the HDL that a real gateway reports back."""
    rng, delays = random.Random(1), list[float]()

    async def play(folder: Path) -> None:
        registers = Registers(load_map(_write_map(folder, resources, 102)))
        names = list(registers.point_map.resources)
        steady: dict[str, float | str] = {
            "status": "ON",
            "net_mw": 0.0,
            "hsl": 1e6,
            "lsl": 0.0,
            "ramp_up": 10.0,
        }
        for subject in registers.point_map.subjects[1:]:
            registers.update(subject, steady)
        centre, sent = registers.centres["ercot"], dict[str, list[tuple[float, float]]]()

        def take() -> None:
            subscription, now = centre.peer.subscription, time.monotonic()
            for name in subscription.changed if subscription else ():
                hdl = subscription and subscription.points[name]
                waiting = sent.get(name.item, [])
                # A later change that overtakes an earlier one ends the wait for both.
                while waiting and isinstance(hdl, Indication) and waiting[0][0] + 50 <= hdl.value:
                    delays.append(now - waiting.pop(0)[1])
            if subscription:
                subscription.changed.clear()

        async with Devices(registers, free_ports=True):
            centre.peer.on_news = take
            path = _write_map(folder, resources, centre.device.port)
            command = [sys.executable, "-m", "gateway", "run", str(path)]
            with subprocess.Popen(command, stderr=subprocess.DEVNULL) as gateway:
                try:
                    await _until(lambda: all(registers.get(name, "hdl") == 50 for name in names))
                    due = time.monotonic()
                    for mw in range(1, changes + 1):
                        due += rng.expovariate(resources / PERIOD_S)
                        if due > time.monotonic():
                            await asyncio.sleep(max(due - time.monotonic(), 0.01))
                        registers.set(name := rng.choice(names), "net_mw", float(mw))
                        sent.setdefault(f"HDL_{name}", []).append((mw, time.monotonic()))
                    await _until(lambda: len(delays) == changes)
                finally:
                    gateway.terminate()

    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(play(Path(folder)))
    cuts = statistics.quantiles(delays, n=100)
    click.echo(
        f"median {cuts[49]:.3f} s, 99th percentile {cuts[98]:.3f} s, longest {max(delays):.3f} s"
    )


async def _until(condition: Callable[[], bool]) -> None:
    async with asyncio.timeout(120):
        while not condition():
            await asyncio.sleep(0.2)


if __name__ == "__main__":
    main()
