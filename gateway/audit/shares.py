"""One Resource's share of the Capacity Monitor. The log has only sums, so it is worked out anew."""

from collections.abc import Iterator, Mapping

from gateway.audit.chain import ByStep, Row
from gateway.audit.history import History
from gateway.audit.queries import Result, query, spelled
from gateway.progress import Progress
from gateway.rules.evaluation import evaluate
from gateway.rules.monitor.summary import summarize
from gateway.times import NEVER, iso

_COLUMNS = ("time", "time_ms", "item", "mw", "validity", "left_out", "resource")


def view_rows(
    history: History,
    view: str,
    from_ms: int | None,
    to_ms: int | None,
    filters: Mapping[str, str | None],
    progress: Progress,
) -> Result:
    """A view's rows as `query` gives them, except that a Resource's `summaries` are its shares."""
    if view != "summaries" or filters.get("resource") is None:
        return query(history.db, view, from_ms, to_ms, filters, progress)
    equal = {n: spelled(history.db, n, text) for n, text in filters.items() if text is not None}
    rows = _shares(history, equal["resource"], from_ms, to_ms, progress)
    wanted = [(_COLUMNS.index(name), value) for name, value in equal.items()]
    return Result(list(_COLUMNS), (r for r in rows if all(r[at] == v for at, v in wanted)))


def _shares(
    history: History,
    name: str,
    from_ms: int | None,
    to_ms: int | None,
    progress: Progress,
) -> Iterator[Row]:
    steps = history.span(from_ms, to_ms)
    times = range(from_ms or 0, NEVER if to_ms is None else to_ms)
    runs, telemetry = ByStep(history.db, "sums", steps.start), None
    for step, records in history.walk(steps, name, progress):
        point_map = history.map(step.map)
        if step.checkpoint == step.id:
            telemetry = None
        for record in records:
            if point_map.subjects[record.subject].resource == name:
                telemetry = record.telemetry
        if runs.take(step.id) and telemetry and step.time_ms in times:
            resource, rules = point_map.resources[name], point_map.rules
            own = summarize([(resource, telemetry, evaluate(resource, telemetry, rules))], rules)
            time, quality = iso(step.time_ms), (own.validity.name, len(own.left_out))
            for item, mw in own.items.items():
                yield time, step.time_ms, item, mw, *quality, name
