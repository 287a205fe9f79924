"""A QSE's DSR portfolio, scored as one. 8.1.1.4.1(3)."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean

from gateway.rules.deployment import formulas
from gateway.rules.deployment.clock import ENOUGH_TICKS
from gateway.rules.deployment.events import Calendar, exclusion_by, net_purchase, ramp_sharing_by
from gateway.rules.deployment.model import Exclusion, Form, Interval, Thresholds

# Several Resources may telemeter their QSE's DSR Load, and must then agree to within this.
_AGREEMENT_MW = 1.0


def portfolio_name(qse: str | None) -> str:
    return f"{qse} DSR portfolio" if qse else "DSR portfolio"


@dataclass(slots=True)
class Share:
    """What one Resource adds to its QSE's portfolio in one interval, summed over its samples."""

    # How many samples tell what the Resource added, and in how many it was ONDSR or ONDSRREG.
    known: int = 0
    active: int = 0
    # A generator's output less its DBPOS, or minus a load's RRS and Non-Spin deployments.
    actual: float = 0.0
    regulation: float = 0.0
    governor: float = 0.0
    load: float = 0.0
    load_samples: int = 0
    regulating: bool = False
    ramp_sharing: bool = False


class Portfolio:
    def __init__(self, qse: str | None, thresholds: Thresholds, calendar: Calendar) -> None:
        self._qse, self._thresholds, self._calendar = qse, thresholds, calendar
        # The time from which each member must have data.
        self._members: dict[str, int] = {}
        self._has_generation = False
        self._shares: dict[int, dict[str, Share]] = defaultdict(dict)

    def join(self, name: str, since_ms: int) -> None:
        self._members.setdefault(name, since_ms)

    def add(self, start_ms: int, name: str, share: Share) -> None:
        self._shares[start_ms][name] = share

    def close(self, end_ms: int) -> list[Interval]:
        """Call this once every member has given its shares up to that time."""
        intervals = []
        for start_ms in sorted(start for start in self._shares if start < end_ms):
            shares = self._shares.pop(start_ms)
            self._has_generation |= any(share.active for share in shares.values())
            if self._has_generation:
                intervals.append(self._score(start_ms, shares))
        return intervals

    def _score(self, start_ms: int, shares: dict[str, Share]) -> Interval:
        blank = Interval(start_ms, portfolio_name(self._qse), Form.DSR_PORTFOLIO)
        names = sorted(name for name, since in self._members.items() if since <= start_ms)
        members = [shares.get(name) or Share() for name in names]
        if any(share.known < ENOUGH_TICKS for share in members):
            return blank._replace(excluded=Exclusion.NO_DATA)
        if not any(share.active for share in members):
            return blank._replace(excluded=Exclusion.OFFLINE)
        blank = blank._replace(released=True, regulating=any(s.regulating for s in members))
        loads = [s.load / s.load_samples for s in shares.values() if s.load_samples >= ENOUGH_TICKS]
        if not loads or max(loads) - min(loads) > _AGREEMENT_MW:
            return blank._replace(excluded=Exclusion.NO_DATA)

        events = self._calendar.concerning(start_ms, blank.form, names, self._qse)
        actual = sum(s.actual / s.known for s in members) + net_purchase(events, start_ms)
        instructed = fmean(loads) + sum(s.regulation / s.known for s in members)
        governor = sum(s.governor / s.known for s in members)
        if ramp_sharing_by(events) or any(s.ramp_sharing for s in members):
            blank = blank._replace(ramp_sharing=True)
        means = actual, instructed, governor
        return formulas.score(blank, means, self._thresholds, exclusion_by(events))
