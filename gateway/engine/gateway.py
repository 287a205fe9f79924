"""The running gateway: the audit log and the server, around one engine after another."""

import asyncio
import gc
import logging
from collections.abc import Awaitable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from itertools import count
from pathlib import Path

from gateway.audit.history import open_history
from gateway.audit.writer import AuditLog, open_log
from gateway.clock import monotonic, now_ms
from gateway.engine.engine import Engine
from gateway.engine.journal import Alarms, Journal
from gateway.engine.prepare import check_map
from gateway.engine.recorder import Recorder
from gateway.engine.retention import keep_pruning
from gateway.engine.succession import left_behind, needing_a_restart
from gateway.engine.tasks import first_of, started
from gateway.engine.timings import Timings
from gateway.errors import InputError, Problem
from gateway.modbus.server import ReadOnlyServer
from gateway.points.loader import load_map
from gateway.points.point import Point
from gateway.points.point_map import PointMap
from gateway.sockets import reserve_files
from gateway.words import each_counted

log = logging.getLogger(__name__)

# A device that takes one connection needs a moment to see that the last one has gone.
_HANDOVER_S = 0.05
_STALLED_S = 10.0


class Gateway:
    """`open_gateway` makes one. Whoever reads its values first awaits `settled`."""

    audit: AuditLog
    server: ReadOnlyServer | None = None

    def __init__(self, point_map: PointMap, write: bool) -> None:
        self.write = write
        self.started_ms = now_ms()
        self.journal, self.timings = Journal(), Timings()
        self.alarms = Alarms(self.journal)
        self.engine = self._build(point_map)
        self._successor: Engine | None = None
        self._why_stop: str | None = None
        self._interrupt, self._reloading = asyncio.Event(), asyncio.Lock()

    async def run(self) -> None:
        """Until `stop`. If any task dies, all end and its error is raised."""
        recorder = Recorder(self.audit, self.journal, self.alarms)
        mode = "" if self.write else ", writing to no device"
        self.journal.note("start", "gateway", f"rlc-gateway {version('rlc-gateway')}{mode}")
        jobs: list[Awaitable[object]] = [self._run_engines(recorder), self._retain()]
        try:
            await first_of(
                *jobs, self.audit.watch(), *([self.server.serve()] if self.server else [])
            )
        except Exception as error:
            self._why_stop = f"an internal error: {error!r}"
            raise
        finally:
            recorder.stop(self._why_stop or "cancelled")

    def stop(self, why: str) -> None:
        self._why_stop = self._why_stop or why
        self._interrupt.set()

    async def reload(self, path: Path) -> bool:
        """Load the map again. If it is refused, the one in force runs on."""
        async with self._reloading:
            while self._successor:  # The last reload has yet to take effect.
                await asyncio.sleep(_HANDOVER_S)
            try:
                self._successor, dropped = await asyncio.to_thread(self._build_successor, path)
            except InputError as error:
                self.journal.note("map_refused", "gateway", "; ".join(map(str, error.problems)))
                detail = f"the map in force is not the file's: {error.problems[0]}"
                self.alarms.report("map", "gateway", {"map_refused": detail})
                return False
            self.engine.publisher.retire(dropped)
            self._interrupt.set()
            return True

    async def settled(self) -> Engine:
        """The engine, at a moment when the log has all that it holds. Read it before any await."""
        while not (engine := self.engine).committed.is_set():
            with suppress(TimeoutError):  # The engine may be replaced meanwhile.
                async with asyncio.timeout(_HANDOVER_S):
                    await engine.committed.wait()
        return engine

    @property
    def stall(self) -> str | None:
        """Why scanning is taken to have stopped, if it is."""
        idle_s = monotonic() - self.engine.stepped_at
        allowed_s = max(_STALLED_S, self.engine.point_map.settings.scan.period_s)
        return f"no step for {idle_s:.0f} s" if idle_s > allowed_s else None

    async def _run_engines(self, recorder: Recorder) -> None:
        for reloads in count():
            self.journal.note("map_loaded", "gateway", _described(self.engine.point_map))
            async with started([self._let_go_of_last_map()] if reloads else []):
                await self.engine.run(recorder, until=self._interrupt)
            await asyncio.sleep(0 if self._why_stop else _HANDOVER_S)
            if self._why_stop or not self._successor:
                return
            self._interrupt.clear()
            self._hand_over(self._successor)

    async def _let_go_of_last_map(self) -> None:
        await self.engine.ready.wait()
        self.alarms.drop_inherited()
        # An engine is full of cycles, and the collector may not come by for the last one in days.
        gc.collect()

    async def _retain(self) -> None:
        await self.settled()  # The log has a step of ours, for a prune's note to follow.
        await keep_pruning(lambda: self.engine.point_map.settings.audit, self.alarms)

    def _hand_over(self, new: Engine) -> None:
        old, self.engine, self._successor = self.engine, new, None
        settings = new.point_map.settings
        new.succeed(old)
        self.alarms.report("map", "gateway", {})
        self.alarms.inherit(but=("audit", "retention"))
        self.audit.buffer = settings.audit.buffer
        if self.server and settings.server:
            self.server.registers = new.served.registers
            self.server.reconfigure(settings.server)

    def _build(self, point_map: PointMap) -> Engine:
        for warning in (*point_map.warnings, *check_map(point_map)):
            log.warning("%s", warning)
        engine = Engine(point_map, self.write, self.journal, self.alarms, self.timings)
        server = point_map.settings.server
        reserve_files(len(engine.links) + (server.max_connections if server else 0))
        return engine

    def _build_successor(self, path: Path) -> tuple[Engine, dict[Point, bool]]:
        old, new = self.engine.point_map, load_map(path)
        if changed := needing_a_restart(old.settings, new.settings):
            raise InputError(*(Problem(f"a change of {n} needs a restart", path) for n in changed))
        return self._build(new), left_behind(old, new) if self.write else {}


@contextmanager
def open_gateway(point_map: PointMap, *, write: bool = True) -> Iterator[Gateway]:
    """Call it in a running loop. All that can be bad input fails here, with no device touched."""
    gateway, settings = Gateway(point_map, write), point_map.settings
    with ExitStack() as stack:
        if settings.server:
            gateway.server = ReadOnlyServer(settings.server, gateway.journal.refused)
            stack.callback(gateway.server.close)
            gateway.server.registers = gateway.engine.served.registers
        gateway.audit = stack.enter_context(open_log(settings.audit.path, settings.audit.buffer))
        with open_history(settings.audit.path) as history:
            gateway.engine.scores.restore(history.last_scores(), now_ms())
        yield gateway


def _described(point_map: PointMap) -> str:
    counts = {
        "Resource": len(point_map.resources),
        "device": len(point_map.settings.devices),
        "point": len(point_map.points),
    }
    return f"{point_map.rules.edition}, {each_counted(counts)}"
