"""The alarms that need a Resource's recent past: a trip, and ONHOLD for too long."""

from gateway.rules.guards import OFFLINE_OUTPUT_MW
from gateway.rules.model import Kind, Resource
from gateway.rules.status import GENERATING, ONLINE
from gateway.rules.telemetry import Telemetry

# 6.5.5.1(2).
_ONHOLD_S = 60 * 60
# Ours: a trip takes no longer than this, and its alarm outlasts the On-Line status by this.
_FALL_S, _TRIP_SHOWN_S = 30, 15 * 60


class Watch:
    """Show it one Resource's telemetry every few seconds, with a monotonic time in seconds."""

    __slots__ = ("_generates", "_held_s", "_lost_mw", "_mw", "_mw_s", "_online_s")

    def __init__(self, resource: Resource) -> None:
        self._generates = resource.kind is Kind.GENERATION
        # The last output that the ramp rate explains, and its time.
        self._mw = self._mw_s = self._lost_mw = self._online_s = 0.0
        self._held_s: float | None = None

    def alarms(self, now_s: float, t: Telemetry) -> dict[str, str]:
        """A NOTVALID status or net MW neither raises an alarm nor clears one."""
        found, status = {}, t.status
        if status == "ONHOLD" and self._held_s is None:
            self._held_s = now_s
        elif status and status != "ONHOLD":
            self._held_s = None
        if self._held_s is not None and now_s - self._held_s > _ONHOLD_S:
            found["onhold_too_long"] = "ONHOLD for over 60 minutes, the most that 6.5.5.1(2) allows"
        if self._generates and status:
            self._follow_output(now_s, t)
        if self._lost_mw:
            still = f", and its status is still {status}" if status in ONLINE else ""
            found["tripped"] = f"{self._lost_mw:,.0f} MW lost{still}"
        return found

    def _follow_output(self, now_s: float, t: Telemetry) -> None:
        """A trip is a fall to nothing that is faster than the ramp rate, and was not asked for."""
        mw, elapsed_s = t.net_mw, now_s - self._mw_s
        reachable = self._mw - t.ramp_down * elapsed_s / 60
        if mw > OFFLINE_OUTPUT_MW:
            self._lost_mw = 0.0
            if mw >= reachable or elapsed_s > _FALL_S:
                self._mw, self._mw_s = mw, now_s
        elif mw <= OFFLINE_OUTPUT_MW:  # NaN is neither.
            sudden = reachable > max(mw, 0) + OFFLINE_OUTPUT_MW and elapsed_s <= 2 * _FALL_S
            asked = t.base_point is not None and t.base_point <= OFFLINE_OUTPUT_MW
            if sudden and (t.status in ("OUT", "ONHOLD") or (t.status in GENERATING and not asked)):
                self._lost_mw, self._online_s = self._mw, now_s
            self._mw = 0.0
            if t.status in ONLINE:
                self._online_s = now_s
            elif now_s - self._online_s > _TRIP_SHOWN_S:
                self._lost_mw = 0.0
