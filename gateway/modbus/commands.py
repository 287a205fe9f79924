"""One subject's outputs on one device: which are due, and what their outcomes teach."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from operator import attrgetter

from gateway.door import Write
from gateway.modbus.address import Register, Span, address_of
from gateway.modbus.exponents import ScaledSetpoint
from gateway.modbus.setpoints import (
    FAILURES_TO_ALARM,
    Flags,
    OutputRegisters,
    Rank,
    Setpoint,
)
from gateway.modbus.settings import ModbusDevice
from gateway.points.outcome import NEVER_LEFT, Outcome
from gateway.points.quality import NOTVALID_FLAGS

_NUMBER, _IS_HELD = attrgetter("number"), attrgetter("is_held")
_BUSY = (Outcome.ACCEPTED, Outcome.refused(6))


class Command(Write):
    """A write of registers that lie side by side, with the values that one step gave them."""

    __slots__ = ("alone", "block", "cause", "exponents", "parts", "rank", "registers", "span")

    def __init__(self, block: "Block", parts: list[Setpoint | Flags]) -> None:
        first, values, registers, length = parts[0], [], b"", 0
        for part in parts:
            part.command = self
            values.append(part.sent)
            registers += part.registers
            length += part.length
        super().__init__(first.number, values)
        self.block, self.parts, self.registers = block, parts, registers
        self.span = Span(first.span.table, first.span.address, length)
        self.rank, self.alone = first.rank, first.alone
        # What the device did, where that says more than the outcome.
        self.cause: str | None = None
        # The exponents under which its values were encoded.
        self.exponents = (
            [(s, s.exponent) for s in block.scaled if s in parts] if block.scaled else ()
        )

    def may_vouch(self) -> bool:
        """Whether the device holds all that these flags, or this heartbeat, would vouch for."""
        if self.rank is Rank.HEARTBEAT:
            return all(map(_IS_HELD, self.block.vouched))
        if self.rank is Rank.VALUE:
            return True
        return all(
            part.setpoint is None or part.setpoint.is_held or (octet or 0) >= NOTVALID_FLAGS
            for part, octet in zip(self.parts, self.values, strict=True)
            if isinstance(part, Flags) and part.setpoint not in self.parts
        )


class Block:
    """A subject's outputs on a device. Its newest commands replace any that still wait."""

    __slots__ = (
        "_flags", "_longest", "_window", "has_values", "may_be_alarmed", "parts", "scaled",
        "setpoints", "vouched",
    )  # fmt: skip

    def __init__(
        self, device: ModbusDevice, setpoints: Sequence[Setpoint], flags: Sequence[Flags]
    ) -> None:
        self.setpoints, self._flags, self._longest = setpoints, flags, device.longest_write
        self.parts: list[Setpoint | Flags] = sorted([*setpoints, *flags], key=attrgetter("span"))
        for before, part in pairwise(self.parts):
            part.is_adjacent = part.span.follows(before.span)
        self.scaled = [s for s in setpoints if isinstance(s, ScaledSetpoint)]
        roles = {setpoint.point.role: setpoint for setpoint in setpoints}
        self._window = None
        if "hdl" in roles and "ldl" in roles and any(s.point.deadband for s in setpoints):
            self._window = roles["hdl"], roles["ldl"]
        # Nothing is written, not even flags, until the outputs have been calculated once.
        self.has_values = False
        # It is clear while `alarms` is known to find nothing.
        self.may_be_alarmed = False
        # For a heartbeat: the registers that it vouches for.
        self.vouched: Sequence[OutputRegisters] = ()

    def keep_flags(self, flags: Iterable[Flags]) -> None:
        """Stop writing all its other flags."""
        self._flags = list(flags)

    def plan(self, everything: bool) -> list[Command]:
        """The commands that are due. One with no registers is for a value that does not fit."""
        commands, length = [], 0
        run: list[Setpoint | Flags] = []
        for part in self._due(everything):
            length += part.length
            if run and not (length <= self._longest and part.can_join(run)):
                commands.append(Command(self, run))
                run, length = [], part.length
            run.append(part)
            if not part.registers:
                self.may_be_alarmed = True
        if run:
            commands.append(Command(self, run))
        return commands

    def confirm(self, command: Command) -> bool:
        """Whether the block should be planned again at once, since its flags can now get better."""
        urgent = False
        for part, value in zip(command.parts, command.values, strict=True):
            part.confirmed = value
            if part.command is command:
                part.command = None
            if part.failures:
                urgent, part.failures = urgent or part.failures >= FAILURES_TO_ALARM, 0
        return urgent

    def fail(self, command: Command, outcome: str, device_is_down: bool) -> bool:
        """Whether the block should be planned again at once, and not only after the next scan."""
        urgent, has_left = False, outcome not in NEVER_LEFT
        for part in command.parts:
            if part.command is command:
                part.command = part.planned = None
            if has_left:
                part.confirmed = None
            # A write to a device that is down fails through no fault of its own.
            if has_left and not device_is_down:
                part.failure = f"{outcome}, {command.cause}" if command.cause else outcome
                part.failures += 1
                self.may_be_alarmed |= part.failures >= FAILURES_TO_ALARM
                # A retry after a silence would cost the device's neighbours another timeout.
                if outcome is not Outcome.UNCONFIRMED:
                    part.alone = part.alone or outcome not in _BUSY
                    urgent = urgent or part.failures <= FAILURES_TO_ALARM
        return urgent

    def alarms(self) -> dict[str, str]:
        found: dict[str, list[str]] = {}
        for part in self.parts:
            if isinstance(part, Setpoint) and part.misfit:
                found.setdefault("does_not_fit", []).append(f"{_place(part)}: {part.misfit}")
            elif part.failures >= FAILURES_TO_ALARM:
                found.setdefault("write_failed", []).append(f"{_place(part)}: {part.failure}")
        self.may_be_alarmed = bool(found)
        return {kind: "; ".join(details) for kind, details in found.items()}

    def _due(self, everything: bool) -> list[Setpoint | Flags]:
        due: list[Setpoint | Flags] = [s for s in self.setpoints if s.prepare(everything)]
        if self._window:
            hdl, ldl = self._window
            # Deadbands must not leave the device with an LDL above its HDL.
            if hdl.planned is not None and ldl.planned is not None and ldl.planned > hdl.planned:
                due += [s for s in self._window if s not in due and s.prepare(True)]
        due += [flags for flags in self._flags if flags.prepare(everything)]
        due.sort(key=_NUMBER)
        return due


def _place(part: Setpoint | Flags) -> str:
    name = f"the flags of {part.point.name}" if isinstance(part, Flags) else part.point.name
    register = Register(part.span.table, part.span.address)
    return f"{name} to {part.point.device} {address_of(part.point).named(register)}"
