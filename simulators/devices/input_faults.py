"""The faults that make a healthy connection deliver wrong inputs."""

import struct

from gateway.errors import quoted
from gateway.modbus.encoding import Order
from gateway.points.roles import ALIASES, SIGNAL
from gateway.points.settings import Settings
from gateway.rules.model import Validity
from simulators.devices.faults import Fault, Target
from simulators.devices.inputs import Input
from simulators.devices.station import Station

# Without `point`, these faults act on net_mw alone. The others act on every input of the device.
_OF_ONE_ROLE = ("no-data", "stuck")
_OF_EXPONENTS = ("exponent", "restless-exponent")


def inputs_of(fault: Fault, station: Station) -> list[Input]:
    """Raises ValueError where the fault would spoil nothing."""
    inputs = station.inputs
    if fault.name in _OF_EXPONENTS and not station.exponents:
        raise ValueError(f"{station.name} has no point with a scale_address")
    wanted = fault.point or ("net_mw" if fault.name in _OF_ONE_ROLE else "")
    if wanted:
        owner, _, role = wanted.casefold().rpartition(".")
        inputs = [
            input
            for input in inputs
            if input.point.role in (ALIASES.get(role, role), SIGNAL + role)
            and owner in ("", str(input.point.subject).casefold())
        ]
    if not inputs and (wanted or fault.name not in _OF_EXPONENTS):
        raise ValueError(f"{station.name} has no input {quoted(wanted) if wanted else ''}".strip())
    if fault.name == "flags" and not any(input.quality for input in inputs):
        raise ValueError(f"{station.name} has no such input with a quality_address")
    return inputs


class InputFaults:
    """Brings a station's registers into line with the faults that it is playing."""

    def __init__(self, station: Station, settings: Settings) -> None:
        self._station, self._settings = station, settings
        self._frozen: dict[tuple[Fault, Input], bytes] = {}
        self.active = False

    def check(self, fault: Fault) -> None:
        for input in inputs_of(fault, self._station):
            if fault.name in _OF_ONE_ROLE:
                self._registers(fault, input)

    def refresh(self) -> None:
        faults = [fault for fault in self._station.faults if fault.target is Target.INPUTS]
        self.active = bool(faults)
        self._frozen = {key: held for key, held in self._frozen.items() if key[0] in faults}
        self._shift_exponents(faults)
        registers: dict[Input, bytes | None] = {}
        validities: dict[Input, Validity] = {}
        for fault in faults:
            for input in inputs_of(fault, self._station):
                if fault.name == "flags":
                    validities[input] = fault.value
                else:
                    registers[input] = self._registers(fault, input) or registers.get(input)
        for input in self._station.inputs:
            input.falsify(registers.get(input), validities.get(input))
        if any(fault.name == "all-zero" and not fault.point for fault in faults):
            for exponent in self._station.exponents.values():
                exponent.zero()

    def _shift_exponents(self, faults: list[Fault]) -> None:
        for exponent in self._station.exponents.values():
            shift = 0
            for fault in (fault for fault in faults if fault.name in _OF_EXPONENTS):
                if not fault.point or set(exponent.inputs) & set(inputs_of(fault, self._station)):
                    shift += fault.value if fault.name == "exponent" else self._station.requests % 2
            exponent.set(exponent.power, shift)

    def _registers(self, fault: Fault, input: Input) -> bytes | None:
        true = input.encode(input.value)
        match fault.name:
            case "no-data":
                return _no_data(fault.value, input)
            case "stuck":
                return self._stuck(fault.value, input)
            case "frozen":
                return self._frozen.setdefault((fault, input), input.registers())
            case "all-zero":
                return bytes(2 * input.encoding.registers)
            case "restless" if true and true[2:] and input.point.role != "status":
                return input.encode(
                    (input.value or 0.0) * (1.01 if self._station.requests % 2 else 1)
                )
            case "swapped-words" if true:
                return _swap_words(true)
            case "swapped-bytes" if true:
                return _swap_words(true)[::-1]
        return None

    def _stuck(self, value: float | str, input: Input) -> bytes:
        number: float | str | None = value
        if isinstance(value, str) and input.point.role == "status":
            number = self._settings.codes_of(input.point.device).first(value)
        if isinstance(number, str) or not (registers := input.encode(number)):
            raise ValueError(f"{input.point.label} cannot hold {value}")
        return registers


def _no_data(raw: float | bytes | None, input: Input) -> bytes:
    encoding = input.encoding
    if raw is None:
        return input.codec.no_value
    if isinstance(raw, float):
        if not encoding.type.is_float:
            raise ValueError(f"{input.point.label} is {encoding.type}, which has no {raw}")
        raw = struct.pack(">f" if encoding.registers == 2 else ">d", raw)
    if len(raw) != 2 * encoding.registers:
        digits = 4 * encoding.registers
        raise ValueError(f"{input.point.label} is {encoding.type}, which takes {digits} hex digits")
    if encoding.order in (Order.CDAB, Order.BADC):
        raw = _swap_words(raw)
    return raw[::-1] if encoding.order in (Order.BADC, Order.DCBA) else raw


def _swap_words(registers: bytes) -> bytes:
    return b"".join(registers[at : at + 2] for at in range(len(registers) - 2, -1, -2))
