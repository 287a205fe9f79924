"""What a take-over must not lose. It rides on the active node's renewals."""

import logging
import zlib

from pydantic import TypeAdapter

from gateway.audit.history import Score
from gateway.clock import now_ms
from gateway.engine.gateway import Gateway
from gateway.standby.keeper import Keeper
from gateway.standby.roster import STATE

log = logging.getLogger(__name__)

_SCORES = TypeAdapter(list[Score])


class SharedState:
    """The month's tallies. They are compressed, since a fleet's near etcd's limit on a request."""

    def __init__(self, gateway: Gateway, keeper: Keeper) -> None:
        self._gateway, self._keeper = gateway, keeper
        self._latest: object = None
        self._scores = b""

    def share(self, term: int) -> None:
        scores = self._gateway.engine.scores
        if scores.latest is not self._latest:
            last = {s.month.resource: s for s in sorted(scores.counted(), key=lambda s: s.start_ms)}
            self._latest = scores.latest
            self._scores = zlib.compress(_SCORES.dump_json(list(last.values())), 1)
        self._keeper.state = term, {"scores": self._scores}

    def take_over(self) -> None:
        """Call it before the engine's first step. State that cannot be read never stops that."""
        scores, self._latest = [], None
        try:
            if entry := self._keeper.roster.keys.get(STATE + "scores"):
                scores = _SCORES.validate_json(zlib.decompress(entry.value))
        except (ValueError, zlib.error):
            log.warning("the month's scores in etcd cannot be read, so this node's own go on")
        self._gateway.engine.scores.resume(scores, now_ms())
