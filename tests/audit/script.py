"""A log that a test writes step by step: the real recorder and SQLite, on the test's own clock."""

import asyncio
from contextlib import contextmanager

from gateway.audit.stored_map import StoredMap
from gateway.audit.writer import open_log
from gateway.clock import Instant
from gateway.engine.journal import Alarms, Journal
from gateway.engine.recorder import Recorder
from gateway.points.loader import load_map
from gateway.points.point import Target
from gateway.rules.evaluation import evaluate
from gateway.rules.model import Validity
from gateway.rules.telemetry import ROLES, Telemetry
from gateway.times import parse_time
from tests.rig import EXAMPLE, write_map

PERIOD_S = 2.0
DAY_S = 86_400


class Script:
    """One run of a gateway with the Resource U1, whose HDL and LDL are outputs 0 and 1."""

    def __init__(self, runner, audit, point_map, time_ms):
        self._runner, self.audit, self.db = runner, audit, audit.path
        self.journal = Journal()
        self.alarms = Alarms(self.journal)
        self.recorder = Recorder(audit, self.journal, self.alarms)
        self.now = Instant(time_ms, 0.0)
        self.journal.note("start", "gateway", "a script")
        self.load(point_map)

    def load(self, point_map):
        self.point_map = point_map
        limits = [p for p in point_map.points if p.role in ("hdl", "ldl")]
        self._stored = StoredMap(point_map, [Target(p, False, p.where, p.how) for p in limits])

    def wait(self, seconds):
        self.now = Instant(self.now.time_ms + round(seconds * 1000), self.now.monotonic + seconds)

    def set_clock(self, by_s):
        self.now = self.now._replace(time_ms=self.now.time_ms + round(by_s * 1000))

    def scan(self, net_mw, *, outcome="ok", after_s=PERIOD_S, more=(), impaired=(), sources=None):
        """A step with the worked example's inputs. Its write's outcome comes with the next one."""
        self.wait(after_s)
        step = self.recorder.begin(self.now, self._stored, PERIOD_S)
        mapped = (p.role for p in self.point_map.points if p.role in EXAMPLE)
        values = {role: EXAMPLE[role] for role in mapped} | {"net_mw": net_mw} | dict(more)
        impaired = dict(impaired)
        values |= {role: None for role, (v, _) in impaired.items() if v is Validity.NOTVALID}
        inputs = {role: value for role, value in values.items() if role in ROLES}
        validities = {role: impaired[role][0] for role in inputs.keys() & impaired.keys()}
        resource, rules = self.point_map.resources["U1"], self.point_map.rules
        self.limits = evaluate(resource, Telemetry(inputs, validities), rules)
        step.record(1, values, impaired, 0, self.limits, sources=sources)
        write = step.write(1, 0, 1, None) if outcome else None
        self._runner.run(self._commit(step))
        if write:
            self.journal.outcomes.append((write, outcome))

    def idle(self, after_s):
        """A step with no record, as a standby makes."""
        self.wait(after_s)
        self._runner.run(self._commit(self.recorder.begin(self.now, self._stored, PERIOD_S)))

    def stop(self):
        with at(self.now):
            self.recorder.stop("the script ends")

    async def _commit(self, step):
        committing = asyncio.create_task(self.recorder.commit(step, PERIOD_S))
        await asyncio.sleep(0)
        self.audit.commit_next()
        await committing


@contextmanager
def at(now):
    real, Instant.now = Instant.__dict__["now"], lambda: now
    try:
        yield
    finally:
        Instant.now = real


@contextmanager
def scripted(folder, start="2026-08-06 00:00", buffer=1000):
    """Unless the script stops, its log ends as after a kill."""
    path = folder / "map.toml"
    point_map, opening = load_map(path if path.exists() else write_map(folder)), None

    async def opened():
        return opening.__enter__()

    with asyncio.Runner() as runner:
        opening = open_log(folder / "audit.db", buffer, threaded=False)
        audit = runner.run(opened())
        try:
            yield Script(runner, audit, point_map, parse_time(start))
        finally:
            opening.__exit__(None, None, None)
