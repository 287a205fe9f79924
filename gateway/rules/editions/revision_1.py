"""What revision 1 calculated otherwise, kept so that its audit logs replay. Never change it."""

from dataclasses import replace
from math import inf

from gateway.rules.editions import nprr277, rtcb
from gateway.rules.editions.base import Rulebook
from gateway.rules.model import Edition, Resource
from gateway.rules.monitor.awards import AwardedMember
from gateway.rules.monitor.item import Item, Total
from gateway.rules.storage import DURATION_H
from gateway.rules.telemetry import Telemetry


class Nprr119(nprr277.Nprr119):
    least_generation_mw = -inf


class Nprr277(nprr277.Nprr277):
    least_generation_mw = -inf


class _Member(AwardedMember):
    """Each service was tested alone, and the charge did not limit what SCED could dispatch."""

    def capacity(self, service: str) -> float:
        award: float = getattr(self.t, service)
        down = service == "regdown"
        charge = self.sustainable(DURATION_H[service], charging=down)
        return min(award, self.room_down if down else self.room, charge)

    def on_relay(self) -> float:
        return self.t.rrs

    def dispatch_range(self) -> tuple[float, float]:
        return -inf, inf


def _with_quick_start(item: Item | Total) -> Item | Total:
    if isinstance(item, Item) and item.name == "nonspin_available_offline":
        return replace(item, among=lambda s: s.startable)
    return item


class Rtcb(rtcb.Rtcb):
    least_generation_mw, member = -inf, _Member

    def __init__(self) -> None:
        self.monitor = {name: tuple(map(_with_quick_start, g)) for name, g in self.monitor.items()}

    def has_margin(self, resource: Resource, t: Telemetry) -> bool:
        return False

    def monitor_inputs(self, resource: Resource) -> tuple[str, ...]:
        return tuple(role for role in super().monitor_inputs(resource) if role != "base_point")


RULEBOOKS: dict[Edition, Rulebook] = {
    Edition.NPRR119: Nprr119(),
    Edition.NPRR277: Nprr277(),
    Edition.RTCB: Rtcb(),
}
