"""Searching, sorting and paging a long list, and sending it, without holding up the loop."""

import heapq
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from itertools import islice
from operator import itemgetter
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from fastapi import HTTPException, Response
from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import to_json
from starlette.types import Receive, Scope, Send

from gateway.engine.snapshot import Snapshot
from gateway.errors import unknown
from gateway.web.context import Context

_Item = TypeVar("_Item")
Sorts = Mapping[str, Callable[[Any], Any]]

_SEARCHED_PER_TURN, _RENDERED_PER_TURN = 2_000, 200
# An order that depends on the map alone holds until a reload. It expires only to free memory.
_FIXED_S = 600.0


class StrictQuery(BaseModel):
    """A misspelt parameter is refused, or the whole list could be taken for a filtered one."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class ListQuery(StrictQuery):
    q: str = Field("", max_length=200, description="Words that must all occur, in any case.")
    abnormal: bool = Field(False, description="Only the rows that want attention.")
    sort: str = Field("", max_length=40, description="A column, with a minus for descending.")
    offset: int = Field(0, ge=0, le=10**9)
    limit: int | None = Field(None, ge=0, le=10**9, description="Without it, every row.")


class QseListQuery(ListQuery):
    qse: str | None = Field(None, description="Only this QSE's rows.")


class Table(ABC, Generic[_Item]):
    """One of the API's lists, as one snapshot has it."""

    # The columns that the list sorts by, besides `abnormal`.
    sorts: ClassVar[Sorts]
    # The sorts whose order depends on the map alone.
    fixed_sorts: ClassVar[tuple[str, ...]] = ()

    def __init__(self, snapshot: Snapshot, context: Context) -> None:
        self.snapshot, self.context = snapshot, context

    @abstractmethod
    async def items(self) -> Iterable[_Item]:
        """The objects that `row` turns into rows."""

    @abstractmethod
    def row(self, item: _Item) -> Mapping[str, object]: ...

    @abstractmethod
    def text(self, item: _Item) -> str:
        """The text in which `q` looks for its words."""

    @abstractmethod
    def abnormality(self, item: _Item) -> int:
        """0 if the item is normal. Higher numbers are worse."""

    def sort_key(self, column: str) -> Callable[[_Item], Any] | None:
        return self.abnormality if column == "abnormal" else self.sorts.get(column)

    def qse(self, item: _Item) -> str | None:
        return None


class _Page(NamedTuple):
    # None if the items hold no values, so that any snapshot of the same map can fill them in.
    table: Table[Any] | None
    total: int
    items: list[Any]


class Streamed(Response):
    """A body that is sent slice by slice, so that a slow client ties up little memory."""

    def __init__(self, body: AsyncIterator[bytes], media_type: str, **headers: str) -> None:
        self._body, self.status_code, self.media_type = body, 200, media_type
        self.background = None
        self.init_headers({name.replace("_", "-"): value for name, value in headers.items()})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
        async for piece in self._body:
            await send({"type": "http.response.body", "body": piece, "more_body": True})
        await send({"type": "http.response.body"})


def as_json(body: object) -> bytes:
    return to_json(body, inf_nan_mode="null")


def check_qse(snapshot: Snapshot, qse: str | None) -> None:
    if qse is not None and qse not in snapshot.point_map.qses:
        raise HTTPException(404, unknown("QSE", qse, snapshot.point_map.qses[:200]))


async def listed(context: Context, kind: type[Table[Any]], query: ListQuery) -> Response:
    """Answer with one page of a table. Clients with the same query share its search and sort."""
    column = query.sort.removeprefix("-")
    if column not in ("", "abnormal", *kind.sorts):
        raise HTTPException(422, unknown("sort", column, ["abnormal", *kind.sorts]))
    is_fixed = column in kind.fixed_sorts and not query.abnormal
    latest = kind(await context.gateway.snapshot(), context)

    async def select() -> _Page:
        page = await _select(latest, query)
        return page._replace(table=None) if is_fixed else page

    life_s = _FIXED_S if is_fixed else None
    table, total, items = await context.cached(latest.snapshot, (kind, query), select, life_s)
    rows = _rows(table or latest, items)
    return Streamed(rows, "application/json", x_total_count=str(total))


async def _select(table: Table[_Item], query: ListQuery) -> _Page:
    qse = query.qse if isinstance(query, QseListQuery) else None
    check_qse(table.snapshot, qse)
    words = set(query.q.casefold().split())
    column, descending = query.sort.removeprefix("-"), query.sort.startswith("-")
    key = table.sort_key(column)
    runs: list[list[tuple[Any, _Item]]] = []
    unsorted: list[_Item] = []
    async for items in table.context.slices(await table.items(), _SEARCHED_PER_TURN):
        if qse is not None:
            items = [item for item in items if table.qse(item) == qse]
        if query.abnormal:
            items = [item for item in items if table.abnormality(item)]
        if words:
            texts = ((table.text(item).casefold(), item) for item in items)
            items = [item for text, item in texts if all(map(text.__contains__, words))]
        if key:
            keyed = [(key(item), item) for item in items]
            # A row with no value goes last, whichever way the rest run.
            items = [item for value, item in keyed if value is None]
            run = (pair for pair in keyed if pair[0] is not None)
            runs.append(sorted(run, key=itemgetter(0), reverse=descending))
        unsorted += items

    end = None if query.limit is None else query.offset + query.limit
    # One sort of the whole could not be interrupted. A merge can, and stops at the page's end.
    merged = islice(heapq.merge(*runs, key=itemgetter(0), reverse=descending), end)
    ordered: list[_Item] = []
    async for pairs in table.context.slices(merged, _SEARCHED_PER_TURN):
        ordered += (item for _, item in pairs)
    total = sum(map(len, runs)) + len(unsorted)
    return _Page(table, total, (ordered + unsorted[:end])[query.offset : end])


async def _rows(table: Table[_Item], chosen: list[_Item]) -> AsyncIterator[bytes]:
    opening = b"["
    async for items in table.context.slices(chosen, _RENDERED_PER_TURN):
        yield opening + as_json([table.row(item) for item in items])[1:-1]
        opening = b","
    yield b"[]" if opening == b"[" else b"]"
