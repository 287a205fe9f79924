"""The engine for one map. A step takes readings, applies the rules, commits, and then releases."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from gateway.audit.chain import StepKind
from gateway.audit.step import Step
from gateway.audit.stored_map import StoredMap
from gateway.clock import Instant, monotonic, now_ms
from gateway.door import Former, Health, Output, Reading
from gateway.engine.entries import Entries
from gateway.engine.gate import Gate
from gateway.engine.groups import Groups
from gateway.engine.image import Image
from gateway.engine.inputs import TINY
from gateway.engine.journal import Alarms, Journal
from gateway.engine.monitor import Monitor
from gateway.engine.recorder import Recorder
from gateway.engine.scores import Scores
from gateway.engine.sends import Sends
from gateway.engine.state import State
from gateway.engine.timings import Timings
from gateway.engine.writes import Writes
from gateway.points.point import Subject
from gateway.points.point_map import PointMap
from gateway.points.protocols import protocol_named
from gateway.points.roles import HEARTBEAT, SCORES, SEND
from gateway.rules.evaluation import alarms, evaluate
from gateway.rules.limits import LIMITS, SOC_MARGIN
from gateway.rules.model import Validity
from gateway.rules.telemetry import FREQUENCY
from gateway.tasks import first_of, started

# A step waits this long after a scan's first reading, so that the others can join it.
_GATHER_S = 0.02
# At a stop or a reload, writes that are under way get this long to finish.
_DRAIN_S = 0.3


class Engine:
    """It is its drivers' `Door`. Building one touches nothing that runs, so a thread can do it."""

    def __init__(
        self,
        point_map: PointMap,
        former: Sequence[Former],
        gate: Gate,
        journal: Journal,
        alarms: Alarms,
        timings: Timings,
        entries: Entries,
    ) -> None:
        self.point_map, self.former, self.gate, self._timings = point_map, former, gate, timings
        self.entries = entries
        self.note, self.refused, self.alarm = journal.note, journal.refused, alarms.report

        outputs: dict[object, Output] = {}
        self._outputs_of: dict[Subject, dict[str, Output]] = defaultdict(dict)
        for point in point_map.points:
            if not point.is_input and point.identity not in outputs:
                output = outputs[point.identity] = Output(point)
                if point.role != HEARTBEAT and not point.role.startswith(SEND):
                    self._outputs_of[point.subject][point.role] = output
        self.outputs: Mapping[object, Output] = outputs

        protocols = dict.fromkeys([*point_map.protocols, *(f.device.protocol for f in former)])
        self.drivers = {name: protocol_named(name).driver(self) for name in protocols}
        self.former = ()
        drivers = self.drivers.values()
        self.devices = [health for driver in drivers for health in driver.devices]
        self.image = Image(point_map, (group for d in drivers for group in d.groups), alarms)
        # For each subject by its number: the outputs of its limits, each with its place in LIMITS.
        self._limit_outputs = [
            [(n, its[limit]) for n, limit in enumerate(LIMITS) if limit in its]
            for its in (self._outputs_of.get(subject, {}) for subject in point_map.subjects)
        ]
        self._margins = {
            self.image.state_of[subject].number: its[SOC_MARGIN]
            for subject, its in self._outputs_of.items()
            if SOC_MARGIN in its
        }
        self._sends = Sends(point_map, outputs.values(), self.image, alarms)
        self._groups = Groups(self.image.states)
        self.monitor = Monitor(point_map, self.image.states, alarms)
        self.scores = Scores(point_map, alarms)
        self.writes = Writes(point_map, drivers, self.outputs, journal, timings.delay)
        self.settled = self.writes.settled
        self._stored = StoredMap(point_map, self.writes.targets)

        self._scan = point_map.settings.scan
        # What the drivers have brought since the last step.
        self._readings: list[Reading] = []
        self._arrived = asyncio.Event()
        # Set once every Resource has limits and the monitor has run.
        self.ready = asyncio.Event()
        # Clear while the image holds values whose records are not yet committed.
        self.committed = asyncio.Event()
        self.stepped_at = monotonic()

    def take_over(self, old: "Engine") -> None:
        """Go on from the last map's engine, so that neither plant nor client sees a break."""
        self.stepped_at = monotonic()
        self.image.take_over(old.image)
        self.monitor.take_over(old.monitor)
        self.writes.take_over(old.writes)
        self.scores.take_over(old.scores, now_ms())
        for identity, output in self.outputs.items():
            if output.point.role == HEARTBEAT and (before := old.outputs.get(identity)):
                output.set(before.value, before.validity, now_ms())
        for name in self.drivers.keys() & old.drivers.keys():
            self.drivers[name].take_over(old.drivers[name])

    def discard(self) -> None:
        """Once another engine has taken over. A snapshot of this one can still be read."""
        for driver in self.drivers.values():
            driver.discard()
        self.image.discard()

    def received(self, health: Health[Any], readings: Sequence[Reading]) -> None:
        self._readings += readings
        # A step costs a commit, and one more miss of a device that is down can wait for the next.
        if health.up is not False or any(reading.changes for reading in readings):
            self._arrived.set()
        if readings:
            self._timings.scan.add(health.scan_s)

    def health_changed(self, health: Health[Any]) -> None:
        kind, detail = ("device_down", health.cause) if health.cause else ("device_up", "answers")
        if health.endpoint and str(health.endpoint) not in detail:
            detail += f" ({health.endpoint})"
        self.note(kind, health.name, detail)
        self.alarm(("device", health.name), health.name, {"device_down": health.cause})

    async def run(self, recorder: Recorder, until: asyncio.Event) -> None:
        """The drivers start after the first step, so that the log has the map before all else."""
        self.image.start(Instant.now())
        await self._step(recorder)
        async with started(driver.run() for driver in self.drivers.values()) as drivers:
            await first_of(self._keep_stepping(recorder), until.wait(), watching=drivers)
            deadline = monotonic() + _DRAIN_S
            while self.writes.pending and monotonic() < deadline:
                await asyncio.sleep(0.01)

    async def idle(self, recorder: Recorder) -> None:
        """A standby's step, which has events and no values."""
        now = Instant.now()
        step = recorder.begin(now, self._stored, self._scan.period_s)
        await recorder.commit(step, self._scan.period_s)
        self.committed.set()
        self.stepped_at = now.monotonic

    async def _keep_stepping(self, recorder: Recorder) -> None:
        # Each step costs a commit, so steps keep this far apart however often readings come.
        rest_s = min(0.2, self._scan.step_s / 2)
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._scan.step_s):
                    await self._arrived.wait()
                gather_s = min(_GATHER_S, rest_s)
                await asyncio.sleep(max(gather_s, self.stepped_at + rest_s - monotonic()))
            await self._step(recorder)

    async def _step(self, recorder: Recorder) -> None:
        now, readings, self._readings = Instant.now(), self._readings, []
        self._arrived.clear()
        self.committed.clear()
        step = recorder.begin(now, self._stored, self._scan.period_s)

        self.entries.apply(self.image, now)
        states = self._groups.update(self.image.update(readings, now))
        self.entries.compare(self.image)
        for state in states:
            self._evaluate(state, now.time_ms)
        self._record(step, states, now)
        changed = [state.subject for state in states if state.resource]
        changed += self._sends.update(states, now)
        if self.image.complete:
            changed += self._summarize(step, now)
            changed += self._score(step)

        recorded = {s.number: s.changed_at or now.monotonic for s in states if s.resource}
        writes = self.writes.plan(step, dict.fromkeys(changed), recorded, now)
        try:
            await recorder.commit(step, self._scan.period_s)
        except asyncio.CancelledError:
            self.writes.withdraw(writes)
            raise
        self.gate.release(self.drivers.values(), now, self._scan.stale_s)

        self.committed.set()
        self.stepped_at = now.monotonic
        self._timings.step.add(monotonic() - now.monotonic)
        if self.image.complete and not self.ready.is_set():
            self.ready.set()
            recorder.checkpoint_soon()  # Later records then need only say what differs from it.

    def _evaluate(self, state: State, time_ms: int) -> None:
        state.time_ms, resource, rules = time_ms, state.resource, self.point_map.rules
        if resource is None:
            if FREQUENCY in state.values:
                validity, cause = state.impaired.get(FREQUENCY, (Validity.VALID, None))
                lost = cause if validity is Validity.NOTVALID else None
                self.alarm(FREQUENCY, "fleet", {"no_frequency": lost})
            return
        t = state.telemetry = state.for_the_rules()
        limits = state.limits = evaluate(resource, t, rules)
        found = alarms(resource, t, rules, limits)
        if state.impaired and (tiny := [r for r, (_, c) in state.impaired.items() if c == TINY]):
            found["tiny_value"] = f"{', '.join(tiny)}: {TINY}"
        self.alarm(state.subject, resource.name, found)
        mw, validities = limits[:6], limits.validities
        for n, output in self._limit_outputs[state.number]:
            output.set(mw[n], validities[n], time_ms)
        if margin := self._margins.get(state.number):
            margin.set(limits.soc_margin, limits.validity_of(SOC_MARGIN), time_ms)

    def _record(self, step: Step, changed: list[State], now: Instant) -> None:
        """A checkpoint has every subject. After a gap none is a repeat, since changes were lost."""
        states, repeats = changed, set[State]()
        if step.is_checkpoint:
            states = [state for state in self.image.states if state.time_ms]
            if step.kind is not StepKind.START:
                repeats = {*states} - {*changed}
        for s in states:
            if s.values:
                inputs = s.values, s.impaired, s.ages(now)
                step.record(s.number, *inputs, s.limits, repeat=s in repeats, sources=s.sources)
                self.scores.observe(s, now.time_ms)

    def _summarize(self, step: Step, now: Instant) -> list[Subject]:
        summaries = self.monitor.run_if_due(step, now)
        for state, summary in summaries:
            for item, output in self._outputs_of.get(state.subject, {}).items():
                output.set(summary.items[item], summary.validity, now.time_ms)
        return [state.subject for state, _ in summaries]

    def _score(self, step: Step) -> list[Subject]:
        scores = {Subject(name): score for name, score in self.scores.advance(step).items()}
        for subject, score in scores.items():
            figures = (score.percent, score.mw, score.month.passed_percent)
            for role, figure in zip(SCORES, figures, strict=True):
                if output := self._outputs_of.get(subject, {}).get(role):
                    output.set(figure, Validity.VALID, step.time_ms)
        return [subject for subject in scores if subject in self._outputs_of]
