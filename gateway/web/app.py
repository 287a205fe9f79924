"""The routes. Each answers from one snapshot of the last committed step."""

from functools import partial
from importlib.resources import files
from typing import Annotated, Any, Literal

from fastapi import FastAPI, HTTPException, Query, Request, Response
from pydantic import Field

from gateway.engine.snapshot import Snapshot
from gateway.errors import InputError, unknown
from gateway.rules.monitor.summary import items_of
from gateway.web import metrics, schemas, trends
from gateway.web.alarms import Alarms
from gateway.web.causes import Causes
from gateway.web.context import Context
from gateway.web.devices import Devices
from gateway.web.entries import Entries
from gateway.web.ercot import feed_of
from gateway.web.events import Events
from gateway.web.health import VERSION, health_of, status_of
from gateway.web.plants import Plants
from gateway.web.points import Points
from gateway.web.resources import Resources, check_resource
from gateway.web.scores import Scores
from gateway.web.summaries import Qses, as_csv, item_rows, summary_of
from gateway.web.tables import ListQuery, QseListQuery, StrictQuery, as_json, check_qse, listed

_MEDIA_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
# The files are kept in memory, so that no request names a path and no upgrade changes them.
_STATIC = {
    file.name: (file.read_bytes(), media_type)
    for file in files("gateway.web").joinpath("static").iterdir()
    if (media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]))
}

# Swagger UI and ReDoc load from a CDN, and control networks are off-line.
app = FastAPI(
    title="rlc-gateway",
    version=VERSION,
    summary="Limits, the Capacity Monitor, points and alarms. Read-only.",
    docs_url=None,
    redoc_url=None,
    redirect_slashes=False,
    generate_unique_id_function=lambda route: route.name,
)


class QseQuery(StrictQuery):
    qse: str | None = Field(None, description="Without it, the whole fleet.")


class ResourceQuery(StrictQuery):
    resource: str


class PostingQuery(StrictQuery):
    format: Literal["json", "csv"] = "json"


class _TrendQuery(StrictQuery):
    minutes: float = Field(15, gt=0, le=trends.LONGEST_MINUTES)


class LimitsTrendQuery(ResourceQuery, _TrendQuery):
    pass


class SummaryTrendQuery(QseQuery, _TrendQuery):
    item: str = "prc"


def _documented(schema: object, *errors: int) -> dict[str, Any]:
    """A route's OpenAPI description. Handlers make their own JSON, which is not validated."""
    return {"response_model": schema, "responses": {s: {"model": schemas.Error} for s in errors}}


def _context(request: Request) -> Context:
    context: Context = request.state.context
    return context


async def _snapshot(request: Request) -> Snapshot:
    return await _context(request).gateway.snapshot()


def _json(body: object, status: int = 200) -> Response:
    return Response(as_json(body), status, media_type="application/json")


@app.get("/", include_in_schema=False)
async def page() -> Response:
    return await static("index.html")


@app.get("/static/{name}", include_in_schema=False)
async def static(name: str) -> Response:
    if name not in _STATIC:
        raise HTTPException(404)
    content, media_type = _STATIC[name]
    return Response(content, media_type=media_type)


@app.get("/healthz", response_model=schemas.Health, responses={503: {"model": schemas.Health}})
async def healthz(request: Request) -> Response:
    """503 when scanning or the audit log has stopped. A device that is down is not ill health."""
    health = health_of(_context(request).gateway)
    return _json(health, 200 if health["ok"] else 503)


@app.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def prometheus_metrics(request: Request) -> Response:
    context, snapshot = _context(request), await _snapshot(request)
    body = await context.cached(snapshot, "metrics", lambda: metrics.scrape(snapshot, context))
    return Response(body, media_type=metrics.CONTENT_TYPE)


@app.get("/api/status", **_documented(schemas.Status))
async def status(request: Request) -> Response:
    """The gateway's clock, rules and health, the frequency, and counts of what is abnormal."""
    return _json(status_of(_context(request).gateway, await _snapshot(request)))


@app.get("/api/resources", **_documented(list[schemas.ResourceRow], 404))
async def resources(request: Request, query: Annotated[QseListQuery, Query()]) -> Response:
    """Each Resource's latest limits. X-Total-Count, as on every list, is the count unpaged."""
    return await listed(_context(request), Resources, query)


@app.get("/api/explanation", **_documented(schemas.Explanation, 404, 503))
async def explanation(request: Request, query: Annotated[ResourceQuery, Query()]) -> Response:
    """One Resource's present limits, formula by formula, with its inputs."""
    return _json(Resources(await _snapshot(request), _context(request)).explain(query.resource))


@app.get("/api/scores", **_documented(list[schemas.ScoreRow], 404))
async def scores(request: Request, query: Annotated[QseListQuery, Query()]) -> Response:
    """Deployment performance: the last interval, and the month so far."""
    return await listed(_context(request), Scores, query)


@app.get("/api/points", **_documented(list[schemas.PointRow], 404))
async def points(request: Request, query: Annotated[QseListQuery, Query()]) -> Response:
    """Every input, signal, constant and output, with its ICCP name and flags."""
    return await listed(_context(request), Points, query)


@app.get("/api/entries", **_documented(list[schemas.EntryRow], 404))
async def entries(request: Request, query: Annotated[QseListQuery, Query()]) -> Response:
    """The values that operators have entered in place of inputs and signals."""
    return await listed(_context(request), Entries, query)


@app.get("/api/devices", **_documented(list[schemas.DeviceRow]))
async def devices(request: Request, query: Annotated[ListQuery, Query()]) -> Response:
    """Each device's and each ICCP peer's state and counters."""
    return await listed(_context(request), Devices, query)


@app.get("/api/alarms", **_documented(list[schemas.AlarmRow]))
async def alarms(request: Request, query: Annotated[ListQuery, Query()]) -> Response:
    """The active alarms, newest first."""
    return await listed(_context(request), Alarms, query)


@app.get("/api/causes", **_documented(list[schemas.CauseRow]))
async def causes(request: Request, query: Annotated[ListQuery, Query()]) -> Response:
    """The active alarms that follow from no other, each with those that follow from it."""
    return await listed(_context(request), Causes, query)


@app.get("/api/events", **_documented(list[schemas.EventRow]))
async def events(request: Request, query: Annotated[ListQuery, Query()]) -> Response:
    """The main events since the start, newest first: the last 100 of each kind."""
    return await listed(_context(request), Events, query)


@app.get("/api/plants", **_documented(dict[schemas.Delivery, int]))
async def plants(request: Request) -> Response:
    """How many Resources' devices have confirmed their limits, and how many have not."""
    context, snapshot = _context(request), await _snapshot(request)
    return _json(await context.cached(snapshot, "plants", Plants(snapshot, context).count))


@app.get("/api/qses", **_documented(list[schemas.QseRow], 404))
async def qses(request: Request, query: Annotated[QseListQuery, Query()]) -> Response:
    """Each QSE's PRC, and what it owes, carries and can deliver of each service."""
    return await listed(_context(request), Qses, query)


@app.get("/api/summary", **_documented(schemas.Summary, 404))
async def summary(request: Request, query: Annotated[QseQuery, Query()]) -> Response:
    """The Capacity Monitor's latest run."""
    snapshot = await _snapshot(request)
    return _json(summary_of(snapshot, snapshot.monitor, query.qse))


@app.get("/api/items", **_documented(list[schemas.ItemRow]))
async def items(request: Request) -> Response:
    """The monitor's items under the rules in force, in ERCOT's groups."""
    return _json(item_rows((await _snapshot(request)).point_map.rules.edition))


@app.get(
    "/api/posting", response_model=schemas.Summary, responses={200: {"content": {"text/csv": {}}}}
)
async def posting(request: Request, query: Annotated[PostingQuery, Query()]) -> Response:
    """The five-minute posting: the monitor's first run, then one on each clock boundary."""
    snapshot = await _snapshot(request)
    posted = summary_of(snapshot, snapshot.posting, None)
    if query.format == "json":
        return _json(posted)
    download = {"content-disposition": 'attachment; filename="posting.csv"'}
    return Response(as_csv(posted), media_type="text/csv", headers=download)


@app.get("/api/ercot", **_documented(schemas.ErcotFeed, 404, 503))
async def ercot_feed(request: Request, query: Annotated[QseQuery, Query()]) -> Response:
    """The latest run with the groups, keys and signs of ERCOT's own JSON. Only under rtcb."""
    if stall := _context(request).gateway.stall:
        raise HTTPException(503, f"scanning has stopped: {stall}")
    snapshot = await _snapshot(request)
    return _json(feed_of(summary_of(snapshot, snapshot.monitor, query.qse)))


@app.get("/api/trend/limits", **_documented(schemas.Trend, 404, 503))
async def limits_trend(request: Request, query: Annotated[LimitsTrendQuery, Query()]) -> Response:
    """A Resource's MW and limits at each change, from the audit log."""
    check_resource(await _snapshot(request), query.resource)
    return await _trend(request, "limits", {"resource": query.resource}, query.minutes)


@app.get("/api/trend/summary", **_documented(schemas.Trend, 404, 503))
async def summary_trend(request: Request, query: Annotated[SummaryTrendQuery, Query()]) -> Response:
    """One item of the monitor at each run, from the audit log."""
    snapshot, equal = await _snapshot(request), {"item": query.item}
    check_qse(snapshot, query.qse)
    if query.item not in (known := items_of(snapshot.point_map.rules.edition)):
        raise HTTPException(404, unknown("item", query.item, known))
    if query.qse is None:
        return await _trend(request, "summaries", equal, query.minutes)
    return await _trend(request, "qse_summaries", {**equal, "qse": query.qse}, query.minutes)


async def _trend(request: Request, view: str, equal: dict[str, str], minutes: float) -> Response:
    context, snapshot = _context(request), await _snapshot(request)

    async def read() -> bytes:
        job = partial(trends.trend_of, view=view, equal=equal, minutes=minutes)
        try:
            return as_json(await context.log.read(snapshot.audit_path, job))
        except InputError:
            raise HTTPException(503, "the audit log cannot be read") from None

    body = await context.cached(snapshot, (view, *equal.values(), minutes), read)
    return Response(body, media_type="application/json")
