"""`rlc-gateway standby`: who is active in a pair, and having the two change places."""

import getpass
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NoReturn

import click

from gateway.clock import monotonic
from gateway.console import FOUND_A_PROBLEM, PATH, format_option, print_rows
from gateway.errors import bad_input
from gateway.files.output import printable
from gateway.points.loader import load_map
from gateway.standby.alarms import SILENCE_S
from gateway.standby.etcd import Etcd, EtcdError
from gateway.standby.lease import READ_S
from gateway.standby.roster import HAND_OVER, HandOver, Roster

# Enough to try every member, and for the members to elect a leader.
_ETCD_S = 3.0
_HAND_OVER_S = 30.0

_map_argument = click.argument("map_path", metavar="MAP", type=PATH)


@click.group()
def standby() -> None:
    """Look after a standby pair, through the etcd that MAP names."""


@standby.command()
@_map_argument
@format_option
def status(map_path: Path, format: str) -> None:
    """List the nodes that are running. The status is 1 unless the pair is whole, on one map."""
    with _watching(map_path) as watch:
        roster = watch.until(_is_whole, SILENCE_S)
    _print(roster, format)
    if fault := _missing(roster) or _mismatch(roster):
        _fail(fault)


@standby.command("hand-over")
@_map_argument
@click.option("--force", is_flag=True, help="Even if the nodes' maps differ.")
@format_option
def hand_over(map_path: Path, force: bool, format: str) -> None:
    """Have the active node give way to the standby, and wait until it has."""
    with _watching(map_path) as watch:
        roster = watch.until(_is_whole, SILENCE_S)
        active, other = roster.active(), roster.standby()
        if not (active and active.term and other):
            _fail(f"nothing was handed over: {_missing(roster)}")
        if not force and (mismatch := _mismatch(roster)):
            _fail(f"nothing was handed over: {mismatch}; make them the same, or use --force")

        def has_changed(roster: Roster) -> bool:
            return (now := roster.active()) is not None and now.name == other.name

        request = HandOver(term=active.term, asked_by=_user())
        watch.exchange({HAND_OVER: request.model_dump_json().encode()})
        roster = watch.until(lambda r: has_changed(r) and _is_whole(r), _HAND_OVER_S)
    _print(roster, format)
    if not has_changed(roster):
        _fail(f"{other.name} has not taken over in {_HAND_OVER_S:g} s: see both nodes' logs")


class _Watch:
    def __init__(self, etcd: Etcd) -> None:
        self._etcd, self._roster = etcd, Roster({})

    def until(self, condition: Callable[[Roster], bool], patience_s: float) -> Roster:
        """The roster once the condition holds, or when time is up."""
        self.exchange({})
        deadline = monotonic() + patience_s
        while not condition(self._roster) and monotonic() < deadline:
            time.sleep(READ_S)
            self.exchange({})
        return self._roster

    def exchange(self, puts: dict[str, bytes]) -> None:
        deadline, causes = monotonic() + _ETCD_S, {}
        while monotonic() < deadline:
            try:
                self._etcd.exchange(puts)
            except EtcdError as error:
                causes[error.member] = str(error)
                time.sleep(READ_S)
            else:
                self._roster = Roster(self._etcd.keys, self._roster)
                return
        _fail(f"etcd has no quorum, or cannot be reached: {'; '.join(causes.values())}")


@contextmanager
def _watching(path: Path) -> Iterator[_Watch]:
    if not (settings := load_map(path).settings.standby):
        raise bad_input("has no [standby] table", path)
    with closing(Etcd(settings)) as etcd:
        yield _Watch(etcd)


def _is_whole(roster: Roster) -> bool:
    return _missing(roster) is None


def _missing(roster: Roster) -> str | None:
    if not roster.active():
        return "no node is active"
    if not roster.standby():
        return "no standby is ready: it is down, starting, or has the same --node"
    return None


def _mismatch(roster: Roster) -> str | None:
    return "the maps differ" if len({node.map_digest for node in roster.alive()}) > 1 else None


def _print(roster: Roster, format: str) -> None:
    rows, active = [], roster.active()
    for node in sorted(roster.alive(), key=lambda node: node.name):
        role, term = ("active", node.term) if node is active else ("standby", None)
        rows.append((node.name, role, term, node.version, node.map_digest))
    print_rows(("node", "role", "term", "version", "map"), rows, format)


def _user() -> str:
    with suppress(OSError, KeyError):  # A container's user may have no name.
        return f"{getpass.getuser()} on {socket.gethostname()}"
    return f"a user on {socket.gethostname()}"


def _fail(message: str) -> NoReturn:
    click.echo(printable(message), err=True)
    sys.exit(FOUND_A_PROBLEM)
