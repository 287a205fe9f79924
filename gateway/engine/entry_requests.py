"""What `rlc-gateway enter` asks of the running gateway, checked against the map in force."""

import asyncio
from contextlib import suppress
from typing import Literal

from pydantic import BaseModel, ValidationError

from gateway.clock import monotonic, now_ms
from gateway.engine.engine import Engine
from gateway.engine.entries import Entry
from gateway.engine.gateway import Gateway
from gateway.engine.inputs import UNREAD, Judged
from gateway.errors import bad_input, quoted, unknown
from gateway.files.output import without_controls
from gateway.inbox import PATIENCE_S
from gateway.points.model import chooser
from gateway.points.point import FLEET, Point, Subject
from gateway.points.roles import ALIASES, name_of
from gateway.rules.status import STATUSES
from gateway.rules.telemetry import implausible
from gateway.times import iso

LONGEST_MS = 24 * 3_600_000
MAX_REASON = 200
COLUMNS = (
    "resource", "role", "value", "by", "since", "until", "reason", "real_value", "real_validity",
)  # fmt: skip

_status = chooser("status", sorted(STATUSES))


class Request(BaseModel):
    """Its texts are as the operator typed them."""

    action: Literal["list", "enter", "release"]
    resource: str = ""
    role: str = ""
    value: str = ""
    for_ms: int = 0
    reason: str = ""
    # Who the command says that it acts for, as under sudo.
    login: str = ""


async def answer(gateway: Gateway, text: bytes, owner: str | None) -> list[tuple[object, ...]]:
    """The entries in force once the request is on record, in COLUMNS. Raises InputError."""
    try:
        request = Request.model_validate_json(text)
    except ValidationError:
        raise bad_input("the gateway cannot read the request") from None
    if request.action != "list":
        _change(gateway, request, _who(owner, request.login))
        changed_at = monotonic()
        with suppress(TimeoutError):  # A node that has just lost its lease makes no more steps.
            async with asyncio.timeout(PATIENCE_S / 2):
                while (await gateway.committed()).stepped_at <= changed_at:
                    await asyncio.sleep(0.02)
    reals = dict(gateway.entries.in_force)
    return [_row(entry, reals.get(entry, UNREAD)) for entry in gateway.entries]


def check(request: Request) -> None:
    """What can be refused without the map. Raises InputError."""
    if len(request.reason) > MAX_REASON:
        raise bad_input(f"--reason is longer than the limit of {MAX_REASON} characters")
    if request.action == "enter" and not _one_line(request.reason):
        raise bad_input("an entry needs a --reason")
    if request.action == "enter" and not 0 < request.for_ms <= LONGEST_MS:
        raise bad_input("an entry needs --for, with a time above 0 and of 24h at most")


def _row(entry: Entry, real: Judged) -> tuple[object, ...]:
    subject, role, value, by, reason, since_ms, until_ms = entry
    times = iso(since_ms), iso(until_ms)
    return str(subject), role, value, by, *times, reason, real.value, real.validity.name


def _change(gateway: Gateway, request: Request, by: str) -> None:
    check(request)
    engine = gateway.engine
    subject = _subject(engine, request.resource)
    role, reason = _role(engine, subject, request.role), _one_line(request.reason)
    if request.action == "release":
        gateway.entries.release(subject, role, by, reason)
    else:
        value, now = _value(role, request.value), now_ms()
        if isinstance(value, float) and (input := engine.image.find(subject, role)):
            _check_bounds(input.point, value)
        gateway.entries.enter(Entry(subject, role, value, by, reason, now, now + request.for_ms))


def _subject(engine: Engine, name: str) -> Subject:
    """A Resource, or else a QSE, or else the fleet."""
    subjects = [*engine.point_map.subjects[1:], FLEET]
    wanted = name.strip().casefold() or str(FLEET)
    for subject in subjects:
        if str(subject).casefold() == wanted:
            return subject
    raise bad_input(unknown("Resource", name, map(str, subjects)))


def _role(engine: Engine, subject: Subject, text: str) -> str:
    state, name = engine.image.state_of[subject], name_of(text.strip().lower())
    name = ALIASES.get(name, name)
    roles = {name_of(i.point.role): i.point.role for i in (*state.inputs, *state.calculated)}
    if name in roles:
        return roles[name]
    if name in engine.point_map.constants_of(subject):
        raise bad_input(f"{name} of {subject} is a constant: change it in the map, and reload")
    if name in map(name_of, engine.image.state_of[FLEET].values):
        raise bad_input(f"{name} is the whole fleet's: give {FLEET} in place of {subject}")
    raise bad_input(f"{subject}: {unknown('input or signal', text, roles)}")


def _value(role: str, text: str) -> float | str:
    try:
        value = _status(text) if role == "status" else float(text) + 0.0
    except ValueError as error:
        number = f"{quoted(text)} is not a number such as 182.5"
        raise bad_input(str(error) if role == "status" else number) from None
    if why := implausible(role, value):
        raise bad_input(f"{role} cannot be {quoted(text)}: {why}")
    return value


def _check_bounds(point: Point, value: float) -> None:
    """A typing slip must not get past the bounds that would stop the device's own value."""
    low, high = map(point.address.cells.get, ("min", "max"))
    if isinstance(low, float) and value < low:
        raise bad_input(f"{point.label} cannot be {value:g}: {point.origin} has the min {low:g}")
    if isinstance(high, float) and value > high:
        raise bad_input(f"{point.label} cannot be {value:g}: {point.origin} has the max {high:g}")


def _who(owner: str | None, login: str) -> str:
    """The system vouches for the owner. The login is only what the command's environment said."""
    login = _one_line(login)[:64]
    if owner and login and login != owner:
        return f"{login} as {owner}"
    return owner or login or "an unknown user"


def _one_line(text: str) -> str:
    return without_controls(" ".join(text.split()))
