"""Outputs that a register of their device scales by a power of ten."""

from gateway.door import Output
from gateway.modbus.address import Span, address_of
from gateway.modbus.codec import UnusableError, codec_of, scaled, unbounded
from gateway.modbus.planner import Content
from gateway.modbus.setpoints import Setpoint
from gateway.points.point import Point
from gateway.points.quality import NEVER_READ


class ScaledSetpoint(Setpoint):
    """It is encoded under the exponent that was last read, and does not fit without one."""

    __slots__ = ("exponent", "exponent_at")

    def __init__(self, point: Point, output: Output) -> None:
        super().__init__(point, output)
        register = address_of(point).exponent
        assert register
        self.exponent_at = Span.at(register)
        self.exponent: Content = NEVER_READ

    def take(self, exponent: Content) -> bool:
        """Whether that is news. What the device holds then means another value."""
        if exponent == self.exponent:
            return False
        self.exponent, self.is_held, self.misfit = exponent, False, None
        return True

    def _encode(self, value: float) -> bytes:
        if isinstance(self.exponent, str):
            raise UnusableError(f"its exponent: {self.exponent}")
        encoding = scaled(address_of(self.point).encoding, self.exponent)
        self._held = unbounded(encoding)
        return codec_of(encoding).encode(value)
