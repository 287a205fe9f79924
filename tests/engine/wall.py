"""A wall clock that stands still until a test moves it. The monotonic clock runs on."""

import time

from gateway import clock
from gateway.times import parse_time
from tests.rig import until


class Wall:
    monotonic = staticmethod(time.monotonic)

    def __init__(self, monkeypatch, text):
        self.set(text)
        monkeypatch.setattr(clock, "time", self)

    def set(self, text):
        self.time_ms = parse_time(text)

    def time(self):
        return self.time_ms / 1000


async def stepped(rig):
    """The engine, once a step that began after this call is committed."""
    called = clock.monotonic()
    await until(
        lambda: rig.gateway.engine.stepped_at > called and rig.gateway.engine.ready.is_set()
    )
    return await rig.gateway.committed()
