"""Why a limit or a monitor item had its value, from the log alone."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import NamedTuple

from gateway.audit.chain import StepKind, StepRow
from gateway.audit.explain_inputs import Inputs, Line, mismatch
from gateway.audit.history import History
from gateway.audit.record import Record
from gateway.audit.replay import compare, differ, item_names
from gateway.audit.writes import last_sent
from gateway.errors import InputError, Problem, bad_input, unknown
from gateway.points.point import Subject
from gateway.points.point_map import PointMap
from gateway.points.quality import validity_in
from gateway.points.roles import SEND, name_of
from gateway.rules.derivation import derive
from gateway.rules.evaluation import evaluate, trouble
from gateway.rules.limits import LIMITS, limits_of
from gateway.rules.model import Validity
from gateway.rules.monitor.item import Item, Total
from gateway.rules.monitor.summary import Contribution, add_up, contribute, items_of
from gateway.rules.storage import SOC_MARGIN
from gateway.rules.telemetry import STAND_INS
from gateway.rules.uses import inputs_used
from gateway.times import iso

_LAST_KNOWN = "Below is what it knew last."


class NotYetError(InputError):
    """The gateway had begun to record, but had not come to this value."""

    def __init__(self, cause: str, at_ms: int, history: History) -> None:
        super().__init__(Problem(f"{cause} at {iso(at_ms)}", history.path))


class Explanation(NamedTuple):
    subject: str
    at_ms: int
    lines: list[Line]


def explain_resource(history: History, name: str, at_ms: int | None) -> Explanation:
    """With no time given, this explains the end of the log."""
    step, at_ms, lines = _moment(history, at_ms)
    point_map = history.map(step.map)
    if name not in point_map.resources:
        raise bad_input(f"{name} was not in the map at {iso(at_ms)}", history.path)
    subject = point_map.subjects.index(Subject(name))
    if (record := history.records_at(step, subject).get(subject)) is None:
        raise NotYetError(f"{name} had no record yet", at_ms, history)
    resource, rules, telemetry = point_map.resources[name], point_map.rules, record.telemetry
    limits, used = evaluate(resource, telemetry, rules), inputs_used(resource, telemetry, rules)

    lines += [mismatch(*difference) for difference in compare(record, limits)]
    for limit in limits_of(rules.edition, resource.kind):
        mw, validity = record.limits[LIMITS.index(limit)], limits.validity_of(limit)
        lines.append(Line("limit", limit, mw, validity.name, record.step.time_ms))
    steps = derive(resource, telemetry, rules)
    if any(step.limit == SOC_MARGIN for step in steps):
        validity = limits.validity_of(SOC_MARGIN)
        lines.append(
            Line("limit", SOC_MARGIN, record.soc_margin, validity.name, record.step.time_ms)
        )
    lines += [
        Line("limit", "reason", record.reason, detail=trouble(resource, telemetry, rules, limits)),
        *_rules(point_map),
        Line("rules", "kind", resource.kind.value),
        Line("rules", "technology", resource.technology.value),
        *Inputs(history, step, record).lines(record.values, used),
        *(
            Line(
                "formula", s.limit, s.value,
                source=s.source, detail=f"{s.formula} = {s.filled}", bound=s.bound,
            )
            for s in steps
        ),
        *_writes(history, step, Subject(name)),
    ]  # fmt: skip
    return Explanation(name, at_ms, _warnings_first(lines))


def explain_input(history: History, role: str, qse: str | None, at_ms: int | None) -> Explanation:
    """An input or a signal that is the fleet's or a QSE's, and no Resource's."""
    step, at_ms, lines = _moment(history, at_ms)
    subjects, subject = history.map(step.map).subjects, Subject(qse=qse)
    number = subjects.index(subject) if subject in subjects else None
    record = None if number is None else history.records_at(step, number).get(number)
    name = f"{role} of {qse or 'the fleet'}"
    if record is None or role not in record.values:
        sql = "SELECT 1 FROM map_inputs WHERE map = ? AND subject = ? AND role = ?"
        if history.db.execute(sql, [step.map, number, role]).fetchone():
            raise NotYetError(f"has no record of {name}", at_ms, history)
        raise bad_input(f"has no record of {name} at {iso(at_ms)}", history.path)
    lines += Inputs(history, step, record).lines([role])
    lines += _writes(history, step, subject, SEND + name_of(role))
    return Explanation(name, at_ms, _warnings_first(lines))


def explain_item(history: History, item: str, qse: str | None, at_ms: int | None) -> Explanation:
    step, at_ms, lines = _moment(history, at_ms)
    if (run := history.monitor_run_at(step)) is None:
        raise NotYetError("the monitor had not run yet", at_ms, history)
    point_map, items = history.map(run.map), item_names(history, run.map)
    if item not in items:
        raise bad_input(unknown(f"{point_map.rules.edition} item", item, items))
    if Subject(qse=qse) not in point_map.subjects:
        raise bad_input(f"{qse} was not in the map at {iso(at_ms)}", history.path)
    subject = point_map.subjects.index(Subject(qse=qse))
    validity, mws = history.db.execute(
        "SELECT validity, mw FROM sums WHERE step = ? AND subject = ?", [run.id, subject]
    ).fetchone()
    mw = json.loads(mws)[items.index(item)]
    mw = None if mw is None else float(mw)

    parts = list(_contributions(history, run, qse))
    replayed = add_up((part for _, part in parts), point_map.rules.edition).items
    if differ(mw, replayed[item]):
        lines.append(mismatch(item, mw, replayed[item]))
    defined = items_of(point_map.rules.edition)[item]
    standing = "6.5.7.5" if defined.source == "text" else "our definition"
    terms = list(defined.parts) if isinstance(defined, Total) else []
    lines += [
        Line("item", item, mw, Validity(validity).name, run.time_ms, standing, defined.label),
        *_rules(point_map),
        *(Line("term", term.name, replayed[term.name], detail=term.label) for term in terms),
        *(_share(record, part, item, terms) for record, part in parts if not part.unusable),
        *(_left_out(record, part) for record, part in parts if part.unusable),
        *_writes(history, step, Subject(qse=qse), item),
    ]
    return Explanation(f"{item} of {qse or 'the fleet'}", at_ms, lines)


def _moment(history: History, at_ms: int | None) -> tuple[StepRow, int, list[Line]]:
    """The step in force at a time, that time, and a warning if the step may not show it."""
    step = history.last_step() if at_ms is None else history.step_at(at_ms)
    if step is None or step.id < history.shown_from:
        first = history.step_after(history.shown_from - 1)
        if first is None or at_ms is None:
            raise bad_input("has no records", history.path)
        cause = f"has no record of {iso(at_ms)}: its records begin at {iso(first.time_ms)}"
        raise bad_input(cause, history.path)
    if at_ms is None:
        return step, step.time_ms, []

    warnings = []
    passes = history.passes_through(at_ms, history.quiet_ms(step))
    step = passes[-1] if passes else step
    if passes[1:]:
        detail = "The clock was set back, and this time came more than once. Below is the last."
        warnings.append(Line("warning", "ambiguous_time", detail=detail))
    if not passes and at_ms > step.time_ms:
        what = (
            "The gateway stopped at" if step.kind == StepKind.STOP else "Nothing was recorded from"
        )
        until = "" if step.kind == StepKind.STOP else " to the time asked for"
        detail = f"{what} {iso(step.time_ms)}{until}. {_LAST_KNOWN}"
        warnings.append(Line("warning", "no_record", time_ms=step.time_ms, detail=detail))
    return step, at_ms, warnings


def _warnings_first(lines: list[Line]) -> list[Line]:
    return sorted(lines, key=lambda line: line.section != "warning")


def _rules(point_map: PointMap) -> Iterator[Line]:
    rules = point_map.rules
    yield Line("rules", "edition", rules.edition.value)
    yield Line("rules", "revision", rules.revision)
    yield Line("rules", "guards", "on" if rules.guards else "off")
    yield from (Line("rules", name, value) for name, value in asdict(rules.factors).items())


def _contributions(
    history: History, run: StepRow, qse: str | None
) -> Iterator[tuple[Record, Contribution]]:
    point_map = history.map(run.map)
    for subject, record in sorted(history.records_at(run).items()):
        resource = point_map.resources.get(point_map.subjects[subject].resource or "")
        if resource and qse in (None, resource.qse):
            t, rules = record.telemetry, point_map.rules
            yield record, contribute(resource, t, evaluate(resource, t, rules), rules)


def _share(record: Record, part: Contribution, item: str, terms: list[Item]) -> Line:
    shares, standing = part.shares, f"{part.resource.kind}, {record.values['status']}"
    made_of = ", ".join(f"{t.name} {shares[t.name]:g}" for t in terms if t.name in shares)
    name, mw = part.resource.name, shares.get(item, 0.0)
    return Line("share", name, mw, part.validity.name, source=standing, detail=made_of or None)


def _left_out(record: Record, part: Contribution) -> Line:
    roles_by_cause: dict[str, list[str]] = {}
    for role in part.unusable:
        origin = role if role in record.values else STAND_INS.get(role, role)
        cause = record.impaired[origin][1] if origin in record.impaired else "not mapped"
        roles_by_cause.setdefault(cause, []).append(role)
    why = "; ".join(f"{', '.join(roles)}: {cause}" for cause, roles in roles_by_cause.items())
    return Line("left_out", part.resource.name, None, part.validity.name, detail=why)


def _writes(
    history: History, step: StepRow, subject: Subject, item: str | None = None
) -> list[Line]:
    """Each target's last confirmed write, however old, and a later one that was not confirmed."""
    lines, found = [], last_sent(history, step, subject, item)
    for target, is_flags, confirmed, since_ms, unconfirmed in sorted(
        found, key=lambda s: s.is_flags
    ):
        place = f"{target.point}: {target.device} {target.where}"
        if confirmed is None:
            detail = f"none confirmed since {iso(since_ms)}"
            lines.append(Line("write", target.role, source=place, detail=detail))
        for time_ms, value, outcome in filter(None, (confirmed, unconfirmed)):
            meaning = validity_in(int(value)).name if is_flags and value is not None else None
            lines.append(Line("write", target.role, value, meaning, time_ms, place, outcome))
    none = f"The log has no write of {item or f'the outputs of {subject}'}."
    return lines or [Line("write", "none", detail=none)]
