"""What the commands of rlc-gateway and rlc-sim share: statuses, formats, times and progress."""

import errno
import io
import os
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import fields
from importlib import import_module
from math import inf
from pathlib import Path
from typing import Any, TypeVar

import click

from gateway.clock import now_ms
from gateway.errors import InputError, bad_input, unknown
from gateway.files.output import FORMATS, printable, write_rows
from gateway.progress import Progress, unreported
from gateway.rules.model import Edition, Factors
from gateway.times import DAY_FIRST, parse_argument, parse_duration

FOUND_A_PROBLEM = 1
BAD_INPUT = 2
# The shells' status for Ctrl-C. Click would give 1, which means that a problem was found.
INTERRUPTED = 130

# The readers check their own files, so that every message has the same form.
PATH = click.Path(path_type=Path)
EDITION = click.Choice([edition.value for edition in Edition], case_sensitive=False)

_Command = TypeVar("_Command", bound=Callable[..., Any])


class Commands(click.Group):
    """A group that turns bad input into status 2, and imports a command only when it is used."""

    def __init__(self, *args: Any, modules: Mapping[str, str] | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._modules = modules or {}

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*self._modules, *self.commands]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self._modules:
            return super().get_command(ctx, cmd_name)
        command: click.Command = getattr(import_module(self._modules[cmd_name]), cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # Redirected output on Windows would otherwise take the machine's code page.
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except InputError as error:
            for problem in error.problems:
                click.echo(f"error: {printable(str(problem))}", err=True)
            ctx.exit(BAD_INPUT)
        except KeyboardInterrupt:
            ctx.exit(INTERRUPTED)


class _Milliseconds(click.ParamType[int]):
    def __init__(self, name: str, parse: Callable[[str], int]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            return value if isinstance(value, int) else self._parse(value.strip())
        except ValueError as error:
            self.fail(str(error), param, ctx)


TIME = _Milliseconds("time", lambda text: parse_argument(text, now_ms()))
DURATION = _Milliseconds("duration", parse_duration)


def needs(what: str, accepts: Callable[[Any], object]) -> Callable[..., Any]:
    """An option's callback that checks its value. click.FloatRange would let "nan" through."""

    def check(_ctx: click.Context, _param: click.Parameter, value: Any) -> Any:
        if value is not None and not accepts(value):
            raise click.BadParameter(f"needs {what}")
        return value

    return check


above_zero = needs("a number above 0", lambda value: 0 < value < inf)


def format_option(command: _Command, default: str = "table") -> _Command:
    return click.option(
        "--format",
        type=click.Choice(FORMATS, case_sensitive=False),
        default=default,
        show_default=True,
        help="A table rounds; CSV and JSON do not.",
    )(command)


def html_option(command: _Command) -> _Command:
    return click.option(
        "--html",
        type=PATH,
        metavar="FILE",
        help="Also write the report, with plots, as one self-contained HTML file.",
    )(command)


def date_order_option(command: _Command) -> _Command:
    """Sets DAY_FIRST for every table that the command reads, and passes no argument."""

    def keep(ctx: click.Context, _param: click.Parameter, order: str | None) -> None:
        if order:
            token = DAY_FIRST.set(order == "dmy")
            ctx.find_root().call_on_close(lambda: DAY_FIRST.reset(token))

    return click.option(
        "--date-order",
        type=click.Choice(["mdy", "dmy"], case_sensitive=False),
        callback=keep,
        expose_value=False,
        is_eager=True,
        help="Whether the month or the day comes first in a date such as 8/5/2026.",
    )(command)


def factor_option(command: _Command) -> _Command:
    """Passes `factors`, the overrides by name."""
    return click.option(
        "--factor",
        "factors",
        multiple=True,
        metavar="NAME=VALUE",
        callback=lambda _ctx, _param, texts: dict(map(_factor, texts)),
        help="Set a factor, as in regp=1. May be repeated.",
    )(command)


def _factor(text: str) -> tuple[str, float]:
    name, _, number = text.lower().partition("=")
    known = [field.name for field in fields(Factors)]
    if name.strip() not in known:
        raise click.BadParameter(unknown("factor", name, known))
    try:
        value = float(number)
    except ValueError:
        value = -1
    if not 0 <= value <= 1:
        raise click.BadParameter(f"{name} needs a number from 0 to 1, as in {name}=0.9")
    return name.strip(), value


def as_in_map(what: str, given: Iterable[str], known: Collection[str], path: Path) -> set[str]:
    """The map's own spellings of names that were typed in any case."""
    spellings = {name.casefold(): name for name in known}
    for name in given:
        if name.casefold() not in spellings:
            raise bad_input(unknown(what, name, known), path)
    return {spellings[name.casefold()] for name in given}


def print_rows(columns: Sequence[str], rows: Iterable[Sequence[object]], format: str) -> None:
    write_rows(columns, rows, format, sys.stdout)


@contextmanager
def progress(label: str) -> Iterator[Progress]:
    """Show a bar if stderr is a terminal."""
    if not sys.stderr.isatty():
        yield unreported
        return
    import rich.progress
    from rich.console import Console

    on_stderr = Console(stderr=True)
    with rich.progress.Progress(console=on_stderr, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda fraction: bar.update(task, completed=fraction)


def progress_beside_rows(label: str) -> AbstractContextManager[Progress]:
    """Like `progress`, but with no bar when it would garble rows on the terminal."""
    return nullcontext(unreported) if sys.stdout.isatty() else progress(label)


@contextmanager
def until_the_pipe_closes() -> Iterator[None]:
    """Stop quietly when a reader such as `head` hangs up, and leave the exit status alone."""
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        if not is_closed_pipe(error):
            raise
        # Send the rest of the buffer nowhere, or Python would complain of it as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def is_closed_pipe(error: OSError, platform: str = sys.platform) -> bool:
    """Windows gives EINVAL for a closed pipe. It does for a bad path too, but then names it."""
    on_windows = platform == "win32" and error.errno == errno.EINVAL and error.filename is None
    return on_windows or isinstance(error, BrokenPipeError)
