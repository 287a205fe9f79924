"""An event loop on a fake clock, whose only network leads to one model plant."""

import asyncio
import selectors


class FakeLoop(asyncio.SelectorEventLoop):
    """Time jumps to the next timer. `ticks` counts suspensions too, and `wall` can be set."""

    def __init__(self):
        self.now_s, self.suspended_s, self.wall_offset_s = 1_000.0, 0.0, 1_780_000_000.0
        self.plant = None
        selector = selectors.DefaultSelector()
        selector.select = self._pass_time
        super().__init__(selector)

    def time(self):
        return self.now_s

    def ticks(self):
        return self.now_s + self.suspended_s

    def wall(self):
        return self.ticks() + self.wall_offset_s

    def run_in_executor(self, executor, job, *arguments):
        done = self.create_future()
        try:
            done.set_result(job(*arguments))
        except Exception as error:
            done.set_exception(error)
        return done

    async def create_connection(self, make_protocol, host, port, **_options):
        await asyncio.sleep(0.001)
        if not self.plant.accepts():
            raise ConnectionRefusedError
        wire = Wire(self.plant, make_protocol())
        wire.protocol.connection_made(wire)
        return wire, wire.protocol

    def _pass_time(self, timeout_s):
        assert timeout_s is not None, "every task waits for ever"
        # Each pass takes a little time, as a real one does, so that no wait can be for nothing.
        self.now_s += max(timeout_s, 1e-5)
        return []


class Wire(asyncio.Transport):
    """A socket to the plant. A request takes effect at once, and its reply takes 5 ms."""

    def __init__(self, plant, protocol):
        super().__init__()
        self.plant, self.protocol, self.boot = plant, protocol, plant.boot
        self.is_open, self.loop = True, asyncio.get_running_loop()

    def write(self, frame):
        if self.boot != self.plant.boot:
            # The plant has lost this connection, and says so once it is running again.
            if self.plant.accepts():
                self.loop.call_later(0.005, self._deliver, None)
        elif reply := self.plant.answer(frame):
            self.loop.call_later(0.005, self._deliver, reply)

    def close(self):
        self.is_open = False

    abort = close

    def _deliver(self, reply):
        if self.is_open and reply:
            self.protocol.data_received(reply)
        elif self.is_open:
            self.protocol.connection_lost(ConnectionResetError())
