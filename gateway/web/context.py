"""What every request is given: the gateway, the throttle, the audit log and a cache."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Iterable
from dataclasses import dataclass, field
from itertools import islice
from time import monotonic
from typing import Any, Protocol, TypeVar

from gateway.engine.journal import Journal
from gateway.engine.snapshot import Snapshot
from gateway.points.point_map import PointMap
from gateway.web.log_reader import LogReader
from gateway.web.throttle import Throttle

_Value = TypeVar("_Value")

_LIFE_S = 1.0
_MAX_CACHED = 48


class Gateway(Protocol):
    """All that this package may ask of the running gateway."""

    journal: Journal

    async def snapshot(self) -> Snapshot: ...

    @property
    def stall(self) -> str | None: ...

    @property
    def problems(self) -> list[str]: ...


@dataclass(slots=True)
class _Cached:
    value: Any = None
    expires: float = 0.0
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)


class Context:
    def __init__(self, gateway: Gateway, throttle: Throttle) -> None:
        self.gateway, self.throttle, self.log = gateway, throttle, LogReader(throttle)
        self._point_map: PointMap | None = None
        self._cache: dict[Hashable, _Cached] = {}

    async def slices(self, items: Iterable[_Value], size: int) -> AsyncIterator[list[_Value]]:
        """Give the items `size` at a time, a turn for each slice. A slice should take a few ms."""
        remaining = iter(items)
        while piece := list(islice(remaining, size)):
            yield piece
            if len(piece) == size:
                await self.throttle.long_turn()

    async def cached(
        self,
        snapshot: Snapshot,
        key: Hashable,
        make: Callable[[], Awaitable[_Value]],
        life_s: float | None = None,
    ) -> _Value:
        """Call `make`, unless its result for this key is less than `life_s` old.

        The default life is half a scan, and at most a second. A reload empties the cache.
        """
        now = monotonic()
        if snapshot.point_map is not self._point_map:
            self._point_map, self._cache = snapshot.point_map, {}
        # Drop expired values at once, since each may hold on to a whole snapshot.
        self._cache = {k: v for k, v in self._cache.items() if v.expires > now or v.lock.locked()}
        entry = self._cache[key] = self._cache.pop(key, _Cached())
        if len(self._cache) > _MAX_CACHED:
            del self._cache[next(iter(self._cache))]
        async with entry.lock:
            if monotonic() >= entry.expires:
                entry.value = await make()
                default_s = min(_LIFE_S, snapshot.point_map.settings.scan.period_s / 2)
                entry.expires = monotonic() + (life_s or default_s)
        value: _Value = entry.value
        return value
