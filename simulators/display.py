"""What the demo shows of the running gateway: a live table on a terminal, plain lines elsewhere."""

import asyncio
import logging
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import click
from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from gateway import logs
from gateway.clock import now_ms
from gateway.engine.journal import Alarm
from gateway.engine.snapshot import Snapshot
from gateway.iccp.settings import peers_in
from gateway.points.point import FLEET, Subject
from gateway.rules.limits import limits_of
from gateway.rules.model import Kind, Validity
from gateway.rules.telemetry import FREQUENCY
from gateway.service import Service
from gateway.times import iso

_TABLE_EVERY_S, _LINES_EVERY_S = 0.5, 5.0
# With this many lines of alarms, the whole display fits a terminal of 80 by 24.
_ALARM_LINES = 4
_COLOURS = {
    Validity.VALID: "green",
    Validity.HELD: "yellow",
    Validity.SUSPECT: "yellow",
    Validity.NOTVALID: "bold red",
}


class _Row(NamedTuple):
    resource: str
    status: str
    figures: dict[str, object]
    validity: Validity
    reason: str


@contextmanager
def display(service: Service, scenario: str) -> Iterator[Coroutine[Any, Any, None]]:
    """Yields the coroutine that updates the display. The last table stays on the screen."""
    heading, console = _heading(service, scenario), Console()
    if not (sys.stdout.isatty() and console.is_interactive):
        click.echo("\n".join(heading))
        yield _print_lines(service)
        return
    top = Text("\n".join(heading))
    top.highlight_regex(r"http\S+", "bold cyan")
    shares_screen = sys.stderr.isatty()
    try:
        with Live(top, console=console, auto_refresh=False, redirect_stderr=shares_screen) as live:
            # Live has replaced stderr, so that what is logged scrolls above the table.
            configure_logs()
            yield _keep_table(service, live, top)
    finally:
        configure_logs()


def configure_logs() -> None:
    """With the live table on screen, log only warnings and the scenario's events."""
    if sys.stdout.isatty() and sys.stderr.isatty():
        logs.configure("plain", "warning")
        logging.getLogger("simulators").setLevel(logging.INFO)
    else:
        logs.configure("text")


def suggest(*arguments: str | Path) -> None:
    """Print an rlc-gateway command, quoted so that it can be pasted."""
    command = [*_gateway_command(), *map(_as_argument, arguments)]
    typed = subprocess.list2cmdline(command) if sys.platform == "win32" else shlex.join(command)
    click.echo(f"  {typed}")


def _gateway_command() -> list[str]:
    """What starts this installation's rlc-gateway, which `make demo` leaves off the PATH."""
    ours = shutil.which("rlc-gateway", path=sysconfig.get_path("scripts"))
    if ours is None:
        return [sys.executable, "-m", "gateway"]
    if (found := shutil.which("rlc-gateway")) and Path(found).samefile(ours):
        return ["rlc-gateway"]
    script, here = Path(ours), Path.cwd()
    return [str(script.relative_to(here)) if here in script.parent.parents else ours]


def _as_argument(word: str | Path) -> str:
    looks_like_a_flag = isinstance(word, Path) and str(word).startswith("-")
    return f".{os.sep}{word}" if looks_like_a_flag else str(word)


def _heading(service: Service, scenario: str) -> list[str]:
    gateway = service.gateway
    point_map = gateway.engine.point_map
    return [
        f"{len(point_map.resources)} simulated Resources, rules {point_map.rules.edition},"
        f" scenario {scenario}. Ctrl-C stops.",
        *([f"Page:          {service.web_url}"] if service.web_url else []),
        *(f"{name}: {endpoint}" for name, endpoint in gateway.listening.items()),
        *(
            f"ICCP peer:     {name} at {peer.endpoints[0]}"
            for name, peer in peers_in(point_map.settings).items()
        ),
    ]


async def _print_lines(service: Service) -> None:
    """Alarms are left to the log on stderr, which has each as it is raised and cleared."""
    await service.gateway.engine.ready.wait()
    while True:
        snapshot, time = await service.gateway.snapshot(), iso(now_ms())
        for name, status, figures, validity, reason in _rows(snapshot):
            pairs = " ".join(f"{role}={_mw(mw)}" for role, mw in figures.items())
            click.echo(f"{time} {name} {status} {pairs} {validity.name} {reason}")
        prc, validity = _prc(snapshot, None)
        alarms = len(snapshot.alarms)
        click.echo(f"{time} fleet prc={_mw(prc)} {validity.name} hz={_hz(snapshot)} {alarms=}")
        await asyncio.sleep(_LINES_EVERY_S)


async def _keep_table(service: Service, live: Live, top: Text) -> None:
    while True:
        snapshot = await service.gateway.snapshot()
        alarms = _alarms(snapshot.alarms)
        live.update(Group(top, "", _table(snapshot), "", _fleet(snapshot), *alarms), refresh=True)
        await asyncio.sleep(_TABLE_EVERY_S)


def _table(snapshot: Snapshot) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0)
    table.add_column("Resource", no_wrap=True)
    table.add_column("Status", no_wrap=True, min_width=7)
    for role in _figures_shown(snapshot):
        title = "Net MW" if role == "net_mw" else role.upper()
        style = "bold" if role in ("ldl", "hdl") else ""
        table.add_column(title, justify="right", no_wrap=True, min_width=6, style=style)
    table.add_column("Quality", no_wrap=True, min_width=8)
    table.add_column("Reason", style="dim")  # The only column that may wrap.
    for name, status, figures, validity, reason in _rows(snapshot):
        quality = Text(validity.name, _COLOURS[validity])
        table.add_row(name, status, *map(_mw, figures.values()), quality, reason)
    return table


def _fleet(snapshot: Snapshot) -> Text:
    prc, validity = _prc(snapshot, None)
    shares = ", ".join(f"{qse} {_mw(_prc(snapshot, qse)[0])}" for qse in snapshot.point_map.qses)
    return Text.assemble(
        (f"PRC {_mw(prc)} MW ", "bold"),
        (validity.name, _COLOURS[validity]),
        f" ({shares})   Frequency {_hz(snapshot)} Hz",
    )


def _alarms(alarms: Sequence[Alarm]) -> list[Text]:
    lines = [f"{alarm.subject} {alarm.kind}: {alarm.detail}" for alarm in alarms]
    if lines[_ALARM_LINES:]:
        lines[_ALARM_LINES - 1 :] = [f"and {len(lines) - _ALARM_LINES + 1} more alarms"]
    texts = [Text(line, "red", no_wrap=True, overflow="ellipsis") for line in lines]
    return texts or [Text("No alarms", "green")]


def _figures_shown(snapshot: Snapshot) -> tuple[str, ...]:
    """The MW columns from low to high, so that net MW appears between its limits."""
    if "hasl" not in limits_of(snapshot.point_map.rules.edition, Kind.GENERATION):
        return "lsl", "ldl", "net_mw", "hdl", "hsl"
    return "lasl", "ldl", "net_mw", "hdl", "hasl"


def _rows(snapshot: Snapshot) -> Iterator[_Row]:
    for name, (_, _, limits, _) in snapshot.resources.items():
        inputs = snapshot.values_of(Subject(name))
        known = {role: input.value for role, input in inputs.items()} | limits._asdict()
        figures = {role: known[role] for role in _figures_shown(snapshot)}
        yield _Row(name, str(known["status"] or "-"), figures, limits.validity, limits.reason)


def _prc(snapshot: Snapshot, qse: str | None) -> tuple[float | None, Validity]:
    if run := snapshot.monitor:
        return run.summaries[qse].items["prc"], run.summaries[qse].validity
    return None, Validity.NOTVALID


def _hz(snapshot: Snapshot) -> str:
    """A frequency that is not VALID is an old one, and is not shown."""
    hz = snapshot.values_of(FLEET)[FREQUENCY]
    return "-" if hz.validity else f"{hz.value:.3f}"


def _mw(value: object) -> str:
    return f"{value:z.1f}" if isinstance(value, float) else "-"
