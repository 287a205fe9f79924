"""`rlc-gateway`. Each command lives in a module of its own, under its own name."""

import click

from gateway import logs
from gateway.console import Commands

_COMMANDS = ("init", "check", "probe", "run", "enter", "calc", "audit", "report", "standby")


@click.group(
    cls=Commands,
    modules={name: f"gateway.cli.{name}" for name in _COMMANDS},
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="rlc-gateway", prog_name="rlc-gateway")
def main() -> None:
    """ERCOT's Resource Limit Calculator and Capacity Monitor over Modbus/TCP and ICCP.

    Exit status: 0 done, 1 ran and found a problem, 2 bad input.
    """
    logs.configure()
