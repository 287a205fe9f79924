"""The one gate before every value that leaves: to a device, to a peer or to a client."""

from collections.abc import Callable, Iterable
from math import inf

from gateway.clock import Instant, monotonic
from gateway.door import Driver
from gateway.points.point import SERVER


class Gate:
    """A value passes if it is committed and current, if this run writes, and if it has the lease.

    The gate outlasts a map.
    """

    def __init__(self, write: bool) -> None:
        self.write = write
        # Only a node of a standby pair needs one.
        self.has_lease: Callable[[], bool] | None = None
        self._current_until = inf

    def admits(self, device: str) -> bool:
        """`--no-write` spares the devices. The gateway's own server answers all the same."""
        return self.write or device == SERVER

    def release(self, drivers: Iterable[Driver], step: Instant, stale_s: float) -> None:
        """Call it once a step is committed. No driver has sent any value of that step before."""
        self._current_until = step.monotonic + stale_s
        for driver in drivers:
            driver.release(step)

    def is_open(self) -> bool:
        """It shuts when steps stop, as in a suspension: the values then rest on stale inputs."""
        return monotonic() < self._current_until and (not self.has_lease or self.has_lease())
