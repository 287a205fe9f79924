"""The vocabulary in which the monitor's items are defined: who counts, and with how much."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Literal

from gateway.rules.formulas import plus
from gateway.rules.model import Factors, Kind, Resource, Technology
from gateway.rules.status import IN_SCED, OFFLINE, ONLINE
from gateway.rules.telemetry import Telemetry

if TYPE_CHECKING:
    from gateway.rules.evaluation import Limits


class Member:
    """A Resource as the monitor sees it. For a load, "up" is less consumption."""

    __slots__ = ("factors", "high", "limits", "low", "resource", "room", "room_down", "t")

    def __init__(self, r: Resource, t: Telemetry, limits: "Limits", factors: Factors) -> None:
        self.resource, self.t, self.limits, self.factors = r, t, limits, factors
        above, below = plus(t.hsl - t.net_mw), plus(t.net_mw - t.lsl)
        self.room, self.room_down = (below, above) if r.is_load else (above, below)
        if t.status in OFFLINE:
            self.room = plus(t.hsl)  # A unit that starts can give its whole HSL.
        # Under RTC+B there is no HASL or LASL, and HSL and LSL stand for them.
        self.high = t.hsl if limits.hasl is None else limits.hasl
        self.low = t.lsl if limits.lasl is None else limits.lasl


class Category:
    """All that decides which items a Resource counts in. A large fleet has few distinct ones."""

    def __init__(
        self, kind: Kind, technology: Technology, status: str, offers: bool,
        quick_start: bool, frequency_responsive: bool, starts_in_30_min: bool,
    ) -> None:  # fmt: skip
        self.technology, self.status, self.offers = technology, status, offers
        self.frequency_responsive, self.starts_in_30_min = frequency_responsive, starts_in_30_min
        self.online, self.in_sced = status in ONLINE, status in IN_SCED[kind]
        self.generation = kind is Kind.GENERATION
        self.gen = self.online and self.generation
        self.load = self.online and kind is Kind.LOAD
        self.clr = self.online and kind is Kind.CONTROLLABLE_LOAD
        self.esr = self.online and kind is Kind.STORAGE
        self.startable = self.generation and status in ("OFF", "OFFNS", "OFFQS")
        self.quick_start = (self.gen or self.startable) and (quick_start or status == "OFFQS")


_shared = cache(Category)


def category_of(r: Resource, t: Telemetry) -> Category:
    flags = r.quick_start, r.frequency_responsive, r.starts_in_30_min
    return _shared(r.kind, r.technology, t.status, t.offers, *flags)


@dataclass(frozen=True, slots=True)
class Item:
    """One line of the monitor: the sum of `share` over the Resources that are `among` it."""

    name: str
    label: str
    among: Callable[[Category], bool]
    share: Callable[[Member], float]
    # "text": the Protocols give the formula. "ours": they name the quantity and we define it.
    source: Literal["text", "ours"] = "ours"


@dataclass(frozen=True, slots=True)
class Total:
    """A line that adds up other lines."""

    name: str
    label: str
    parts: tuple[Item, ...]
    source: Literal["text", "ours"] = "text"


# An edition's monitor: its lines under the headings that ERCOT shows them under.
Monitor = dict[str, tuple[Item | Total, ...]]
