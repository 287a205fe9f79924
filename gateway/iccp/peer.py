"""One peer: what we offer it, what we ask of it, and its associations."""

import asyncio
from collections.abc import Callable, Mapping

from gateway.clock import monotonic
from gateway.iccp.association import Association
from gateway.iccp.errors import PeerError
from gateway.iccp.indications import PointType
from gateway.iccp.mms import Name
from gateway.iccp.settings import IccpDevice
from gateway.iccp.subscription import Subscription, Wanted
from gateway.iccp.table import Table
from gateway.points.tls import tls_context

_KEEP_ALIVE_S = 60.0
# The part of the processor's time that one peer can have, and how much of it can be saved up.
_SHARE, _SAVED_S = 0.25, 1.0


class Share:
    """Makes a peer that asks for much wait its turn, so that it cannot delay a limit."""

    def __init__(self) -> None:
        self._spent_until = 0.0

    def spend(self, seconds: float) -> None:
        self._spent_until = max(self._spent_until, monotonic() - _SAVED_S) + seconds / _SHARE

    async def wait(self) -> None:
        await asyncio.sleep(0)
        while (left_s := self._spent_until - monotonic()) > 0:
            await asyncio.sleep(left_s)


class Peer:
    """Its owner sets `on_news`, which is called whenever anything here may have changed."""

    def __init__(self, name: str, settings: IccpDevice) -> None:
        self.name, self.settings = name, settings
        self.table = Table(
            settings.domain(is_input=False), settings.bilateral_table, settings.edition
        )
        self.tls = tls_context(settings.tls) if settings.tls else None
        self.associations: list[Association] = []
        # Why the last association ended, or the last call failed.
        self.cause: str | None = None
        self.share, self.messages = Share(), 0
        self.on_news: Callable[[], None] = lambda: None
        self.on_denied: Callable[[Name], None] = lambda name: None
        self.wanted, self.keep_alive_s = Wanted("", "", {}, 1, False), _KEEP_ALIVE_S

    def ask(self, points: Mapping[Name, PointType], period_s: float) -> None:
        """Subscribe to these points, whose owner wants to know every `period_s` that they hold."""
        s = self.settings
        interval_s = s.interval(period_s)
        wanted = Wanted(s.domain(is_input=True), s.bilateral_table, points, interval_s, s.on_change)
        if wanted != self.wanted:
            self.wanted = wanted
            if self.subscription:
                self.subscription.wanted = wanted
        # Under on_change, an answer to Identify is what shows that a steady value still holds.
        quiet_s = period_s if s.on_change else 2 * interval_s
        self.keep_alive_s = min(quiet_s, _KEEP_ALIVE_S) if points else _KEEP_ALIVE_S
        self.wake()

    @property
    def main(self) -> Association | None:
        """The association that carries our requests: our own call, or else the peer's oldest."""
        we_call = self.settings.host is not None
        return next((a for a in self.associations if a.is_our_call == we_call), None)

    @property
    def subscription(self) -> Subscription | None:
        return main.subscription if (main := self.main) else None

    def wake(self) -> None:
        for association in self.associations:
            association.wake()

    async def hold(self, association: Association) -> None:
        """Use an association until it ends."""
        if not self.associations:
            self.table.is_taken, self.table.wrong_domain = False, None
        self.associations.append(association)
        cause = "it was dropped"
        try:
            await association.converse(self)
            cause = "it was released"
        except PeerError as error:
            cause = str(error)
        finally:
            if association is self.main:
                self.cause = f"the association with {association.endpoint} ended: {cause}"
            self.associations.remove(association)
            self.wake()
            self.on_news()
