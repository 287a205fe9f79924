"""A group of wind or solar Resources, scored as one. Today's 8.1.1.4.1(1) and (7)."""

from collections import defaultdict
from dataclasses import dataclass, field

from gateway.rules.deployment import formulas
from gateway.rules.deployment.events import Calendar, exclusion_by
from gateway.rules.deployment.model import Exclusion, Form, Interval, Thresholds
from gateway.rules.deployment.scoring import Scoring
from gateway.rules.deployment.sums import Sums


@dataclass(slots=True)
class _Total:
    """The members' means, added up as if they were one sample, and each member's exclusion."""

    sums: Sums = field(default_factory=lambda: Sums(usable=1))
    reasons: list[Exclusion | None] = field(default_factory=list)


class IrrGroup:
    def __init__(self, name: str, members: list[str], qse: str | None) -> None:
        self._name, self._members, self._qse = name, members, qse
        self._totals: dict[int, _Total] = defaultdict(_Total)

    def add(self, start_ms: int, sums: Sums) -> None:
        """Add one member's interval.

        Ours: a member that was Off-Line throughout adds nothing, and any other member's exclusion
        excludes the group.
        """
        total, unscored = self._totals[start_ms], sums.unscored()
        if unscored is Exclusion.OFFLINE and sums.offline < sums.with_status:
            unscored = Exclusion.NOT_RELEASED
        total.reasons.append(unscored)
        if unscored is None:
            group, (actual, instructed, governor) = total.sums, sums.means()
            group.actual += actual
            group.instructed += instructed
            group.governor += governor
            group.lsl += sums.lsl / sums.usable
            group.regulating |= sums.regulating
            group.base_points += 1
            group.curtailing += sums.curtailed()

    def close(
        self, end_ms: int, scoring: Scoring, thresholds: Thresholds, calendar: Calendar
    ) -> list[Interval]:
        """Score the intervals before `end_ms`. Every member must have added its part of them."""
        intervals = []
        for start_ms in sorted(start for start in self._totals if start < end_ms):
            total, result = self._totals.pop(start_ms), Interval(start_ms, self._name, Form.IRR)
            if unscored := self._unscored(total.reasons):
                intervals.append(result._replace(excluded=unscored))
                continue
            events = calendar.concerning(start_ms, Form.IRR, self._members, self._qse)
            excluded = exclusion_by(events) or scoring.exclusion(Form.IRR, total.sums)
            result = result._replace(released=True, regulating=total.sums.regulating)
            intervals.append(formulas.score(result, total.sums.means(), thresholds, excluded))
        return intervals

    def _unscored(self, reasons: list[Exclusion | None]) -> Exclusion | None:
        if len(reasons) < len(self._members) or Exclusion.NO_DATA in reasons:
            return Exclusion.NO_DATA
        online = [reason for reason in reasons if reason is not Exclusion.OFFLINE]
        return min(filter(None, online), default=None) if online else Exclusion.OFFLINE
