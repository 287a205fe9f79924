"""The thread that keeps a node's lease, so that a busy event loop cannot lose it."""

import asyncio
import threading
from collections.abc import Callable, Mapping
from math import inf

from gateway.clock import monotonic
from gateway.standby.etcd import Etcd, EtcdError
from gateway.standby.lease import HOLD_S, READ_S, RENEW_S, Lease
from gateway.standby.roster import NODE, STATE, Node, Roster

ANNOUNCE_S = 0.5


class Keeper:
    """The thread only replaces its public attributes, so the loop reads them without a lock."""

    def __init__(
        self, etcd: Etcd, lease: Lease, me: Callable[[bool], Node], can_write: Callable[[], bool]
    ) -> None:
        self._etcd, self._lease, self._me, self._can_write = etcd, lease, me, can_write
        # As of etcd's last answer, and why the last call failed if it did.
        self.roster = Roster({})
        self.failure: str | None = None
        # The loop sets this: a term, and what that term's renewals carry for the next active node.
        self.state: tuple[int, Mapping[str, bytes]] = 0, {}
        self._wake, self._stop_by = threading.Event(), inf
        self._announced_at = -inf

    async def run(self) -> None:
        """Until cancelled. If the node has resigned, it then tries a moment to empty the key."""
        thread = asyncio.get_running_loop().run_in_executor(None, self._keep)
        try:
            await asyncio.shield(thread)
        finally:
            self._stop_by = monotonic() + HOLD_S
            self._wake.set()
            await thread

    def resign(self) -> None:
        self._lease.resign()
        self._wake.set()

    def _keep(self) -> None:
        while self._stop_by == inf or (self._lease.claimed and monotonic() < self._stop_by):
            began = monotonic()
            self._wake.clear()
            has_renewed = self._call()
            self._wake.wait(began + (RENEW_S if has_renewed else READ_S) - monotonic())
        self._etcd.close()

    def _call(self) -> bool:
        etcd, lease, puts = self._etcd, self._lease, {}
        can_write = self._stop_by == inf and self._can_write()
        swap = lease.next_swap(can_write)
        if swap or (can_write and monotonic() >= self._announced_at + ANNOUNCE_S):
            me, self._announced_at = self._me(can_write), monotonic()
            puts[NODE + me.name] = me.model_dump_json().encode()
        term, state = self.state
        for name, value in state.items() if swap and term == lease.claimed else ():
            if (entry := etcd.keys.get(STATE + name)) is None or entry.value != value:
                puts[STATE + name] = value
        try:
            made = swap if etcd.exchange(puts, swap) else None
        except EtcdError as error:
            self.failure = str(error)
            return False
        # The roster comes first, since a node that finds itself active reads the state from it.
        self.roster, self.failure = Roster(etcd.keys, self.roster), None
        lease.heard(etcd.lease, made)
        return made is not None and lease.term is not None
