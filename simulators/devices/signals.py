"""Values for a plant's signals, chosen so that the map's formulas give what the plant is doing."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice, product
from math import inf
from typing import NamedTuple

from gateway.formulas.formula import Formula
from gateway.modbus.address import ModbusAddress
from gateway.modbus.encoding import DataType
from gateway.points.calculated import roles_used
from gateway.points.point import FLEET, Point, Subject
from gateway.points.point_map import PointMap
from gateway.points.roles import SIGNAL, name_of
from gateway.rules.status import STATUSES
from gateway.rules.telemetry import TWO_STATE, Value

_WHOLE_NUMBER = re.compile(r"(?<![\w.])(?:0x[0-9a-f]{1,8}|0|[1-9]\d{0,8})(?![\w.])")
_MOST_TRIES, _MOST_STEPS = 5_000, 20
_NUDGE, _CLOSE_ENOUGH = 1e-6, 1e-6
# These are solved first, since a rating that they share with other formulas must be large enough.
_RATINGS = ("max_soc", "hsl")


class Analog(NamedTuple):
    """A measurement. It rests at position 0, and positions -1 and 1 are its min and its max."""

    rest: float
    swing: float
    low: float
    high: float

    @classmethod
    def of(cls, point: Point) -> "Analog":
        low, high = -inf, inf
        if isinstance(point.address, ModbusAddress):
            encoding = point.address.encoding
            if encoding.is_never_negative:
                low = encoding.offset
            low = low if encoding.min is None else encoding.min
            high = high if encoding.max is None else encoding.max
        if high - low < inf:
            return cls((low + high) / 2, (high - low) / 2, low, high)
        return cls(max(low, min(1.0, high)), 100.0, low, high)

    def at(self, position: float) -> float:
        return max(self.low, min(self.rest + position * self.swing, self.high))


class Signals:
    """One subject's. `values` has every operand of its formulas, and the signals to show."""

    def __init__(
        self, calculated: Iterable[Point], signals: Iterable[Point], constants: Mapping[str, Value]
    ) -> None:
        self._formulas = {point.role: point.formula for point in calculated if point.formula}
        text = " , ".join(formula.text.lower() for formula in self._formulas.values())
        self.statuses = [s for s in STATUSES if re.search(rf"\b{s.lower()}\b", text)]
        self._points = list(signals)
        self._analogs: dict[str, Analog] = {}
        self._states: dict[str, Sequence[float]] = {}
        for point in self._points:
            if states := _states_of(point, text):
                self._states[point.role] = list(dict.fromkeys(map(float, states)))
            else:
                self._analogs[point.role] = Analog.of(point)
        self.values: dict[str, Value] = {
            **{role: None for formula in self._formulas.values() for role in formula.roles},
            **{role: analog.rest for role, analog in self._analogs.items()},
            **{role: states[0] for role, states in self._states.items()},
            **constants,
        }
        self._constants, self._roles = constants, {point.role for point in self._points}
        self.inputs = [role for role in self._formulas if not role.startswith(SIGNAL)]
        self._positions: dict[str, float] = {}
        self._unreachable: set[tuple[str, Value]] = set()
        # Each input's own signals. One that two inputs use belongs to the first of them.
        self._free: dict[str, list[str]] = {}
        for role in sorted(self.inputs, key=self._turn):
            taken = {signal for its in self._free.values() for signal in its}
            mine = self._states.keys() if role in ("status", *TWO_STATE) else self._analogs.keys()
            used = dict.fromkeys(self._signals_of(self._formulas[role]))
            self._free[role] = [signal for signal in used if signal in mine - taken]
        # A status may also rest on a measurement that nothing else uses, as in `speed > 3000`.
        taken = {signal for its in self._free.values() for signal in its}
        for signal in self._signals_of(self._formulas["status"]) if "status" in self._free else ():
            if signal not in taken and signal in self._analogs:
                _, _, low, high = self._analogs[signal]
                near = [n + step for n in _numbers_in(text) for step in (0, 1, -1)]
                self._states[signal] = [float(n) for n in (*near, 0, 1) if low <= n <= high]
                self._free["status"].append(signal)

    def follow(self, wanted: Mapping[str, Value]) -> Iterator[tuple[Point, Value, str]]:
        """Move the signals until each calculated input is as wanted, or as near as they allow.

        Gives each signal with its value, and the input that it is moved for.
        """
        for role in self.values.keys() & wanted.keys() - self._constants.keys() - self._roles:
            self.values[role] = wanted[role]
        for role, free in self._free.items():
            if (goal := wanted.get(role)) is None or not free:
                continue
            if isinstance(goal, str) or role in TWO_STATE:
                self._find_state(role, goal, free)
            else:
                self._find_number(role, goal, free)
        serves = {signal: role for role, free in self._free.items() for signal in free}
        for point in self._points:
            role = serves.get(point.role, "")
            is_lost = role in wanted and wanted[role] is None
            yield point, None if is_lost else self.values[point.role], role

    def _turn(self, role: str) -> tuple[bool, bool]:
        return not set(self._formulas[role].roles).isdisjoint(self.inputs), role not in _RATINGS

    def _signals_of(self, formula: Formula) -> Iterator[str]:
        """The signals that are read for it, directly or for the calculated signals that it uses."""
        waiting, seen = list(formula.roles), set()
        for role in waiting:
            if role.startswith(SIGNAL) and role not in seen:
                seen.add(role)
                if role in self._formulas:
                    waiting += self._formulas[role].roles
                else:
                    yield role

    def _result(self, wanted: str, changes: Iterable[tuple[str, Value]] = ()) -> Value:
        self.values.update(changes)
        for role, formula in self._formulas.items():
            self.values[role] = formula.calculate(self.values, {}).value
            if role == wanted:
                break
        return self.values[wanted]

    def _find_state(self, role: str, goal: Value, free: list[str]) -> None:
        if self._result(role) == goal or (role, goal) in self._unreachable:
            return
        before = [(signal, self.values[signal]) for signal in free]
        for states in islice(product(*(self._states[signal] for signal in free)), _MOST_TRIES):
            if self._result(role, zip(free, states, strict=True)) == goal:
                return
        self._unreachable.add((role, goal))
        self.values.update(before)

    def _find_number(self, role: str, goal: float, free: list[str]) -> None:
        """Newton's method, on one position that moves the meters of a sum or a min() together."""

        def result(position: float, signals: Iterable[str]) -> float:
            value = self._result(role, ((s, self._analogs[s].at(position)) for s in signals))
            return value if isinstance(value, float) else 0.0

        if role not in self._positions:
            slopes = {}
            for signal in free:
                slopes[signal] = result(_NUDGE, [signal]) - result(-_NUDGE, [signal])
                result(0, [signal])
            # What is subtracted, such as an auxiliary load, stays at rest.
            if max(slopes.values()) > 0:
                free[:] = [signal for signal in free if slopes[signal] >= 0]
        position = best = self._positions.get(role, 0.0)
        least = inf
        for _ in range(_MOST_STEPS):
            error = goal - (here := result(position, free))
            if abs(error) < least:
                best, least = position, abs(error)
            if least < _CLOSE_ENOUGH:
                break
            slope = (result(position + _NUDGE, free) - here) / _NUDGE
            # No slope means that the signals are at their min or max, so step back toward rest.
            position = position + error / slope if slope else position / 2
        self._positions[role] = best
        result(best, free)


def signals_of(point_map: PointMap) -> dict[Subject, Signals]:
    """A signal of the fleet moves with the first Resource that uses it."""
    read: dict[Subject, dict[str, Point]] = defaultdict(dict)
    for point in point_map.points:
        if point.is_read and point.role.startswith(SIGNAL):
            read[point.subject][point.role] = point
    shared = [p for p in point_map.calculated.get(FLEET, ()) if p.role.startswith(SIGNAL)]
    found = {}
    for subject in sorted(point_map.subjects, key=lambda subject: subject == FLEET):
        own, calculated = read[subject], list(point_map.calculated.get(subject, ()))
        if subject != FLEET and calculated:
            used = {role for point in calculated for role in roles_used(point)}
            used -= {*own, *(point.role for point in calculated)}
            for point in reversed(shared):
                if point.role in used:
                    calculated.insert(0, point)
                    used.update(roles_used(point))
            own |= {role: read[FLEET].pop(role) for role in sorted(used & read[FLEET].keys())}
        if own or calculated:
            found[subject] = Signals(calculated, own.values(), point_map.constants_of(subject))
    return found


def _numbers_in(formulas: str) -> list[int]:
    return [int(number, 0) for number in dict.fromkeys(_WHOLE_NUMBER.findall(formulas))]


def _states_of(point: Point, formulas: str) -> list[int]:
    """The values worth trying for a breaker or a state word, and none for a measurement."""
    name = name_of(point.role)
    numbers = _numbers_in(formulas)
    if re.search(rf"\bbits? ?\( ?{name} ?,", formulas):
        bits = [n for n in numbers if n < 32]
        ones = {1 << bit for bit in bits}
        return [0, *sorted(ones), sum(ones), *(n << bit for bit in bits for n in numbers)]
    if re.search(rf"\b{name} ?(==|!=|(not )?in\b)|[=!]= ?{name}\b", formulas):
        return [*filter(None, numbers), *(n + 1 for n in numbers), 0]
    is_bool = (
        isinstance(point.address, ModbusAddress) and point.address.encoding.type is DataType.BOOL
    )
    is_condition = re.search(rf"\b(if|not|and|or) \(?{name}\)? (else|and|or)\b", formulas)
    return [1, 0] if is_bool or is_condition else []
