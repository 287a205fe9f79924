"""`rlc-gateway check`: is a map sound, and what does it come to?"""

import logging
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import click

from gateway import console
from gateway.door import Sheet
from gateway.engine.prepare import check_map
from gateway.errors import InputError, Problem, bad_input
from gateway.files.output import without_empty_columns
from gateway.points.loader import load_map
from gateway.points.point_list import COLUMNS
from gateway.points.point_map import PointMap
from gateway.web.access import read_token
from gateway.words import counted, each_counted

log = logging.getLogger(__name__)

REQUEST_COLUMNS = ("device", "unit", "action", "function", "table", "address", "count", "every_s")


@click.command()
@click.argument("path", metavar="MAP", type=console.PATH)
@click.option("--requests", is_flag=True, help="Print the Modbus requests of one scan instead.")
@console.date_order_option
@click.option("--peer", metavar="NAME", help="Print only this peer's bilateral table.")
@click.option("--strict", is_flag=True, help="Exit with status 1 if there is any warning.")
@console.format_option
def check(path: Path, requests: bool, peer: str | None, strict: bool, format: str) -> None:
    """Validate a point map, and print its points with their wire addresses.

    No device is touched. The CSV output is itself a point list.
    """
    point_map = load_map(path)
    warnings = [*point_map.warnings, *check_map(point_map), *_token_warnings(point_map)]
    for warning in warnings:
        log.warning("%s", warning)
    columns = REQUEST_COLUMNS if requests else COLUMNS.names
    found = _requests(point_map) if requests else _points(point_map)
    rows = (list(map(cells.get, columns)) for cells in found)
    sheets = [] if requests and not peer else _agreements(point_map, peer, path)
    with console.until_the_pipe_closes():
        if peer:
            print_sheet(sheets[0], format)
        elif format == "table":
            console.print_rows(*without_empty_columns(columns, list(rows)), format)
            for sheet in sheets:
                click.echo()
                print_sheet(sheet, format)
        else:
            console.print_rows(columns, rows, format)
    click.echo(_summary(point_map, len(warnings)), err=True)
    if strict and warnings:
        sys.exit(console.FOUND_A_PROBLEM)


def print_sheet(sheet: Sheet, format: str) -> None:
    click.echo(f"{sheet.title}\n", err=format != "table")
    console.print_rows(sheet.columns, sheet.rows, format)


def _agreements(point_map: PointMap, only: str | None, path: Path) -> list[Sheet]:
    devices, protocols = point_map.settings.devices, point_map.protocols
    names = console.as_in_map("device", [only], devices, path) if only else devices
    found = (protocols[devices[name].protocol].agreement(point_map, name) for name in names)
    if not (sheets := list(filter(None, found))) and only:
        raise bad_input(f"{only} is no peer, and has no bilateral table", path)
    return sheets


def _token_warnings(point_map: PointMap) -> list[Problem]:
    """No fault of the map: a service has its own environment, and may read what we may not."""
    try:
        if point_map.settings.web:
            read_token(point_map.settings.web)
    except InputError as error:
        lacking = "run will not start without the page's token"
        return [replace(problem, cause=f"{problem.cause}; {lacking}") for problem in error.problems]
    return []


def _points(point_map: PointMap) -> Iterator[Mapping[str, object]]:
    """The map's points as one point list again, with its templates placed."""
    for point in point_map.points:
        yield {
            "resource": point.subject.resource,
            "qse": point_map.domain_of(point.subject),
            "role": point.role,
            "device": point.device or None,
            "deadband": None if point.is_input else point.deadband,
            "scan_s": point.scan_s,
            "frozen_s": point.frozen_s,
            "name": point.name,
            "description": point.description or None,
            **point.address.cells,
        }


def _requests(point_map: PointMap) -> Iterator[Mapping[str, object]]:
    for protocol in point_map.protocols.values():
        yield from protocol.requests(point_map)


def _summary(point_map: PointMap, warnings: int) -> str:
    inputs = sum(point.is_input for point in point_map.points)
    counts = {
        "Resource": len(point_map.resources),
        "device": len(point_map.settings.devices),
        "input": inputs,
        "output": len(point_map.points) - inputs,
        "warning": warnings,
    }
    summary = f"the map is sound under {point_map.rules.edition}: {each_counted(counts)}"
    skipped = point_map.skipped
    return f"{summary}; skipped {counted(skipped, 'row')} with no role" if skipped else summary
