"""`rlc-gateway audit explain`, and its text for a person to read."""

import io
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import click

from gateway.audit.explain import (
    Explanation,
    NotYetError,
    explain_input,
    explain_item,
    explain_resource,
)
from gateway.audit.explain_inputs import Line
from gateway.audit.history import History
from gateway.audit.terms import Term
from gateway.audit.timeline import Timeline, open_timeline
from gateway.cli.audit_common import log_argument
from gateway.console import (
    FOUND_A_PROBLEM,
    TIME,
    format_option,
    print_rows,
    until_the_pipe_closes,
)
from gateway.errors import InputError, Problem
from gateway.files.output import figure, printable, without_empty_columns, write_rows
from gateway.points.roles import SIGNAL
from gateway.rules.telemetry import FREQUENCY, OBLIGATIONS
from gateway.times import central, iso

COLUMNS = ("section", "name", "value", "validity", "time", "time_ms", "source", "detail", "bound")
_UNITS = {"suramp": "MW/min", "sdramp": "MW/min", "soc_margin": "MWh"}
# The sections that are tables: the title, and the headings of a Line's fields, from its name on.
_TABLES = {
    "input": ("Inputs", ("role", "value", "validity", "read at", "from", "why")),
    "term": ("Terms", ("term", "MW", "", "", "", "meaning")),
    "share": ("Shares", ("resource", "MW", "validity", "", "as", "of which")),
    "left_out": ("Left out", ("resource", "", "validity", "", "", "why")),
    "write": ("Written", ("role", "value", "meaning", "ordered at", "to", "outcome")),
}


@click.command()
@log_argument
@click.option("--resource", metavar="NAME", help="Explain this Resource's limits.")
@click.option(
    "--item",
    metavar="NAME",
    help="Explain this monitor item, such as prc, or an input or signal:NAME of no one Resource.",
)
@click.option("--qse", metavar="NAME", help="With --item: for this QSE instead of the fleet.")
@click.option("--at", "at_ms", type=TIME, help="The moment.  [default: the end of the log]")
@format_option
def explain(
    path: Path,
    other: Path | None,
    resource: str | None,
    item: str | None,
    qse: str | None,
    at_ms: int | None,
    format: str,
) -> None:
    """Show why a limit or a monitor item had its value, and whether the plant received it.

    Exit status 1 comes with a warning that the log does not prove the value at that moment.
    """
    if (resource is None) == (item is None):
        raise click.UsageError("give either --resource or --item")
    if qse is not None and item is None:
        raise click.UsageError("--qse goes with --item")
    with open_timeline(path, other) as timeline:
        *rivals, term = timeline.terms_at(at_ms)
        ask = partial(_explained, timeline, resource, item, qse, at_ms)
        try:
            term, found = _from_its_term(ask, timeline, term, at_ms)
        except InputError as error:
            if other or not timeline.is_paired:
                raise
            hint = Problem("is one log of a pair: add the other with --with", path)
            raise InputError(*error.problems, hint) from None
        if timeline.is_paired:
            found = found._replace(lines=_in_a_pair(found, timeline, term, rivals, at_ms))
    with until_the_pipe_closes():
        if format == "table":
            click.echo("\n".join(_text(found)))
        else:
            print_rows(COLUMNS, map(_row, found.lines), format)
    if any(line.section == "warning" for line in found.lines):
        sys.exit(FOUND_A_PROBLEM)


def _from_its_term(
    ask: Callable[[History], Explanation], timeline: Timeline, term: Term, at_ms: int | None
) -> tuple[Term, Explanation]:
    """Until a new term has recorded a value, the plant still holds that of the term before."""
    try:
        return term, ask(term.history)
    except NotYetError:
        gap = next((gap for gap in timeline.gaps() if gap.after is term), None)
        if at_ms is None or gap is None:
            raise
        return gap.before, ask(gap.before.history)


def _explained(
    timeline: Timeline,
    resource: str | None,
    item: str | None,
    qse: str | None,
    at_ms: int | None,
    history: History,
) -> Explanation:
    if item is None:
        return explain_resource(history, timeline.spelled("resource", resource or ""), at_ms)
    qse = None if qse is None else timeline.spelled("qse", qse)
    role = item.strip().lower()
    if role in (FREQUENCY, *OBLIGATIONS) or role.startswith(SIGNAL):
        return explain_input(history, role, qse, at_ms)
    return explain_item(history, timeline.spelled("item", item), qse, at_ms)


def _in_a_pair(
    found: Explanation, timeline: Timeline, term: Term, rivals: list[Term], at_ms: int | None
) -> list[Line]:
    """The lines, with whose they are, and with a warning if another node may have been writing."""
    warnings = [line for line in found.lines if line.section == "warning"]
    for rival in rivals:
        detail = f"At this time {rival}, was recording too: the plant may have had its values."
        warnings.append(Line("warning", "overlap", detail=detail))
    is_over = found.at_ms > term.last_ms or (
        at_ms is None and term.history.last_step() != timeline.logs[0].last_step()
    )
    if is_over and not timeline.logs[1:]:
        detail = "The other node may have been active since then: add its log with --with."
        warnings.append(Line("warning", "other_log", detail=detail))
    elif is_over and (after := next((g.after for g in timeline.gaps() if g.before is term), None)):
        detail = f"{after}, took over at {iso(after.first_ms)}."
        warnings.append(Line("warning", "take_over", time_ms=after.first_ms, detail=detail))
    path = str(term.history.path)
    node = Line("node", term.node or "none", term.number, source=path, detail=str(term))
    return [*warnings, node, *(line for line in found.lines if line.section != "warning")]


def _row(line: Line) -> tuple[object, ...]:
    return *line[:4], None if line.time_ms is None else iso(line.time_ms), *line[4:]


def _text(found: Explanation) -> Iterator[str]:
    at_ms = found.at_ms
    moment = f"{central(at_ms):%Y-%m-%d} {_clock(at_ms, at_ms)} {central(at_ms):%Z}"
    yield f"{printable(found.subject)} at {moment} ({iso(at_ms)})"
    for section in dict.fromkeys(line.section for line in found.lines):
        lines = [line for line in found.lines if line.section == section]
        title, *body = _section(section, lines, at_ms)
        yield from ("", title, *(f"  {printable(text)}".rstrip() for text in body))


def _section(section: str, lines: list[Line], at_ms: int) -> Iterable[str]:
    match section:
        case "warning":
            return "WARNING", *(text for line in lines for text in _wrapped(line.detail))
        case "node":
            return "Node", f"{lines[0].detail}, from {lines[0].source}"
        case "limit":
            return _limits(lines, at_ms)
        case "item":
            return _item(lines[0], at_ms)
        case "rules":
            settings = (f"{line.name}={_shown(line.value)}" for line in lines)
            return "Rules", *_wrapped("  ".join(settings))
        case "input":
            return _inputs(lines, at_ms)
        case "map_formula":
            return _map_formulas(lines)
        case "formula":
            return _formulas(lines)
        case "write" if lines[0].source is None:
            return "Written", *_wrapped(lines[0].detail)
    return _tabled(section, lines, at_ms)


def _inputs(lines: list[Line], at_ms: int) -> Iterator[str]:
    """Who entered a value goes below the table, since its last column is often off the screen."""
    entered = [line for line in lines if line.validity == "VALID" and line.detail]
    rows = [line._replace(detail=None) if line in entered else line for line in lines]
    yield from _tabled("input", rows, at_ms)
    for line in entered:
        yield from ("", *_wrapped(f"{line.name} was {line.detail}"))


def _tabled(section: str, lines: list[Line], at_ms: int) -> Iterable[str]:
    title, headings = _TABLES[section]
    rows = [(*line[1:4], _clock(line.time_ms, at_ms), line.source, line.detail) for line in lines]
    return title, *_table(headings, rows)


def _limits(lines: list[Line], at_ms: int) -> Iterator[str]:
    *limits, reason = lines
    yield f"Limits, as recorded at {_clock(limits[0].time_ms, at_ms)}"
    width = max(len(_shown(line.value)) for line in limits)
    names = max(6, *(len(line.name) for line in limits))
    for line in limits:
        unit = "" if line.value is None else _UNITS.get(line.name, "MW")
        value = f"{_shown(line.value):>{width}} {unit:6}"
        yield f"{line.name.upper():{names}}  {value}  {line.validity}"
    yield f"{'reason':{names}}  {reason.value}" + (f": {reason.detail}" if reason.detail else "")


def _item(line: Line, at_ms: int) -> Iterator[str]:
    yield f"Monitor, as run at {_clock(line.time_ms, at_ms)}"
    mw = "" if line.value is None else f"{_shown(line.value)} MW  "
    yield f"{line.name}  {mw}{line.validity}"
    yield from _wrapped(f"{line.detail}  [{line.source}]")


def _map_formulas(lines: list[Line]) -> Iterator[str]:
    yield "The map's formulas"
    width = max(len(line.name) for line in lines)
    for line in lines:
        formula, _, filled = (line.detail or "").partition(" = ")
        result = f"{_shown(line.value)} {'' if line.validity == 'VALID' else line.validity}"
        yield f"{line.name:{width}} = {formula}"
        yield f"{'':{width}} = {filled} = {result.strip()}"


def _formulas(lines: list[Line]) -> Iterator[str]:
    yield "Calculation, where P is net_mw"
    for line in lines:
        formula, _, filled = (line.detail or "").partition(" = ")
        result = "NOTVALID" if line.value is None else _shown(line.value)
        working = result if filled == result else f"{filled} = {result}"
        yield f"{line.name.upper():6} = {formula}  [{line.source}]"
        if working != formula:
            yield f"{'':6} = {working}"
        if line.bound:
            yield f"{'':6}   bound by {line.bound}"


def _table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> list[str]:
    out = io.StringIO()
    write_rows(*without_empty_columns(headings, rows), "table", out)
    heading, _rule, *body = out.getvalue().splitlines()
    return [heading, *body]


def _wrapped(text: str | None) -> list[str]:
    return textwrap.wrap(text or "", 96, break_on_hyphens=False)


def _shown(value: float | str | None) -> str:
    return figure(value) if isinstance(value, float) else "" if value is None else str(value)


def _clock(time_ms: int | None, at_ms: int) -> str | None:
    """Central time, with its date and zone only where they are not those of the heading."""
    if time_ms is None:
        return None
    moment, at = central(time_ms), central(at_ms)
    clock = f"{moment:%H:%M:%S}.{time_ms % 1000:03}"
    alike = moment.date() == at.date() and moment.tzname() == at.tzname()
    return clock if alike else f"{moment:%Y-%m-%d} {clock} {moment:%Z}"
