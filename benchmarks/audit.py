"""Audit logs of 1 and 10 million records, questioned by the real commands.

The budgets: a second for `explain` and for one Resource's hour of any view, whatever the log's
size; for `verify` and `replay`, time in proportion to it and memory that does not grow with it.
The larger log needs 1 GB of temporary space and about ten minutes.
"""

import os
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import cache
from math import sin, tau
from pathlib import Path
from typing import NamedTuple

import click
import psutil

from gateway.audit import chain
from gateway.audit.chain import StepKind, StepRow
from gateway.audit.database import open_for_writing, transaction
from gateway.audit.step import Base, Step, WriteId
from gateway.audit.stored_map import StoredMap
from gateway.points.loader import load_map
from gateway.points.point import Point, Target
from gateway.points.point_map import PointMap
from gateway.rules.evaluation import Limits, evaluate
from gateway.rules.monitor.summary import Summary, summarize_by_qse
from gateway.rules.telemetry import Telemetry, Value
from gateway.times import iso, parse_time

BUDGET_S = 1.0
# How much dearer a record, and how much more memory, the largest log may be than the smallest.
GROWTH = 1.5
START_MS, SCAN_MS, HOUR_MS = parse_time("2026-08-05 00:00"), 2_000, 3_600_000
SCANS_PER_CHECKPOINT, SCANS_PER_MONITOR_RUN = 90, 5
# Every Resource's output moves in every scan, round a cycle, so that the rules run but once.
CYCLE = 50
STEADY: dict[str, Value] = {
    "status": "ON", "hsl": 300.0, "lsl": 100.0, "regup": 20.0, "regdown": 10.0, "rrs": 30.0,
    "rrs_schedule": 30.0, "nonspin": 0.0, "ramp_up": 10.0, "ramp_down": 10.0, "base_point": 200.0,
}  # fmt: skip


def write_map(folder: Path, resources: int) -> PointMap:
    roles = ("net_mw", *STEADY, "hdl", "ldl")
    rows = "".join(f"{role},{2 * n}\n" for n, role in enumerate(roles))
    (folder / "unit.csv").write_text(f"role,address\n{rows}")
    devices = (
        f'[devices.rtu{n}]\nhost = "127.0.0.1"\nport = {20_000 + n}\n'
        for n in range((resources + 9) // 10)
    )
    units = (
        f'[resources.U{n}]\nqse = "Q{n // 100}"\ntemplate = "unit.csv"\n'
        f'device = "rtu{n // 10}"\nbase_address = {n % 10 * 100}\n'
        for n in range(resources)
    )
    (folder / "map.toml").write_text("".join(['rules = "nprr277"\n', *devices, *units]))
    return load_map(folder / "map.toml")


def steps(point_map: PointMap, scans: int) -> Iterator[Step]:
    """As the engine makes them: a large fleet's replies fall into several steps a scan."""
    resources, rules = list(point_map.resources.values()), point_map.rules
    outputs = sorted((p for p in point_map.points if not p.is_input), key=_place)
    stored = StoredMap(point_map, [Target(p, False, p.where, p.how) for p in outputs])
    numbers = {
        subject.qse: n for n, subject in enumerate(point_map.subjects) if not subject.resource
    }

    @cache
    def state(phase: int) -> tuple[dict[str, Value], Telemetry, Limits]:
        (net_mw,) = struct.unpack("f", struct.pack("f", 200.1 + 40 * sin(tau * phase / CYCLE)))
        values: dict[str, Value] = {"net_mw": net_mw, **STEADY}
        return values, Telemetry(values), evaluate(resources[0], Telemetry(values), rules)

    @cache
    def summaries(phase: int) -> dict[str | None, Summary]:
        fleet = ((r, *state((phase + n) % CYCLE)[1:]) for n, r in enumerate(resources))
        return summarize_by_qse(fleet, rules)

    parts = min(4, 1 + len(resources) // 100)
    bases: dict[int, Base] = {}
    write_ids: list[WriteId] = []
    for scan, part in (divmod(n, parts) for n in range(scans * parts)):
        kind = StepKind.SCAN
        if part == 0 and scan % SCANS_PER_CHECKPOINT == 0:
            kind, bases = StepKind.CHECKPOINT if scan else StepKind.START, {}
        step = Step(START_MS + scan * SCAN_MS + part * SCAN_MS // parts, kind, stored, bases)
        step.outcomes, write_ids = [(write_id, "ok") for write_id in write_ids], []
        fresh = range(len(resources) * part // parts, len(resources) * (part + 1) // parts)
        for n in range(len(resources)) if step.is_checkpoint else fresh:
            values, _, limits = state((scan + n - (n not in fresh)) % CYCLE)
            step.record(n + 1, values, {}, 20, limits, repeat=n not in fresh)
            if n in fresh:
                write_ids.append(step.write(n + 1, 2 * n, 2 * n + 1, None))
        if part == parts - 1 and scan % SCANS_PER_MONITOR_RUN == 0:
            for qse, summary in summaries(scan % CYCLE).items():
                step.summary(numbers[qse], summary, posted=scan % 150 == 0)
        yield step


def _place(point: Point) -> tuple[int, str]:
    return int(str(point.subject)[1:]), point.role


def write_log(path: Path, point_map: PointMap, scans: int) -> None:
    with closing(open_for_writing(path)) as db:
        # One transaction with no journal: the building is not what is measured.
        db.execute("PRAGMA journal_mode = OFF")
        with transaction(db):
            map_id = checkpoint = 0
            for step_id, step in enumerate(steps(point_map, scans), start=1):
                step.id.number, map_id = step_id, map_id or step.map.store(db)
                checkpoint = step_id if step.is_checkpoint else checkpoint
                row = StepRow(step_id, step.time_ms, step.kind.value, map_id, checkpoint)
                chain.append(db, row, step.tables())
        db.execute("PRAGMA journal_mode = WAL")


class Cost(NamedTuple):
    elapsed_s: float
    cpu_s: float
    peak_mb: float


def measure(path: Path, command: str, *options: str) -> Cost:
    """One run in a process of its own, with Python's start-up and imports."""
    output, before, began, peak = path.with_name("output"), os.times(), time.perf_counter(), 0
    arguments = [sys.executable, "-m", "gateway", "audit", command, str(path), *options]
    with output.open("w") as out:
        child = psutil.Popen(arguments, stdout=out, stderr=subprocess.STDOUT)
        while child.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, child.memory_info().rss)
            time.sleep(0.01 if time.perf_counter() - began < 5 else 0.25)
    cost = Cost(time.perf_counter() - began, sum(os.times()[2:4]) - sum(before[2:4]), peak / 1e6)
    lines = output.read_text().splitlines()
    if child.returncode:
        raise click.ClickException(f"{command} gave status {child.returncode}: {lines[-1:]}")
    figures = f"{cost.elapsed_s:7.2f} s {cost.cpu_s:7.2f} s of CPU {cost.peak_mb:4.0f} MB"
    click.echo(f"  {' '.join([command, *options[:2]]):26} {figures} {len(lines):7,} lines")
    return cost


def question(path: Path, resources: int, scans: int) -> list[Cost]:
    # The worst moment to explain is the last before a checkpoint.
    middle = scans // 2 // SCANS_PER_CHECKPOINT * SCANS_PER_CHECKPOINT
    at_ms = START_MS + middle * SCAN_MS - 1
    unit = "--resource", f"U{resources // 2}"
    hour = *unit, "--from", iso(at_ms - HOUR_MS // 2), "--to", iso(at_ms + HOUR_MS // 2)
    views = ("limits", "telemetry", "writes", "events", "scores")
    return [
        measure(path, "explain", *unit, "--at", iso(at_ms)),
        measure(path, "explain", "--item", "prc", "--at", iso(at_ms)),
        *(measure(path, view, *hour) for view in views),
        measure(path, "export", *hour),
    ]


@click.command(help=__doc__)
@click.option("--resources", type=click.IntRange(1, 20_000), default=2_000, show_default=True)
@click.option("--millions", type=click.FloatRange(0.2), multiple=True, default=(1, 10))
def main(resources: int, millions: tuple[float, ...]) -> None:
    quick: list[Cost] = []
    thorough: dict[str, list[tuple[float, float]]] = {"verify": [], "replay": []}
    for records in sorted(round(m * 1e6) for m in millions):
        with tempfile.TemporaryDirectory() as folder:
            path, scans = Path(folder, "audit.db"), records // resources
            write_log(path, write_map(Path(folder), resources), scans)
            hours, size = scans * SCAN_MS / HOUR_MS, path.stat().st_size / records
            click.echo(
                f"{records:,} records of {size:.0f} bytes: {resources:,} Resources, {hours:.1f} h"
            )
            quick += question(path, resources, scans)
            for command, costs in thorough.items():
                cost = measure(path, command)
                costs.append((cost.cpu_s / records, cost.peak_mb))
    if max(cost.elapsed_s for cost in quick) > BUDGET_S:
        raise click.ClickException(f"a question took more than {BUDGET_S:g} s")
    for command, costs in thorough.items():
        if any(large > GROWTH * small for small, large in zip(costs[0], costs[-1], strict=True)):
            raise click.ClickException(f"{command} does not scale: {costs}")


if __name__ == "__main__":
    main()
