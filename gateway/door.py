"""The door between the engine and a protocol: all that either knows of the other.

Samples come in and writes go out, in batches, and only for what has changed. The engine never
sees an address or a byte, and a protocol never sees a rule or the audit log.
"""

import typing
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Self, TypeVar

from gateway.clock import Instant
from gateway.errors import Problem
from gateway.points.document import Document
from gateway.points.model import Model
from gateway.points.network import Device, Endpoint, Server
from gateway.points.point import Address, Point, Subject, Target
from gateway.points.point_list import Row
from gateway.points.point_map import PointMap
from gateway.points.quality import Source
from gateway.points.settings import Settings
from gateway.rules.model import Validity

_Device = TypeVar("_Device", bound=Device)
# A heartbeat that wraps here fits every numeric type.
_HEARTBEAT_WRAP = 32_768


class Sample(NamedTuple):
    """What a device gave for an input. A NOTVALID one has no value; any but VALID has a cause."""

    value: float | None
    validity: Validity = Validity.VALID
    cause: str | None = None
    source: Source = Source.TELEMETERED
    # The device's own time stamp, where the protocol has one.
    time_ms: int | None = None
    # The power of ten that the device gave with the value. It has been applied, and is only logged.
    exponent: int | None = None


class Missed(NamedTuple):
    """The device gave nothing. The engine keeps the last sample, as SUSPECT, until it is stale."""

    cause: str


@dataclass(eq=False, slots=True)
class ScanGroup:
    """Inputs that are read together. `scan_s` is set if that is less often than every scan."""

    inputs: Sequence[Point]
    scan_s: float | None = None


class Reading(NamedTuple):
    """A scan group as it stood `at` a moment. The first reading has every input as a change."""

    group: ScanGroup
    at: Instant
    # Each input that differs from the reading before, by its index in the group.
    changes: Sequence[tuple[int, Sample | Missed]]


class Output:
    """One output point, however many devices get it. It has a value unless it is NOTVALID."""

    __slots__ = ("changes", "point", "source", "time_ms", "validity", "value")

    def __init__(self, point: Point) -> None:
        self.point = point
        self.value: float | None = None
        self.validity, self.source = Validity.NOTVALID, Source.CALCULATED
        # The time is None until the output has been calculated. `changes` is ICCP's COV counter.
        self.time_ms: int | None = None
        self.changes = 0

    def set(
        self,
        value: float | None,
        validity: Validity,
        time_ms: int,
        source: Source = Source.CALCULATED,
    ) -> None:
        if value is None:
            validity = Validity.NOTVALID
        if value != self.value or validity is not self.validity or source is not self.source:
            self.value, self.validity, self.source = value, validity, source
            self.changes += 1
        self.time_ms = time_ms

    def beat(self, time_ms: int) -> None:
        """Advance a heartbeat. This is the one output that a driver sets, and not the engine."""
        self.set(((self.value or 0) + 1) % _HEARTBEAT_WRAP, Validity.VALID, time_ms)


class Write:
    """Values for consecutive targets of one subject, as the device will hold them."""

    __slots__ = ("changed_at", "first", "log_id", "values")

    def __init__(self, first: int, values: Sequence[float | None]) -> None:
        # An index into the driver's `targets`.
        self.first, self.values = first, values
        # The engine sets these two as it records the write.
        self.log_id: Any = None
        self.changed_at: float | None = None


@dataclass(slots=True)
class Health(Generic[_Device]):
    """How a device is doing. `up` is None until it has been tried."""

    name: str
    device: _Device
    # The address in use, which may be the backup.
    endpoint: Endpoint | None = None
    unit: int | None = None
    up: bool | None = None
    cause: str | None = None
    since_ms: int | None = None
    requests: int = 0
    errors: Counter[str] = field(default_factory=Counter)
    scans: int = 0
    overruns: int = 0
    scan_s: float = 0.0
    # Only for a peer: the other end of each association, and who called.
    associations: tuple[str, ...] | None = None


class Former(NamedTuple):
    """A target of an earlier map, where the device may still hold what we last wrote."""

    name: str
    role: str
    is_flags: bool
    where: str
    device_name: str
    device: Device


class Gate(typing.Protocol):
    """Whether values may leave. See gateway/engine/gate.py."""

    def admits(self, device: str) -> bool:
        """Whether this run sends the device anything at all. Plan no write for one that is not."""

    def is_open(self) -> bool:
        """Ask at the last moment before a value leaves, after every wait."""


class Door(typing.Protocol):
    """What the engine offers a driver. No method waits."""

    point_map: PointMap
    # By `Point.identity`.
    outputs: Mapping[object, Output]
    # The targets of the map before. Read them in the constructor: they are not kept.
    former: Sequence[Former]

    @property
    def gate(self) -> Gate: ...

    def received(self, health: Health[Any], readings: Sequence[Reading]) -> None:
        """A device has been scanned or has reported. A step follows, with or without readings."""

    def settled(self, write: Write, outcome: str) -> None:
        """Call it once for each released write. One that never gets an outcome is unconfirmed."""

    def health_changed(self, health: Health[Any]) -> None:
        """Call it when `health.up` has changed."""

    def note(self, kind: str, subject: str, detail: str) -> None:
        """Log an event."""

    def refused(self, kind: str, client: str, detail: str) -> None:
        """Log an event that a stranger can cause. Repeats are counted, and not logged."""

    def alarm(self, owner: Hashable, subject: str, found: Mapping[str, str | None]) -> None:
        """Raise each kind that has a detail, and clear the owner's other alarms."""


class Driver(ABC):
    """One protocol at work on one map. The constructor runs in a thread and opens nothing."""

    devices: Sequence[Health[Any]] = ()
    groups: Sequence[ScanGroup] = ()
    # Every place that gets a write. Keep one subject's together, so that they can share one.
    targets: Sequence[Target] = ()

    def unflagged(self) -> Sequence[Former]:
        """The former targets that the map has dropped, and that are yet to be marked NOTVALID."""
        return ()

    def unwritten(self) -> Sequence[str]:
        """The devices that no value has been sent to, under this map or any before it."""
        return ()

    def open(self) -> Mapping[str, Endpoint]:
        """Bind the listeners, or raise InputError. Gives their addresses, by a name for people."""
        return {}

    def take_over(self, old: Self) -> None:  # noqa: B027
        """On a reload this replaces `open`. The old driver's `run` has ended."""

    @abstractmethod
    async def run(self) -> None:
        """Talk to the devices until cancelled. The first step has been committed."""

    @abstractmethod
    def plan(self, changed: Collection[Subject], now: Instant) -> Sequence[Write]:
        """Called in every step, with the subjects whose outputs are new. Send nothing yet."""

    @abstractmethod
    def release(self, now: Instant) -> None:
        """The step and its planned writes are in the audit log, so its values may now leave."""

    def hang_up(self) -> None:  # noqa: B027
        """The lease is overdue. End each connection, so that no value waits in one."""

    async def close(self) -> None:  # noqa: B027
        """End what `open` began. A driver that was taken over is not closed."""

    def discard(self) -> None:
        """It was taken over. Break its reference cycles, so that it goes without the collector."""
        vars(self).clear()


@dataclass
class Finding:
    """What `probe` found for an input. `oddity` says why a value is implausible."""

    point: Point
    sample: Sample | Missed
    oddity: str | None = None
    # The value whatever the point's `min` and `max` say of it.
    unbounded: float | None = None
    # The protocol's own cells of the input's row, and a table of what else might have been meant.
    cells: Mapping[str, object] = field(default_factory=dict)
    advice: tuple[str, Sequence[str], Sequence[Sequence[object]]] | None = None


class Sheet(NamedTuple):
    """A table for a command to print."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]


class Protocol(ABC):
    """What a protocol's package offers as `PROTOCOL`. gateway/points/protocols.py lists them."""

    # The model of its `[devices.NAME]` tables.
    device: type[Device] = Device
    # The model of the map's table that has the protocol's name, if Settings has a line for one.
    table: type[Model] = Model
    # If not, a row may leave `address` empty, and `named` fills it in.
    needs_address = True

    @abstractmethod
    def address(self, row: Row, device: Device | None, base: int) -> Address:
        """Read a row's address and type, or raise ValueError with an argument for each fault.

        `device` is None for the gateway's own server, and `base` is a template's `base_address`.
        """

    def named(self, point: Point) -> Address:
        """The address of a point that now has its name."""
        return point.address

    @abstractmethod
    def driver(self, door: Door) -> Driver: ...

    def faults(self, document: Document, point_map: PointMap) -> Iterable[Problem]:
        """What is wrong with the map as a whole, though each of its rows is sound."""
        return ()

    def warnings(self, document: Document, point_map: PointMap) -> Iterable[Problem]:
        return ()

    def listeners(self, settings: Settings) -> Mapping[str, Server]:
        """The settings of each listener, by the name of its table."""
        return {}

    def requests(self, point_map: PointMap) -> Iterable[Mapping[str, object]]:
        """The rows of `check --requests`."""
        return ()

    def agreement(self, point_map: PointMap, device: str) -> Sheet | None:
        """What `check` prints for the people at a device's end to agree to."""
        return None

    async def offers(self, point_map: PointMap, device: str) -> Sheet | None:
        """What `probe --list` prints, if a device can say what it has. Raises ConnectionError."""
        return None

    async def probe(self, point_map: PointMap, inputs: Sequence[Point]) -> Sequence[Finding]:
        """Read each input once, and write nothing."""
        return [Finding(point, Missed("its protocol cannot be probed")) for point in inputs]
