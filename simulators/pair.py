"""A standby pair on loopback: three etcd members and two gateways, each a process of its own."""

import asyncio
import os
import platform
import shutil
import socket
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

import urllib3

from gateway.errors import bad_input
from gateway.points.network import LOOPBACK, ClientTls, Standby
from gateway.standby.etcd import Etcd, EtcdError
from gateway.standby.roster import Roster

NODES = ("a", "b")
_PATIENCE_S = 120
# docs/standby.md gives the same settings.
_TUNING = "--election-timeout=500 --heartbeat-interval=50 --pre-vote --auto-compaction-retention=1"


class Process:
    """A command that can be started again and again. Its output is added to one file."""

    def __init__(self, command: Sequence[str], output: Path) -> None:
        self.command, self.output = list(command), output
        self._running: subprocess.Popen[bytes] | None = None

    @property
    def is_running(self) -> bool:
        return self._running is not None and self._running.poll() is None

    def start(self) -> None:
        # Without this variable, etcd 3.4 refuses to run on ARM.
        environment = {"ETCD_UNSUPPORTED_ARCH": "arm64"} if platform.machine() == "aarch64" else {}
        if not self.is_running:
            with self.output.open("a") as output:
                self._running = subprocess.Popen(
                    self.command, stdout=output, stderr=output, env={**os.environ, **environment}
                )

    def signal(self, number: int) -> None:
        if self._running:
            self._running.send_signal(number)

    async def ended(self) -> int:
        assert self._running
        return await asyncio.to_thread(self._running.wait, _PATIENCE_S)

    def kill(self) -> None:
        if self._running:
            self._running.kill()
            self._running.wait()


class Cluster:
    """`with Cluster(folder)` runs the members. With `tls` they demand a certificate of its CA."""

    def __init__(self, folder: Path, size: int = 3, tls: ClientTls | None = None) -> None:
        if not (etcd := shutil.which("etcd")):
            raise bad_input(
                "a standby pair needs etcd on the PATH: `apt install etcd-server` on Debian and"
                " Ubuntu, `brew install etcd` on macOS, or see https://etcd.io/docs/latest/install"
            )
        ports = free_ports(2 * size)
        self.urls = [f"http{'s' if tls else ''}://{LOOPBACK}:{port}" for port in ports[:size]]
        peers = [f"http://{LOOPBACK}:{port}" for port in ports[size:]]
        shared = [
            *_TUNING.split(),
            "--initial-cluster=" + ",".join(f"etcd{n}={peer}" for n, peer in enumerate(peers)),
        ]
        if tls:
            shared += [f"--cert-file={tls.cert}", f"--key-file={tls.key}"]
            shared += [f"--trusted-ca-file={tls.ca}", "--client-cert-auth"]
        self.members = [
            Process([
                etcd, f"--name=etcd{n}", f"--data-dir={folder / f'etcd{n}'}", *shared,
                f"--listen-client-urls={url}", f"--advertise-client-urls={url}",
                f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}",
            ], folder / f"etcd{n}.log")
            for n, (url, peer) in enumerate(zip(self.urls, peers, strict=True))
        ]  # fmt: skip

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_exception: object) -> None:
        for member in self.members:
            member.kill()

    def start(self) -> None:
        """Start whichever members are not running."""
        for member in self.members:
            member.start()

    async def leader(self) -> Process:
        """The member that leads, once all of them answer."""

        def leads(url: str) -> bool:
            status = urllib3.request("POST", f"{url}/v3/maintenance/status", json={}, timeout=5)
            return bool(status.json()["leader"] == status.json()["header"]["member_id"])

        async with asyncio.timeout(_PATIENCE_S):
            while True:
                with suppress(urllib3.exceptions.HTTPError, LookupError, ValueError):
                    leading = [await asyncio.to_thread(leads, url) for url in self.urls]
                    return self.members[leading.index(True)]
                await asyncio.sleep(0.1)


class Pair:
    """Two runs of `rlc-gateway run`. Each node's map and audit log are in `folder`/NODE."""

    def __init__(self, folder: Path, cluster: Cluster, name: str = "demo") -> None:
        self.maps = {node: folder / node / "map.toml" for node in NODES}
        self.nodes = {
            node: Process(
                [sys.executable, "-m", "gateway", "run", str(path), "--node", node],
                folder / f"{node}.log",
            )
            for node, path in self.maps.items()
        }
        self.settings = Standby(etcd=tuple(cluster.urls), pair=name)

    def __enter__(self) -> Self:
        for node in self.nodes.values():
            node.start()
        return self

    def __exit__(self, *_exception: object) -> None:
        for node in self.nodes.values():
            node.kill()

    def table(self, urls: Sequence[str] = ()) -> str:
        """The `[standby]` table of a node's map."""
        etcd = list(urls or self.settings.etcd)
        return f'\n[standby]\netcd = {etcd}\npair = "{self.settings.pair}"\n'

    async def roles(self) -> tuple[str, str]:
        """The active node and the standby, once there are both."""
        roster = await self.until(lambda roster: roster.active(1) and roster.standby(1))
        active, standby = roster.active(), roster.standby()
        assert active and standby
        return active.name, standby.name

    async def until(self, condition: Callable[[Roster], object]) -> Roster:
        etcd, roster = Etcd(self.settings), None
        try:
            async with asyncio.timeout(_PATIENCE_S):
                while not (roster and condition(roster)):
                    await asyncio.sleep(0.05)
                    with suppress(EtcdError):
                        await asyncio.to_thread(etcd.exchange, {})
                        roster = Roster(etcd.keys, roster)
        finally:
            etcd.close()
        return roster


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        listeners = (stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count))
        return [listener.getsockname()[1] for listener in listeners]
