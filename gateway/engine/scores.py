"""Live deployment performance: the scorer that the report uses, run step by step."""

import logging
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping

from gateway.audit.history import Score, open_history
from gateway.audit.step import Step
from gateway.engine.journal import Alarms
from gateway.engine.state import State
from gateway.errors import InputError
from gateway.files.telemetry import TelemetryRow
from gateway.points.deployment import read_events, thresholds_of
from gateway.points.point import FLEET, Subject
from gateway.points.point_map import PointMap
from gateway.rules.deployment import Exclusion, Form, Interval, MonthTally, Scorer, month_to_date
from gateway.rules.deployment.clock import INTERVAL_MS, interval_start, month_of
from gateway.rules.deployment.dsr import portfolio_name
from gateway.rules.editions import rulebook
from gateway.rules.groups import members_by
from gateway.rules.telemetry import FREQUENCY, Telemetry, Value

log = logging.getLogger(__name__)

# A new scorer reads this far back in the log, unless that many records would delay the limits.
_RECALLED_MS, _MOST_RECALLED = 2 * INTERVAL_MS, 30_000


def obstacles_in(point_map: PointMap) -> dict[str, list[str]]:
    """Why each Resource cannot be scored. One that can has an empty list."""
    roles: dict[Subject, set[str]] = defaultdict(set)
    for point in point_map.points:
        roles[point.subject].add(point.role)
    shared, scoring = roles[FLEET] & {FREQUENCY}, rulebook(point_map.rules).scoring
    found = {
        name: scoring.obstacles(r, {*roles[Subject(name)], *point_map.constants[name], *shared})
        for name, r in point_map.resources.items()
    }
    for group, members in members_by("irr_group", point_map.resources.values()).items():
        if unscored := [name for name in members if found[name]]:
            cause = f"is in {group} with {unscored[0]}, which cannot be scored"
            found |= {name: [cause] for name in members if not found[name]}
    return found


class Scores:
    def __init__(self, point_map: PointMap, alarms: Alarms) -> None:
        self.obstacles = obstacles_in(point_map)
        # The interval that has just ended, with the month so far. An IRR has its group's.
        self.latest: dict[str, Score] = {}
        self._point_map, self._alarms = point_map, alarms
        scoring, resources = rulebook(point_map.rules).scoring, point_map.resources
        self._watched = {name: r for name, r in resources.items() if not self.obstacles[name]}
        self._forms = {r.irr_group or name: Form.of(r) for name, r in self._watched.items()}
        if scoring.from_schedules:
            # A DSR portfolio must know of the members that cannot be scored, or it could pass.
            qses = {resource.qse for resource in self._watched.values()}
            self._watched = {name: r for name, r in resources.items() if r.qse in qses}
            self._forms |= {portfolio_name(qse): Form.DSR_PORTFOLIO for qse in qses}
        events = read_events(point_map.settings.deployment.events, point_map)
        self._basis = scoring, thresholds_of(point_map), events
        self._scorer = self._new_scorer()
        # By name and month, the last interval counted. A clock that was wrong may return to one.
        self._counted: dict[str, dict[str, Score]] = defaultdict(dict)
        self._shown_ms = 0
        # An interval that begins before this may have a ramp in it whose start we did not see.
        self._unsure_until_ms = 0

    def restore(self, saved: Mapping[str, Score], time_ms: int) -> None:
        """Go on from an earlier run: its months, and the ramps and the interval under way."""
        self._keep(saved.values())
        self._recall(time_ms)

    def take_over(self, other: "Scores", time_ms: int) -> None:
        """After a change of map."""
        self._keep(other.counted())
        if (self._basis, self._watched) == (other._basis, other._watched):
            self._scorer, self._unsure_until_ms = other._scorer, other._unsure_until_ms
        else:
            self._recall(time_ms)

    def counted(self) -> list[Score]:
        """The last interval of each month, with that month's tally."""
        return [score for months in self._counted.values() for score in months.values()]

    def resume(self, scores: Iterable[Score], time_ms: int) -> None:
        """Go on from the other node of a pair. The ramps that it has seen are not known here."""
        self._keep(sorted([*self.counted(), *scores], key=_extent))
        self._start_afresh(time_ms)

    def observe(self, state: State, time_ms: int) -> None:
        if state.resource and state.telemetry:
            if state.resource.name in self._watched:
                self._scorer.observe(time_ms, state.resource, state.telemetry)
        elif self._watched and FREQUENCY in state.values:
            doubted = [role for role, (validity, _) in state.impaired.items() if validity]
            self._observe_frequency(time_ms, state.values, doubted)

    def advance(self, step: Step) -> dict[str, Score]:
        """The scores that are new."""
        ended_ms = interval_start(step.time_ms) - INTERVAL_MS
        # The scorer finishes an interval at its last sample, but we publish it only once it ends.
        if ended_ms == self._shown_ms:
            return {}
        if ended_ms < self._shown_ms - INTERVAL_MS:
            self._start_afresh(step.time_ms)  # The clock was set back, and the scorer cannot be.
        for interval in self._scorer.advance(step.time_ms):
            if self._forms.get(interval.resource) is interval.form:
                self._count(interval, step)
        self._shown_ms = ended_ms
        self.latest = {name: _as_of(ended_ms, m) for name, m in sorted(self._counted.items())}
        for name, score in self.latest.items():
            self._alarms.report(("month", name), name, _outlook(score.month))
        for name, resource in self._watched.items():
            if resource.irr_group and resource.irr_group in self.latest:
                self.latest[name] = self.latest[resource.irr_group]
        return self.latest

    def _new_scorer(self) -> Scorer:
        return Scorer(*self._basis, resources=self._watched)

    def _count(self, interval: Interval, step: Step) -> None:
        """Count an interval once, even if it is read back from the log or the clock repeats it."""
        name, start_ms = interval.resource, interval.start_ms
        if start_ms < self._unsure_until_ms:
            interval = Interval(start_ms, name, interval.form, excluded=Exclusion.NO_DATA)
        months = self._counted[name]
        so_far = max((month for month in months if month <= month_of(start_ms)), default=None)
        before = months[so_far].month if so_far else None
        if before is None or start_ms >= before.next_ms:
            tally = month_to_date(before, interval)
            months[tally.month] = Score.of(interval, tally)
            step.score(interval, tally)

    def _keep(self, scores: Iterable[Score]) -> None:
        for score in scores:
            if self._forms.get(score.month.resource) is score.month.form:
                self._counted[score.month.resource][score.month.month] = score

    def _start_afresh(self, time_ms: int) -> None:
        self._scorer, self._unsure_until_ms = self._new_scorer(), time_ms + INTERVAL_MS

    def _recall(self, time_ms: int) -> None:
        """Without the last Base Points, a unit in mid-ramp would be held to the ramp's end."""
        if not self._watched:
            return
        settings = self._point_map.settings
        records = len(settings.resources) * _RECALLED_MS / 1000 / settings.scan.period_s
        try:
            with open_history(settings.audit.path) as history:
                last = history.step_at(time_ms)
                if last and records > _MOST_RECALLED:
                    self._start_afresh(time_ms)
                elif last:
                    from_ms = interval_start(last.time_ms) - _RECALLED_MS
                    for sample in history.samples(from_ms, time_ms + 1):
                        self._observe_sample(sample)
        except InputError as error:
            log.warning("live scores start afresh, since %s", error)
            self._start_afresh(time_ms)

    def _observe_sample(self, sample: TelemetryRow) -> None:
        if sample.resource is None:
            self._observe_frequency(sample.time_ms, sample.values, sample.validities)
        elif resource := self._watched.get(sample.resource.name):
            telemetry = Telemetry(sample.values, sample.validities)
            self._scorer.observe(sample.time_ms, resource, telemetry)

    def _observe_frequency(
        self, time_ms: int, values: Mapping[str, Value], impaired: Container[str]
    ) -> None:
        hz = None if FREQUENCY in impaired else values.get(FREQUENCY)
        self._scorer.observe_frequency(time_ms, hz if isinstance(hz, float) else None)


def _extent(score: Score) -> tuple[int, int]:
    """Of two tallies of one month, the one with more in it is kept."""
    return score.month.scored, score.month.next_ms


def _as_of(start_ms: int, months: Mapping[str, Score]) -> Score:
    """The score of this interval, or no_data: never an older interval's or month's figures."""
    month = month_of(start_ms)
    last = months.get(month) or months[max(months)]
    if last.start_ms == start_ms:
        return last
    tally = last.month
    if tally.month != month:
        tally = MonthTally(month, tally.resource, tally.form, start_ms, start_ms)
    return Score(start_ms, None, None, None, Exclusion.NO_DATA.value, tally)


def _outlook(month: MonthTally) -> dict[str, str]:
    if not month.at_risk:
        return {}
    standing = (
        f"{month.passed} of {month.scored} intervals of {month.month} passed, and"
        f" {month.form.required_percent}% must"
    )
    if month.can_be_saved:
        return {"month_at_risk": f"{standing}; {month.passes_needed} passes in a row would mend it"}
    return {"month_failed": f"{standing}; too few are left to mend it"}
