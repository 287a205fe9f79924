"""What a take-over must not lose: the month's tallies, operators' entries, stopped watchdogs.

All ride on the active node's renewals. They are compressed, since etcd limits a request to 1.5 MB.
"""

import json
import logging
import zlib
from contextlib import suppress
from typing import TypeVar

from pydantic import TypeAdapter

from gateway.audit.history import Score, open_history
from gateway.clock import now_ms
from gateway.engine.entries import Entry
from gateway.engine.gateway import Gateway
from gateway.errors import InputError
from gateway.standby.keeper import Keeper
from gateway.standby.roster import STATE

log = logging.getLogger(__name__)

_SCORES, _ENTRIES = TypeAdapter(list[Score]), TypeAdapter(tuple[int, list[Entry]])
_WATCHDOGS = TypeAdapter(dict[str, float])
_Value = TypeVar("_Value")
_SEEN = "entries_in_etcd"


class SharedState:
    """State that cannot be read is left alone: it must never keep a node from taking over."""

    def __init__(self, gateway: Gateway, keeper: Keeper) -> None:
        self._gateway, self._keeper = gateway, keeper
        self._values: dict[str, bytes] = {}
        # What those values were made from.
        self._latest: object = None
        self._revision: object = None
        # This node's own entries are at least as new as etcd's, as after a run with --solo, if
        # those are of its own last term, or have the checksum that it last followed.
        self._term: int | None = None
        self._checksum: int | None = None
        path = gateway.engine.point_map.settings.audit.path
        with suppress(InputError), open_history(path) as history:
            self._term, self._checksum = history.recall(_SEEN) or (None, None)

    def share(self, term: int) -> None:
        """The active node calls it often."""
        scores, entries = self._gateway.engine.scores, self._gateway.entries
        if scores.latest is not self._latest:
            last = {s.month.resource: s for s in sorted(scores.counted(), key=lambda s: s.start_ms)}
            self._latest = scores.latest
            self._values["scores"] = zlib.compress(_SCORES.dump_json(list(last.values())), 1)
        if self._revision != (term, entries.revision):
            self._revision = term, entries.revision
            # With the term in it, every take-over is a change that the other node follows.
            self._values["entries"] = zlib.compress(json.dumps([term, entries.dump()]).encode())
        stopped = self._gateway.engine.image.liveness.stopped()
        self._values["watchdogs"] = zlib.compress(_WATCHDOGS.dump_json(stopped))
        self._keeper.state = term, dict(self._values)
        self._remember(term, self._checksum)

    def follow(self) -> None:
        """The standby calls it often, so that its log has the entries even if etcd is lost."""
        entry = self._keeper.roster.keys.get(STATE + "entries")
        if entry is None or (checksum := zlib.crc32(entry.value)) == self._checksum:
            return
        self._remember(self._term, checksum)
        if (found := self._read("entries", _ENTRIES)) and found[0] != self._term:
            self._gateway.entries.adopt(found[1])

    def take_over(self) -> None:
        """Call it before the engine's first step."""
        self.follow()
        engine, self._latest = self._gateway.engine, None
        engine.scores.resume(self._read("scores", _SCORES) or [], now_ms())
        engine.image.liveness.resume(self._read("watchdogs", _WATCHDOGS) or {})

    def _read(self, name: str, model: TypeAdapter[_Value]) -> _Value | None:
        entry = self._keeper.roster.keys.get(STATE + name)
        try:
            return model.validate_json(zlib.decompress(entry.value)) if entry else None
        except (ValueError, zlib.error):
            log.warning("the %s in etcd cannot be read, so this node keeps its own", name)
            return None

    def _remember(self, term: int | None, checksum: int | None) -> None:
        self._term, self._checksum = term, checksum
        self._gateway.recorder.remember(_SEEN, [term, checksum])
