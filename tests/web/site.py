"""The rig with its web server, and a client for it."""

import asyncio
from contextlib import asynccontextmanager
from time import monotonic

import httpx

from tests.rig import rig, until, write_map

WEB = '[web]\nlisten = "127.0.0.1:0"\n'


def web_map(folder, units=1, *, web="", more="", **options):
    return write_map(folder, units, more=f"{more}{WEB}{web}", **options)


@asynccontextmanager
async def serving(r, *, ready=True, verify=False):
    """Gives a rig `url` and `http`, once every Resource has limits and the monitor has run."""
    r.url = r.service.web_url
    client = httpx.AsyncClient(base_url=r.url, trust_env=False, verify=verify, timeout=30)
    async with client as r.http:
        await until(lambda: not ready or r.gateway.engine.ready.is_set())
        yield r


@asynccontextmanager
async def site(path, *, ready=True, verify=False, **options):
    async with rig(path, **options) as r, serving(r, ready=ready, verify=verify):
        yield r


async def get(r, path, **parameters):
    response = await r.http.get(path, params=parameters)
    assert response.status_code == 200, response.text
    return response.json()


async def once(r, path, condition, **parameters):
    """The first answer that meets the condition."""
    deadline = monotonic() + 20
    while not condition(body := await get(r, path, **parameters)):
        assert monotonic() < deadline, body
        await asyncio.sleep(0.02)
    return body


async def metric(r, line):
    """Waits until /metrics has this line."""
    async with asyncio.timeout(20):
        while line not in (await r.http.get("/metrics")).text.splitlines():
            await asyncio.sleep(0.02)


async def connect(r):
    url = httpx.URL(r.url)
    return await asyncio.open_connection(url.host, url.port)


def request(path):
    return f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
