"""A pair, its etcd and its plant, with each fault that can be done to them."""

import asyncio
import re
import signal
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from functools import partial
from pathlib import Path
from time import monotonic
from urllib.parse import urlsplit

from benchmarks.fleet import layout
from benchmarks.standby.plant import HEARTBEAT_AT, Plant
from gateway.sockets import reserve_files
from gateway.tasks import first_of
from simulators.pair import NODES, Cluster, Pair, free_ports

_PATIENCE_S = 120
_FEW = 10


class Network:
    """A node's way to etcd. While it is cut it holds what was sent, and delivers that later."""

    def __init__(self) -> None:
        self.is_whole = asyncio.Event()
        self.is_whole.set()

    async def relay(self, url: str) -> asyncio.Server:
        return await asyncio.start_server(partial(self._join, urlsplit(url).port), "127.0.0.1", 0)

    async def _join(
        self, port: int | None, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        with closing(writer), suppress(OSError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
            with closing(far_writer):
                await first_of(self._carry(reader, far_writer), self._carry(far_reader, writer))

    async def _carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        while (data := await reader.read(65_536)) and await self.is_whole.wait():
            if not writer.is_closing():
                writer.write(data)


class Site:
    def __init__(self, folder: Path, fleet: layout.Fleet, cluster: Cluster) -> None:
        self.cluster, self.plant, self.pair = cluster, Plant(fleet), Pair(folder, cluster)
        self.networks = {node: Network() for node in NODES}
        self.web_ports: dict[str, int] = {}
        self.logs = {node: path.with_name("audit.db") for node, path in self.pair.maps.items()}

    async def settle(self) -> str:
        """Mend every fault, and wait until the pair is whole. Gives the active node."""
        self.cluster.start()
        for node, process in self.pair.nodes.items():
            self.networks[node].is_whole.set()
            process.signal(signal.SIGCONT)
            process.start()
        await self.cluster.leader()
        await self.pair.roles()
        await self.served_by(*NODES)
        return (await self.pair.roles())[0]

    async def served_by(self, *nodes: str) -> None:
        """Wait until one of these nodes has written to the whole plant."""
        plant, since = self.plant, monotonic()
        await until(
            lambda: plant.writer in nodes and plant.is_served_since(max(since, plant.writer_since))
        )

    def reload(self, node: str, number: int) -> None:
        """Each map differs from all before it, so that the log must store it whole."""
        path = self.pair.maps[node]
        path.write_text(re.sub("rdf = .*", f"rdf = {1 - number / 1e6}", path.read_text()))
        self.pair.nodes[node].signal(signal.SIGHUP)

    async def kill(self, node: str) -> None:
        self.pair.nodes[node].kill()

    async def kill_with_leader(self, node: str) -> None:
        """As when a host dies that also has etcd's leader."""
        (await self.cluster.leader()).kill()
        self.pair.nodes[node].kill()

    async def freeze(self, node: str) -> None:
        self.pair.nodes[node].signal(signal.SIGSTOP)

    async def cut_off(self, node: str) -> None:
        self.networks[node].is_whole.clear()

    async def stop(self, node: str) -> None:
        self.pair.nodes[node].signal(signal.SIGTERM)
        if status := await self.pair.nodes[node].ended():
            raise RuntimeError(f"{node} stopped with status {status}")

    async def hand_over(self, node: str) -> None:
        """It needs --force, since the maps give the devices different ports."""
        words = "-m", "gateway", "standby", "hand-over", "--force", self.pair.maps[node]
        command = await asyncio.create_subprocess_exec(
            sys.executable, *words, stdout=asyncio.subprocess.DEVNULL
        )
        if status := await command.wait():
            raise RuntimeError(f"hand-over ended with status {status}")


FAULTS = Site.kill, Site.kill_with_leader, Site.freeze, Site.cut_off, Site.stop, Site.hand_over


@asynccontextmanager
async def open_site(
    folder: Path, cluster: Cluster, resources: int, period_s: float, *, quiet: bool = False
) -> AsyncIterator[Site]:
    """A quiet site has pages, and its nodes reach etcd directly, since none is to be cut off."""
    fleet = layout.Fleet(layout.made_up(resources), "nprr277", period_s, packed=False)
    site = Site(folder, fleet, cluster)
    if resources > _FEW:  # One machine stands in for three, and a busy node must not starve etcd.
        for process in site.pair.nodes.values():
            process.command[:0] = "nice", "-n", "5"
    reserve_files(4 * len(fleet.devices))
    async with AsyncExitStack() as stack:
        await stack.enter_context(closing(site.plant)).open()
        site.web_ports = dict(zip(NODES, free_ports(len(NODES)), strict=True))
        for node, path in site.pair.maps.items():
            relays = [await site.networks[node].relay(url) for url in cluster.urls]
            urls = [f"http://127.0.0.1:{relay.sockets[0].getsockname()[1]}" for relay in relays]
            for relay in relays:
                stack.callback(relay.close)
            path.parent.mkdir()
            web_port = site.web_ports[node] if quiet else None
            layout.write_map(path.parent, fleet, site.plant.ports[node], web_port)
            with path.open("a") as settings, path.with_name("points.csv").open("a") as points:
                settings.write(site.pair.table(cluster.urls if quiet else urls))
                for number in range(1, len(fleet.devices) + 1):
                    points.write(f",heartbeat,rtu{number},{HEARTBEAT_AT},uint16,\n")
        with site.pair:
            yield site


async def until(condition: Callable[[], object]) -> None:
    async with asyncio.timeout(_PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.05)
