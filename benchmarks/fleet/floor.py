"""The floor: pymodbus's own client making one read and one write per Resource, and nothing else."""

import asyncio
import time
from itertools import cycle
from multiprocessing.connection import Connection
from statistics import mean

import uvloop
from pymodbus.client import AsyncModbusTcpClient

from benchmarks.fleet.layout import FLOOR_UNIT, INPUT_REGISTERS, Fleet
from gateway.sockets import reserve_files

_LOOPS = {"asyncio": asyncio.new_event_loop, "uvloop": uvloop.new_event_loop}
_BLANK_LIMITS = [0] * 12
# Each client, with how many Resources its device has.
_Clients = dict[AsyncModbusTcpClient, int]


def measure(fleet: Fleet, ports: dict[int, int], pipe: Connection) -> None:
    """Scans from when it says it is ready until it is told to stop, on each event loop by turns.

    It runs while the gateway does, since a shared machine's speed drifts from minute to minute.
    Sends back the CPU seconds of a scan on each loop. `ports` has the devices that answer.
    """
    reserve_files(len(_LOOPS) * len(ports))
    loops = {name: new_loop() for name, new_loop in _LOOPS.items()}
    clients = {
        name: loop.run_until_complete(_connect(fleet, ports)) for name, loop in loops.items()
    }
    spent: dict[str, list[float]] = {name: [] for name in loops}
    pipe.send("ready")
    for name in cycle(loops):
        started = time.process_time()
        loops[name].run_until_complete(_scan(fleet, clients[name]))
        spent[name].append(time.process_time() - started)
        # Not a whole period, so that its scans do not always meet the same part of the gateway's.
        if pipe.poll(0.83 * fleet.period_s) and all(spent.values()):
            break
    pipe.send({name: mean(seconds) for name, seconds in spent.items()})


async def _connect(fleet: Fleet, ports: dict[int, int]) -> _Clients:
    devices = fleet.devices
    clients = {
        AsyncModbusTcpClient("127.0.0.1", port=port, retries=0, timeout=60): len(devices[number])
        for number, port in ports.items()
    }
    await asyncio.gather(*(client.connect() for client in clients))
    return clients


async def _scan(fleet: Fleet, clients: _Clients) -> None:
    async def device(client: AsyncModbusTcpClient, resources: int) -> None:
        for place in range(resources):
            inputs, limits = fleet.inputs_at(place), fleet.limits_at(place)
            await client.read_holding_registers(inputs, count=INPUT_REGISTERS, device_id=FLOOR_UNIT)
            await client.write_registers(limits, _BLANK_LIMITS, device_id=FLOOR_UNIT)

    await asyncio.gather(*(device(*each) for each in clients.items()))
