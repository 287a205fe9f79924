"""One seeded story: the real gateway and the model plant, through faults in any order."""

import asyncio
import sqlite3
from contextlib import AsyncExitStack, closing, contextmanager
from functools import partial
from random import Random
from types import SimpleNamespace
from unittest.mock import patch

from gateway import clock
from gateway.audit.writer import open_log
from gateway.engine import gateway as gateway_module
from gateway.points.loader import load_map
from tests.model.loop import FakeLoop
from tests.model.plant import HEARTBEAT, INPUTS, NOTVALID, OUTPUTS, Plant

# The longest wait between tries is 10 s. Two scans of 2 s follow, and 1 s is to spare.
RECOVERY_S = 15
# The monitor's alarms clear at its next run after that.
MONITOR_S = 10.5
MAP = """rules = "nprr277"
audit.buffer = 100
devices.plc = {{ host = "127.0.0.1", {} }}
resources.U1 = {{ template = "unit.csv", device = "plc" }}
status_codes.ON = 11
"""
DEVICES = ("max_write = 123", "max_write = 2", "read_back = true", "refresh_s = 600")


@contextmanager
def ticking(ticks):
    """Every module holds the one `partial`, so its function is swapped in place."""
    state = clock.monotonic.__reduce__()[2]
    clock.monotonic.__setstate__((ticks, (), None, None))
    try:
        yield
    finally:
        clock.monotonic.__setstate__(state)


def play(seed, folder, faults=25, kinds=None):
    """Raises AssertionError at the first broken promise, with the faults that led to it."""
    loop = FakeLoop()
    with (
        ticking(loop.ticks),
        patch.object(clock, "time", SimpleNamespace(time=loop.wall)),
        patch.object(gateway_module, "open_log", partial(open_log, threaded=False)),
        patch("random.uniform", Random(seed).uniform),
        asyncio.Runner(loop_factory=lambda: loop) as runner,
    ):
        runner.run(Story(Random(seed), folder).play(faults, kinds or Story.FAULTS))


class Story:
    def __init__(self, random, folder):
        self.random, self.path, self.db = random, folder / "map.toml", folder / "audit.db"
        self.path.write_text(MAP.format(random.choice(DEVICES)))
        self.told, self.roles = [], set(OUTPUTS)
        self.slow_until = self.failing_until = 0.0
        # Each value that left ahead of its record, with the log's last step at that moment.
        self.ahead = []

    async def play(self, faults, kinds):
        self.loop = asyncio.get_running_loop()
        self.plant = self.loop.plant = Plant(self.check_the_record, self.is_mapped)
        await self.start()
        try:
            for _ in range(faults):
                fault, seconds = self.random.choice(kinds), 8 * self.random.random() ** 2
                self.told.append(f"{self.loop.time():.1f} {fault.__name__} {seconds:.1f}")
                await fault(self, seconds)
                if self.random.random() < 0.5:
                    self.plant.net_mw += 0.25
                await asyncio.sleep(self.random.choice([0.01, 0.3, 2, 6]) * self.random.random())
                self.check()
            await self.check_the_recovery()
        finally:
            await self.end()
        self.check_the_gaps()

    async def start(self):
        self.write_the_point_list()
        self.stack = AsyncExitStack()
        opening = gateway_module.open_gateway(load_map(self.path))
        self.gateway = await self.stack.enter_async_context(opening)
        self.gateway.audit.appender.db.execute("PRAGMA synchronous = OFF")
        self.running = asyncio.create_task(self.gateway.run())
        self.disk = asyncio.create_task(self.keep_committing(self.gateway.audit))

    async def end(self):
        self.gateway.stop("the story says so")
        await self.running
        self.disk.cancel()
        await self.stack.aclose()

    async def keep_committing(self, audit):
        while True:
            await asyncio.sleep(0.01)
            if audit.backlog and self.loop.time() >= self.slow_until:
                is_failing = self.loop.time() < self.failing_until
                audit.appender.db.execute(f"PRAGMA query_only = {is_failing}")
                if not audit.commit_next():
                    await asyncio.sleep(0.25)

    def write_the_point_list(self):
        rows = (f"{role},{OUTPUTS[role][0]},float32,{OUTPUTS[role][1]}\n" for role in self.roles)
        text = f"role,address,type,quality_address\n{INPUTS}{''.join(sorted(rows))}"
        self.path.with_name("unit.csv").write_text(f"{text}heartbeat,{HEARTBEAT},uint16,\n")

    async def restart_the_device(self, seconds):
        self.plant.restart(seconds)

    async def restart_behind_the_card(self, seconds):
        self.plant.restart_behind_the_card(seconds)

    async def lose_requests(self, seconds):
        self.plant.deaf_until = self.loop.time() + 2 * seconds

    async def lose_replies(self, seconds):
        self.plant.mute_until = self.loop.time() + seconds

    async def refuse_a_register(self, seconds):
        self.plant.refused = self.random.choice([2, 50, 52, 54, 60, 70, 72])
        self.plant.refused_until = self.loop.time() + 2 * seconds

    async def reload(self, _seconds):
        self.roles ^= {"hasl"}
        self.write_the_point_list()
        assert await self.gateway.reload(self.path)

    async def stop_and_start(self, seconds):
        await self.end()
        await self.start_again(seconds)

    async def kill_and_start(self, seconds):
        audit = self.gateway.audit
        audit.submit, audit.close = lambda step: None, audit.appender.close
        for task in (self.disk, self.running):
            task.cancel()
        await asyncio.wait([self.running])
        await self.stack.aclose()
        await self.start_again(seconds)

    async def start_again(self, seconds):
        await asyncio.sleep(seconds)
        if self.random.random() < 0.5:
            self.roles ^= {"hasl"}
        audit = self.gateway.audit
        if audit.backlog or audit.gap:
            self.plant.overlook("hasl")  # The map that had it may be among the records lost.
        await self.start()

    async def slow_the_disk(self, seconds):
        self.slow_until = self.loop.time() + seconds

    async def fail_the_disk(self, seconds):
        self.failing_until = self.loop.time() + 4 * seconds

    async def step_the_clock(self, _seconds):
        self.loop.wall_offset_s += self.random.choice([-3600, -2, 2, 86_400])

    async def suspend(self, seconds):
        self.loop.suspended_s += 10 * seconds
        self.plant.net_mw += 0.25

    FAULTS = (
        restart_the_device, restart_behind_the_card, lose_requests, lose_replies,
        refuse_a_register, reload, stop_and_start, kill_and_start, slow_the_disk, fail_the_disk,
        step_the_clock, suspend,
    )  # fmt: skip

    def ask(self, sql, *parameters):
        with closing(sqlite3.connect(self.db)) as db:
            return db.execute(sql, parameters).fetchall()

    def is_mapped(self, role):
        return any(point.role == role for point in self.gateway.engine.point_map.points)

    def is_logged(self, role, value):
        return self.ask("SELECT 1 FROM writes WHERE role = ? AND value = ? LIMIT 1", role, value)

    def check_the_record(self, role, value):
        if not self.is_logged(role, value):
            self.ahead.append((role, value, self.ask("SELECT step FROM head")[0][0]))
            if "audit_failing" not in {alarm.kind for alarm in self.gateway.alarms}:
                self.plant.violations.append(f"{role} {value} left ahead of its record in silence")

    def check(self):
        assert not self.running.done(), self.running.result()
        assert not self.plant.violations, (self.plant.violations[0], self.told[-8:])

    async def check_the_recovery(self):
        plant = self.plant
        ends = (plant.off_until, plant.busy_until, plant.deaf_until, plant.mute_until)
        last = max(*ends, plant.refused_until, self.slow_until, self.failing_until)
        await asyncio.sleep(max(last - self.loop.time(), 0))
        plant.net_mw += 0.25
        # Only the refresh makes good a restart that no request met.
        refresh_s = self.gateway.engine.point_map.settings.devices["plc"].refresh_s
        await asyncio.sleep(RECOVERY_S + refresh_s * plant.restarted_unseen)
        beats, told = plant.beats, self.told[-8:]
        self.check()
        assert plant.held("hdl") == (plant.net_mw + 50, 4), told
        assert plant.held("ldl") == (plant.net_mw - 50, 4), told
        assert "hasl" in self.roles or not plant.is_left_valid("hasl"), told
        assert plant.held("hasl")[1] != NOTVALID or "hasl" not in self.roles, told
        await asyncio.sleep(MONITOR_S)
        assert not list(self.gateway.alarms), (list(self.gateway.alarms), told)
        assert plant.beats >= beats + 4, told

    def check_the_gaps(self):
        """A value that never got its record must lie in a gap that the next start names."""
        for role, value, last_step in self.ahead:
            sql = (
                "SELECT 1 FROM notes WHERE kind = 'gap'"
                " AND step = (SELECT min(id) FROM steps WHERE kind = 'start' AND id > ?)"
            )
            is_named = self.is_logged(role, value) or self.ask(sql, last_step)
            assert is_named, (f"{role} {value} is in no record and no gap", self.told)
