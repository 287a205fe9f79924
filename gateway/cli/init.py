"""`rlc-gateway init`: a starter map to edit."""

import os
from importlib.resources import files
from pathlib import Path

import click

from gateway import console
from gateway.errors import InputError, Problem, bad_input
from gateway.files.output import printable
from gateway.files.text import reason

_MAP, _POINT_LIST = "single_unit.toml", "single_unit.csv"
_NEXT = f"""\
Edit them to match your RTU. Then, in that folder:

  rlc-gateway check {_MAP}            is the map sound?
  rlc-gateway probe {_MAP}            does the RTU hold what the map says?
  rlc-gateway run {_MAP} --no-write   everything, but no write to the RTU

With no RTU at hand, `rlc-sim run {_MAP}` stands in for it."""


@click.command()
@click.argument("folder", metavar="DIR", type=console.PATH)
def init(folder: Path) -> None:
    """Write a commented starter map and its point list into DIR.

    DIR is made if need be. No file is ever overwritten.
    """
    paths = [folder / _MAP, folder / _POINT_LIST]
    if taken := [path for path in paths if os.path.lexists(path)]:
        raise InputError(*(Problem("exists already, and nothing was written", p) for p in taken))
    written: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in paths:
            with path.open("xb") as file:
                written.append(path)
                file.write(files("point_maps").joinpath(path.name).read_bytes())
    except OSError as error:
        for path in written:  # Half a map would only stand in the way of the next try.
            path.unlink()
        cause = "it is not a folder" if isinstance(error, FileExistsError) else reason(error)
        raise bad_input(f"cannot be written to: {cause}", folder) from None
    click.echo(printable(f"Wrote {paths[0]} and {paths[1]}."), err=True)
    click.echo(_NEXT, err=True)
