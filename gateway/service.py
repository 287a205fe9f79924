"""The gateway as a process runs it: with its web page, on the fastest event loop there is."""

import asyncio
import socket
import sys
from collections.abc import AsyncIterator, Awaitable, Coroutine, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from gateway.engine.entry_requests import answer
from gateway.engine.gateway import Gateway, MakeGateway, open_gateway
from gateway.inbox import Inbox
from gateway.points.point_map import PointMap
from gateway.tasks import started

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Service:
    gateway: Gateway
    web_url: str | None
    _task: asyncio.Task[None]

    async def wait(self) -> None:
        """Until `gateway.stop`. Raises the error of any task that dies."""
        await asyncio.shield(self._task)


@asynccontextmanager
async def running(
    point_map: PointMap,
    *,
    write: bool = True,
    forget: bool = False,
    node: str | None = None,
    solo: bool = False,
) -> AsyncIterator[Service]:
    """Raises InputError before any device is touched. The gateway stops when the block ends."""
    make: MakeGateway = Gateway
    # A run that writes to no device stays out of the pair, or it could keep the lease from both.
    if point_map.settings.standby and write:
        from gateway.standby.paired import PairedGateway, SoloGateway

        make = partial(SoloGateway if solo else PairedGateway, node=node or socket.gethostname())
    async with AsyncExitStack() as stack:
        web = None
        if point_map.settings.web:
            from gateway.web.server import open_web  # FastAPI is slow to import.

            web = stack.enter_context(open_web(point_map.settings.web))
        gateway = await stack.enter_async_context(
            open_gateway(point_map, write=write, forget=forget, make=make)
        )
        inbox = Inbox(point_map.settings.audit.path)
        inbox.open()
        servers = {"inbox": inbox.serve(partial(answer, gateway))}
        servers |= {"web server": web.serve(gateway)} if web else {}
        task = asyncio.create_task(_beside(gateway, servers))
        try:
            yield Service(gateway, web.url if web else None, task)
        finally:
            gateway.stop("asked to")
            await task


async def _beside(gateway: Gateway, servers: Mapping[str, Awaitable[None]]) -> None:
    """If a server dies, the gateway stops in good order, and then the error is raised."""

    def stop(name: str, _task: object) -> None:
        gateway.stop(f"the {name} failed")

    async with started(servers.values()) as tasks:
        for name, task in zip(servers, tasks, strict=True):
            task.add_done_callback(partial(stop, name))
        await gateway.run()


def run_loop(main: Coroutine[Any, Any, _Result]) -> _Result:
    # The audit thread needs the interpreter back after every row that it hands to SQLite.
    sys.setswitchinterval(0.0005)
    if sys.platform == "win32":
        return asyncio.run(main)
    import uvloop

    return uvloop.run(main)
