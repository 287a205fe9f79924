"""`rlc-gateway enter`: an operator's value in place of an input of the running gateway."""

import getpass
import os
from contextlib import suppress
from pathlib import Path

import click

from gateway.audit.step import storable
from gateway.console import DURATION, PATH, format_option, print_rows
from gateway.engine.entry_requests import COLUMNS, Request, check
from gateway.errors import InputError
from gateway.inbox import Inbox
from gateway.points.document import Document


# Click would take a negative value for an option.
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("map_path", metavar="MAP", type=PATH)
@click.argument("words", metavar="[RESOURCE ROLE [VALUE]]", nargs=-1)
@click.option("--for", "for_ms", type=DURATION, help="How long it stands: 90s, 2h, at most 24h.")
@click.option("--reason", metavar="TEXT", default="", help="Why, for the audit log.")
@click.option("--release", is_flag=True, help="End the entry for RESOURCE and ROLE now.")
@format_option
def enter(
    map_path: Path,
    words: tuple[str, ...],
    for_ms: int | None,
    reason: str,
    release: bool,
    format: str,
) -> None:
    """Replace an input or a signal of the running gateway for a time, and list the entries.

    With MAP alone it only lists. RESOURCE may also be a QSE, or the word fleet.
    """
    if option := next((word for word in words if word.startswith("--")), None):
        raise click.NoSuchOption(option)
    if release and (len(words) != 2 or for_ms is not None):
        raise click.UsageError("--release takes RESOURCE and ROLE, and no VALUE or --for")
    if not release and len(words) != 3 and (words or reason or for_ms is not None):
        raise click.UsageError("give RESOURCE, ROLE and VALUE, with --for and --reason")
    resource, role, value, *_ = *map(storable, words), "", "", ""
    request = Request(
        action="release" if release else "enter" if words else "list",
        resource=resource,
        role=role,
        value=value,
        for_ms=for_ms or 0,
        reason=storable(reason),
        login=storable(_login()),
    )
    check(request)
    # The gateway judges by the map in force, so a file that is being edited need only name the log.
    document = Document(map_path)
    if document.is_broken("audit"):
        raise InputError(*document.problems)
    rows = Inbox(document.settings.audit.path).ask(request.model_dump_json())
    if rows or format != "table":
        print_rows(COLUMNS, rows, format)
    else:
        click.echo("No value is entered.")


def _login() -> str:
    with suppress(KeyError, OSError):  # A container's user may have no name.
        return os.environ.get("SUDO_USER") or getpass.getuser()
    return ""
