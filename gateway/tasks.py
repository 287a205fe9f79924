"""Supervision: a task that dies takes the others with it, and its error is raised."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Iterable, Sequence
from contextlib import asynccontextmanager

_Task = asyncio.Future[object]


@asynccontextmanager
async def started(jobs: Iterable[Awaitable[object]]) -> AsyncIterator[Sequence[_Task]]:
    """Tasks that end with the block. Unlike a TaskGroup's, their error comes as it was raised."""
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
    """Run jobs until one of them ends, or one that is only watched does, and cancel the rest."""
    async with started(jobs) as tasks:
        await asyncio.wait([*tasks, *watching], return_when=asyncio.FIRST_COMPLETED)


async def all_of(*jobs: Awaitable[object]) -> None:
    """Run jobs until all have ended or one has failed."""
    async with started(jobs) as tasks:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
