"""What can be wrong with a pair, as one of its nodes sees it."""

from math import inf

from gateway.clock import monotonic
from gateway.standby.roster import Node, Roster

# After so long a silence, a node or etcd is taken to be gone.
SILENCE_S = 2.0
# A node that has handed over needs a while to build its next engine.
ALONE_S = 10.0


class PairAlarms:
    def __init__(self) -> None:
        self._accompanied_at, self._namesake_at = monotonic(), -inf
        self._failing_since = inf

    def find(self, me: Node, roster: Roster, failure: str | None) -> dict[str, str]:
        """`failure` is why the last call to etcd failed, if it did."""
        now, found = monotonic(), {}
        for node in roster.alive(SILENCE_S):
            if node.claim != me.claim:
                self._accompanied_at = now if node.is_ready else self._accompanied_at
                self._namesake_at = now if node.name == me.name else self._namesake_at
        self._failing_since = min(self._failing_since, now) if failure else inf
        if now > self._failing_since + SILENCE_S:
            found["no_quorum"] = f"this node cannot write without etcd: {failure}"
        if now > self._accompanied_at + ALONE_S:
            found["standby_missing"] = "the other node is not there, or not ready to take over"
        if now < self._namesake_at + ALONE_S:
            found["same_name"] = f"the other node is called {me.name} too: give one a --node"
        for node in roster.alive(ALONE_S):
            if node.name != me.name and node.map_digest != me.map_digest:
                found["maps_differ"] = f"{node.name} does not have this node's map"
        return found
