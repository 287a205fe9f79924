"""A peer: collectd's Modbus plugin, polling the same inputs and doing nothing with them."""

import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click
import psutil

from benchmarks.fleet.layout import MEASURED, PER_DEVICE, Fleet

# The status, the measurements and the dispatch instruction. The plugin makes a request for each.
INPUTS = 2 + len(MEASURED)


@contextmanager
def polling(fleet: Fleet, ports: dict[int, int], folder: Path) -> Iterator[psutil.Process]:
    """`ports` has the devices that answer."""
    if not (program := shutil.which("collectd") or shutil.which("collectd", path="/usr/sbin")):
        raise click.UsageError("--collectd needs Debian's collectd-core and libmodbus5")
    (config := folder / "collectd.conf").write_text("\n".join(_lines(fleet, ports, folder)) + "\n")
    with subprocess.Popen([program, "-f", "-C", config]) as collectd:
        try:
            yield psutil.Process(collectd.pid)
        finally:
            collectd.terminate()


def _lines(fleet: Fleet, ports: dict[int, int], folder: Path) -> Iterator[str]:
    yield f'BaseDir "{folder}"\nFQDNLookup false\nInterval {fleet.period_s}'
    # Without this it would spend its time complaining that the values have nowhere to go.
    yield '<Chain "PostCache">\nTarget "stop"\n</Chain>'
    yield "LoadPlugin modbus\n<Plugin modbus>"
    for place in range(PER_DEVICE):
        for n in range(INPUTS):
            yield f'<Data "{place}_{n}">\nRegisterBase {fleet.inputs_at(place) + 2 * n}'
            yield f'RegisterType {"Float" if n else "Uint16"}\nType gauge\nInstance "{place}_{n}"'
            yield "</Data>"
    devices = fleet.devices
    for number, port in ports.items():
        yield f'<Host "rtu{number}">\nAddress "127.0.0.1"\nPort "{port}"\n<Slave 1>'
        for place in range(len(devices[number])):
            yield from (f'Collect "{place}_{n}"' for n in range(INPUTS))
        yield "</Slave>\n</Host>"
    yield "</Plugin>"
