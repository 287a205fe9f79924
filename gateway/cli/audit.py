"""`rlc-gateway audit`."""

import click

from gateway.audit.queries import VIEWS
from gateway.console import Commands

_MODULES = {
    **dict.fromkeys((*VIEWS, "sql"), "views"),
    "explain": "explain",
    "verify": "checks",
    "replay": "checks",
    "export": "files",
    "prune": "files",
}


@click.group(
    cls=Commands, modules={name: f"gateway.cli.audit_{module}" for name, module in _MODULES.items()}
)
def audit() -> None:
    """Query, explain, verify, replay, export or prune an audit log.

    A time without an offset is Central prevailing time. Only prune changes the log.
    """
