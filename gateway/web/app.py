"""The routes. Each answers from one snapshot of the last committed step."""

from functools import partial
from importlib.resources import files
from typing import Annotated, Any, Literal

from fastapi import FastAPI, HTTPException, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from gateway.engine.snapshot import Snapshot
from gateway.errors import InputError, unknown
from gateway.rules.monitor.summary import items_of
from gateway.web import metrics, schemas, trends
from gateway.web.alarms import Alarms, Causes, Events
from gateway.web.entries import Entries
from gateway.web.ercot import feed_of
from gateway.web.health import VERSION, Devices, health_of, status_of
from gateway.web.live import Live
from gateway.web.plants import Plants
from gateway.web.points import Points
from gateway.web.resources import Resources, check_resource
from gateway.web.scores import Scores
from gateway.web.summaries import Qses, as_csv, item_rows, summary_of
from gateway.web.tables import Asked, AskedOfQse, as_json, check_qse, listed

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


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class OfQse(_Strict):
    qse: str | None = Field(None, description="Without it, the whole fleet.")


class OfResource(_Strict):
    resource: str


class Posting(_Strict):
    format: Literal["json", "csv"] = "json"


class _Recent(_Strict):
    minutes: float = Field(15, gt=0, le=trends.LONGEST_MINUTES)


class LimitsTrend(OfResource, _Recent):
    pass


class SummaryTrend(OfQse, _Recent):
    item: str = "prc"


def _gives(schema: object, *errors: int) -> dict[str, Any]:
    """Handlers make their own JSON, so a schema describes an answer and costs it nothing."""
    return {"response_model": schema, "responses": {s: {"model": schemas.Error} for s in errors}}


def _live(request: Request) -> Live:
    live: Live = request.state.live
    return live


async def _snapshot(request: Request) -> Snapshot:
    return await _live(request).gateway.snapshot()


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
    health = health_of(_live(request).gateway)
    return _json(health, 200 if health["ok"] else 503)


@app.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def prometheus_metrics(request: Request) -> Response:
    live, snapshot = _live(request), await _snapshot(request)
    body = await live.shared(snapshot, "metrics", lambda: metrics.scrape(snapshot, live))
    return Response(body, media_type=metrics.CONTENT_TYPE)


@app.get("/api/status", **_gives(schemas.Status))
async def status(request: Request) -> Response:
    """The gateway's clock, rules and health, the frequency, and counts of what is abnormal."""
    return _json(status_of(_live(request).gateway, await _snapshot(request)))


@app.get("/api/resources", **_gives(list[schemas.ResourceRow], 404))
async def resources(request: Request, asked: Annotated[AskedOfQse, Query()]) -> Response:
    """Each Resource's latest limits. X-Total-Count, as on every list, is the count unpaged."""
    return await listed(_live(request), Resources, asked)


@app.get("/api/explanation", **_gives(schemas.Explanation, 404, 503))
async def explanation(request: Request, asked: Annotated[OfResource, Query()]) -> Response:
    """One Resource's present limits, formula by formula, with its inputs."""
    return _json(Resources(await _snapshot(request), _live(request)).explain(asked.resource))


@app.get("/api/scores", **_gives(list[schemas.ScoreRow], 404))
async def scores(request: Request, asked: Annotated[AskedOfQse, Query()]) -> Response:
    """Deployment performance: the last interval, and the month so far."""
    return await listed(_live(request), Scores, asked)


@app.get("/api/points", **_gives(list[schemas.PointRow], 404))
async def points(request: Request, asked: Annotated[AskedOfQse, Query()]) -> Response:
    """Every input, signal, constant and output, with its ICCP name and flags."""
    return await listed(_live(request), Points, asked)


@app.get("/api/entries", **_gives(list[schemas.EntryRow], 404))
async def entries(request: Request, asked: Annotated[AskedOfQse, Query()]) -> Response:
    """The values that operators have entered in place of inputs and signals."""
    return await listed(_live(request), Entries, asked)


@app.get("/api/devices", **_gives(list[schemas.DeviceRow]))
async def devices(request: Request, asked: Annotated[Asked, Query()]) -> Response:
    """Each device's and each ICCP peer's state and counters."""
    return await listed(_live(request), Devices, asked)


@app.get("/api/alarms", **_gives(list[schemas.AlarmRow]))
async def alarms(request: Request, asked: Annotated[Asked, Query()]) -> Response:
    """The active alarms, newest first."""
    return await listed(_live(request), Alarms, asked)


@app.get("/api/causes", **_gives(list[schemas.CauseRow]))
async def causes(request: Request, asked: Annotated[Asked, Query()]) -> Response:
    """The active alarms that follow from no other, each with those that follow from it."""
    return await listed(_live(request), Causes, asked)


@app.get("/api/events", **_gives(list[schemas.EventRow]))
async def events(request: Request, asked: Annotated[Asked, Query()]) -> Response:
    """The main events since the start, newest first: the last 100 of each kind."""
    return await listed(_live(request), Events, asked)


@app.get("/api/plants", **_gives(dict[schemas.Delivery, int]))
async def plants(request: Request) -> Response:
    """How many Resources' devices have confirmed their limits, and how many have not."""
    live, snapshot = _live(request), await _snapshot(request)
    return _json(await live.shared(snapshot, "plants", Plants(snapshot, live).count))


@app.get("/api/qses", **_gives(list[schemas.QseRow], 404))
async def qses(request: Request, asked: Annotated[AskedOfQse, Query()]) -> Response:
    """Each QSE's PRC, and what it owes, carries and can deliver of each service."""
    return await listed(_live(request), Qses, asked)


@app.get("/api/summary", **_gives(schemas.Summary, 404))
async def summary(request: Request, asked: Annotated[OfQse, Query()]) -> Response:
    """The Capacity Monitor's latest run."""
    snapshot = await _snapshot(request)
    return _json(summary_of(snapshot, snapshot.monitor, asked.qse))


@app.get("/api/items", **_gives(list[schemas.ItemRow]))
async def items(request: Request) -> Response:
    """The monitor's items under the rules in force, in ERCOT's groups."""
    return _json(item_rows((await _snapshot(request)).point_map.rules.edition))


@app.get(
    "/api/posting", response_model=schemas.Summary, responses={200: {"content": {"text/csv": {}}}}
)
async def posting(request: Request, asked: Annotated[Posting, Query()]) -> Response:
    """The five-minute posting: the monitor's first run, then one on each clock boundary."""
    snapshot = await _snapshot(request)
    posted = summary_of(snapshot, snapshot.posting, None)
    if asked.format == "json":
        return _json(posted)
    download = {"content-disposition": 'attachment; filename="posting.csv"'}
    return Response(as_csv(posted), media_type="text/csv", headers=download)


@app.get("/api/ercot", **_gives(schemas.ErcotFeed, 404, 503))
async def ercot_feed(request: Request, asked: Annotated[OfQse, Query()]) -> Response:
    """The latest run with the groups, keys and signs of ERCOT's own JSON. Only under rtcb."""
    if stall := _live(request).gateway.stall:
        raise HTTPException(503, f"scanning has stopped: {stall}")
    snapshot = await _snapshot(request)
    return _json(feed_of(summary_of(snapshot, snapshot.monitor, asked.qse)))


@app.get("/api/trend/limits", **_gives(schemas.Trend, 404, 503))
async def limits_trend(request: Request, asked: Annotated[LimitsTrend, Query()]) -> Response:
    """A Resource's MW and limits at each change, from the audit log."""
    check_resource(await _snapshot(request), asked.resource)
    return await _trend(request, "limits", {"resource": asked.resource}, asked.minutes)


@app.get("/api/trend/summary", **_gives(schemas.Trend, 404, 503))
async def summary_trend(request: Request, asked: Annotated[SummaryTrend, Query()]) -> Response:
    """One item of the monitor at each run, from the audit log."""
    snapshot, equal = await _snapshot(request), {"item": asked.item}
    check_qse(snapshot, asked.qse)
    if asked.item not in (known := items_of(snapshot.point_map.rules.edition)):
        raise HTTPException(404, unknown("item", asked.item, known))
    if asked.qse is None:
        return await _trend(request, "summaries", equal, asked.minutes)
    return await _trend(request, "qse_summaries", {**equal, "qse": asked.qse}, asked.minutes)


async def _trend(request: Request, view: str, equal: dict[str, str], minutes: float) -> Response:
    live, snapshot = _live(request), await _snapshot(request)

    async def read() -> bytes:
        job = partial(trends.trend_of, view=view, equal=equal, minutes=minutes)
        try:
            return as_json(await live.log.read(snapshot.audit_path, job))
        except InputError:
            raise HTTPException(503, "the audit log cannot be read") from None

    body = await live.shared(snapshot, (view, *equal.values(), minutes), read)
    return Response(body, media_type="application/json")
