"""The running gateway: the audit log and the gate, around one engine after another."""

import asyncio
import gc
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from importlib.metadata import version
from itertools import count
from pathlib import Path

from gateway import logs
from gateway.audit.database import UnavailableError
from gateway.audit.history import open_history
from gateway.audit.writer import AuditLog, open_log
from gateway.clock import monotonic, now_ms
from gateway.door import Former
from gateway.engine.engine import Engine
from gateway.engine.entries import Entries, recall_entries
from gateway.engine.footprint import footprint_of, recall_footprint, remember_footprint
from gateway.engine.gate import Gate
from gateway.engine.journal import Alarms, Journal
from gateway.engine.prepare import check_map, check_reload, listeners_of
from gateway.engine.recorder import Recorder
from gateway.engine.retention import keep_pruning
from gateway.engine.snapshot import Snapshot
from gateway.engine.standing import Standing
from gateway.engine.timings import Timings
from gateway.errors import InputError
from gateway.points.loader import load_map
from gateway.points.network import Endpoint
from gateway.points.point_map import PointMap
from gateway.sockets import RECONNECT_S, reserve_files
from gateway.tasks import first_of, started
from gateway.words import counted, each_counted

log = logging.getLogger(__name__)

_POLL_S = 0.05
_STALLED_S = 10.0
_WATCHDOGS = "stopped_watchdogs"
_WITHOUT_LAST_RUN = "without the last run's entries, scores and outputs"
# The alarm for dropped log lines stands for so long after the last one.
_DROPPING_S = 60.0


class Gateway:
    """`open_gateway` makes one. Whoever wants its values asks for a `snapshot`."""

    audit: AuditLog
    recorder: Recorder
    # The owners of the alarms that outlast an engine.
    _LASTING = ("audit", "map", "pair", "retention", "stderr")

    def __init__(self, point_map: PointMap, write: bool, former: list[Former]) -> None:
        self.started_ms = now_ms()
        self.gate, self.journal, self.timings = Gate(write), Journal(), Timings()
        self.alarms = Alarms(self.journal)
        self.entries = Entries(self.alarms)
        # The addresses of the drivers' listeners, by a name for people.
        self.listening: dict[str, Endpoint] = {}
        # What the `start` event says after the release.
        self.caveats = [] if write else ["writing to no device"]
        self.engine = self._build(point_map, former)
        self._next_engine: Engine | None = None
        self._snapshot: Snapshot | None = None
        self._why_stop: str | None = None
        self._interrupt, self._reloading = asyncio.Event(), asyncio.Lock()

    async def run(self) -> None:
        """Until `stop`. If any task dies, all end and its error is raised."""
        release = f"rlc-gateway {version('rlc-gateway')}"
        self.journal.note("start", "gateway", ", ".join([release, *self.caveats]))
        try:
            await first_of(self._run_engines(), self._retain(), self._watch(), self.audit.watch())
            await self.close()  # The last step must have the outcomes that closing settles.
        except Exception as error:
            self._why_stop = f"an internal error: {error!r}"
            raise
        finally:
            remember_footprint(self.engine, self.recorder, at_stop=True)
            self.recorder.stop(self._why_stop or "cancelled")

    def stop(self, why: str) -> None:
        self._why_stop = self._why_stop or why
        self._interrupt.set()

    async def reload(self, path: Path) -> bool:
        """Load the map again. If it is refused, the one in force runs on."""
        async with self._reloading:
            while self._next_engine:  # The last reload has yet to take effect.
                await asyncio.sleep(_POLL_S)
            try:
                former = footprint_of(self.engine)
                self._next_engine = await asyncio.to_thread(self._build_next, path, former)
            except InputError as error:
                self.journal.note("map_refused", "gateway", "; ".join(map(str, error.problems)))
                detail = f"the map in force is not the file's: {error.problems[0]}"
                self.alarms.report("map", "gateway", {"map_refused": detail})
                return False
            self._interrupt.set()
            return True

    async def committed(self) -> Engine:
        """The engine, at a moment when the log has all that it holds. Read it before any await."""
        while not (engine := self.engine).committed.is_set():
            with suppress(TimeoutError):  # The engine may be replaced meanwhile.
                async with asyncio.timeout(_POLL_S):
                    await engine.committed.wait()
        return engine

    async def snapshot(self) -> Snapshot:
        """Of the last committed step. It is made only when asked for, and once for that step."""
        engine = await self.committed()
        if self._snapshot is None or self._snapshot.stepped_at != engine.stepped_at:
            self._snapshot = Snapshot(
                engine, self.audit, self.alarms, self.timings, self.standing, self.started_ms
            )
        return self._snapshot

    @property
    def standing(self) -> Standing:
        return Standing()

    @property
    def stall(self) -> str | None:
        """Why scanning is taken to have stopped, if it is."""
        idle_s = monotonic() - self.engine.stepped_at
        allowed_s = max(_STALLED_S, self.engine.point_map.settings.scan.period_s)
        return f"no step for {idle_s:.0f} s" if idle_s > allowed_s else None

    @property
    def problems(self) -> list[str]:
        """Why the gateway is not healthy. No snapshot has this, since a hung engine gives none."""
        causes = {
            "scanning has stopped": self.stall,
            "the audit log cannot be written": self.audit.failure,
            "the audit log has a gap": self.audit.gap and self.audit.gap.cause,
        }
        return [f"{what}: {cause}" for what, cause in causes.items() if cause]

    async def close(self) -> None:
        for driver in self.engine.drivers.values():
            await driver.close()

    async def _run_engines(self) -> None:
        for reloads in count():
            self.journal.note("map_loaded", "gateway", _described(self.engine.point_map))
            self._alarm_on_the_map()
            remember_footprint(self.engine, self.recorder)
            await self._run_map(is_reload=reloads > 0)
            await asyncio.sleep(0 if self._why_stop else RECONNECT_S)
            if self._why_stop or not self._next_engine:
                return
            self._interrupt.clear()
            await self._change_engine(self._next_engine)

    def _alarm_on_the_map(self) -> None:
        for doubt in self.engine.point_map.doubts:
            found = {"undeclared_column": str(doubt.problem)}
            self.alarms.report((doubt.file, doubt.heading), doubt.file.name, found)

    async def _run_map(self, is_reload: bool) -> None:
        """Until a stop or a reload."""
        await self._run_engine(self._interrupt, is_reload)

    async def _run_engine(self, until: asyncio.Event, is_reload: bool) -> None:
        async with started([self._let_go_of_last_map()] if is_reload else []):
            await self.engine.run(self.recorder, until)

    async def _let_go_of_last_map(self) -> None:
        await self.engine.ready.wait()
        self.alarms.drop_inherited()
        # An engine is full of cycles, and the collector may not come by for the last one in days.
        gc.collect()

    async def _retain(self) -> None:
        await self.committed()  # A prune's note must follow a step of this run.
        await keep_pruning(lambda: self.engine.point_map.settings.audit, self.alarms)

    async def _watch(self) -> None:
        """Keep up what changes seldom, and needs no place in a step."""
        dropped, dropping_until = 0, 0.0
        while True:
            remember_footprint(self.engine, self.recorder)
            self.recorder.remember(_WATCHDOGS, self.engine.image.liveness.stopped() or None)
            if dropped != (dropped := logs.dropped_lines()):
                dropping_until = monotonic() + _DROPPING_S
            detail = f"{counted(dropped, 'line')} of the log dropped, as stderr is not being read"
            found = {"log_lines_dropped": detail} if monotonic() < dropping_until else {}
            self.alarms.report("stderr", "gateway", found)
            await asyncio.sleep(self.engine.point_map.settings.scan.step_s)

    async def _change_engine(self, new: Engine) -> None:
        old, self.engine, self._next_engine, self._snapshot = self.engine, new, None, None
        new.take_over(old)
        self.alarms.report("map", "gateway", {})
        self.alarms.inherit(but=self._LASTING)
        self.audit.buffer = new.point_map.settings.audit.buffer
        for name in old.drivers.keys() - new.drivers.keys():
            await old.drivers[name].close()
        for name in new.drivers.keys() - old.drivers.keys():
            new.drivers[name].open()  # It has no listener, since a new one needs a restart.

    def _build(self, point_map: PointMap, former: list[Former]) -> Engine:
        for warning in (*point_map.warnings, *check_map(point_map)):
            log.warning("%s", warning)
        engine = self._engine_for(point_map, former)
        clients = sum(server.max_connections for server in listeners_of(point_map).values())
        reserve_files(len({health.endpoint for health in engine.devices}) + clients)
        return engine

    def _engine_for(self, point_map: PointMap, former: list[Former]) -> Engine:
        return Engine(
            point_map, former, self.gate, self.journal, self.alarms, self.timings, self.entries
        )

    def _build_next(self, path: Path, former: list[Former]) -> Engine:
        point_map = load_map(path)
        check_reload(self.engine.point_map, point_map, path)
        return self._build(point_map, former)


MakeGateway = Callable[[PointMap, bool, list[Former]], Gateway]


@asynccontextmanager
async def open_gateway(
    point_map: PointMap, *, write: bool = True, forget: bool = False, make: MakeGateway = Gateway
) -> AsyncIterator[Gateway]:
    """All that can be bad input fails here, with no device touched.

    With `forget`, outputs that only earlier maps had are left as they are.
    """
    audit, former, scores = point_map.settings.audit, [], {}
    entries, stopped, caveats = [], None, []
    try:
        with open_history(audit.path) as history:
            scores, entries = history.last_scores(), recall_entries(history)
            stopped = history.recall(_WATCHDOGS)
            former = [] if forget else recall_footprint(history, point_map)
    except UnavailableError as error:
        log.warning("%s; starting %s", error, _WITHOUT_LAST_RUN)
        caveats.append(f"{_WITHOUT_LAST_RUN} ({error})")
    except InputError:
        pass  # There may be no log yet. If it is damaged, opening it will say so.
    gateway = make(point_map, write, former)
    gateway.caveats += caveats
    del former  # A fleet's list is long, and this frame lasts as long as the gateway.
    async with AsyncExitStack() as stack:
        stack.push_async_callback(gateway.close)
        for name in gateway.engine.drivers:  # A driver in this frame would outlast every reload.
            gateway.listening |= gateway.engine.drivers[name].open()
        gateway.audit = stack.enter_context(open_log(audit.path, audit.buffer))
        gateway.recorder = Recorder(gateway.audit, gateway.journal, gateway.alarms)
        gateway.engine.scores.restore(scores, now_ms())
        gateway.engine.image.liveness.resume(stopped or {})
        gateway.entries.restore(entries, gateway.recorder)
        yield gateway


def _described(point_map: PointMap) -> str:
    counts = {
        "Resource": len(point_map.resources),
        "device": len(point_map.settings.devices),
        "point": len(point_map.points),
    }
    return f"{point_map.rules.edition}, {each_counted(counts)}"
