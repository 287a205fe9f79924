"""Take-overs, judged by the devices: python -m benchmarks.standby [--count N] [--period S]

Two real gateways and three etcd members run on loopback. Each fault strikes the active node at a
random moment of its scan. With --quiet there is no fault: the pair runs with its pages open and
its maps reloaded, and should never change places. The status is 1 if a promise was broken.
"""

import asyncio
import random
import signal
import sqlite3
import sys
from collections import defaultdict
from contextlib import AsyncExitStack, closing, suppress
from itertools import cycle, islice, pairwise
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import monotonic

import click
import uvloop

from benchmarks.fleet.watchers import watching
from benchmarks.standby.site import FAULTS, Site, open_site
from gateway.standby.etcd import Etcd, EtcdError
from gateway.tasks import started
from simulators.pair import NODES, Cluster


@click.command(help=__doc__)
@click.option("--count", default=100, show_default=True, help="How many take-overs.")
@click.option("--period", default=1.0, show_default=True, help="Seconds between scans.")
@click.option("--resources", default=12, show_default=True, help="Four to a device.")
@click.option("--quiet", type=float, metavar="S", help="Run for so long, without faults.")
@click.option("--reload-every", default=60.0, show_default=True, help="Seconds, with --quiet.")
@click.option("--keep", type=click.Path(path_type=Path), help="A new folder for maps and logs.")
def main(
    count: int,
    period: float,
    resources: int,
    quiet: float | None,
    reload_every: float,
    keep: Path | None,
) -> None:
    async def measure(folder: Path, cluster: Cluster) -> dict[str, int]:
        async with open_site(folder, cluster, resources, period, quiet=bool(quiet)) as site:
            await site.settle()
            if quiet:
                return await _leave_alone(site, quiet, reload_every)
            return await _take_overs(site, count)

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that no process is left over.
    print(f"{resources:,} Resources, scanned every {period:g} s")
    with TemporaryDirectory() as scratch, Cluster(Path(scratch)) as cluster:
        folder = (keep or Path(scratch)).absolute()
        folder.mkdir(exist_ok=not keep)
        broken = uvloop.run(measure(folder, cluster))
    for promise, times in broken.items():
        print(f"{promise:<48}{times:,}")
    sys.exit(1 if any(broken.values()) else 0)


async def _take_overs(site: Site, count: int) -> dict[str, int]:
    plant, chance = site.plant, random.Random(0)
    gaps: dict[str, list[float]] = defaultdict(list)
    changes, two_writers = plant.changes, 0
    active = await site.settle()
    for fault in islice(cycle(FAULTS), count):
        await asyncio.sleep(chance.uniform(0, plant.fleet.period_s))
        plant.longest_gap_s, stale = 0.0, plant.stale_writes
        await fault(site, active)
        await site.served_by(*{*NODES} - {active})
        active = await site.settle()
        gaps[fault.__name__.replace("_", " ")].append(plant.longest_gap_s)
        two_writers += plant.stale_writes - stale > (1 if fault is Site.freeze else 0)

    print(f"{'Longest gap between two HDLs':<30}{'runs':>6}{'median':>9}{'longest':>9}")
    for name, each in gaps.items():
        print(f"{name:<30}{len(each):>6}{median(each):>7.2f} s{max(each):>7.2f} s")
    print(f"{'Gaps above 4 s':<48}{sum(gap > 4 for each in gaps.values() for gap in each)}")
    print(f"{'Stale writes':<48}{plant.stale_writes}")
    for process in site.pair.nodes.values():
        process.kill()
    return {
        "Take-overs that nobody caused": plant.changes - changes - count,
        "Two writers, beyond a frozen node's one write": two_writers,
        "Heartbeats that stepped back": plant.steps_back,
        "Values received and not in the sender's log": sum(
            plant.unlogged(node, log) for node, log in site.logs.items()
        ),
    }


async def _leave_alone(site: Site, seconds: float, reload_every_s: float) -> dict[str, int]:
    plant, reloads = site.plant, 0
    changes, demotions, plant.longest_gap_s = plant.changes, _events(site, "demoted"), 0.0
    renewals: list[float] = []
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(started([_note_renewals(site, renewals)]))
        for node, port in site.web_ports.items():
            stack.enter_context(watching(f"http://127.0.0.1:{port}", site.logs[node].parent))
        end = monotonic() + seconds
        while (left_s := end - monotonic()) > 0:
            await asyncio.sleep(min(left_s, reload_every_s / 2))
            if left_s > reload_every_s:
                site.reload(NODES[reloads % 2], 1 + reloads // 2)
                reloads += 1
            for values in (v for device in plant.devices for v in device.received.values()):
                del values[:]  # An hour's would take a gigabyte.
    await site.served_by(*NODES)
    print(f"{seconds:,.0f} s with both pages open, and {reloads} reloads by turns")
    print(f"{'Longest gap between two HDLs':<48}{plant.longest_gap_s:.2f} s")
    slowest_s = max(after - before for before, after in pairwise(renewals))
    print(f"{'Longest time between two renewals, ±0.05':<48}{slowest_s:.2f} s")
    return {
        "Take-overs that nobody caused": plant.changes - changes,
        "Times that the lease ran out": _events(site, "demoted") - demotions,
        "Reloads that did not take effect": 2 + reloads - _events(site, "map_loaded"),
        "Nodes that died": sum(not process.is_running for process in site.pair.nodes.values()),
        "Heartbeats that stepped back": plant.steps_back,
    }


async def _note_renewals(site: Site, times: list[float]) -> None:
    with closing(Etcd(site.pair.settings)) as etcd:
        while True:
            before = etcd.lease
            with suppress(EtcdError):
                await asyncio.to_thread(etcd.exchange, {})
            if etcd.lease != before:
                times.append(monotonic())
            await asyncio.sleep(0.05)


def _events(site: Site, kind: str) -> int:
    total = 0
    for log in site.logs.values():
        with closing(sqlite3.connect(f"{log.as_uri()}?mode=ro", uri=True)) as db:
            total += db.execute("SELECT count(*) FROM events WHERE kind = ?", [kind]).fetchone()[0]
    return total


if __name__ == "__main__":
    main()
