"""A point as the map resolves it, and its ICCP name."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple, Protocol

from gateway.errors import Problem
from gateway.formulas.formula import Formula
from gateway.points.roles import HEARTBEAT, SEND, SIGNAL, WATCHDOG, is_input, name_of, sent_by
from gateway.rules.telemetry import TWO_STATE

SERVER = "server"
# The `how` of a target that only an earlier map had.
DROPPED = "flags of a dropped output"
ICCP_NAME = re.compile(r"[A-Za-z_$][A-Za-z0-9_$]{0,31}")
_CODES = {"net_mw": "MW", "status": "RST", "base_point": "BP", "set_point": "SP"}

# Each device has its own of these. A status is sent in that device's own numbering.
_OF_A_DEVICE = frozenset({HEARTBEAT, WATCHDOG, SEND + "status"})


class Subject(NamedTuple):
    """Whom a value is about: one Resource, one QSE or, with neither, the whole fleet."""

    resource: str | None = None
    qse: str | None = None

    def __str__(self) -> str:
        return self.resource or self.qse or "fleet"


FLEET = Subject()


class Address(Protocol):
    """Where a point is in its device. Only its protocol looks inside. It is hashable."""

    @property
    def where(self) -> str:
        """The place, as in "holding 100"."""

    @property
    def place(self) -> str:
        """The same for a message, with the map's own notation too: "holding 100 (40101)"."""

    @property
    def how(self) -> str:
        """The way that the value is held there, as in "int16, scale 0.1"."""

    @property
    def cells(self) -> Mapping[str, object]:
        """The cells of a point list that give this address, whatever the device's settings."""


class Calculation(NamedTuple):
    """The address of a point that has a formula, and so no device."""

    formula: Formula
    where: str = ""
    place: str = ""

    @property
    def how(self) -> str:
        return self.formula.text

    @property
    def cells(self) -> Mapping[str, object]:
        return {"formula": self.formula.text}


@dataclass(slots=True, eq=False)
class Point:
    """One row of a point list, placed on its device. A calculated one has "" for a device.

    Only the loader changes one, to name it once all rows are read.
    """

    subject: Subject
    role: str
    name: str
    device: str
    address: Address
    deadband: float
    scan_s: float | None
    description: str
    file: Path
    line: int
    frozen_s: float | None = None
    is_input: bool = field(init=False)
    # The rows of an output that share this are one point.
    identity: tuple[Subject | str, str] = field(init=False)

    def __post_init__(self) -> None:
        self.is_input, self.identity = is_input(self.role), (self.subject, self.role)
        if self.role in _OF_A_DEVICE:
            resource = self.subject.resource
            self.identity = f"{resource} on {self.device}" if resource else self.device, self.role

    @property
    def is_read(self) -> bool:
        return bool(self.device) and self.is_input

    @property
    def formula(self) -> Formula | None:
        return self.address.formula if isinstance(self.address, Calculation) else None

    @property
    def original(self) -> tuple[Subject | str, str]:
        """The identity of the point whose name it has. A `send:` row is its input over again."""
        return (self.subject, sent) if (sent := sent_by(self.role)) else self.identity

    @property
    def label(self) -> str:
        return f"{self.role} of {self.identity[0]}"

    @property
    def where(self) -> str:
        return self.address.where

    @property
    def how(self) -> str:
        return self.address.how

    @property
    def origin(self) -> str:
        return f"{self.file.name}:{self.line}"

    def problem(self, cause: str) -> Problem:
        return Problem(cause, self.file, self.line)


class Target(NamedTuple):
    """A place in a device that gets an output's value or its flags, in its protocol's words."""

    point: Point
    is_flags: bool
    where: str
    how: str


def default_name(role: str, owner: str | None) -> str:
    """HSL_UNIT1. A name that ICCP's 32 characters cannot spell ends in a digest, to stay unique."""
    code = _CODES.get(role, name_of(role).upper())
    if role.startswith(SIGNAL) and code in _CODES.values():
        code = f"SIGNAL_{code}"
    name = code + (f"_{owner}" if owner else "")
    if ICCP_NAME.fullmatch(name):
        return name
    return f"{re.sub(r'[^A-Za-z0-9_$]', '_', name)[:25]}_{sha256(name.encode()).hexdigest()[:6]}"


def iccp_type(role: str) -> str:
    role = sent_by(role) or role
    if role in TWO_STATE:
        return "State"
    return "Discrete" if role in ("status", HEARTBEAT, WATCHDOG) else "Real"
