"""The outputs that repeat an input or a signal, with its quality, its source and its time."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from gateway.clock import Instant
from gateway.door import Output
from gateway.engine.image import Image
from gateway.engine.inputs import Input
from gateway.engine.journal import Alarms
from gateway.engine.state import State
from gateway.points.point import FLEET, Subject
from gateway.points.point_map import PointMap
from gateway.points.quality import Source
from gateway.points.roles import sent_by
from gateway.rules.model import Validity


class _Send(NamedTuple):
    output: Output
    role: str
    # None for a constant.
    input: Input | None


class Sends:
    def __init__(
        self, point_map: PointMap, outputs: Iterable[Output], image: Image, alarms: Alarms
    ) -> None:
        self._settings, self._alarms = point_map.settings, alarms
        self._sends: dict[State, list[_Send]] = defaultdict(list)
        for output in outputs:
            if role := sent_by(output.point.role):
                subject = output.point.subject
                input = image.find(subject, role) or image.find(FLEET, role)
                self._sends[image.state_of[subject]].append(_Send(output, role, input))

    def update(self, changed: Iterable[State], now: Instant) -> list[Subject]:
        """Gives those of the subjects that send anything."""
        senders = [state for state in changed if state in self._sends] if self._sends else []
        for state in senders:
            for output, role, input in self._sends[state]:
                if input:
                    value, validity, _, source = input.judged
                    time_ms = input.time_ms
                else:
                    value, validity, source = state.values[role], Validity.VALID, Source.ENTERED
                    time_ms = None
                if role == "status":
                    value = self._code(output, value)
                assert not isinstance(value, str)
                output.set(value, validity, time_ms or now.time_ms, source)
        return [state.subject for state in senders]

    def _code(self, output: Output, status: object) -> float | None:
        """Each device has an output of its own for a status, since its numbering is its own."""
        point = output.point
        code = self._settings.codes_of(point.device).first(str(status))
        lacking = status and code is None
        detail = f"{point.name} to {point.device}: its status_codes have no {status}"
        found = {"does_not_fit": detail} if lacking else {}
        self._alarms.report(point.identity, str(point.subject), found)
        return None if code is None else float(code)
