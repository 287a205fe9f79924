"""The floor: pymodbus's own client making one read and one write per Resource, and nothing else."""

import asyncio
import time

import uvloop
from pymodbus.client import AsyncModbusTcpClient

from benchmarks.fleet.layout import INPUT_REGISTERS, Fleet
from gateway.sockets import reserve_files

_BLANK_LIMITS = [0] * 12


def cpu_per_scan(fleet: Fleet, ports: dict[int, int], scans: int) -> float:
    """Seconds, on the gateway's own event loop. `ports` has the devices that answer, by number."""
    reserve_files(len(ports))
    return uvloop.run(_measure(fleet, ports, scans))


async def _measure(fleet: Fleet, ports: dict[int, int], scans: int) -> float:
    async def scan(client: AsyncModbusTcpClient, resources: int) -> None:
        for place in range(resources):
            await client.read_holding_registers(fleet.inputs_at(place), count=INPUT_REGISTERS)
            await client.write_registers(fleet.limits_at(place), _BLANK_LIMITS)

    devices = fleet.devices
    clients = {
        AsyncModbusTcpClient("127.0.0.1", port=port, retries=0, timeout=60): len(devices[number])
        for number, port in ports.items()
    }
    await asyncio.gather(*(client.connect() for client in clients))
    started = time.process_time()
    for _ in range(scans):
        # Paced like the gateway, since a processor that never rests has warmer caches.
        pause = asyncio.sleep(min(fleet.period_s, 2))
        await asyncio.gather(pause, *(scan(*each) for each in clients.items()))
    spent = time.process_time() - started
    for client in clients:
        client.close()
    return spent / scans
