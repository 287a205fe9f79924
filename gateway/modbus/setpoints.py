"""The registers of a device that take an output's value or its flags, and what they hold."""

from collections.abc import Sequence
from enum import IntEnum

from gateway.door import Output
from gateway.modbus.address import Register, Span, address_of
from gateway.modbus.codec import UnusableError, codec_of, unbounded
from gateway.modbus.encoding import DataType
from gateway.points.point import DROPPED, Point, Target
from gateway.points.quality import NOTVALID_FLAGS, Source, flags
from gateway.points.roles import HEARTBEAT
from gateway.rules.model import Validity

# One failed write may be a lost packet, or the fault of a neighbour in the same request.
FAILURES_TO_ALARM = 2


class Rank(IntEnum):
    """The order of writes, so that flags and heartbeat never vouch for a value not yet there."""

    WORSE_FLAGS = 0
    VALUE = 1
    RETRIED_VALUE = 2
    BETTER_FLAGS = 3
    HEARTBEAT = 4


_VALUE, _HEARTBEAT = Rank.VALUE, Rank.HEARTBEAT
_DROPPED_FLAGS = flags(Validity.NOTVALID, Source.CALCULATED)


class OutputRegisters:
    """What `Setpoint` and `Flags` share: their place, and how writes to it have fared."""

    __slots__ = (
        "alone", "command", "confirmed", "failure", "failures", "is_adjacent", "is_held", "length",
        "number", "planned", "point", "rank", "registers", "sent", "span",
    )  # fmt: skip

    def __init__(self, point: Point, span: Span) -> None:
        self.point, self.span, self.length = point, span, span.length
        # Whether it begins where the target before it ends, so that one write can carry both.
        self.is_adjacent = False
        # Its index among the driver's targets.
        self.number = 0
        # The value last planned, or None if the device cannot be taken to have it.
        self.planned: float | None = None
        # The command that carries that value, until it has an outcome.
        self.command: object = None
        self.confirmed: float | None = None
        # Whether the device is known to hold what it last confirmed.
        self.is_held = False
        self.failure, self.failures = "", 0
        # Registers that the device has refused get a request of their own from then on.
        self.alone = False
        self.registers, self.rank = b"", Rank.VALUE
        # The value in `registers`, as the device gets it. An integer register rounds it.
        self.sent: float | None = None

    def can_join(self, run: Sequence["OutputRegisters"]) -> bool:
        """Whether the write that carries these registers can carry ours after them."""
        first = run[0]
        if not (self.is_adjacent and self.number == run[-1].number + 1):
            return False
        if self.alone or first.alone or not (self.registers and first.registers):
            return False
        return self.rank is first.rank or self._is_a_repeat_in(run)

    def _is_a_repeat_in(self, run: Sequence["OutputRegisters"]) -> bool:
        return False


class Setpoint(OutputRegisters):
    """The registers of an output's value."""

    __slots__ = ("_codec", "_deadband", "_held", "_is_float", "_toggles", "misfit", "output")

    def __init__(self, point: Point, output: Output) -> None:
        at = address_of(point)
        super().__init__(point, at.spans[0])
        encoding = at.encoding
        self.output, self._codec, self._deadband = output, codec_of(encoding), point.deadband
        # Rounding may take a value just past `min` or `max`, and it is written all the same.
        self._held, self._is_float = unbounded(encoding), encoding.type.is_float
        # The only bool output is a heartbeat.
        self._toggles = encoding.type is DataType.BOOL
        # Why the value does not fit the registers, while that is so.
        self.misfit: str | None = None
        if point.role == HEARTBEAT:
            self.rank = Rank.HEARTBEAT

    @property
    def target(self) -> Target:
        at = address_of(self.point)
        return Target(self.point, False, at.where, at.held)

    @property
    def validity(self) -> Validity:
        """A value that cannot be got into the device is NOTVALID there, however good it is."""
        unreached = self.misfit or self.failures >= FAILURES_TO_ALARM
        return Validity.NOTVALID if unreached else self.output.validity

    def prepare(self, regardless: bool) -> bool:
        """Whether a write is due. A misfit is due once, with no registers, to get it logged."""
        value = self.output.value
        if value is None:
            self.planned = self.command = self.misfit = None
            self.is_held = False
            return False
        # A command that still waits is about to be overtaken, so its value is due again.
        if self.is_held and not (regardless or self.command):
            planned = self.planned
            if value == planned or (planned is not None and abs(value - planned) <= self._deadband):
                return False
        try:
            self.registers = self._encode(value)
        except UnusableError as error:
            is_news, self.misfit = self.misfit is None, str(error)
            self.registers, self.planned, self.command = b"", None, None
            self.is_held, self.sent = False, value
            return is_news
        self.planned, self.misfit = value, None
        self.sent = value if self._is_float else self.held(self.registers)
        if self.rank is not _HEARTBEAT:
            # Send a value that failed before last, so that it cannot delay the others.
            self.rank = Rank.RETRIED_VALUE if self.failures else _VALUE
        return True

    def _encode(self, value: float) -> bytes:
        return self._codec.encode(value % 2 if self._toggles else value)

    def held(self, registers: bytes) -> float | None:
        """The value in these registers, if they have one."""
        try:
            value = self._held.decode(registers)
        except UnusableError:
            return None
        return int(value) if value.is_integer() else value


def _doubt(octet: float) -> float:
    """Flags in order of their validity, and then of whether the source is ENTERED or ESTIMATED."""
    return octet // 8


class Flags(OutputRegisters):
    """The register of a setpoint's flags. Without a setpoint they are NOTVALID for good."""

    __slots__ = ("setpoint",)

    def __init__(self, point: Point, register: Register, setpoint: Setpoint | None) -> None:
        super().__init__(point, Span.at(register))
        self.setpoint = setpoint

    @property
    def target(self) -> Target:
        where = str(Register(self.span.table, self.span.address))
        return Target(self.point, True, where, "flags" if self.setpoint else DROPPED)

    def prepare(self, regardless: bool) -> bool:
        """Call after the setpoint's own prepare(), which decides the validity."""
        setpoint = self.setpoint
        octet = flags(setpoint.validity, setpoint.output.source) if setpoint else _DROPPED_FLAGS
        if octet == self.planned and self.is_held and not (regardless or self.command):
            return False
        # Flags go before their value only if they are NOTVALID, or surely worse than the device's.
        worse = octet >= NOTVALID_FLAGS or (
            self.confirmed is not None
            and _doubt(octet) > _doubt(self.confirmed)
            and _doubt(octet) >= _doubt(self.planned or 0)
        )
        self.rank = Rank.WORSE_FLAGS if worse else Rank.BETTER_FLAGS
        self.planned, self.sent, self.registers = octet, octet, octet.to_bytes(2)
        return True

    def _is_a_repeat_in(self, run: Sequence[OutputRegisters]) -> bool:
        """Flags that only repeat themselves may share their setpoint's request."""
        return self.planned == self.confirmed and self.setpoint in run
