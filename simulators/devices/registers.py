"""Every device's registers and every control centre's objects, by Resource and role. No sockets."""

import time
from collections.abc import Mapping
from itertools import count

from gateway.iccp.settings import peers_in
from gateway.modbus.settings import modbus_devices
from gateway.points.point import FLEET, Point, Subject
from gateway.points.point_map import PointMap
from gateway.rules.model import Validity
from gateway.rules.telemetry import Value
from simulators.devices.inputs import Input
from simulators.devices.station import Station
from simulators.iccp.centre import ControlCentre, Offered

# A plant stops trusting its limits after this many refresh periods without any write.
_PATIENCE = 3

# A Resource's name stands for its Subject, and None for the fleet.
Owner = Subject | str | None


def _subject(owner: Owner) -> Subject:
    return owner if isinstance(owner, Subject) else Subject(owner) if owner else FLEET


class Registers:
    def __init__(self, point_map: PointMap) -> None:
        self.point_map = point_map
        self._codes = point_map.settings.status_codes
        self._statuses = {code: status for status, code in self._codes.items()}
        self._unknown_code = next(code for code in count() if code not in self._statuses)
        # Two devices of the map that have one address and unit id share their registers.
        at_address: dict[object, Station] = {}
        self.stations = {
            name: at_address.setdefault(device.identity, Station(name))
            for name, device in modbus_devices(point_map.settings).items()
        }
        self.units = self.stations
        self.centres = {
            name: ControlCentre(name, point_map) for name in peers_in(point_map.settings)
        }
        self._players: dict[str, Station | ControlCentre] = {**self.stations, **self.centres}
        self.inputs: dict[Subject, dict[str, Input | Offered]] = {s: {} for s in point_map.subjects}
        self._points: dict[tuple[Subject, str], list[Point]] = {}
        for point in point_map.points:
            if point.device in self._players:
                self._add(point, self._players[point.device])

    def _add(self, point: Point, station: Station | ControlCentre) -> None:
        self._points.setdefault((point.subject, point.role), []).append(point)
        if point.is_input:
            self.inputs[point.subject][point.role] = station.add_input(point)
        else:
            station.add_output(point)

    def set(
        self, owner: Owner, role: str, value: Value, validity: Validity = Validity.VALID
    ) -> None:
        """A status goes by its name, and None is "no data". Raises KeyError for no input."""
        self.inputs[_subject(owner)][role].set(self._number(value), validity)

    def update(self, subject: Subject, values: Mapping[str, Value]) -> None:
        """Sets each of the subject's inputs from `values`, which may well hold more."""
        for role, input in self.inputs[subject].items():
            if (number := self._number(values[role])) != input.value:
                input.set(number)

    def get(self, owner: Owner, role: str, device: str | None = None) -> Value:
        """What the registers hold: None for no data, and for an output not yet written."""
        point = self._point(owner, role, device)
        value = self._players[point.device].value_of(point)
        if role == "status" and value is not None:
            return self._statuses.get(round(value))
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

    def _number(self, value: Value) -> float | None:
        return self._codes.get(value, self._unknown_code) if isinstance(value, str) else value
