"""A Resource in the monitor since RTC+B: its awards share one room, and a battery's one charge.

Where the awards do not all fit, each is cut in the same proportion. That sharing is ours.
"""

from math import inf

from gateway.rules import storage
from gateway.rules.formulas import plus
from gateway.rules.model import Kind
from gateway.rules.monitor.item import Member
from gateway.rules.status import ONLINE

# ERCOT prints HSL and LSL to 0.1 MW, having made its awards with every digit.
_ROUNDING_MW = 0.06


class AwardedMember(Member):
    _between_runs = False

    def capacity(self, service: str) -> float:
        award: float = getattr(self.t, service)
        if not award:
            return 0.0
        t, down = self.t, service == "regdown"
        if down:
            wanted, room = award - self.deployed(service), self.room_down
        else:
            wanted = t.regup - self.deployed("regup") + t.rrs + t.ffr + t.ecrs + t.nonspin
            room = self.room
        mw = award
        if wanted > room + _ROUNDING_MW:
            deployed = self.deployed(service)
            mw = deployed + (award - deployed) * room / wanted
        if t.soc is not None and self.resource.kind is Kind.STORAGE:
            mw = min(mw, award * self._sustained_share(t.soc, down))
        return mw

    def deliverable(self, service: str) -> float:
        return self.capacity(service)

    def between_sced_runs(self) -> None:
        """Allow for a ramp to the Base Point, and for five minutes of dispatch and Regulation."""
        self._between_runs, t = True, self.t
        if t.base_point is not None and t.status in ONLINE:
            above, below = plus(t.hsl - t.base_point), plus(t.base_point - t.lsl)
            up, down = (below, above) if self.resource.is_load else (above, below)
            self.room, self.room_down = max(self.room, up), max(self.room_down, down)

    def _sustained_share(self, soc: float, down: bool) -> float:
        t, gained = self.t, storage.dispatched_mwh(self.t)
        if down:
            held, gained = t.max_soc - soc, -gained
            needed = t.efficiency * storage.DURATION_H["regdown"] * t.regdown
        else:
            held, needed = soc - t.min_soc, storage.reserved_mwh(t)
        if self._between_runs:
            gained = plus(gained) + (t.regdown if down else t.regup) * storage.SCED_HOURS
        available = plus(held + gained)
        return 1.0 if available >= needed - storage.TOLERANCE_MWH else available / needed

    def dispatch_range(self) -> tuple[float, float]:
        """6.5.7.5(1)(l)(viii) to (xi): storage must sustain a Base Point."""
        if self.t.soc is None or self.resource.kind is not Kind.STORAGE:
            return -inf, inf
        return storage.base_point_range(self.t.soc, self.t)

    def nonspin_held(self) -> float:
        return self.t.nonspin

    def on_relay(self) -> float:
        """6.5.7.5(1)(l)(vii). FFR is a kind of RRS."""
        return self.t.rrs + self.t.ffr + self.t.ecrs

    def augmented(self) -> float:
        """6.5.7.5(1)(f)(iii) and (g)(iv)."""
        t = self.t
        return 0.0 if self.resource.quick_start else min(t.nonspin, t.augmentation_mw)
