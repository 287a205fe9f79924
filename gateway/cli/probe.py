"""`rlc-gateway probe`: what do the devices really hold?"""

import asyncio
import logging
import sys
from collections.abc import Mapping
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import click

from gateway import console
from gateway.engine.inputs import interpret
from gateway.errors import bad_input
from gateway.files.output import figure, without_empty_columns
from gateway.modbus.codec import words
from gateway.modbus.probe import Alternative, Finding, probe_inputs
from gateway.modbus.reader import Content
from gateway.points.loader import load_map
from gateway.points.point import Point
from gateway.points.point_map import PointMap
from gateway.rules.model import Validity
from gateway.rules.telemetry import Value

log = logging.getLogger(__name__)


class _Row(NamedTuple):
    resource: str | None
    qse: str | None
    role: str
    device: str
    table: str
    address: int
    words: str | None
    flags: str | None
    value: Value
    validity: str
    cause: str | None
    alternatives: str | None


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
@console.format_option
def probe(path: Path, devices: tuple[str, ...], resources: tuple[str, ...], format: str) -> None:
    """Read every input once: wire address, raw words, value and quality. Never writes.

    For an implausible value it shows what the other byte orders and the neighbouring addresses
    would give. The status is 1 if an input is implausible or not VALID.
    """
    point_map = load_map(path)
    inputs = _selected(
        point_map,
        console.as_in_map("device", devices, point_map.settings.devices, path),
        console.as_in_map("resource", resources, point_map.resources, path),
    )
    if not inputs:
        raise bad_input("has no such input to read", path)
    has_status = any(point.role == "status" for point in inputs)
    if has_status and "status_codes" not in point_map.settings.model_fields_set:
        log.warning("the map has no [status_codes]: check each status against the plant's own")
    findings = asyncio.run(probe_inputs(point_map, inputs))
    status_names = {code: name for name, code in point_map.settings.status_codes.items()}
    rows = [_row(finding, status_names) for finding in findings]
    odd = [finding for finding in findings if finding.oddity]
    with console.until_the_pipe_closes():
        if format == "table":
            console.print_rows(*without_empty_columns(_Row._fields[:-1], rows), format)
            for finding in odd:
                _print_alternatives(finding)
        else:
            console.print_rows(_Row._fields, rows, format)
    valid = sum(row.validity == Validity.VALID.name for row in rows)
    click.echo(f"{valid:,} of {len(rows):,} VALID, {len(odd):,} implausible", err=True)
    if odd or valid < len(rows):
        sys.exit(console.FOUND_A_PROBLEM)


def _selected(point_map: PointMap, devices: set[str], resources: set[str]) -> list[Point]:
    return [
        point
        for point in point_map.points
        if point.is_input
        and (not devices or point.device in devices)
        and (not resources or point.subject.resource in resources)
    ]


def _row(finding: Finding, status_names: Mapping[int, str]) -> _Row:
    point = finding.point
    value, validity, cause = interpret(point, status_names, finding.content, finding.flags)
    return _Row(
        *point.subject, point.role, point.device, *point.register,
        _words(finding.content), _words(finding.flags), value, validity.name,
        cause or finding.oddity, "; ".join(map(_phrase, _others(finding))) or None,
    )  # fmt: skip


def _words(content: Content | None) -> str | None:
    return words(content) if isinstance(content, bytes) else None


def _others(finding: Finding) -> list[Alternative]:
    """The likeliest first: plausible, and then with the fewest changes to the map."""
    point = finding.point

    def changes(other: Alternative) -> int:
        return (other.address != point.register.address) + (other.order != point.encoding.order)

    return sorted(
        filter(changes, finding.alternatives), key=lambda a: (not a.plausible, changes(a))
    )


def _phrase(other: Alternative) -> str:
    return f"{other.order} at {other.address}: {_marked(other)}"


def _marked(other: Alternative) -> str:
    return figure(other.value) + (" *" if other.plausible else "")


def _print_alternatives(finding: Finding) -> None:
    click.echo(f"\n{finding.point.label}, by address and order (* is plausible):")
    by_address = groupby(finding.alternatives, attrgetter("address"))
    rows = [[address, *map(_marked, others)] for address, others in by_address]
    orders = dict.fromkeys(other.order for other in finding.alternatives)
    console.print_rows(["address", *orders], rows, "table")
