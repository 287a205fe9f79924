"""A QSE's Dynamically Scheduled Resources (DSRs), scored as one portfolio. Paragraph (3)."""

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
class Contribution:
    """What one Resource adds to its QSE's portfolio in one interval, summed over its samples."""

    # The samples in which its contribution is known, and those in which it was ONDSR or ONDSRREG.
    known: int = 0
    active: int = 0
    # A generator adds its output less DBPOS, the Base Point's excess over its Output Schedule.
    # A load subtracts its RRS and Non-Spin deployments.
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
        self._parts: dict[int, dict[str, Contribution]] = defaultdict(dict)

    def join(self, name: str, since_ms: int) -> None:
        self._members.setdefault(name, since_ms)

    def add(self, start_ms: int, name: str, part: Contribution) -> None:
        self._parts[start_ms][name] = part

    def close(self, end_ms: int) -> list[Interval]:
        """Score the intervals before `end_ms`. Every member must have added its part of them."""
        intervals = []
        for start_ms in sorted(start for start in self._parts if start < end_ms):
            parts = self._parts.pop(start_ms)
            self._has_generation |= any(part.active for part in parts.values())
            if self._has_generation:
                intervals.append(self._score(start_ms, parts))
        return intervals

    def _score(self, start_ms: int, parts: dict[str, Contribution]) -> Interval:
        result = Interval(start_ms, portfolio_name(self._qse), Form.DSR_PORTFOLIO)
        names = sorted(name for name, since in self._members.items() if since <= start_ms)
        members = [parts.get(name) or Contribution() for name in names]
        if any(part.known < ENOUGH_TICKS for part in members):
            return result._replace(excluded=Exclusion.NO_DATA)
        if not any(part.active for part in members):
            return result._replace(excluded=Exclusion.OFFLINE)
        result = result._replace(released=True, regulating=any(p.regulating for p in members))
        loads = [p.load / p.load_samples for p in parts.values() if p.load_samples >= ENOUGH_TICKS]
        if not loads or max(loads) - min(loads) > _AGREEMENT_MW:
            return result._replace(excluded=Exclusion.NO_DATA)

        events = self._calendar.concerning(start_ms, result.form, names, self._qse)
        actual = sum(p.actual / p.known for p in members) + net_purchase(events, start_ms)
        instructed = fmean(loads) + sum(p.regulation / p.known for p in members)
        governor = sum(p.governor / p.known for p in members)
        if ramp_sharing_by(events) or any(p.ramp_sharing for p in members):
            result = result._replace(ramp_sharing=True)
        means = actual, instructed, governor
        return formulas.score(result, means, self._thresholds, exclusion_by(events))
