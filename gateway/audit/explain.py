"""Why a limit or a monitor item had its value, from the log alone."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import NamedTuple

from gateway.audit import queries
from gateway.audit.chain import Kind, StepRow
from gateway.audit.history import History, Record
from gateway.audit.replay import compare, item_names
from gateway.errors import bad_input, unknown
from gateway.points.point import Subject
from gateway.points.point_map import PointMap
from gateway.rules.derivation import derive
from gateway.rules.evaluation import evaluate, trouble
from gateway.rules.limits import LIMITS, limits_of
from gateway.rules.model import Validity
from gateway.rules.monitor.item import Total
from gateway.rules.monitor.summary import add_up, contribute, items_of
from gateway.rules.telemetry import ROLES, STAND_INS
from gateway.rules.uses import inputs_used
from gateway.times import iso

# Beyond a monitor period, how long a silent log may still be that of a running gateway.
_SLACK_MS = 5_000


class Line(NamedTuple):
    section: str
    name: str
    value: float | str | None = None
    validity: str | None = None
    time_ms: int | None = None
    detail: str | None = None


def explain_resource(history: History, name: str, at_ms: int) -> Iterator[Line]:
    """A line in the section `warning` means that the log does not prove the value."""
    step = _step_at(history, at_ms)
    point_map = history.map(step.map)
    if name not in point_map.resources:
        raise bad_input(f"{name} was not in the map at {iso(at_ms)}", history.path)
    subject = point_map.subjects.index(Subject(name))
    if (record := history.record_at(step, subject)) is None:
        raise bad_input(f"{name} had not been read yet at {iso(at_ms)}", history.path)
    resource, rules, telemetry = point_map.resources[name], point_map.rules, record.telemetry
    limits = evaluate(resource, telemetry, rules)

    yield from _coverage(history, step, at_ms)
    for quantity, recorded, replayed in compare(record, limits):
        yield Line("warning", quantity, recorded, detail=f"its inputs give {replayed}")
    for limit in limits_of(rules.edition, resource.kind):
        mw, validity = record.limits[LIMITS.index(limit)], limits.validity_of(limit)
        yield Line("limit", limit, mw, validity.name, record.step.time_ms)
    why = trouble(resource, telemetry, rules, limits)
    yield Line("limit", "reason", record.reason, detail=why)
    yield Line("rules", "kind", resource.kind.value, detail=resource.technology.value)
    yield from _rules(point_map)
    yield from _inputs(history, record, inputs_used(resource, telemetry, rules))
    for s in derive(resource, telemetry, rules):
        bound = f"; bound by {s.bound}" if s.bound else ""
        yield Line(
            "formula", s.limit, s.value, detail=f"{s.formula} = {s.filled}  [{s.source}{bound}]"
        )
    yield from _writes(history, step, {"resource": name})


def explain_item(history: History, item: str, qse: str | None, at_ms: int) -> Iterator[Line]:
    step = _step_at(history, at_ms)
    run = history.db.execute(
        "SELECT id, time_ms, kind, map, checkpoint FROM steps WHERE id <= ? AND EXISTS"
        " (SELECT 1 FROM sums WHERE step = id) ORDER BY id DESC LIMIT 1",
        [step.id],
    ).fetchone()
    if run is None:
        raise bad_input(f"the monitor had not run yet at {iso(at_ms)}", history.path)
    run = StepRow(*run)
    point_map, items = history.map(run.map), item_names(history, run.map)
    if item not in items:
        raise bad_input(unknown("item", item, items))
    if Subject(qse=qse) not in point_map.subjects:
        raise bad_input(f"{qse} was not in the map at {iso(at_ms)}", history.path)
    validity, mws = history.db.execute(
        "SELECT validity, mw FROM sums WHERE step = ? AND subject = ?",
        [run.id, point_map.subjects.index(Subject(qse=qse))],
    ).fetchone()
    recorded = json.loads(mws)[items.index(item)]

    rules, line = point_map.rules, items_of(point_map.rules.edition)[item]
    known = {
        r.subject: r for _, records in history.walk(range(run.id, run.id + 1)) for r in records
    }
    parts = []
    for subject, record in sorted(known.items()):
        resource = point_map.resources.get(point_map.subjects[subject].resource or "")
        if resource and qse in (None, resource.qse):
            t = record.telemetry
            parts.append((record, contribute(resource, t, evaluate(resource, t, rules), rules)))
    replayed = add_up((contribution for _, contribution in parts), rules.edition).items

    yield from _coverage(history, step, at_ms)
    if abs((recorded or 0) - (replayed[item] or 0)) > 1e-5:
        yield Line("warning", item, recorded, detail=f"its inputs give {replayed[item]}")
    standing = "ERCOT's formula" if line.source == "text" else "our definition"
    mw = None if recorded is None else float(recorded)
    detail = f"{line.label}  [6.5.7.5: {standing}]"
    yield Line("item", item, mw, Validity(validity).name, run.time_ms, detail)
    terms = line.parts if isinstance(line, Total) else ()
    yield from (Line("term", term.name, replayed[term.name], detail=term.label) for term in terms)
    yield from _rules(point_map)
    for record, (resource, shares, used, unusable) in sorted(
        parts, key=lambda p: bool(p[1].unusable)
    ):
        if unusable:
            causes = (f"{r}: {record.impaired[r][1]}" for r in unusable if r in record.impaired)
            yield Line("left_out", resource.name, None, used.name, detail="; ".join(causes))
        else:
            about = [f"{resource.kind}, {record.values['status']}"]
            about += [f"{term.name} {shares[term.name]:g}" for term in terms if term.name in shares]
            yield Line(
                "share", resource.name, shares.get(item, 0.0), used.name, None, "; ".join(about)
            )
    if qse is None:
        yield from _writes(history, step, {"role": item})


def _step_at(history: History, at_ms: int) -> StepRow:
    step = history.step_at(at_ms)
    if step is None or step.id < history.shown_from - 1:
        sql = "SELECT time_ms FROM steps WHERE id >= ? ORDER BY id LIMIT 1"
        first = history.db.execute(sql, [history.shown_from]).fetchone()
        begins = f"it begins at {iso(first[0])}" if first else "it is empty"
        raise bad_input(f"has no record of {iso(at_ms)}: {begins}", history.path)
    return step


def _coverage(history: History, step: StepRow, at_ms: int) -> Iterator[Line]:
    """The last record before a time says nothing of that time unless the gateway ran on."""
    after = history.step_after(step)
    quiet_ms = history.map(step.map).settings.scan.monitor_s * 1000 + _SLACK_MS
    if step.kind == Kind.STOP and at_ms > step.time_ms:
        detail = "the gateway had stopped; below is what it knew last"
    elif (after and after.kind == Kind.START and at_ms > step.time_ms) or (
        at_ms - step.time_ms > quiet_ms
    ):
        detail = (
            "the log has nothing from then until the time asked for; below is what it knew last"
        )
    else:
        return
    yield Line("warning", "no_record", time_ms=step.time_ms, detail=detail)


def _rules(point_map: PointMap) -> Iterator[Line]:
    rules = point_map.rules
    yield Line("rules", "edition", rules.edition.value)
    yield Line("rules", "guards", "on" if rules.guards else "off")
    yield from (Line("rules", name, value) for name, value in asdict(rules.factors).items())


def _inputs(history: History, record: Record, used: list[str]) -> Iterator[Line]:
    rows = history.db.execute(
        "SELECT role, point, device, register, encoding FROM map_inputs"
        " WHERE map = ? AND subject = ?",
        [record.step.map, record.subject],
    )
    sources = {role: f"{point} from {device} {at} ({how})" for role, point, device, at, how in rows}
    telemetry = record.telemetry
    for role in ROLES:
        if role in record.values:
            validity, cause = record.impaired.get(role, (Validity.VALID, None))
            detail = sources.get(role, "a constant in the map") + (f": {cause}" if cause else "")
            read_ms = record.read_at(role) if role in sources else None
            yield Line("input", role, record.values[role], validity.name, read_ms, detail)
        elif role in used:
            stand_in = STAND_INS.get(role) in record.values
            validity = telemetry.validity([role])
            value = None if validity is Validity.NOTVALID else getattr(telemetry, role)
            detail = f"not mapped: equals {STAND_INS[role]}" if stand_in else "not mapped"
            yield Line("input", role, value, validity.name, detail=detail)


def _writes(history: History, step: StepRow, equal: dict[str, str]) -> Iterator[Line]:
    """The last value sent to each register. An output that has a value is sent every refresh_s."""
    settings = history.map(step.map).settings
    refresh_s = max((device.refresh_s for device in settings.devices.values()), default=0)
    since_ms = step.time_ms - round((refresh_s + 3 * settings.scan.period_s) * 1000) - _SLACK_MS
    columns, rows = queries.query(history.db, "writes", since_ms, step.time_ms + 1, equal)
    writes = (dict(zip(columns, row, strict=True)) for row in rows)
    latest = {(write["device"], write["register"]): write for write in writes}
    for w in latest.values():
        detail = f"{w['point']} to {w['device']} {w['register']}: {w['outcome']}"
        yield Line("write", w["role"], w["value"], None, w["time_ms"], detail)
    if not latest:
        yield Line("write", "none", detail=f"nothing was sent to a device since {iso(since_ms)}")
