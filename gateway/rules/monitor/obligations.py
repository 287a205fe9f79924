"""Whether a QSE's Resources meet its Ancillary Service obligations. 6.5.7.5(2).

The Protocols state the duty and no test for it, so the arithmetic is ours.
"""

from collections.abc import Iterable
from typing import NamedTuple

from gateway.rules.editions import rulebook
from gateway.rules.model import TOLERANCE_MW, Rules, Validity
from gateway.rules.monitor.item import Member, category_of
from gateway.rules.monitor.summary import Evaluated, monitor_inputs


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
    book, carried, deliverable = rulebook(rules), 0.0, 0.0
    for resource, t, limits in fleet:
        if t.validity((service, *monitor_inputs(resource, t, rules))) is Validity.NOTVALID:
            continue
        s = category_of(resource, t)
        offline_reserve = s.startable and (
            service == "nonspin" or (service == "ecrs" and s.quick_start)
        )
        if s.online or offline_reserve:
            carried += getattr(t, service)
            deliverable += book.deliverable(service, Member(resource, t, limits, rules.factors))
    return Cover(obligation, carried, deliverable)
