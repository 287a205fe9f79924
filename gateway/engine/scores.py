"""Live deployment performance: the report's own scorer, fed step by step."""

from collections import defaultdict
from collections.abc import Mapping

from gateway.audit.history import Score
from gateway.audit.step import Step
from gateway.engine.image import State
from gateway.engine.journal import Alarms
from gateway.points.point import FLEET, Subject
from gateway.points.point_map import PointMap
from gateway.reports.deployment.inputs import read_events, thresholds_of
from gateway.rules.deployment import Form, MonthTally, Scorer, month_to_date, obstacles
from gateway.rules.deployment.clock import INTERVAL_MS, interval_start, month_of
from gateway.rules.model import Edition
from gateway.rules.telemetry import FREQUENCY


def obstacles_in(point_map: PointMap) -> dict[str, list[str]]:
    """Why each Resource cannot be scored. One that can has an empty list."""
    roles: dict[Subject, set[str]] = defaultdict(set)
    for point in point_map.points:
        roles[point.subject].add(point.role)
    shared, edition = roles[FLEET] & {FREQUENCY}, point_map.rules.edition
    return {
        name: obstacles(edition, r, {*roles[Subject(name)], *point_map.constants[name], *shared})
        for name, r in point_map.resources.items()
    }


class Scores:
    def __init__(self, point_map: PointMap, alarms: Alarms) -> None:
        self.obstacles = obstacles_in(point_map)
        # By Resource or DSR portfolio: its last interval, with the month so far.
        self.latest: dict[str, Score] = {}
        self._alarms = alarms
        edition, resources = point_map.rules.edition, point_map.resources
        self._watched = {name: r for name, r in resources.items() if not self.obstacles[name]}
        if edition is not Edition.RTCB:
            # A DSR portfolio must know of the members that cannot be scored, or it could pass.
            qses = {resource.qse for resource in self._watched.values()}
            self._watched = {name: r for name, r in resources.items() if r.qse in qses}
        events = read_events(point_map.settings.deployment.events, point_map)
        self._basis = edition, thresholds_of(point_map), events
        self._scorer = Scorer(*self._basis)
        self._news: set[str] = set()

    def restore(self, saved: Mapping[str, Score], time_ms: int) -> None:
        """Go on from an earlier run. A past month or interval must not be taken for the present."""
        previous_ms = interval_start(time_ms) - INTERVAL_MS
        for name, score in saved.items():
            if self._is_scored(name, score.month.form) and score.month.month == month_of(
                previous_ms
            ):
                missed = Score(previous_ms, None, None, None, "no_data", score.month)
                self.latest[name] = score if score.start_ms == previous_ms else missed
        self._news.update(self.latest)

    def succeed(self, other: "Scores", time_ms: int) -> None:
        """After a change of map. The interval under way is kept, unless its terms have changed."""
        self.restore(other.latest, time_ms)
        if (self._basis, self._watched) == (other._basis, other._watched):
            self._scorer = other._scorer

    def observe(self, state: State, time_ms: int) -> None:
        if state.resource and state.telemetry:
            if state.resource.name in self._watched:
                self._scorer.observe(time_ms, state.resource, state.telemetry)
        elif self._watched and FREQUENCY in state.values:
            hz = state.values[FREQUENCY]
            usable = isinstance(hz, float) and FREQUENCY not in state.impaired
            self._scorer.observe_frequency(time_ms, float(hz or 0) if usable else None)

    def advance(self, step: Step) -> dict[str, Score]:
        """The scores that are new."""
        for interval in self._scorer.advance(step.time_ms):
            name = interval.resource
            before = self.latest.get(name)
            if self._is_scored(name, interval.form):
                month = month_to_date(before.month if before else None, interval)
                self.latest[name] = Score.of(interval, month)
                self._news.add(name)
                step.score(interval, month)
        news = {name: self.latest[name] for name in sorted(self._news)}
        self._news.clear()
        for name, score in news.items():
            self._alarms.report(("month", name), name, _outlook(score.month))
        return news

    def _is_scored(self, name: str, form: Form) -> bool:
        return form is Form.DSR_PORTFOLIO or self.obstacles.get(name) == []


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
