"""Which limits there are, and which of them an edition calculates."""

from gateway.rules.editions import RULEBOOKS
from gateway.rules.editions.base import Calculated
from gateway.rules.model import Edition, Kind
from gateway.rules.storage import SOC_MARGIN as SOC_MARGIN

LIMITS: tuple[str, ...] = Calculated._fields


def limits_of(edition: Edition, kind: Kind) -> tuple[str, ...]:
    return RULEBOOKS[edition].limits[kind]


def uses_ramps(edition: Edition, kind: Kind) -> bool:
    return kind in RULEBOOKS[edition].ramping
