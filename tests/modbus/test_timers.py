import asyncio

from gateway.clock import monotonic
from gateway.modbus.timers import call_at


async def test_callbacks_share_a_timer_are_never_early_and_are_cancelled_one_by_one():
    loop, at, called = asyncio.get_running_loop(), monotonic() + 0.02, asyncio.Queue()
    a, b, c, later = (lambda n=n: called.put_nowait((n, monotonic())) for n in "abcz")
    call_at(loop, at + 0.02, later)
    tick = call_at(loop, at, a)
    assert call_at(loop, at, b) is tick is call_at(loop, at, c)
    tick.pop(b)
    times = dict([await called.get() for _ in range(3)])
    assert times.keys() == set("acz")
    assert at <= times["a"] <= times["c"] and at + 0.02 <= times["z"]
