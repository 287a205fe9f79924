"""Whether a QSE's Resources meet its Ancillary Service obligations. 6.5.7.5(2).

The Protocols state the duty and no test for it, so the arithmetic is ours.
"""

from collections.abc import Iterable
from typing import NamedTuple

from gateway.rules.model import TOLERANCE_MW, Edition, Rules, Validity
from gateway.rules.monitor import common, rtcb
from gateway.rules.monitor.item import Member, Standing, plus
from gateway.rules.monitor.summary import Evaluated, monitor_inputs
from gateway.rules.telemetry import SCHEDULES


class Cover(NamedTuple):
    """A QSE's position in one service, in MW."""

    obligation: float
    carried: float
    deliverable: float

    @property
    def short(self) -> bool:
        return min(self.carried, self.deliverable) < self.obligation - TOLERANCE_MW


def cover(service: str, obligation: float, fleet: Iterable[Evaluated], rules: Rules) -> Cover:
    """A Resource that the monitor leaves out covers nothing: unknown is never taken as met."""
    carried = deliverable = 0.0
    for resource, t, limits in fleet:
        if t.validity((service, *monitor_inputs(resource, t, rules))) is Validity.NOTVALID:
            continue
        s = Standing.of(resource, t)
        offline_reserve = s.startable and (
            service == "nonspin" or (service == "ecrs" and s.quick_start)
        )
        if s.online or offline_reserve:
            member = Member(resource, t, limits, rules.factors)
            carried += getattr(t, service)
            deliverable += _deliverable(service, member, s, rules.edition)
    return Cover(obligation, carried, deliverable)


def _deliverable(service: str, m: Member, s: Standing, edition: Edition) -> float:
    """What is already deployed is being delivered, so it counts beside the room that is left."""
    responsibility: float = getattr(m.t, service)
    schedule = f"{service}_schedule"
    deployed = 0.0
    if service == "regup":
        deployed = common.regup_deployed(m)
    elif service == "regdown":
        deployed = common.regdown_deployed(m)
    elif schedule in SCHEDULES and edition is not Edition.RTCB:
        deployed = plus(responsibility - getattr(m.t, schedule))

    down = service == "regdown"
    room = m.room_down if down else m.room if s.online else plus(m.t.hsl)
    charge = rtcb.sustainable(m, rtcb.DURATION_H[service], charging=down)
    return min(responsibility, deployed + room, charge)
