"""Every device's registers and every control centre's objects, by Resource and role. No sockets."""

import time
from collections.abc import Collection, Mapping
from itertools import count

from gateway.iccp.settings import peers_in
from gateway.modbus.settings import modbus_devices
from gateway.points.point import FLEET, Point, Subject
from gateway.points.point_map import PointMap
from gateway.points.roles import SIGNAL, WATCHDOG
from gateway.rules.model import Validity
from gateway.rules.telemetry import Value
from simulators.devices.inputs import Input
from simulators.devices.signals import signals_of
from simulators.devices.station import Station
from simulators.iccp.centre import ControlCentre, Offered

# A plant stops trusting its limits after this many refresh periods without any write.
_PATIENCE = 3
# A count that wraps here fits every type.
_WATCHDOG_WRAP = 10_000

# A Resource's name stands for its Subject, and None for the fleet.
Owner = Subject | str | None


def _subject(owner: Owner) -> Subject:
    return owner if isinstance(owner, Subject) else Subject(owner) if owner else FLEET


class Registers:
    def __init__(self, point_map: PointMap) -> None:
        self.point_map = point_map
        # Two devices of the map that have one address and unit id share their registers.
        at_address: dict[object, Station] = {}
        self.stations = {
            name: at_address.setdefault(device.identity, Station(name))
            for name, device in modbus_devices(point_map.settings).items()
        }
        self.centres = {
            name: ControlCentre(name, point_map) for name in peers_in(point_map.settings)
        }
        self._players: dict[str, Station | ControlCentre] = {**self.stations, **self.centres}
        self.inputs: dict[Subject, dict[str, Input | Offered]] = {s: {} for s in point_map.subjects}
        self.watchdogs: list[Input | Offered] = []
        self._points: dict[tuple[Subject, str], list[Point]] = {}
        for point in point_map.points:
            if point.device in self._players:
                self._add(point, self._players[point.device])
        self.signals = signals_of(point_map)

    def _add(self, point: Point, station: Station | ControlCentre) -> None:
        self._points.setdefault((point.subject, point.role), []).append(point)
        if point.role == WATCHDOG:
            self.watchdogs.append(station.add_input(point))
        elif point.is_input:
            self.inputs[point.subject][point.role] = station.add_input(point)
        else:
            station.add_output(point)

    def set(
        self, owner: Owner, role: str, value: Value, validity: Validity = Validity.VALID
    ) -> None:
        """A status goes by its name, and None is "no data". Raises KeyError for no input."""
        input = self.inputs[_subject(owner)][role]
        input.set(self._number(input.point, value), validity)

    def roles(self, subject: Subject) -> list[str]:
        """Its inputs, be they read or calculated, without its signals."""
        read = [role for role in self.inputs[subject] if not role.startswith(SIGNAL)]
        return read + self.signals[subject].inputs if subject in self.signals else read

    def statuses(self, subject: Subject) -> Collection[str]:
        """Those that its device has a code for, or that its formula can give."""
        if status := self.inputs[subject].get("status"):
            return self.point_map.settings.codes_of(status.point.device)
        signals = self.signals.get(subject)
        return signals.statuses if signals else self.point_map.settings.status_codes

    def update(
        self,
        subject: Subject,
        values: Mapping[str, Value],
        validities: Mapping[str, Validity] | None = None,
    ) -> None:
        """Sets those of the subject's inputs that `values` has, and the signals behind them."""
        validities = validities or {}
        for role, input in self.inputs[subject].items():
            if role in values:
                self._show(input, values[role], validities.get(role, Validity.VALID))
        if signals := self.signals.get(subject):
            shared = {role: input.value for role, input in self.inputs[FLEET].items()}
            for point, value, input_role in signals.follow({**shared, **values}):
                validity = validities.get(input_role, Validity.VALID)
                self._show(self.inputs[point.subject][point.role], value, validity)

    def count(self) -> None:
        """Advance every watchdog."""
        for watchdog in self.watchdogs:
            wrap = 2 if watchdog.has_two_states else _WATCHDOG_WRAP
            watchdog.set(((watchdog.value or 0) + 1) % wrap)

    def _show(self, input: Input | Offered, value: Value, validity: Validity) -> None:
        number = self._number(input.point, value)
        if number is None or number != input.value or validity is not input.validity:
            input.set(number, validity)

    def get(self, owner: Owner, role: str, device: str | None = None) -> Value:
        """What the registers hold: None for no data, and for an output not yet written."""
        point = self._point(owner, role, device)
        value = self._players[point.device].value_of(point)
        if role in ("status", "send:status") and value is not None:
            return self.point_map.settings.codes_of(point.device).names.get(round(value))
        return value

    def validity(self, owner: Owner, role: str, device: str | None = None) -> Validity:
        """What the point's flags register says, and VALID where it has none."""
        point = self._point(owner, role, device)
        return self._players[point.device].validity_of(point)

    def trusted(self, subject: Subject, role: str) -> float | None:
        """An output as a plant would use it: written, not flagged NOTVALID, and not abandoned."""
        for point in self._points.get((subject, role), ()):
            station = self._players[point.device]
            patience_s = _PATIENCE * self.point_map.settings.devices[point.device].refresh_s
            fresh = time.monotonic() - station.written_at < patience_s
            if fresh and station.validity_of(point) is not Validity.NOTVALID:
                return station.value_of(point)
        return None

    def _point(self, owner: Owner, role: str, device: str | None) -> Point:
        for point in self._points[_subject(owner), role]:
            if device in (None, point.device):
                return point
        raise KeyError((owner, role, device))

    def _number(self, point: Point, value: Value) -> float | None:
        if not isinstance(value, str):
            return value
        codes = self.point_map.settings.codes_of(point.device)
        unknown = (code for code in count() if code not in codes.names)
        return codes.first(value) if value in codes else next(unknown)
