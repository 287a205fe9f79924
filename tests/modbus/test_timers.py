import asyncio
from math import inf

from gateway.clock import monotonic
from gateway.modbus.timers import Timer


async def test_timers_that_fall_due_together_are_never_early_and_change_one_by_one():
    loop, at, called = asyncio.get_running_loop(), monotonic() + 0.02, asyncio.Queue()
    timers = {name: Timer() for name in "abcz"}
    for name, timer in timers.items():
        timer.set(loop, at, lambda name=name: called.put_nowait((name, monotonic())))
    assert len({id(timer._group) for timer in timers.values()}) == 1
    timers["b"].cancel()
    timers["z"].set(loop, at + 0.02, lambda: called.put_nowait(("later", monotonic())))
    times = dict([await called.get() for _ in range(3)])
    assert times.keys() == {"a", "c", "later"}
    assert at <= times["a"] <= times["c"] and at + 0.02 <= times["later"]
    assert {timer.at for timer in timers.values()} == {inf}
