"""What `run` needs of a map beyond its being sound: at a start, and at a reload."""

from pathlib import Path

from gateway.engine.scores import obstacles_in
from gateway.errors import InputError, Problem
from gateway.points.deployment import read_events
from gateway.points.network import Server
from gateway.points.point_map import PointMap
from gateway.points.roles import SCORES
from gateway.points.tls import tls_context
from gateway.rules.deployment import Form

_DISPATCH_ROLES = ("base_point", "set_point", "scheduled_mw")
_WARNINGS = 10


def check_map(point_map: PointMap) -> list[Problem]:
    """Raises InputError, or gives further warnings. It opens no socket and no audit log."""
    settings = point_map.settings
    problems: list[Problem] = []
    listeners = listeners_of(point_map).values()
    ends = (*settings.devices.values(), *listeners, settings.web, settings.standby)
    for tls in dict.fromkeys(end.tls for end in ends if end and end.tls):
        try:
            tls_context(tls)
        except InputError as error:
            problems += error.problems
    try:
        read_events(settings.deployment.events, point_map)
    except InputError as error:
        problems += error.problems

    unscored: dict[str, Problem] = {}
    obstacles = obstacles_in(point_map)
    for point in point_map.points:
        if (name := point.subject.resource) and obstacles[name]:
            why = " and ".join(obstacles[name])
            if point.role in SCORES:
                problems.append(point.problem(f"{point.role} has no value: {name} {why}"))
            elif point.role in _DISPATCH_ROLES and Form.of(point_map.resources[name]):
                unscored.setdefault(name, point.problem(f"{name} is not scored live: it {why}"))
    if problems:
        raise InputError(*dict.fromkeys(problems))
    warnings = list(unscored.values())
    if warnings[_WARNINGS:]:
        more = f"{len(warnings) - _WARNINGS:,} more Resources are not scored live"
        warnings[_WARNINGS:] = [Problem(more)]
    return warnings


def check_reload(old: PointMap, new: PointMap, path: Path) -> None:
    """Raises InputError for a change to what is opened once, at the start."""
    before, after = _opened_once(old), _opened_once(new)
    if changed := [name for name in before | after if before.get(name) != after.get(name)]:
        raise InputError(*(Problem(f"a change of {n} needs a restart", path) for n in changed))


def listeners_of(point_map: PointMap) -> dict[str, Server]:
    """By the names of their tables."""
    tables = (protocol.listeners(point_map.settings) for protocol in point_map.protocols.values())
    return {name: server for table in tables for name, server in table.items()}


def _opened_once(point_map: PointMap) -> dict[str, object]:
    listeners = listeners_of(point_map).items()
    return {
        "[audit] path": point_map.settings.audit.path,
        **{f"{name} listen or tls": (server.listen, server.tls) for name, server in listeners},
        "[web]": point_map.settings.web,
        "[standby]": point_map.settings.standby,
    }
