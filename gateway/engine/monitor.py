"""Running the Capacity Monitor: its period, the five-minute posting, and the QSEs' obligations."""

from collections import defaultdict
from collections.abc import Sequence

from gateway.audit.step import Step
from gateway.clock import Instant
from gateway.engine.image import State
from gateway.engine.journal import Alarms
from gateway.files.output import figure
from gateway.points.point_map import PointMap
from gateway.rules.model import Validity
from gateway.rules.monitor.obligations import Cover, cover
from gateway.rules.monitor.summary import Evaluated, Summary, summarize_by_qse
from gateway.rules.telemetry import OBLIGATIONS, SERVICES
from gateway.words import first_few

POSTING_MS = 300_000


class Run:
    """One run's results. `summaries` has each QSE's, and under None the whole fleet's."""

    def __init__(self, time_ms: int, summaries: dict[str | None, Summary]) -> None:
        self.time_ms, self.summaries = time_ms, summaries
        # By QSE and service. None is an obligation that is NOTVALID.
        self.covers: dict[str, dict[str, Cover | None]] = defaultdict(dict)


class Monitor:
    def __init__(self, point_map: PointMap, states: Sequence[State], alarms: Alarms) -> None:
        self.latest: Run | None = None
        self.posting: Run | None = None
        self._rules, self._period_s = point_map.rules, point_map.settings.scan.monitor_s
        self._states, self._alarms = states, alarms
        self._groups = [state for state in states if state.resource is None]
        self._next_run = 0.0

    def run_if_due(self, step: Step, now: Instant) -> list[tuple[State, Summary]]:
        """The fleet and each QSE with its new summary, if it was time."""
        posts = self.posting is None or (
            now.time_ms // POSTING_MS != self.posting.time_ms // POSTING_MS
        )
        if now.monotonic >= self._next_run:
            on_time = self._next_run + self._period_s > now.monotonic
            self._next_run = (self._next_run if on_time else now.monotonic) + self._period_s
        elif not posts:
            return []
        fleet = [
            (s.resource, s.telemetry, s.limits)
            for s in self._states
            if s.resource and s.telemetry and s.limits
        ]
        run = self.latest = Run(now.time_ms, summarize_by_qse(fleet, self._rules))
        if posts:
            self.posting = run
        results = [(state, run.summaries[state.subject.qse]) for state in self._groups]
        for state, summary in results:
            step.summary(state.number, summary, posted=posts)
        self._alarms.report("monitor", "fleet", {"left_out": _left_out(run.summaries[None])})
        self._check_obligations(run, fleet)
        return results

    def _check_obligations(self, run: Run, fleet: list[Evaluated]) -> None:
        """6.5.7.5(2)."""
        members: dict[str | None, list[Evaluated]] = defaultdict(list)
        for evaluated in fleet:
            members[evaluated[0].qse].append(evaluated)
        for state in self._groups:
            qse = state.subject.qse
            for service, role in zip(SERVICES, OBLIGATIONS, strict=True):
                if qse and role in state.values:
                    owed = state.values[role]
                    position = run.covers[qse][service] = (
                        cover(service, owed, members[qse], self._rules)
                        if isinstance(owed, float)
                        else None
                    )
                    self._alarms.report((role, qse), qse, _shortfall(service, position))


def _left_out(summary: Summary) -> str | None:
    names = summary.left_out
    if not names:
        return None
    whole = "has no Resource left" if summary.validity is Validity.NOTVALID else "is SUSPECT"
    return f"the monitor {whole}, for NOTVALID inputs of {first_few(names, 10)}"


def _shortfall(service: str, position: Cover | None) -> dict[str, str]:
    if position is None:
        return {"obligation_unknown": f"{service}: the obligation is NOTVALID"}
    if not position.short:
        return {}
    owed, carried, deliverable = (figure(round(mw, 2)) for mw in position)
    detail = f"{service}: owes {owed} MW, carries {carried} and can deliver {deliverable}"
    return {"obligation_short": detail}
