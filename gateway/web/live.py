"""What a request works with: it takes long jobs in slices, and shares results between clients."""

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
from gateway.web.pace import Pace

_Value = TypeVar("_Value")

_FRESH_S = 1.0
_MAX_KEPT = 48


class Gateway(Protocol):
    """All that this package may ask of the running gateway."""

    journal: Journal

    async def snapshot(self) -> Snapshot: ...

    @property
    def stall(self) -> str | None: ...

    @property
    def problems(self) -> list[str]: ...


@dataclass(slots=True)
class _Kept:
    value: Any = None
    until: float = 0.0
    making: asyncio.Lock = field(default_factory=asyncio.Lock)


class Live:
    def __init__(self, gateway: Gateway, pace: Pace) -> None:
        self.gateway, self.pace, self.log = gateway, pace, LogReader(pace)
        self._point_map: PointMap | None = None
        self._kept: dict[Hashable, _Kept] = {}

    async def slices(self, items: Iterable[_Value], size: int) -> AsyncIterator[list[_Value]]:
        """Each in a turn of its own. Choose `size` so that a slice takes a few milliseconds."""
        remaining = iter(items)
        while piece := list(islice(remaining, size)):
            yield piece
            if len(piece) == size:
                await self.pace.long_turn()

    async def shared(
        self,
        snapshot: Snapshot,
        key: Hashable,
        make: Callable[[], Awaitable[_Value]],
        life_s: float | None = None,
    ) -> _Value:
        """What `make` gives. All who ask for the same key within `life_s` share one result.

        The default life is half a scan, and at most a second. A new map ends every life.
        """
        now = monotonic()
        if snapshot.point_map is not self._point_map:
            self._point_map, self._kept = snapshot.point_map, {}
        # A value may hold on to a whole snapshot, so one that has expired is not kept.
        self._kept = {k: v for k, v in self._kept.items() if v.until > now or v.making.locked()}
        kept = self._kept[key] = self._kept.pop(key, _Kept())
        if len(self._kept) > _MAX_KEPT:
            del self._kept[next(iter(self._kept))]
        async with kept.making:
            if monotonic() >= kept.until:
                kept.value = await make()
                fresh_s = min(_FRESH_S, snapshot.point_map.settings.scan.period_s / 2)
                kept.until = monotonic() + (life_s or fresh_s)
        value: _Value = kept.value
        return value
