"""`rlc-gateway check`: is a map sound, and what does it come to?"""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import click

from gateway import console
from gateway.engine.prepare import check_map
from gateway.errors import InputError, Problem
from gateway.files.output import without_empty_columns
from gateway.modbus.planner import output_requests, plan_reads
from gateway.points.listing import listing
from gateway.points.loader import load_map
from gateway.points.point import Point
from gateway.points.point_list import COLUMNS
from gateway.points.point_map import PointMap
from gateway.web.access import read_token
from gateway.words import each_counted

log = logging.getLogger(__name__)

REQUEST_COLUMNS = ("device", "unit", "action", "function", "table", "address", "count", "every_s")


@click.command()
@click.argument("path", metavar="MAP", type=console.PATH)
@click.option("--requests", is_flag=True, help="Print the Modbus requests of one scan instead.")
@console.format_option
def check(path: Path, requests: bool, format: str) -> None:
    """Validate a point map, and print its points with their wire addresses.

    No device is touched. The CSV output is itself a point list.
    """
    point_map = load_map(path)
    warnings = [*point_map.warnings, *check_map(point_map), *_token_warnings(point_map)]
    for warning in warnings:
        log.warning("%s", warning)
    columns = REQUEST_COLUMNS if requests else COLUMNS.names
    rows = _requests(point_map) if requests else listing(point_map)
    with console.until_the_pipe_closes():
        if format == "table":
            console.print_rows(*without_empty_columns(columns, list(rows)), format)
        else:
            console.print_rows(columns, rows, format)
    click.echo(_summary(point_map, len(warnings)), err=True)


def _token_warnings(point_map: PointMap) -> list[Problem]:
    """No fault of the map: a service has its own environment, and may read what we may not."""
    try:
        if point_map.settings.web:
            read_token(point_map.settings.web)
    except InputError as error:
        lacking = "run will not start without the page's token"
        return [replace(problem, cause=f"{problem.cause}; {lacking}") for problem in error.problems]
    return []


def _requests(point_map: PointMap) -> Iterator[list[object]]:
    """Writes have no period: they follow the values."""
    points: dict[tuple[str, bool], list[Point]] = defaultdict(list)
    for point in point_map.points:
        points[point.device, point.is_input].append(point)
    for name, device in point_map.settings.devices.items():
        for read in plan_reads(points[name, True], device):
            every_s = read.scan_s or point_map.settings.scan.period_s
            yield [name, device.unit, "read", read.request.pdu[0], *read.request.span, every_s]
        for request in output_requests(points[name, False], device):
            action = "read_back" if request.is_read else "write"
            yield [name, device.unit, action, request.pdu[0], *request.span, None]


def _summary(point_map: PointMap, warnings: int) -> str:
    inputs = sum(point.is_input for point in point_map.points)
    counts = {
        "Resource": len(point_map.resources),
        "device": len(point_map.settings.devices),
        "input": inputs,
        "output": len(point_map.points) - inputs,
        "warning": warnings,
    }
    return f"the map is sound under {point_map.rules.edition}: {each_counted(counts)}"
