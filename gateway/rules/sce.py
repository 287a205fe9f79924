"""Schedule Control Error: zonal Protocols 6.10.5.3, as in PRR787.

Our copy of the text lacks its two equations. `scps1` and `sce10_limit` are reconstructed from
NERC's CPS1 and CPS2, which the text's own definitions follow.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from math import sqrt
from statistics import fmean
from typing import NamedTuple

MINUTE_MS = 60_000
PERIOD_MS = 10 * MINUTE_MS
SCPS1_PASSES = 100.0
SCPS2_PASSES = 90.0
PARTICIPATION_FLOOR = 0.01
LEAST_GENERATION_MW = 1.0
# Ours: the minutes that a ten-minute period needs for an average. The text does not say.
LEAST_MINUTES = 9


@dataclass(frozen=True, slots=True)
class Constants:
    k: float = 0.81
    e10: float = 0.01315
    epsilon1: float = 0.030


class Average(NamedTuple):
    """A QSE's values over one or ten minutes. SCE is positive when it generates too much."""

    sce_mw: float
    generation_mw: float
    deviation_hz: float
    # The size of ERCOT's bias, in MW per 0.1 Hz.
    bias: float
    schedule_mw: float
    balancing_mw: float
    regup_mw: float
    regdown_mw: float


class Exclusion(StrEnum):
    LOW_GENERATION = "low_generation"
    NO_PREVIOUS = "no_previous"
    NO_TOTAL = "no_total"


class Interval(NamedTuple):
    """A measurement period. It is scored, with its participation factor, unless it is excluded."""

    start_ms: int
    average: Average
    participation: float | None
    excluded: Exclusion | None


# Averages by the start of their measurement period.
Series = Mapping[int, Average]


def scheduled_change(now: Average, previous: Average) -> float:
    """|change of schedule + change of Balancing deployment| + Reg-Up + Reg-Down, in MW."""
    step = (now.schedule_mw - previous.schedule_mw) + (now.balancing_mw - previous.balancing_mw)
    return abs(step) + now.regup_mw + now.regdown_mw


def participation_factor(change_mw: float, total_change_mw: float) -> float:
    """The QSE's share of ERCOT's scheduled change, at least 1%. Ours: 1% if the total is 0."""
    # A steady schedule's total is a rounding error rather than 0, and must not be divided by.
    share = change_mw / total_change_mw if total_change_mw > 1e-6 else 0.0
    return max(share, PARTICIPATION_FLOOR)


def l10(bias: float, e10: float) -> float:
    """L10 in MW: 1.65 * E10 * 10 * Bias10."""
    return 1.65 * e10 * 10 * bias


def sce10_limit(bias: float, participation: float, constants: Constants) -> float:
    """The largest |SCE10| that passes, in MW: K * L10 * sqrt(PF). Reconstructed."""
    return constants.k * l10(bias, constants.e10) * sqrt(participation)


def regulation_limit(total_regulation_mw: float, cycle_s: float) -> float:
    """MW of Regulation deployed in a control cycle: 125% of the total, over ten minutes' cycles."""
    return 1.25 * total_regulation_mw / (600 / cycle_s)


def scps1(minutes: Sequence[Interval], constants: Constants) -> float | None:
    """(2 - mean(SCE1 * dF1 / (10 * Bias1 * PF)) / epsilon1^2) * 100. Reconstructed."""
    terms = [
        average.sce_mw * average.deviation_hz / (10 * average.bias * participation)
        for _, average, participation, _ in minutes
        if participation is not None
    ]
    return (2 - fmean(terms) / constants.epsilon1**2) * 100 if terms else None


def within_limit(period: Interval, constants: Constants) -> bool | None:
    if period.participation is None:
        return None
    limit = sce10_limit(period.average.bias, period.participation, constants)
    return abs(period.average.sce_mw) <= limit


def scps2(periods: Sequence[Interval], constants: Constants) -> float | None:
    """The percentage of the scored ten-minute periods that are within their limit."""
    scored = [ok for period in periods if (ok := within_limit(period, constants)) is not None]
    return 100 * sum(scored) / len(scored) if scored else None


def passes(scps1: float | None, scps2: float | None) -> bool | None:
    """Both criteria must hold. A month that lacks either score has no verdict."""
    if scps1 is None or scps2 is None:
        return None
    return scps1 >= SCPS1_PASSES and scps2 >= SCPS2_PASSES


def failed_measure(month: int, failures: Collection[int]) -> bool:
    """Whether three of the six months up to this one failed. Months are numbered in sequence."""
    return sum(month - 6 < failure <= month for failure in failures) >= 3


def ten_minute_averages(minutes: Series) -> dict[int, Average]:
    """Periods start at :00, :10 and so on. Each minute weighs the same, however many its rows."""
    periods: dict[int, list[Average]] = {}
    for start_ms, average in minutes.items():
        periods.setdefault(start_ms - start_ms % PERIOD_MS, []).append(average)
    return {
        start_ms: Average(*map(fmean, zip(*averages, strict=True)))
        for start_ms, averages in periods.items()
        if len(averages) >= LEAST_MINUTES
    }


def total_changes(qses: Collection[Series], length_ms: int) -> dict[int, float]:
    """Ours: the sum of the QSEs' scheduled changes, used when ERCOT's total is not given.

    A QSE belongs to the sum from its first period to its last. Where it has a gap between them
    there is no total, because leaving it out would widen every other QSE's limit.
    """
    spans = [(series, min(series), max(series)) for series in qses if series]
    totals = {}
    for now in set[int]().union(*qses):
        before = now - length_ms
        members = [series for series, first, last in spans if first < now <= last]
        if all(now in series and before in series for series in members):
            totals[now] = sum(scheduled_change(series[now], series[before]) for series in members)
    return totals


def intervals(series: Series, length_ms: int, totals: Mapping[int, float]) -> Iterator[Interval]:
    """A QSE's measurement periods in time order, each with its participation factor."""
    for start_ms, average in sorted(series.items()):
        previous = series.get(start_ms - length_ms)
        if average.generation_mw < LEAST_GENERATION_MW:
            yield Interval(start_ms, average, None, Exclusion.LOW_GENERATION)
        elif previous is None:
            yield Interval(start_ms, average, None, Exclusion.NO_PREVIOUS)
        elif start_ms not in totals:
            yield Interval(start_ms, average, None, Exclusion.NO_TOTAL)
        else:
            share = participation_factor(scheduled_change(average, previous), totals[start_ms])
            yield Interval(start_ms, average, share, None)
