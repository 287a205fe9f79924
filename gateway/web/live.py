"""Reading the running gateway: only what is committed, a slice at a time, and once for all."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Iterable
from dataclasses import dataclass, field
from itertools import islice
from time import monotonic
from typing import Any, TypeVar

from gateway.engine.engine import Engine
from gateway.engine.gateway import Gateway
from gateway.web.pace import Pace

_Value = TypeVar("_Value")

_FRESH_S = 1.0
_MAX_KEPT = 48


@dataclass(slots=True)
class _Kept:
    value: Any = None
    until: float = 0.0
    making: asyncio.Lock = field(default_factory=asyncio.Lock)


class Live:
    def __init__(self, gateway: Gateway, pace: Pace) -> None:
        self.gateway, self.pace = gateway, pace
        # One reader of the audit log at a time.
        self.reading_log = asyncio.Lock()
        self._engine = gateway.engine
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
        key: Hashable,
        make: Callable[[Engine], Awaitable[_Value]],
        life_s: float | None = None,
    ) -> _Value:
        """What `make` gives, made once for all who ask within its life or until a new map.

        Unless stated, a life is half a scan and at most a second. `make` gets a settled engine.
        """
        if (engine := self.gateway.engine) is not self._engine:
            self._engine, self._kept = engine, {}
        kept = self._kept[key] = self._kept.pop(key, _Kept())
        if len(self._kept) > _MAX_KEPT:
            del self._kept[next(iter(self._kept))]
        async with kept.making:
            if monotonic() >= kept.until:
                kept.value = await make(await self.gateway.settled())
                fresh_s = min(_FRESH_S, engine.point_map.settings.scan.period_s / 2)
                kept.until = monotonic() + (life_s or fresh_s)
        value: _Value = kept.value
        return value
