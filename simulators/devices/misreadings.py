"""The faults that make a healthy connection deliver wrong inputs."""

import struct
from collections.abc import Mapping

from gateway.errors import quoted
from gateway.modbus.encoding import Order
from gateway.points.roles import ALIASES
from gateway.rules.model import Validity
from simulators.devices.faults import Fault, Target
from simulators.devices.memory import Cell
from simulators.devices.unit import Unit

# Without `point`, these spoil the MW alone; the others spoil every input of the device.
_OF_ONE_ROLE = ("no-data", "stuck")


def cells_of(fault: Fault, unit: Unit) -> list[Cell]:
    """Raises ValueError where the fault would spoil nothing."""
    cells = unit.cells
    wanted = fault.point or ("net_mw" if fault.name in _OF_ONE_ROLE else "")
    if wanted:
        owner, _, role = wanted.casefold().rpartition(".")
        cells = [
            cell
            for cell in cells
            if cell.point.role == ALIASES.get(role, role)
            and owner in ("", str(cell.point.subject).casefold())
        ]
    if not cells:
        raise ValueError(f"{unit.name} has no input {quoted(wanted) if wanted else ''}".strip())
    if fault.name == "flags" and not any(cell.quality for cell in cells):
        raise ValueError(f"{unit.name} has no such input with a quality_address")
    return cells


class Misreadings:
    """Brings a unit's registers into line with the faults that it is playing."""

    def __init__(self, unit: Unit, status_codes: Mapping[str, int]) -> None:
        self._unit, self._codes = unit, status_codes
        self._frozen: dict[tuple[Fault, Cell], bytes] = {}
        self.active = False

    def check(self, fault: Fault) -> None:
        for cell in cells_of(fault, self._unit):
            if fault.name in _OF_ONE_ROLE:
                self._registers(fault, cell)

    def refresh(self) -> None:
        faults = [fault for fault in self._unit.faults if fault.target is Target.INPUTS]
        self.active = bool(faults)
        self._frozen = {key: held for key, held in self._frozen.items() if key[0] in faults}
        registers: dict[Cell, bytes | None] = {}
        validities: dict[Cell, Validity] = {}
        for fault in faults:
            for cell in cells_of(fault, self._unit):
                if fault.name == "flags":
                    validities[cell] = fault.value
                else:
                    registers[cell] = self._registers(fault, cell) or registers.get(cell)
        for cell in self._unit.cells:
            cell.falsify(registers.get(cell), validities.get(cell))

    def _registers(self, fault: Fault, cell: Cell) -> bytes | None:
        true = cell.encode(cell.value)
        match fault.name:
            case "no-data":
                return _no_data(fault.value, cell)
            case "stuck":
                return self._stuck(fault.value, cell)
            case "frozen":
                return self._frozen.setdefault((fault, cell), cell.registers())
            case "all-zero":
                return bytes(2 * cell.encoding.registers)
            case "restless" if true and true[2:] and cell.point.role != "status":
                return cell.encode((cell.value or 0.0) * (1.01 if self._unit.requests % 2 else 1))
            case "swapped-words" if true:
                return _swap_words(true)
            case "swapped-bytes" if true:
                return _swap_words(true)[::-1]
        return None

    def _stuck(self, value: float | str, cell: Cell) -> bytes:
        number = value
        if isinstance(value, str) and cell.point.role == "status":
            number = self._codes.get(value, value)
        if isinstance(number, str) or not (registers := cell.encode(number)):
            raise ValueError(f"{cell.point.label} cannot hold {value}")
        return registers


def _no_data(raw: float | bytes | None, cell: Cell) -> bytes:
    encoding = cell.encoding
    if raw is None:
        return cell.codec.no_value
    if isinstance(raw, float):
        if not encoding.type.is_float:
            raise ValueError(f"{cell.point.label} is {encoding.type}, which has no {raw}")
        raw = struct.pack(">f" if encoding.registers == 2 else ">d", raw)
    if len(raw) != 2 * encoding.registers:
        digits = 4 * encoding.registers
        raise ValueError(f"{cell.point.label} is {encoding.type}, which takes {digits} hex digits")
    if encoding.order in (Order.CDAB, Order.BADC):
        raw = _swap_words(raw)
    return raw[::-1] if encoding.order in (Order.BADC, Order.DCBA) else raw


def _swap_words(registers: bytes) -> bytes:
    return b"".join(registers[at : at + 2] for at in range(len(registers) - 2, -1, -2))
