"""`rlc-gateway report`."""

import click

from gateway.console import Commands


@click.group(
    cls=Commands,
    modules={
        name: f"gateway.cli.report_{name}"
        for name in ("deployment", "availability", "sce", "adequacy")
    },
)
def report() -> None:
    """Score deployment performance, availability, Schedule Control Error or system adequacy."""
