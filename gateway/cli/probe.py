"""`rlc-gateway probe`: what do the devices really hold?"""

import asyncio
import logging
import sys
from collections.abc import Mapping
from pathlib import Path

import click

from gateway import console
from gateway.cli.check import print_sheet
from gateway.cli.probe_formulas import calculated
from gateway.door import Finding
from gateway.engine.inputs import Judged, judge
from gateway.errors import bad_input
from gateway.files.output import figure, without_empty_columns
from gateway.points.calculated import with_operands
from gateway.points.checks import default_numbering
from gateway.points.loader import load_map
from gateway.points.point import Point
from gateway.points.point_map import PointMap
from gateway.points.vendor_columns import readings
from gateway.rules.model import Validity

log = logging.getLogger(__name__)


COLUMNS = (
    "resource", "qse", "role", "device", "table", "address", "words", "flags", "value", "validity",
    "cause", "alternatives", "formula", "in_map", "exponent",
)  # fmt: skip


@click.command()
@click.argument("path", metavar="MAP", type=console.PATH)
@click.option(
    "--device", "devices", multiple=True, metavar="NAME", help="Only this device. May be repeated."
)
@click.option(
    "--resource",
    "resources",
    multiple=True,
    metavar="NAME",
    help="Only this Resource. May be repeated.",
)
@console.date_order_option
@click.option(
    "--list", "listed", metavar="PEER", help="List all that this peer offers, mapped or not."
)
@console.format_option
def probe(
    path: Path,
    devices: tuple[str, ...],
    resources: tuple[str, ...],
    listed: str | None,
    format: str,
) -> None:
    """Read every input once: wire address, raw words, value and quality. Never writes.

    For an implausible value it shows what the other byte orders and the neighbouring addresses
    would give. The status is 1 if an input is implausible or not VALID.
    """
    point_map = load_map(path)
    if listed:
        _list(point_map, listed, path, format)
        return
    inputs = _selected(
        point_map,
        console.as_in_map("device", devices, point_map.settings.devices, path),
        console.as_in_map("resource", resources, point_map.resources, path),
    )
    if not inputs:
        raise bad_input("has no such input to read", path)
    for warning in default_numbering(point_map, inputs):
        log.warning("%s", warning)
    findings = asyncio.run(_probe(point_map, [point for point in inputs if point.is_read]))
    _warn_of_doubts(point_map, findings)
    found = _cells(point_map, inputs, findings)
    rows = [list(map(cells.get, COLUMNS)) for cells in found]
    odd = [finding for finding in findings if finding.oddity]
    with console.until_the_pipe_closes():
        if format == "table":
            # The alternatives get tables of their own.
            shown = [column for column in COLUMNS[:-2] if column != "alternatives"]
            shown[shown.index("words") : shown.index("flags")] = "in_map", "words", "exponent"
            table = [list(map(cells.get, shown)) for cells in found]
            console.print_rows(*without_empty_columns(shown, table), format)
            for title, columns, advice in filter(None, (finding.advice for finding in odd)):
                click.echo(f"\n{title}")
                console.print_rows(columns, advice, format)
        else:
            console.print_rows(COLUMNS, rows, format)
    valid = sum(cells["validity"] == Validity.VALID.name for cells in found)
    click.echo(f"{valid:,} of {len(rows):,} VALID, {len(odd):,} implausible", err=True)
    if odd or valid < len(rows):
        sys.exit(console.FOUND_A_PROBLEM)


def _warn_of_doubts(point_map: PointMap, findings: list[Finding]) -> None:
    """Name each undeclared column, and what each of its meanings would make of today's values."""
    for doubt in point_map.doubts:
        log.warning("%s", doubt.problem)
    for finding in findings:
        point, value = finding.point, finding.unbounded
        if value is not None and (others := list(readings(point_map.doubts, point, value))):
            each = ", ".join(f"{figure(other)} with {declared}" for declared, other in others)
            log.warning("%s", point.problem(f"{point.label} would be {each}"))


def _list(point_map: PointMap, device: str, path: Path, format: str) -> None:
    (name,) = console.as_in_map("device", [device], point_map.settings.devices, path)
    protocol = point_map.protocols[point_map.settings.devices[name].protocol]
    try:
        sheet = asyncio.run(protocol.offers(point_map, name))
    except ConnectionError as error:
        log.error("%s: %s", name, error)
        sys.exit(console.FOUND_A_PROBLEM)
    if sheet is None:
        raise bad_input(f"{name} speaks a protocol that cannot list what it has", path)
    with console.until_the_pipe_closes():
        print_sheet(sheet, format)
    if not sheet.rows:
        log.warning("%s offers no points, as is right on a link that only sends to it", name)


def _selected(point_map: PointMap, devices: set[str], resources: set[str]) -> list[Point]:
    chosen = [
        point
        for point in point_map.points
        if point.is_input
        and (not devices or point.device in devices)
        and (not resources or point.subject.resource in resources)
    ]
    return with_operands(point_map, chosen)


async def _probe(point_map: PointMap, inputs: list[Point]) -> list[Finding]:
    """In the order of the inputs."""
    devices, found = point_map.settings.devices, dict[object, Finding]()
    for name, protocol in point_map.protocols.items():
        if its := [point for point in inputs if devices[point.device].protocol == name]:
            found |= {f.point.identity: f for f in await protocol.probe(point_map, its)}
    return [found[point.identity] for point in inputs]


def _cells(
    point_map: PointMap, inputs: list[Point], findings: list[Finding]
) -> list[dict[str, object]]:
    """The rows of the inputs that were read, and then of those calculated from them."""
    codes_of = point_map.settings.codes_of
    read = {
        f.point: judge(f.point.role, f.sample, codes_of(f.point.device).names) for f in findings
    }
    rows = [_row(f.point, read[f.point], {"cause": f.oddity, **f.cells}) for f in findings]
    for point, judged, numbers in calculated(point_map, inputs, read):
        rows.append(_row(point, judged, {"formula": f"{point.how} = {numbers}"}))
    return rows


def _row(point: Point, judged: Judged, cells: Mapping[str, object]) -> dict[str, object]:
    about = point.subject._asdict() | {"role": point.role, "device": point.device or None}
    result = {"value": judged.value, "validity": judged.validity.name}
    return {**about, **cells, **result, "cause": judged.cause or cells.get("cause")}
