"""The vocabulary in which the monitor's items are defined: who counts, and with how much."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from gateway.rules.evaluation import Limits
from gateway.rules.model import Factors, Kind, Resource, Technology
from gateway.rules.status import IN_SCED, ONLINE
from gateway.rules.telemetry import Telemetry


def plus(mw: float) -> float:
    """Written x+ in the formulas."""
    return mw if mw > 0 else 0.0


class Member:
    """A Resource as the monitor sees it. For a load, "up" is less consumption."""

    __slots__ = ("factors", "high", "limits", "low", "resource", "room", "room_down", "t")

    def __init__(self, resource: Resource, t: Telemetry, limits: Limits, factors: Factors) -> None:
        self.resource, self.t, self.limits, self.factors = resource, t, limits, factors
        above, below = plus(t.hsl - t.net_mw), plus(t.net_mw - t.lsl)
        self.room, self.room_down = (below, above) if resource.is_load else (above, below)
        # Under RTC+B there is no HASL or LASL, and HSL and LSL stand for them.
        self.high = t.hsl if limits.hasl is None else limits.hasl
        self.low = t.lsl if limits.lasl is None else limits.lasl


class Standing(NamedTuple):
    """All that decides which items a Resource counts in. A large fleet has few distinct ones."""

    kind: Kind
    technology: Technology
    status: str
    offers: bool
    registered_quick_start: bool
    frequency_responsive: bool
    starts_in_30_min: bool

    @classmethod
    def of(cls, r: Resource, t: Telemetry) -> "Standing":
        return cls(
            r.kind, r.technology, t.status, t.offers,
            r.quick_start, r.frequency_responsive, r.starts_in_30_min,
        )  # fmt: skip

    @property
    def online(self) -> bool:
        return self.status in ONLINE

    @property
    def in_sced(self) -> bool:
        return self.status in IN_SCED[self.kind]

    @property
    def generation(self) -> bool:
        return self.kind is Kind.GENERATION

    @property
    def gen(self) -> bool:
        return self.generation and self.online

    @property
    def load(self) -> bool:
        return self.kind is Kind.LOAD and self.online

    @property
    def clr(self) -> bool:
        return self.kind is Kind.CONTROLLABLE_LOAD and self.online

    @property
    def esr(self) -> bool:
        return self.kind is Kind.STORAGE and self.online

    @property
    def startable(self) -> bool:
        return self.generation and self.status in ("OFF", "OFFNS", "OFFQS")

    @property
    def quick_start(self) -> bool:
        available = self.gen or self.startable
        return available and (self.registered_quick_start or self.status == "OFFQS")


@dataclass(frozen=True, slots=True)
class Item:
    """One line of the monitor: the sum of `share` over the Resources that are `among` it."""

    name: str
    label: str
    among: Callable[[Standing], bool]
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
