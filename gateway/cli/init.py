"""`rlc-gateway init`: a starter map to edit."""

import os
import re
from importlib.resources import files
from pathlib import Path

import click

from gateway import console
from gateway.errors import InputError, Problem, bad_input
from gateway.files.output import printable
from gateway.files.text import reason
from gateway.rules.model import Edition

_PLANTS = ("thermal", "battery", "solar")
_NEXT = """\
Edit them to match your RTU. Then, in that folder:

  rlc-gateway check {map}            is the map sound?
  rlc-gateway probe {map}            does the RTU hold what the map says?
  rlc-gateway run {map} --no-write   everything, but no write to the RTU

With no RTU at hand, `rlc-sim run {map}` stands in for it."""


@click.command()
@click.argument("folder", metavar="DIR", type=console.PATH)
@click.option(
    "--rules", type=console.EDITION, help="The edition.  [default: rtcb with --plant, else nprr277]"
)
@click.option(
    "--plant",
    type=click.Choice(_PLANTS, case_sensitive=False),
    help="A combined cycle, a SunSpec battery or a solar farm.  [default: one plain unit]",
)
def init(folder: Path, rules: str | None, plant: str | None) -> None:
    """Write a commented starter map and its point list into DIR.

    DIR is made if need be. No file is ever overwritten.
    """
    contents = {folder / name: text for name, text in _starter(rules, plant).items()}
    paths = list(contents)
    if taken := [path for path in paths if os.path.lexists(path)]:
        raise InputError(*(Problem("exists already, and nothing was written", p) for p in taken))
    written: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in paths:
            with path.open("xb") as file:
                written.append(path)
                file.write(contents[path].encode())
    except OSError as error:
        for path in written:  # Half a map would only stand in the way of the next try.
            path.unlink()
        cause = "it is not a folder" if isinstance(error, FileExistsError) else reason(error)
        raise bad_input(f"cannot be written to: {cause}", folder) from None
    click.echo(printable(f"Wrote {paths[0]} and {paths[1]}."), err=True)
    click.echo(_NEXT.format(map=paths[0].name), err=True)


def _starter(rules: str | None, plant: str | None) -> dict[str, str]:
    """The map and then its point list, by their file names."""
    if plant and rules not in (None, Edition.RTCB):
        raise click.UsageError(f"the {plant} starter is for --rules rtcb")
    source, stem = files("point_maps") / ("starters" if plant else ""), plant or "single_unit"
    map, points = ((source / f"{stem}.{kind}").read_text("utf-8") for kind in ("toml", "csv"))
    if rules and not plant:
        map = re.sub(r'(?m)^rules = ".*"', f'rules = "{rules}"', map)
    if rules == Edition.RTCB and not plant:
        # This edition has no HASL or LASL, and scores a unit against its set point.
        map = re.sub(r"(?m)^# rtcb has .*\n", "", map)
        points = re.sub(r"(?m)^\w+,(hasl|lasl),.*\n", "", points)
        points = points.replace("base_point", "set_point").replace("SCED Base Point", "Set point")
    return {f"{stem}.toml": map, f"{stem}.csv": points}
