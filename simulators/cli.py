"""`rlc-sim`, with the two commands that only list."""

import click

from gateway import logs
from gateway.console import Commands, format_option, print_rows
from simulators.devices.faults import FAULTS
from simulators.grid.scenarios import SCENARIOS


@click.group(
    cls=Commands,
    modules={"run": "simulators.run", "demo": "simulators.demo"},
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="rlc-gateway", prog_name="rlc-sim")
def main() -> None:
    """Simulated plants and RTUs for rlc-gateway, on loopback addresses.

    Exit status: 0 done, 2 bad input.
    """
    logs.configure()


@main.command()
@format_option
def scenarios(format: str) -> None:
    """List what --scenario can play."""
    print_rows(("scenario", "does"), ((name, s.does) for name, s in SCENARIOS.items()), format)


@main.command()
@format_option
def faults(format: str) -> None:
    """List what --fault can play."""
    rows = ((type.usage(name), type.target.value, type.does) for name, type in FAULTS.items())
    print_rows(("fault", "acts_on", "does"), rows, format)
