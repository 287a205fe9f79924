"""The lease, as a state machine with no I/O. It is Kubernetes' leader election, on one key.

The holder rewrites the key again and again, and may write to devices until HOLD_S after it *sent*
its last good renewal. The other node waits until WAIT_S after it *received* news of that renewal.
Each measures by its own clock, so the clocks need not agree. etcd's own leases are not used,
since an election among its members restarts them.
"""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from gateway.clock import monotonic

RENEW_S, READ_S = 0.25, 0.1
HOLD_S, WAIT_S = 1.0, 1.5
# A lease that has run out may be renewed for so long, which ends before the other node's wait does.
GRACE_S = 0.4


class Entry(NamedTuple):
    """A key's value, and the revision at which it was written. An absent key has revision 0."""

    revision: int = 0
    value: bytes = b""


class Swap(NamedTuple):
    """Write `value`, provided that the key is still at `revision`."""

    revision: int
    value: bytes
    sent_at: float


class Lease:
    """One thread calls `next_swap` and `heard` by turns. Any may use `term` and `resign`."""

    def __init__(self, claim: bytes, clock: Callable[[], float] = monotonic) -> None:
        """`claim` must be unique to this process."""
        self.claim, self._clock = claim, clock
        self._seen: Entry | None = None
        self._changed_at = inf
        # The term and its expiry are replaced together, so that no thread sees half a change.
        self._grant: tuple[int | None, float] = None, -inf
        self._has_resigned = False

    @property
    def term(self) -> int | None:
        """While this node may write, the revision at which it claimed the key. Otherwise None."""
        term, until = self._grant
        return term if self._clock() < until and not self._has_resigned else None

    @property
    def claimed(self) -> int | None:
        """The term, expired or not, if the key had our claim when it was last seen."""
        return self._grant[0]

    def may_go_on(self, term: int | None) -> bool:
        """Whether this term is in force, or a late renewal may yet bring it back."""
        claimed, until = self._grant
        return claimed == term and self._clock() < until + GRACE_S

    def resign(self) -> None:
        """Call it once the sockets are closed: the other node will take over without waiting."""
        self._has_resigned = True

    def next_swap(self, can_write: bool) -> Swap | None:
        """What to ask of etcd now. None means only to read the key."""
        seen, now = self._seen, self._clock()
        if seen and self.claimed and self._has_resigned:
            return Swap(seen.revision, b"", now)
        if not (seen and can_write):
            return None
        # An absent key is not vacant, since it may have been deleted under its holder.
        is_vacant = seen.revision and not seen.value and not self._has_resigned
        if self.claimed or is_vacant:
            return Swap(seen.revision, self.claim, now)
        if now >= self._changed_at + WAIT_S:
            self._has_resigned = False
            return Swap(seen.revision, self.claim, now)
        return None

    def heard(self, entry: Entry, made: Swap | None = None) -> None:
        """etcd has answered with the key as it stands. `made` is our swap, if that succeeded."""
        if entry != self._seen:
            self._seen, self._changed_at = entry, self._clock()
        term, until = self._grant
        if entry.value == self.claim:
            # A swap whose answer was lost shows here too. It starts a term, but grants no time.
            self._grant = term or entry.revision, made.sent_at + HOLD_S if made else until
        else:
            self._grant = None, -inf
            if entry.value:
                self._has_resigned = False
