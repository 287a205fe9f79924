"""An output point, and each place in a device where its value or its flags go."""

from collections.abc import Sequence

from gateway.modbus.codec import UnusableError, codec_of, unbounded
from gateway.modbus.outbox import Rank
from gateway.modbus.requests import Span
from gateway.points.encoding import DataType
from gateway.points.point import Point
from gateway.points.quality import Source, flags
from gateway.points.roles import HEARTBEAT
from gateway.rules.limits import LIMITS
from gateway.rules.model import Validity

FLAGS = {validity: flags(validity, Source.CALCULATED) for validity in Validity}
# One failure may be a lost packet, or a neighbour's fault in a shared request. Two are its own.
FAILURES_BORNE = 1
# A heartbeat that wraps here fits every type.
_HEARTBEAT_WRAP = 32_768


class Output:
    """One point, however many rows it has. It has a value unless it is NOTVALID."""

    __slots__ = ("changes", "point", "time_ms", "validity", "value")

    def __init__(self, point: Point) -> None:
        self.point = point
        self.value: float | None = None
        self.validity = Validity.NOTVALID
        self.time_ms: int | None = None
        # ICCP's change counter.
        self.changes = 0

    def set(self, value: float | None, validity: Validity, time_ms: int) -> None:
        if value is None:
            validity = Validity.NOTVALID
        if value != self.value or validity is not self.validity:
            self.value, self.validity, self.changes = value, validity, self.changes + 1
        self.time_ms = time_ms

    def beat(self, time_ms: int) -> None:
        self.set(((self.value or 0) + 1) % _HEARTBEAT_WRAP, Validity.VALID, time_ms)


class Slot:
    """Registers of a device that the gateway writes, and what is known of them."""

    __slots__ = (
        "alone", "confirmed", "failure", "failures", "number", "order", "ordered", "point", "rank",
        "registers", "span",
    )  # fmt: skip

    def __init__(self, point: Point, span: Span) -> None:
        self.point, self.span = point, span
        # Its place among the audit log's outputs.
        self.number = 0
        # The value last ordered, or None if the device cannot be taken to have it.
        self.ordered: float | None = None
        # The order that carries that value, until it has an outcome.
        self.order: object = None
        self.confirmed: float | None = None
        self.failure, self.failures, self.alone = "", 0, False
        self.registers, self.rank = b"", Rank.VALUE


class ValueSlot(Slot):
    __slots__ = ("_codec", "_held", "_toggles", "is_implied", "misfit", "output", "retired")

    def __init__(self, point: Point, output: Output) -> None:
        super().__init__(point, Span.at(point.register, point.encoding.registers))
        self.output, self._codec = output, codec_of(point.encoding)
        # Rounding may take a value just past `min` or `max`, and it is written all the same.
        self._held = unbounded(point.encoding)
        # The only bool output is a heartbeat.
        self._toggles = point.encoding.type is DataType.BOOL
        # Whether the Resource's record gives the value sent, so that the log need not repeat it.
        self.is_implied = point.role in LIMITS and point.encoding.type.is_float
        self.misfit: str | None = None
        # A new map is about to leave it behind.
        self.retired = False
        if point.role == HEARTBEAT:
            self.rank = Rank.HEARTBEAT

    @property
    def validity(self) -> Validity:
        """A value that cannot be got into the device is NOTVALID there, however good it is."""
        unreached = self.misfit or self.retired or self.failures > FAILURES_BORNE
        return Validity.NOTVALID if unreached else self.output.validity

    def prepare(self, regardless: bool) -> bool:
        """Whether there is something to order. A misfit is ordered once, with no registers."""
        value = self.output.value
        if value is None:
            self.ordered = self.order = self.misfit = None
            return False
        # An order that still waits is about to be overtaken, so its slots are due again.
        ordered = None if regardless or self.order else self.ordered
        if ordered is not None and abs(value - ordered) <= self.point.deadband:
            return False
        try:
            self.registers = self._codec.encode(value % 2 if self._toggles else value)
        except UnusableError as error:
            is_news, self.misfit = self.misfit is None, str(error)
            self.registers, self.ordered, self.order = b"", None, None
            return is_news
        self.ordered, self.misfit = value, None
        if self.rank is not Rank.HEARTBEAT:
            # One that the device chokes on must not hold up the rest.
            self.rank = Rank.RETRY if self.failures else Rank.VALUE
        return True

    @property
    def logged(self) -> float | None:
        """An integer register has the value rounded, and the log says what the device got."""
        if self.misfit or self.point.encoding.type.is_float:
            return self.output.value
        held = self._held.decode(self.registers)
        return int(held) if held.is_integer() else held


class FlagsSlot(Slot):
    __slots__ = ("_of",)

    def __init__(self, of: ValueSlot) -> None:
        assert of.point.quality is not None
        super().__init__(of.point, Span.at(of.point.quality))
        self._of = of

    def prepare(self, regardless: bool) -> bool:
        """Call it after that of its value."""
        validity = self._of.validity
        octet = FLAGS[validity]
        if octet == self.ordered and not (regardless or self.order):
            return False
        # The device may hold NOTVALID, unless we know better. Any other flags would then vouch.
        worse = validity is Validity.NOTVALID or (
            self.confirmed is not None and octet > self.confirmed and octet >= (self.ordered or 0)
        )
        self.rank = Rank.WARNING if worse else Rank.ASSURANCE
        self.ordered, self.registers = octet, octet.to_bytes(2)
        return True

    def can_follow(self, slots: Sequence[Slot]) -> bool:
        """Flags that only repeat themselves may share their value's request."""
        return self.ordered == self.confirmed and self._of in slots

    @property
    def is_implied(self) -> bool:
        return self.ordered == FLAGS[Validity.VALID]

    @property
    def logged(self) -> float | None:
        return self.ordered
