"""Counts intervals over a month or an EEA, for the postings of (5) and criteria of (7) to (9)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from gateway.rules.deployment.clock import INTERVAL_MS, month_of, month_span
from gateway.rules.deployment.formulas import band
from gateway.rules.deployment.model import Exclusion, Form, Interval

EEA_FAILURES_ALLOWED = 3
_BANDS = ("bands", "regulating_bands")


def percent_of(count: int, total: int) -> float | None:
    return 100 * count / total if total else None


@dataclass(slots=True)
class Bands:
    """Intervals below 2.5, from 2.5 to 5.0, and above 5.0: by percentage, and by MW."""

    intervals: int = 0
    by_percent: list[int] = field(default_factory=lambda: [0, 0, 0])
    by_mw: list[int] = field(default_factory=lambda: [0, 0, 0])

    def add(self, percent: float | None, mw: float) -> None:
        self.intervals += 1
        self.by_mw[band(mw)] += 1
        if percent is not None:
            self.by_percent[band(percent)] += 1

    def percentages(self) -> list[float | None]:
        return [percent_of(count, self.intervals) for count in (*self.by_percent, *self.by_mw)]


@dataclass(slots=True)
class MonthTally:
    """One Resource's month, from `first_ms` to `next_ms`. An interval never added is no_data."""

    month: str
    resource: str
    form: Form
    first_ms: int
    next_ms: int
    scored: int = 0
    passed: int = 0
    excluded: dict[str, int] = field(default_factory=dict)
    released: int = 0
    regulating: int = 0
    ramp_sharing: int = 0
    ramp_sharing_passed: int = 0
    bands: Bands = field(default_factory=Bands)
    regulating_bands: Bands = field(default_factory=Bands)

    def add(self, interval: Interval) -> None:
        """Count an interval once, even if a restart or a change of the clock offers it again."""
        if interval.start_ms < self.next_ms:
            return
        self.next_ms = interval.start_ms + INTERVAL_MS
        self.released += interval.released
        self.regulating += interval.regulating
        if interval.passed is not None:
            self.scored += 1
            self.passed += interval.passed
            self.ramp_sharing += interval.ramp_sharing
            self.ramp_sharing_passed += interval.ramp_sharing and interval.passed
        elif (reason := interval.excluded) and reason is not Exclusion.NO_DATA:
            self.excluded[reason.value] = self.excluded.get(reason, 0) + 1
        # Wind and solar are posted whenever they are in SCED, though judged only when curtailed.
        if interval.mw is not None and interval.excluded in (None, Exclusion.NOT_CURTAILED):
            self.bands.add(interval.percent, interval.mw)
            if interval.regulating:
                self.regulating_bands.add(interval.percent, interval.mw)

    @property
    def intervals(self) -> int:
        return (self.next_ms - self.first_ms) // INTERVAL_MS

    @property
    def remaining(self) -> int:
        return (month_span(self.month)[1] - self.next_ms) // INTERVAL_MS

    @property
    def no_data(self) -> int:
        return self.intervals - self.scored - sum(self.excluded.values())

    @property
    def passed_percent(self) -> float | None:
        return percent_of(self.passed, self.scored)

    @property
    def compliant(self) -> bool | None:
        """Whether the scored intervals meet the criterion, or None if there are none."""
        return self._meets(self.passed, self.scored)

    def verdict(self, missing: int, *, recalculated: bool = False) -> bool | None:
        """Whether the month complies. `recalculated` leaves out ramp sharing, as (11) allows.

        Returns None if nothing was scored, or if `missing` more failures would fail the month.
        """
        passed, scored = self._recalculated() if recalculated else (self.passed, self.scored)
        met = self._meets(passed, scored)
        return None if met and not self._meets(passed, scored + missing) else met

    @property
    def worst_case_percent(self) -> float | None:
        """The pass rate if ERCOT, with its own telemetry, failed every interval that we lack."""
        return percent_of(self.passed, self.scored + self.no_data)

    @property
    def recalculated_percent(self) -> float | None:
        """The pass rate without the intervals of ramp sharing. (11)."""
        return percent_of(*self._recalculated())

    @property
    def at_risk(self) -> bool:
        """Whether the month would fail if it ended now."""
        return self.compliant is False

    @property
    def can_be_saved(self) -> bool:
        """Whether the month would comply if every interval still to come were to pass."""
        return self._meets(self.passed + self.remaining, self.scored + self.remaining) is not False

    @property
    def passes_needed(self) -> int:
        """How many intervals in a row must pass to bring the month back to the criterion."""
        required = self.form.required_percent
        return max(-((100 * self.passed - required * self.scored) // (100 - required)), 0)

    def to_dict(self) -> dict[str, Any]:
        """The tally for JSON. Its lists are not copied, since one step saves the whole fleet."""
        bands = {name: _shallow(getattr(self, name)) for name in _BANDS}
        return {**_shallow(self), **bands, "form": self.form.value}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        bands = {name: Bands(**saved[name]) for name in _BANDS}
        fields: dict[str, Any] = {**saved, **bands, "form": Form(saved["form"])}
        return cls(**fields)

    def _meets(self, passed: int, scored: int) -> bool | None:
        return 100 * passed >= self.form.required_percent * scored if scored else None

    def _recalculated(self) -> tuple[int, int]:
        if self.form not in (Form.GENERATION, Form.DSR_PORTFOLIO):
            return 0, 0
        return self.passed - self.ramp_sharing_passed, self.scored - self.ramp_sharing


def _shallow(tally: MonthTally | Bands) -> dict[str, Any]:
    return {name: getattr(tally, name) for name in tally.__dataclass_fields__}


def month_to_date(tally: MonthTally | None, interval: Interval) -> MonthTally:
    """Add an interval to a Resource's tally, and return it. A new month starts a new tally."""
    if tally is None or tally.form is not interval.form:
        start_ms = interval.start_ms
        tally = MonthTally(month_of(start_ms), interval.resource, interval.form, start_ms, start_ms)
    elif interval.start_ms >= month_span(tally.month)[1]:
        month = month_of(interval.start_ms)
        start_ms = month_span(month)[0]
        tally = MonthTally(month, interval.resource, interval.form, start_ms, start_ms)
    tally.add(interval)
    return tally


@dataclass(slots=True)
class EeaTally:
    """One Resource over all the intervals of one Energy Emergency Alert."""

    intervals: int
    scored: int = 0
    failed: int = 0
    excluded: int = 0

    def add(self, interval: Interval) -> None:
        if interval.passed is not None:
            self.scored += 1
            self.failed += not interval.passed
        elif interval.excluded is not Exclusion.NO_DATA:
            self.excluded += 1

    @property
    def no_data(self) -> int:
        return self.intervals - self.scored - self.excluded

    @property
    def compliant(self) -> bool | None:
        """Returns None if nothing was scored, or if missing intervals could fail the EEA."""
        if self.failed > EEA_FAILURES_ALLOWED:
            return False
        return True if self.scored and self.failed + self.no_data <= EEA_FAILURES_ALLOWED else None

    @property
    def undecided(self) -> bool:
        """Whether missing data is the reason that there is no verdict."""
        return self.compliant is None and self.no_data > 0
