"""The engine for one map. A step takes inputs, applies the rules, commits, and then publishes."""

import asyncio
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field

from gateway.audit.chain import StepKind
from gateway.audit.step import Step
from gateway.audit.stored_map import StoredMap
from gateway.clock import Instant, monotonic, now_ms
from gateway.engine.image import Image, State
from gateway.engine.inputs import TINY
from gateway.engine.journal import Alarms, Journal
from gateway.engine.monitor import Monitor
from gateway.engine.outputs import Output
from gateway.engine.publisher import Publisher
from gateway.engine.recorder import Recorder
from gateway.engine.scores import Scores
from gateway.engine.served import Served
from gateway.engine.tasks import first_of, started
from gateway.engine.timings import Timings
from gateway.modbus.channel import Health
from gateway.modbus.link import Unit, plan_links
from gateway.modbus.reader import Reading
from gateway.points.point import Subject
from gateway.points.point_map import PointMap
from gateway.points.roles import HEARTBEAT, SCORES
from gateway.rules.evaluation import alarms, evaluate
from gateway.rules.limits import LIMITS
from gateway.rules.model import Validity
from gateway.rules.telemetry import FREQUENCY, Telemetry

# After the first reply of a scan, the time in which the others will have come.
_GATHER_S = 0.02
# At a stop, how long writes that are under way get to finish. Flags that a new map leaves behind
# have no second chance, so they get longer.
_DRAIN_S, _RETIRE_S = 0.3, 1.0


@dataclass(slots=True)
class _Inbox:
    """What the links have brought since the last step."""

    readings: list[Reading] = field(default_factory=list)
    scanned: set[str] = field(default_factory=set)


class Engine:
    """Building one touches nothing that runs, so a new map can be made ready in a thread."""

    def __init__(
        self, point_map: PointMap, write: bool, journal: Journal, alarms: Alarms, timings: Timings
    ) -> None:
        self.point_map = point_map
        self._journal, self._alarms, self._timings = journal, alarms, timings
        self.links = plan_links(point_map)
        self.units = [unit for link in self.links for unit in link.units]
        self.image = Image(point_map, self.units)
        self.monitor = Monitor(point_map, self.image.states, alarms)
        self.scores = Scores(point_map, alarms)
        self._numbers = {subject: number for number, subject in enumerate(point_map.subjects)}

        # By `Point.identity`, and again by subject and role.
        self.outputs: dict[object, Output] = {}
        self._outputs_of: dict[int, dict[str, Output]] = defaultdict(dict)
        for point in point_map.points:
            if not point.is_input and point.identity not in self.outputs:
                output = self.outputs[point.identity] = Output(point)
                if point.role != HEARTBEAT:
                    self._outputs_of[self._numbers[point.subject]][point.role] = output
        self.served = Served(point_map, self.outputs, alarms)
        written = self.units if write else ()
        self.publisher = Publisher(point_map, self.outputs, written, journal, alarms, timings.delay)
        self._stored = StoredMap(point_map, self.publisher.numbered)

        scan = point_map.settings.scan
        self._period_s, self._stale_s = scan.period_s, scan.stale_s
        # The longest and the shortest time between steps. Each costs a commit.
        self._tick_s = min(0.5, scan.period_s / 2, scan.monitor_s / 2)
        self._rest_s = min(0.2, self._tick_s / 2)
        self._inbox, self._arrived = _Inbox(), asyncio.Event()
        # Set once every Resource has limits and the monitor has run.
        self.ready = asyncio.Event()
        # Clear while the image holds values whose records are not yet committed.
        self.committed = asyncio.Event()
        self.stepped_at = monotonic()

    def succeed(self, old: "Engine") -> None:
        """Take over from the last map's engine, so that neither plant nor client sees a break."""
        self.stepped_at = monotonic()
        self.image.succeed(old.image)
        self.scores.succeed(old.scores, now_ms())
        self.served.succeed(old.served)
        for identity, output in self.outputs.items():
            if output.point.role == HEARTBEAT and (before := old.outputs.get(identity)):
                output.set(before.value, before.validity, now_ms())
        channels = {unit.health.device.endpoint: unit.link.channel for unit in old.units}
        for link in self.links:
            if channel := channels.get(link.units[0].health.device.endpoint):
                link.channel.succeed(channel)

    def is_current(self) -> bool:
        """Not after a suspension: what was ordered before it rests on inputs that are stale."""
        return monotonic() < self.stepped_at + self._stale_s

    def scanned(self, unit: Unit, readings: list[Reading]) -> None:
        self._inbox.readings += readings
        self._inbox.scanned.add(unit.health.name)
        self._arrived.set()
        if readings:
            self._timings.scan.add(unit.health.scan_s)

    def health_changed(self, health: Health) -> None:
        kind, detail = ("device_down", health.cause) if health.cause else ("device_up", "answers")
        where = "" if str(health.endpoint) in detail else f" ({health.endpoint})"
        self._journal.note(kind, health.name, detail + where)
        self._alarms.report(("device", health.name), health.name, {"device_down": health.cause})
        if health.up:
            self.publisher.came_back(health.name)

    async def run(self, recorder: Recorder, until: asyncio.Event) -> None:
        """No device is touched before the log has the map."""
        self.image.start(Instant.now())
        try:
            await self._step(recorder)
            start = monotonic()
            async with started(link.run(self, start) for link in self.links) as links:
                await first_of(self._keep_stepping(recorder), until.wait(), watching=links)
                if retiring := self.publisher.retiring:
                    await self._step(recorder)
                deadline = monotonic() + (_RETIRE_S if retiring else _DRAIN_S)
                while self.publisher.busy and monotonic() < deadline:
                    await asyncio.sleep(0.01)
        finally:
            self.publisher.collect()

    async def _keep_stepping(self, recorder: Recorder) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._tick_s):
                    await self._arrived.wait()
                gather_s = min(_GATHER_S, self._rest_s)
                await asyncio.sleep(max(gather_s, self.stepped_at + self._rest_s - monotonic()))
            await self._step(recorder)

    async def _step(self, recorder: Recorder) -> None:
        now, inbox, self._inbox = Instant.now(), self._inbox, _Inbox()
        self._arrived.clear()
        self.committed.clear()
        step = recorder.begin(now, self._stored, self._period_s)

        changed = self.image.update(inbox.readings, now)

        for state in changed:
            self._evaluate(state, now)
        self._record(step, changed, now)
        if self.image.complete:
            self._summarize(step, now)
            self._score(step)

        plan = self.publisher.plan(step, inbox.scanned, now, self._tick_s)
        try:
            await recorder.commit(step, self._period_s)
        except asyncio.CancelledError:
            self.publisher.withdraw(plan)
            raise
        self.publisher.release(plan)
        self.served.release(now)

        self.committed.set()
        self.stepped_at = now.monotonic
        self._timings.step.add(monotonic() - now.monotonic)
        if self.image.complete and not self.ready.is_set():
            self.ready.set()
            recorder.checkpoint_soon()  # Later records then need only say what differs from it.

    def _evaluate(self, state: State, now: Instant) -> None:
        state.time_ms, resource, rules = now.time_ms, state.resource, self.point_map.rules
        if resource is None:
            if FREQUENCY in state.values:
                validity, cause = state.impaired.get(FREQUENCY, (Validity.VALID, None))
                lost = cause if validity is Validity.NOTVALID else None
                self._alarms.report(FREQUENCY, "fleet", {"no_frequency": lost})
            return
        t = state.telemetry = Telemetry(state.values, state.validities if state.impaired else None)
        limits = state.limits = evaluate(resource, t, rules)
        found = alarms(resource, t, rules, limits)
        if tiny := [role for role, (_, cause) in state.impaired.items() if cause == TINY]:
            found["tiny_value"] = f"{', '.join(tiny)}: {TINY}"
        self._alarms.report(state.subject, resource.name, found)
        if outputs := self._outputs_of.get(state.number):
            for role, mw, validity in zip(LIMITS, limits[:6], limits.validities, strict=True):
                if output := outputs.get(role):
                    output.set(mw, validity, now.time_ms)
            self._touch(state.number, state.changed_at or now.monotonic)

    def _record(self, step: Step, changed: list[State], now: Instant) -> None:
        """A checkpoint has every subject. After a gap each is news, since changes were lost."""
        states, repeats = changed, set[State]()
        if step.is_checkpoint:
            states = [state for state in self.image.states if state.time_ms]
            if step.kind is not StepKind.START:
                repeats = {*states} - {*changed}
        for s in states:
            if s.values:
                step.record(
                    s.number, s.values, s.impaired, s.ages(now), s.limits, repeat=s in repeats
                )
                self.scores.observe(s, now.time_ms)

    def _summarize(self, step: Step, now: Instant) -> None:
        for state, summary in self.monitor.run_if_due(step, now):
            for item, output in self._outputs_of.get(state.number, {}).items():
                output.set(summary.items[item], summary.validity, now.time_ms)
            self._touch(state.number)

    def _score(self, step: Step) -> None:
        for name, score in self.scores.advance(step).items():
            # A DSR portfolio is no subject, and has no outputs.
            if (number := self._numbers.get(Subject(name))) is not None:
                figures = (score.percent, score.mw, score.month.passed_percent)
                for role, figure in zip(SCORES, figures, strict=True):
                    if output := self._outputs_of.get(number, {}).get(role):
                        output.set(figure, Validity.VALID, step.time_ms)
                self._touch(number)

    def _touch(self, subject: int, changed_at: float | None = None) -> None:
        self.publisher.touch(subject, changed_at)
        self.served.touch(subject)
