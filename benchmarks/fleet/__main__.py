"""One gateway carrying a fleet: python -m benchmarks.fleet [--resources N | --ercot DIR]

The devices run in another process, four Resources to each, with net MW changing at every scan.
The gateway is the real command, with every check, live scores, the audit log and full sync on.
"""

import multiprocessing
import random
import socket
import sqlite3
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click
import psutil

from benchmarks.fleet import collectd, devices, floor, layout
from benchmarks.fleet.devices import Testimony
from benchmarks.fleet.layout import Fleet
from benchmarks.fleet.watchers import watching

_START_PATIENCE_S = 300


@dataclass
class Figures:
    start_s: float
    cpu_s: float
    floors_s: dict[str, float]
    audit_bytes: float
    # The highest resident size in each quarter of the run, and the process's own peak.
    quarters_mb: list[float]
    peak_mb: float
    scans: float
    seen: Testimony


@click.command(help=__doc__)
@click.option("--resources", default=2_184, show_default=True, help="Of a made-up fleet.")
@click.option("--ercot", type=click.Path(exists=True, path_type=Path), help="Has fleet_*.csv.")
@click.option("--rules", type=click.Choice(["nprr277", "rtcb"]), default="nprr277")
@click.option("--period", default=2.0, show_default=True, help="Seconds between scans.")
@click.option("--seconds", default=120.0, show_default=True, help="How long to measure.")
@click.option("--mute", default=0.05, show_default=True, help="The share of devices that are.")
@click.option("--packed", is_flag=True, help="Lay blocks side by side, so that requests merge.")
@click.option("--formulas", is_flag=True, help="Calculate net MW, HSL and status from signals.")
@click.option("--watch", is_flag=True, help="Keep the page open, and scrape /metrics.")
@click.option("--collectd", "peer", is_flag=True, help="Then have collectd poll the same inputs.")
def main(
    resources: int,
    ercot: Path | None,
    rules: str,
    period: float,
    seconds: float,
    mute: float,
    packed: bool,
    formulas: bool,
    watch: bool,
    peer: bool,
) -> None:
    members = layout.of_ercot(ercot) if ercot else layout.made_up(resources)
    fleet = Fleet(members, rules, period, packed, formulas)
    count = len(fleet.devices)
    silent = set(random.Random(0).sample(range(count), round(mute * count)))
    pipe = _in_a_process(devices.serve, fleet, silent)
    ports: list[int] = pipe.recv()
    answering = {number: port for number, port in enumerate(ports) if number not in silent}
    with TemporaryDirectory() as scratch:
        web_port = _free_port() if watch else None
        path = layout.write_map(Path(scratch), fleet, ports, web_port)
        figures = _measure(path, fleet, answering, pipe, seconds, web_port)
        read_s = _collectd_read_s(fleet, answering, pipe, Path(scratch)) if peer else None
    live = sum(len(members) for n, members in enumerate(fleet.devices) if n in answering)
    print(f"{len(members):,} Resources on {count:,} devices, {len(silent):,} of them mute; {rules}")
    _report(figures, live, len(members))
    if read_s:
        scan_s = read_s * collectd.INPUTS * live
        times = f"{scan_s / figures.cpu_s:.2f} times the gateway"
        print(f"{'collectd, polling only':<23}{scan_s * 1e3:,.0f} ms a scan, {times}")
    sys.exit(1 if figures.seen.wrong else 0)


def _in_a_process(job: Callable[..., None], *arguments: object) -> Connection:
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.Process(target=job, args=(*arguments, theirs), daemon=True).start()
    return ours


def _ask(pipe: Connection) -> Any:
    pipe.send(True)
    return pipe.recv()


def _measure(
    path: Path,
    fleet: Fleet,
    answering: dict[int, int],
    witness: Connection,
    seconds: float,
    web_port: int | None,
) -> Figures:
    folder = path.parent
    with ExitStack() as stack:
        log = stack.enter_context((folder / "log").open("w"))
        launched = time.monotonic()
        command = [sys.executable, "-m", "gateway", "run", str(path)]
        gateway = stack.enter_context(subprocess.Popen(command, stderr=log))
        stack.callback(gateway.terminate)
        while (everywhere := _ask(witness).all_written_at) is None:
            if gateway.poll() is not None or time.monotonic() > launched + _START_PATIENCE_S:
                raise click.ClickException((folder / "log").read_text()[-2_000:])
            time.sleep(0.5)
        if web_port:
            scrapes = stack.enter_context(watching(f"http://127.0.0.1:{web_port}", folder))
            stack.callback(lambda: print(f"/metrics was scraped {len(scrapes)} times"))
        # Until the mute devices have been found out, and the first checkpoint is written.
        time.sleep(3 * fleet.period_s)

        process, memory = psutil.Process(gateway.pid), []
        bare_loop = _in_a_process(floor.measure, fleet, answering)
        bare_loop.recv()
        _ask(witness)
        began, cpu, size = time.monotonic(), _cpu_s(process), _size(folder / "audit.db")
        while time.monotonic() < began + seconds:
            time.sleep(0.5)
            memory.append(process.memory_info().rss / 1e6)
        cpu, scans = _cpu_s(process) - cpu, (time.monotonic() - began) / fleet.period_s
        seen, size = _ask(witness), _size(folder / "audit.db") - size
        floors_s = _ask(bare_loop)
        quarters = [
            max(memory[len(memory) * n // 4 : len(memory) * (n + 1) // 4]) for n in range(4)
        ]
        peak = _peak_mb(gateway.pid) or max(memory)
    return Figures(
        everywhere - launched, cpu / scans, floors_s, size / scans, quarters, peak, scans, seen
    )


def _collectd_read_s(
    fleet: Fleet, answering: dict[int, int], witness: Connection, folder: Path
) -> float:
    """Its CPU for each request that the devices counted, since it may not keep up with the scan."""
    with collectd.polling(fleet, answering, folder) as process:
        time.sleep(3 * fleet.period_s)
        _ask(witness)
        cpu = _cpu_s(process)
        time.sleep(15 * fleet.period_s)
        return float((_cpu_s(process) - cpu) / _ask(witness).requests)


def _report(f: Figures, live: int, total: int) -> None:
    delays = sorted(f.seen.delays_s)
    p50, p99 = (delays[int(len(delays) * share)] for share in (0.5, 0.99))
    quarters = ", ".join(f"{mb:.1f}" for mb in f.quarters_mb)
    lines = {
        "CPU per scan": f"{f.cpu_s * 1e3:,.0f} ms, {f.cpu_s / live * 1e6:.0f} us a Resource",
        **{
            f"Bare loop on {loop}": f"{s * 1e3:,.0f} ms; the gateway takes {f.cpu_s / s:.2f} times"
            for loop, s in f.floors_s.items()
        },
        "Requests per scan": f"{f.seen.requests / f.scans:,.0f}; the bare loop makes {2 * live:,}",
        "Change to limit": f"median {p50:.2f} s, p99 {p99:.2f} s, longest {delays[-1]:.2f} s",
        "HDLs checked": f"{len(delays):,} changes answered, {f.seen.wrong:,} wrong values",
        "Peak memory": f"{f.peak_mb:.0f} MB, {f.peak_mb / total * 1e3:.0f} kB a Resource",
        "Memory by quarter": f"{quarters} MB",
        "Audit growth": f"{f.audit_bytes / live:.0f} bytes per answering Resource per scan",
        "Start to first limits": f"{f.start_s:.1f} s",
    }
    for name, value in lines.items():
        print(f"{name:<23}{value}")


def _cpu_s(process: psutil.Process) -> float:
    times = process.cpu_times()
    return times.user + times.system


def _size(path: Path) -> int:
    """With what is still in the write-ahead log."""
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as db:
        sql = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        return int(db.execute(sql).fetchone()[0])


def _peak_mb(pid: int) -> float | None:
    """Linux keeps the true peak, which sampling could miss."""
    status = Path(f"/proc/{pid}/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) * 1024 / 1e6 for line in lines if "VmHWM" in line), None)


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


if __name__ == "__main__":
    main()
