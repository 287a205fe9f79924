"""Calculating the log again from its own inputs: as it was, or under other rules."""

import json
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

from gateway.audit.chain import ByStep, Row, StepRow
from gateway.audit.formulas import mismatches, stored_formulas
from gateway.audit.history import History
from gateway.audit.record import Record
from gateway.errors import bad_input
from gateway.points.point import FLEET
from gateway.points.point_map import PointMap
from gateway.progress import Progress, unreported
from gateway.rules.editions import rulebook
from gateway.rules.evaluation import Limits, evaluate
from gateway.rules.limits import LIMITS
from gateway.rules.model import Kind, Rules, Validity
from gateway.rules.monitor.summary import Evaluated, summarize_by_qse
from gateway.rules.storage import SOC_MARGIN
from gateway.times import NEVER

# Python sums floats a little differently from one version to the next. Two watts cover that.
_RESIDUE_MW = 2e-6


class Difference(NamedTuple):
    time_ms: int
    resource: str | None
    qse: str | None
    quantity: str
    recorded: float | str | None
    replayed: float | str | None


class Replay:
    """Iterating gives the differences. `what_if` turns the rules of the time into those to use."""

    def __init__(
        self,
        history: History,
        from_ms: int | None = None,
        to_ms: int | None = None,
        what_if: Callable[[Rules], Rules] = lambda rules: rules,
        resource: str | None = None,
        progress: Progress = unreported,
    ) -> None:
        self.records = self.summaries = self.differences = 0
        self._history, self._resource, self._progress = history, resource, progress
        self._steps = history.span(from_ms, to_ms)
        # If the clock was set back, some of those steps are dated outside the range.
        self._times = range(from_ms or 0, NEVER if to_ms is None else to_ms)
        self._what_if = what_if
        self._rules = lru_cache(maxsize=2)(self._rules_of)
        self._formulas = lru_cache(maxsize=2)(partial(stored_formulas, history))

    def __iter__(self) -> Iterator[Difference]:
        for difference in self._differences():
            self.differences += 1
            yield difference

    def _differences(self) -> Iterator[Difference]:
        history = self._history
        sums = ByStep(history.db, "sums", self._steps.start)
        fleet: dict[int, Evaluated] = {}
        # The fleet's own record, which has the signals that every Resource can use.
        shared: Record | None = None
        for step, records in history.walk(self._steps, self._resource, self._progress):
            wanted = step.id in self._steps and step.time_ms in self._times
            point_map, rules = history.map(step.map), self._rules(step.map)
            if step.checkpoint == step.id:
                fleet, shared = {}, None
            formulas = self._formulas(step.map)
            for record in records:
                name, qse = subject = point_map.subjects[record.subject]
                shared = record if subject == FLEET else shared
                if wanted and not record.repeat:
                    for mismatch in mismatches(record, formulas.get(record.subject, {}), shared):
                        yield Difference(step.time_ms, name, qse, *mismatch)
                if name is None:
                    continue
                resource, telemetry = point_map.resources[name], record.telemetry
                limits = evaluate(resource, telemetry, rules)
                fleet[record.subject] = resource, telemetry, limits
                if wanted and not record.repeat:
                    self.records += 1
                    for difference in compare(record, limits):
                        yield Difference(step.time_ms, name, None, *difference)
            if self._resource is None and (rows := sums.take(step.id)) and wanted:
                yield from self._compare_sums(step, point_map, rows, fleet)

    def _rules_of(self, map_id: int) -> Rules:
        point_map = self._history.map(map_id)
        rules = self._what_if(point_map.rules)
        for name, resource in point_map.resources.items():
            storage = resource.kind is Kind.STORAGE and self._resource in (None, name)
            if storage and not rulebook(rules).has_storage:
                cause = f"{name} is storage, which exists only under rtcb: choose a --resource"
                raise bad_input(cause, self._history.path)
        return rules

    def _compare_sums(
        self, step: StepRow, point_map: PointMap, rows: list[Row], fleet: dict[int, Evaluated]
    ) -> Iterator[Difference]:
        summaries = summarize_by_qse((fleet[n] for n in sorted(fleet)), self._rules(step.map))
        items = item_names(self._history, step.map)
        for _, subject, validity, left_out, _, mws in rows:
            self.summaries += 1
            qse = point_map.subjects[subject].qse
            summary = summaries[qse]
            pairs: list[tuple[str, float | str | None, float | str | None]] = [
                (item, None if mw is None else float(mw), summary.items[item])
                for item, mw in zip(items, json.loads(mws), strict=True)
                if item in summary.items
            ]
            pairs.append(("validity", Validity(validity).name, summary.validity.name))
            pairs.append(("left_out", left_out, len(summary.left_out)))
            for pair in pairs:
                if differ(pair[1], pair[2]):
                    yield Difference(step.time_ms, None, qse, *pair)


def item_names(history: History, map_id: int) -> list[str]:
    sql = "SELECT item FROM map_items WHERE map = ? ORDER BY n"
    return [item for (item,) in history.db.execute(sql, [map_id])]


def compare(
    record: Record, limits: Limits
) -> Iterator[tuple[str, float | str | None, float | str | None]]:
    """Each quantity that is not as recorded, with the recorded value and the new one."""
    if record.limits != limits[:6]:
        pairs = zip(LIMITS, record.limits, limits[:6], strict=True)
        yield from (pair for pair in pairs if differ(pair[1], pair[2]))
    if differ(record.soc_margin, limits.soc_margin):
        yield SOC_MARGIN, record.soc_margin, limits.soc_margin
    if record.validity is not limits.validity:
        yield "validity", record.validity.name, limits.validity.name
    if record.reason != limits.reason:
        yield "reason", record.reason, limits.reason.value


def differ(recorded: float | str | None, replayed: float | str | None) -> bool:
    if isinstance(recorded, float) and isinstance(replayed, float):
        return not abs(recorded - replayed) <= _RESIDUE_MW
    return recorded != replayed
