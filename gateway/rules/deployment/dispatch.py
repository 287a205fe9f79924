"""A Resource's dispatch over time: its Base Points, and a load's deployments."""

from math import nan

from gateway.rules.deployment.clock import TICKS
from gateway.rules.deployment.events import Event, EventKind
from gateway.rules.deployment.formulas import ramped_base_point
from gateway.rules.model import TOLERANCE_MW
from gateway.rules.status import OFFLINE, REGULATING
from gateway.rules.telemetry import Telemetry


class BasePoints:
    """The linearly ramped Base Point of paragraph (2).

    Telemetry does not show when SCED ran. Ours: a Base Point is new when its value changes, and
    again after each five minutes in which it does not.
    """

    __slots__ = ("_initial", "_ramp_began", "_received", "_seen", "_target", "is_new")

    def __init__(self) -> None:
        self._initial = self._target = nan
        self._ramp_began = self._seen = self._received = -2 * TICKS
        # The caller clears this once it has compared the new Base Point with HSL and net MW.
        self.is_new = False

    def follow(self, tick: int, base_point: float) -> float:
        """Take the telemetered Base Point at this tick, and return the ramped one."""
        ramped = ramped_base_point(self._initial, self._target, tick - self._ramp_began)
        if base_point != self._target:
            # After five minutes with no data, we cannot tell where the new ramp began.
            if tick - self._seen > TICKS:
                ramped = base_point
            self._initial, self._target = ramped, base_point
            self._ramp_began = self._received = tick
            self.is_new = True
        elif tick - self._received >= TICKS:
            # SCED runs every five minutes, so it has probably sent the same value again.
            self._received, self.is_new = tick, True
        self._seen = tick
        return ramped


def is_regulating(t: Telemetry) -> bool:
    """Our test of "providing Regulation Service", which paragraph (5) does not define."""
    if t.regup > TOLERANCE_MW or t.regdown > TOLERANCE_MW:
        return t.status not in OFFLINE
    return t.status in REGULATING


def rrs_deployed(t: Telemetry) -> float:
    """Paragraph (4): what is deployed is the responsibility less the schedule."""
    return max(t.rrs - t.rrs_schedule, 0.0)


def nonspin_deployed(t: Telemetry) -> float:
    return max(t.nonspin - t.nonspin_schedule, 0.0)


class Deployments:
    """Detects a controllable load's deployments and recalls, (9)(a) to (d), in its schedules."""

    _SERVICES = (
        ("rrs", rrs_deployed, EventKind.RRS_DEPLOYMENT, EventKind.RRS_RECALL),
        ("nonspin", nonspin_deployed, EventKind.NONSPIN_DEPLOYMENT, EventKind.NONSPIN_RECALL),
    )

    def __init__(self) -> None:
        self._deployed: dict[str, float] = {}
        self._recent: dict[tuple[EventKind, range], Event] = {}

    def observe(self, time_ms: int, t: Telemetry) -> None:
        for service, deployed, deployment, recall in self._SERVICES:
            # A blank row has no status, and its missing schedules must not read as a recall.
            if t.impaired and t.validity(("status", service, f"{service}_schedule")):
                continue
            mw = deployed(t)
            change = mw - self._deployed.setdefault(service, mw)
            if abs(change) > TOLERANCE_MW:
                self._deployed[service] = mw
                event = Event(deployment if change > 0 else recall, time_ms)
                self._recent[event.kind, event.intervals] = event

    def during(self, start_ms: int) -> list[Event]:
        """The events that touch an interval. Earlier ones are dropped, so ask in time order."""
        self._recent = {key: e for key, e in self._recent.items() if key[1][-1] >= start_ms}
        return [event for (_, touched), event in self._recent.items() if start_ms in touched]
