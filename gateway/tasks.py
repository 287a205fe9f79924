"""Runs tasks together. If one fails, the others are cancelled and its error is raised."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Iterable, Sequence
from contextlib import asynccontextmanager

_Task = asyncio.Future[object]


@asynccontextmanager
async def started(jobs: Iterable[Awaitable[object]]) -> AsyncIterator[Sequence[_Task]]:
    """Tasks that are cancelled when the block ends. Unlike TaskGroup, this wraps no error."""
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        yield tasks
    finally:
        for task in tasks:
            task.cancel()
        for outcome in await asyncio.gather(*tasks, return_exceptions=True):
            if isinstance(outcome, Exception):
                raise outcome


async def first_of(*jobs: Awaitable[object], watching: Iterable[_Task] = ()) -> None:
    """Run jobs until one of them, or a task in `watching`, ends. Only the jobs are cancelled."""
    async with started(jobs) as tasks:
        await asyncio.wait([*tasks, *watching], return_when=asyncio.FIRST_COMPLETED)


async def all_of(*jobs: Awaitable[object]) -> None:
    """Run jobs until all have ended or one has failed."""
    async with started(jobs) as tasks:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
