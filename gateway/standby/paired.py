"""The gateway as one node of a pair: it runs its engine only while it holds the lease.

A standby's engine has never run, so after a promotion it reads everything afresh and writes
everything anew. A demotion ends that engine and builds another.
"""

import asyncio
import gc
import logging
from importlib.metadata import version
from uuid import uuid4
from weakref import WeakKeyDictionary

from gateway.audit.terms import SOLO, citation
from gateway.clock import monotonic, now_ms
from gateway.door import Former
from gateway.engine.engine import Engine
from gateway.engine.footprint import footprint_of
from gateway.engine.gateway import Gateway
from gateway.engine.standing import Standing
from gateway.points.point_map import PointMap
from gateway.standby.alarms import SILENCE_S, PairAlarms
from gateway.standby.digest import map_digest
from gateway.standby.etcd import Etcd
from gateway.standby.idle import IdleDoor
from gateway.standby.keeper import Keeper
from gateway.standby.lease import READ_S, Lease
from gateway.standby.roster import HAND_OVER, HandOver, Node, read
from gateway.standby.state import SharedState
from gateway.tasks import first_of

log = logging.getLogger(__name__)

# How often the loop looks at the lease. The gate does not wait for this: it asks the lease itself.
_LOOK_S = 0.02
# An engine that has not stepped for so long, and for a scan period, loses the lease.
_STEPPING_S = 5.0
_NOT_HERE = "this node is the standby: `standby status` says which is active, or why none is"


class PairedGateway(Gateway):
    def __init__(self, point_map: PointMap, write: bool, former: list[Former], node: str) -> None:
        self._digests = WeakKeyDictionary[Engine, str]()
        super().__init__(point_map, write, former)
        assert point_map.settings.standby
        self._name, self._version = node, version("rlc-gateway")
        self._lease = Lease(f"{node} {uuid4().hex}".encode())
        etcd = Etcd(point_map.settings.standby)
        self._keeper = Keeper(etcd, self._lease, self._describe, self._can_write)
        self._state = SharedState(self, self._keeper)
        # The term for which the engine runs. The lease may have run out since, or have another.
        self._term: int | None = None
        # False until the engine has stepped, and while the next one is being built.
        self._is_ready = False
        self._retired: list[Engine] = []
        self.gate.has_lease, self.entries.refusal = self._has_lease, _NOT_HERE

    @property
    def standing(self) -> Standing:
        roster, me, is_active = self._keeper.roster, self._name, bool(self._term)
        node = roster.standby(SILENCE_S) if is_active else roster.active(SILENCE_S)
        other = node.name if node and node.name != me else None
        if is_active:
            return Standing("active", me, self._term, me, other)
        return Standing("standby", me, None, other, me)

    async def _run_engines(self) -> None:
        await first_of(self._run_and_resign(), self._keeper.run(), self._tend())

    async def _run_and_resign(self) -> None:
        try:
            await super()._run_engines()
            if self._term:
                await self.close()  # Peers are released in good order, while the gate is open.
                await self._demote(self._why_stop or "stopping")
        finally:
            self._term, self._is_ready = None, False
            self._keeper.resign()
            gc.unfreeze()

    async def _run_map(self, is_reload: bool) -> None:
        """Change roles as the lease says, until a stop or a reload."""
        while not self._interrupt.is_set():
            await (self._lead(is_reload) if self._term else self._stand_by())
            is_reload = False

    async def _stand_by(self) -> None:
        self.recorder.set_term(self._name, None)
        self.alarms.drop_inherited()
        self._retired.clear()
        gc.unfreeze()
        gc.collect()
        gc.freeze()
        await self.engine.idle(self.recorder)
        async with IdleDoor(self.engine).running() as drivers:
            self._is_ready = True
            await first_of(self._await_lease(), watching=drivers)
        if not self._interrupt.is_set() and (term := self._lease.term):
            self._promote(term)

    async def _await_lease(self) -> None:
        engine = self.engine
        while not (self._lease.term or self._interrupt.is_set()):
            await asyncio.sleep(_LOOK_S)
            if monotonic() >= engine.stepped_at + engine.point_map.settings.scan.step_s:
                await engine.idle(self.recorder)

    def _promote(self, term: int) -> None:
        self._state.take_over()
        self._term, self.entries.refusal, detail = term, None, f"term {term}"
        self.recorder.set_term(self._name, term)
        if (other := self._keeper.roster.predecessor(self._name)) and other.head:
            detail += f"; {citation(other.name, other.step, other.head)}"
        self.journal.note("promoted", self._name, detail)

    async def _lead(self, is_reload: bool) -> None:
        """A lost lease cancels the engine. Otherwise its last writes may finish."""
        finish, why = asyncio.Event(), None

        async def hold() -> None:
            nonlocal why
            had_lease = True
            while self._lease.may_go_on(self._term):
                if had_lease and not self._has_lease():
                    log.warning("the lease is overdue, so nothing is sent until it is renewed")
                    for driver in self.engine.drivers.values():
                        driver.hang_up()
                had_lease = self._has_lease()
                if who := self._asked_by():
                    why = f"a hand-over, asked for by {who}"
                if why or self._interrupt.is_set():
                    finish.set()
                await asyncio.sleep(_LOOK_S)
            why = f"the lease ran out ({self._keeper.failure or 'it was not renewed in time'})"

        await first_of(self._run_engine(finish, is_reload), hold())
        if why:
            async with IdleDoor(self.engine).running():
                await self._demote(why)
                if finish.is_set():
                    self._keeper.resign()
                # Its values are no longer current, so the page waits for the next engine.
                self.engine.committed.clear()
                if self._why_stop:
                    return
                former = footprint_of(self.engine)
                new = await asyncio.to_thread(self._engine_for, self.engine.point_map, former)
            self._replace_engine(new)

    async def _change_engine(self, new: Engine) -> None:
        self._retired.append(self.engine)
        await super()._change_engine(new)
        gc.freeze()

    async def _let_go_of_last_map(self) -> None:
        """The collector would stop every thread, the keeper's too, for most of a lease.

        So it runs in full only on a standby. An active node hides its engine from the collector,
        and takes the last one apart.
        """
        await self.engine.ready.wait()
        self.alarms.drop_inherited()
        while self._retired:
            self._retired.pop().discard()

    async def _demote(self, why: str) -> None:
        """The event is committed here, so that the head which the other node cites includes it."""
        assert self._term
        self._state.share(self._term)
        self.journal.note("demoted", self._name, f"term {self._term}: {why}")
        self._term, self._is_ready, self.entries.refusal = None, False, _NOT_HERE
        self.recorder.set_term(self._name, None)
        await self.engine.idle(self.recorder)

    def _replace_engine(self, new: Engine) -> None:
        """Unlike in a reload, the new engine gets the listeners and the tallies, and no value."""
        self._digests[new] = self._digests[self.engine]
        old, self.engine, self._snapshot = self.engine, new, None
        new.scores.resume(old.scores.counted(), now_ms())
        for name in old.drivers.keys() & new.drivers.keys():
            new.drivers[name].take_over(old.drivers[name])
        self.alarms.inherit(but=self._LASTING)
        self._alarm_on_the_map()

    def _build(self, point_map: PointMap, former: list[Former]) -> Engine:
        engine = super()._build(point_map, former)
        self._digests[engine] = map_digest(point_map)
        return engine

    async def _tend(self) -> None:
        alarms = PairAlarms()
        while True:
            found = alarms.find(self._describe(True), self._keeper.roster, self._keeper.failure)
            self.alarms.report("pair", "pair", found)
            if self._term:
                self._state.share(self._term)
            else:
                self._state.follow()
            await asyncio.sleep(READ_S)

    def _has_lease(self) -> bool:
        return self._term is not None and self._term == self._lease.term

    def _asked_by(self) -> str | None:
        request = read(HandOver, self._keeper.roster.keys.get(HAND_OVER))
        return request.asked_by if request and request.term == self._term else None

    def _can_write(self) -> bool:
        """The keeper's thread calls this, and `_describe`."""
        engine = self.engine
        allowed_s = max(_STEPPING_S, engine.point_map.settings.scan.period_s)
        return self._is_ready and monotonic() < engine.stepped_at + allowed_s

    def _describe(self, is_ready: bool) -> Node:
        step, head = self.audit.head or (0, b"")
        return Node(
            name=self._name, claim=self._lease.claim.decode(), term=self._lease.term,
            is_ready=is_ready, version=self._version, map_digest=self._digests[self.engine],
            step=step, head=head.hex(),
        )  # fmt: skip


class SoloGateway(Gateway):
    """A node that an operator has told to write without the lease."""

    def __init__(self, point_map: PointMap, write: bool, former: list[Former], node: str) -> None:
        super().__init__(point_map, write, former)
        self._name = node

    @property
    def standing(self) -> Standing:
        return Standing("active", self._name, None, self._name)

    async def _run_engines(self) -> None:
        detail = "writing without the lease: nothing keeps the other node from writing too"
        self.recorder.set_term(self._name, SOLO)
        self.journal.note("solo", self._name, detail)
        self.alarms.report("pair", "pair", {"solo": detail})
        await super()._run_engines()
