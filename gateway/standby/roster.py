"""What the nodes tell each other through etcd, and who is alive by that account."""

from collections.abc import Mapping
from math import inf
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from gateway.clock import monotonic
from gateway.standby.etcd import LEASE
from gateway.standby.lease import Entry

# The keys beside the lease. The first two are prefixes.
NODE, STATE, HAND_OVER = "node/", "state/", "hand-over"

_Message = TypeVar("_Message", bound=BaseModel)


class Node(BaseModel):
    """A node's word on itself. Releases read each other's, so a new field needs a default."""

    name: str
    # What this process puts in the lease.
    claim: str
    term: int | None
    # Whether it could take over. A node that is stopping, or that has just given way, could not.
    is_ready: bool
    version: str
    map_digest: str
    # The last step that its audit log has committed, and that step's hash.
    step: int
    head: str


class HandOver(BaseModel):
    """A request that the node of this term give way."""

    term: int
    asked_by: str


def read(model: type[_Message], entry: Entry | None) -> _Message | None:
    """None for a key that is absent, or that no gateway wrote."""
    try:
        return model.model_validate_json(entry.value) if entry else None
    except ValidationError:
        return None


class Roster:
    """The keys at one moment. A node is alive if its key is seen to change: no clock is shared."""

    def __init__(self, keys: Mapping[str, Entry], before: "Roster | None" = None) -> None:
        self.keys = keys
        self.nodes = [n for k in keys if k.startswith(NODE) and (n := read(Node, keys[k]))]
        self._changed_at: dict[str, float] = {}
        if before and before.keys:
            changed = (key for key in keys if keys[key] != before.keys.get(key))
            self._changed_at = before._changed_at | dict.fromkeys(changed, monotonic())

    def alive(self, within_s: float = inf) -> list[Node]:
        since = monotonic() - within_s
        return [n for n in self.nodes if self._changed_at.get(NODE + n.name, -inf) > since]

    def active(self, within_s: float = inf) -> Node | None:
        claim = self.keys.get(LEASE, Entry()).value
        return next((n for n in self.alive(within_s) if n.term and n.claim.encode() == claim), None)

    def standby(self, within_s: float = inf) -> Node | None:
        claim = self.keys.get(LEASE, Entry()).value
        others = (n for n in self.alive(within_s) if n.claim.encode() != claim)
        return next((n for n in others if n.is_ready), None)

    def predecessor(self, name: str) -> Node | None:
        """The other node, alive or not. A host that was replaced has left an older key."""
        others = [node for node in self.nodes if node.name != name]
        return max(others, key=lambda n: self.keys.get(NODE + n.name, Entry()), default=None)
