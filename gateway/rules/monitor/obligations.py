"""Whether a QSE's Resources meet its Ancillary Service obligations. 8.1.1.3.

ERCOT compares the obligation with what is carried. The test of what can be delivered is ours.
"""

from collections.abc import Iterable
from math import inf
from typing import NamedTuple

from gateway.rules.editions import rulebook
from gateway.rules.model import TOLERANCE_MW, Rules
from gateway.rules.monitor.item import category_of
from gateway.rules.monitor.summary import Evaluated, monitor_inputs

# 8.1.1.3(2): a deficiency for longer than this is one of the five instances that fail a month.
INSTANCE_S = 25 * 60


class Cover(NamedTuple):
    """A QSE's position in one service, in MW. None is a sum that a lost input leaves in doubt."""

    obligation: float
    carried: float | None
    deliverable: float | None

    @property
    def short(self) -> bool | None:
        return self.short_by_more_than(TOLERANCE_MW)

    def short_by_more_than(self, mw: float) -> bool | None:
        known = [total for total in (self.carried, self.deliverable) if total is not None]
        return min(known, default=inf) < self.obligation - mw or (False if known[1:] else None)


def allowed_shortfall(obligation: float, t_percent: float, u_mw: float) -> float:
    """The greater of T% and U MW. 8.1.1.3(4)(a)(i)."""
    return max(obligation * t_percent / 100, u_mw) + TOLERANCE_MW


def cover(
    service: str,
    obligation: float,
    fleet: Iterable[Evaluated],
    rules: Rules,
    *,
    between_sced_runs: bool = False,
) -> Cover:
    """A sum that lacks a Resource for its NOTVALID inputs is given only if it suffices anyway."""
    book, carried, deliverable = rulebook(rules), 0.0, 0.0
    all_carried = all_deliverable = True
    for resource, t, limits in fleet:
        if (mw := getattr(t, service)) == 0:
            continue
        s = category_of(resource, t)
        starts = s.startable and (service == "nonspin" or (service == "ecrs" and s.quick_start))
        if not (s.online or starts or t.lost(["status"])):
            continue
        if t.lost(["status", "others_online", service]):
            all_carried = all_deliverable = False
            continue
        carried += mw
        if t.impaired and t.lost(monitor_inputs(resource, t, rules)):
            all_deliverable = False
            continue
        member = book.member(resource, t, limits, rules.factors)
        if between_sced_runs:
            member.between_sced_runs()
        deliverable += member.deliverable(service)
    enough = obligation - TOLERANCE_MW
    return Cover(
        obligation,
        carried if all_carried or carried >= enough else None,
        deliverable if all_deliverable or deliverable >= enough else None,
    )


class Shortfall:
    """When a deficiency in one service is an alarm. Times are monotonic seconds. All is ours.

    A slight one must last for `settling_s`. One that returns within that time of clearing stands
    until it has been gone for as long, so that the alarm cannot chatter.
    """

    def __init__(self, settling_s: float) -> None:
        self.alarmed = self._returned = False
        self.lasted_s = 0.0
        self._settling_s = settling_s
        self._began_s: float | None = None
        self._seen_s = self._cleared_s = -inf

    def observe(self, now_s: float, *, deficient: bool, slight: bool) -> None:
        if not deficient:
            self._began_s, self.lasted_s = None, 0.0
            if self.alarmed and not (self._returned and now_s - self._seen_s < self._settling_s):
                self.alarmed, self._cleared_s = False, now_s
            return
        if self._began_s is None:
            self._began_s = now_s
        self._seen_s, self.lasted_s = now_s, now_s - self._began_s
        if not self.alarmed and (not slight or self.lasted_s >= self._settling_s):
            self.alarmed, self._returned = True, now_s - self._cleared_s < self._settling_s
