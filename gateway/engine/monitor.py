"""Running the Capacity Monitor: its period, its posting, and the alarms that need the past."""

from collections import defaultdict
from collections.abc import Sequence

from gateway.audit.step import Step
from gateway.clock import Instant
from gateway.engine.journal import Alarms
from gateway.engine.state import State
from gateway.files.output import figure
from gateway.points.point_map import PointMap
from gateway.rules.editions import rulebook
from gateway.rules.model import Validity
from gateway.rules.monitor.obligations import INSTANCE_S, Cover, Shortfall, allowed_shortfall, cover
from gateway.rules.monitor.summary import Evaluated, Summary, monitor_inputs, summarize_by_qse
from gateway.rules.telemetry import OBLIGATIONS, SERVICES
from gateway.rules.watch import Watch
from gateway.words import first_few

POSTING_MS = 300_000
_WATCH_S = 2.0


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
        self._totals = [state for state in states if state.resource is None]
        self._next_run = self._next_watch = 0.0
        self._watch_s = min(point_map.settings.scan.period_s, _WATCH_S)
        self._thresholds = point_map.settings.deployment
        self._watches = {r.name: Watch(r) for r in point_map.resources.values() if not r.is_load}
        self._shortfalls: dict[tuple[str, str], Shortfall] = {}

    def take_over(self, old: "Monitor") -> None:
        """After a reload, so that a trip stays on show and a shortfall's minutes keep counting."""
        self._watches |= {name: w for name, w in old._watches.items() if name in self._watches}
        if self._rules.edition is old._rules.edition:
            self._shortfalls = old._shortfalls

    def run_if_due(self, step: Step, now: Instant) -> list[tuple[State, Summary]]:
        """The fleet and each QSE with its new summary, if it was time."""
        if now.monotonic >= self._next_watch:
            self._watch(now.monotonic)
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
        results = [(state, run.summaries[state.subject.qse]) for state in self._totals]
        for state, summary in results:
            step.summary(state.number, summary, posted=posts)
        self._alarms.report("monitor", "fleet", self._left_out(run.summaries[None], fleet))
        self._check_obligations(run, fleet, now.monotonic)
        return results

    def _watch(self, now_s: float) -> None:
        self._next_watch, watches = now_s + self._watch_s, self._watches
        for state in self._states:
            if state.resource and state.telemetry and (name := state.resource.name) in watches:
                watch = watches[name]
                self._alarms.report(watch, name, watch.alarms(now_s, state.telemetry))

    def _left_out(self, summary: Summary, fleet: list[Evaluated]) -> dict[str, str]:
        if not summary.left_out:
            return {}
        whole = "has no Resource left" if summary.validity is Validity.NOTVALID else "is SUSPECT"
        return {"left_out": f"the monitor {whole}, for NOTVALID inputs of {self._lost(fleet)}"}

    def _lost(self, fleet: list[Evaluated], service: str | None = None) -> str:
        """The Resources that cannot be counted, each with the inputs that it has lost."""
        named = []
        for resource, t, _ in fleet:
            if t.impaired and (service is None or getattr(t, service) != 0):
                used = (*monitor_inputs(resource, t, self._rules), *filter(None, [service]))
                if lost := t.lost(dict.fromkeys(used)):
                    named.append(f"{resource.name} ({first_few(lost, 3)})")
        return first_few(named, 10)

    def _check_obligations(self, run: Run, fleet: list[Evaluated], now_s: float) -> None:
        members: dict[str | None, list[Evaluated]] = defaultdict(list)
        for evaluated in fleet:
            members[evaluated[0].qse].append(evaluated)
        for state in self._totals:
            qse = state.subject.qse
            for service, role in zip(SERVICES, OBLIGATIONS, strict=True):
                if qse and role in state.values:
                    owed, position = state.values[role], None
                    found = {"obligation_unknown": f"{service}: the obligation is NOTVALID"}
                    if isinstance(owed, float):
                        position = cover(service, owed, members[qse], self._rules)
                        found = self._judge(qse, service, position, members[qse], now_s)
                    else:
                        self._shortfalls.pop((qse, service), None)
                    run.covers[qse][service] = position
                    self._alarms.report((role, qse), qse, found)

    def _judge(
        self, qse: str, service: str, position: Cover, members: list[Evaluated], now_s: float
    ) -> dict[str, str]:
        owed, rules = position.obligation, self._rules
        allowed = allowed_shortfall(owed, self._thresholds.t_percent, self._thresholds.u_mw)
        best = position
        if position.short:
            best = cover(service, owed, members, rules, between_sced_runs=True)
        deficient = bool(best.short_by_more_than(allowed))
        # It is slight if the awards are all there, and at least half can be delivered.
        slight = (best.carried or 0) >= owed - allowed and (best.deliverable or 0) >= owed / 2
        shortfall = self._shortfalls.setdefault(
            (qse, service), Shortfall(rulebook(rules).settling_s)
        )
        shortfall.observe(now_s, deficient=deficient, slight=slight)

        found, owes = {}, f"{service}: owes {_mw(owed)} MW"
        if position.short is None:
            cause = f"for NOTVALID inputs of {self._lost(members, service)}"
            found["obligation_unknown"] = f"{owes}, and what it can deliver is unknown, {cause}"
        elif shortfall.alarmed:
            has = f"carries {_mw(position.carried)} and can deliver {_mw(position.deliverable)}"
            again = "" if deficient else ", but keeps falling short"
            found["obligation_short"] = f"{owes}, {has}{again}"
        if shortfall.lasted_s > INSTANCE_S:
            cause = "short for over 25 minutes; five times in a month fails 8.1.1.3(2)"
            found["obligation_overdue"] = f"{service}: {cause}"
        return found


def _mw(mw: float | None) -> str:
    return "an unknown amount" if mw is None else figure(round(mw, 2))
