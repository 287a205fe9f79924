"""A month of four-second telemetry for ten Resources, scored by the real command.

The budget is 2 minutes and 300 MB. Run it in a terminal to see the progress bar.
"""

import csv
import math
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import click
import psutil

from gateway.times import iso, parse_time

BUDGET_S, BUDGET_MB = 120, 300
RESOURCES = [f"UNIT{number}" for number in range(10)]
# This one stays 30 MW short of its Base Point, so that the scores show that work was done.
SHORT = RESOURCES[-1]
START_MS = parse_time("2026-08-01 00:00")
HEADER = "time,resource,status,net_mw,hsl,lsl,base_point,reg_deployed,regup,regdown,frequency\n"


def write_inputs(folder: Path, days: int) -> int:
    settings = "frequency_bias = 4\ndeadband_hz = 0.036\nconstants = { ramp_up = 10 }\n"
    tables = "".join(f"[resources.{name}]\n{settings}" for name in RESOURCES)
    (folder / "map.toml").write_text(f'rules = "nprr277"\n{tables}')
    ticks = days * 21_600
    with (folder / "telemetry.csv").open("w") as file:
        file.write(HEADER)
        file.writelines(rows(ticks))
    return ticks * len(RESOURCES)


def rows(ticks: int) -> Iterator[str]:
    noise = random.Random(1).random
    for tick in range(ticks):
        stamp, hz = iso(START_MS + 4_000 * tick), f"{59.96 + 0.08 * noise():.3f}"
        base_point = 200 + 50 * math.sin(tick // 75 / 20)
        regulation = 5 * math.sin(tick / 40)
        rest = f"300,80,{base_point:.1f},{regulation:.2f},10,10,{hz}\n"
        for name in RESOURCES:
            mw = base_point + regulation + noise() - (30 if name == SHORT else 0)
            yield f"{stamp},{name},ONREG,{mw:.2f},{rest}"


def measure(arguments: list[str], output: Path) -> tuple[float, float, float]:
    """Elapsed seconds, CPU seconds and peak MB of one run of the command."""
    began, cpu_s, peak = time.perf_counter(), 0.0, 0
    with output.open("w") as out:
        child = subprocess.Popen([sys.executable, "-m", "gateway", *arguments], stdout=out)
        process = psutil.Process(child.pid)
        while child.poll() is None:
            with suppress(psutil.NoSuchProcess):
                cpu_s, peak = sum(process.cpu_times()[:2]), max(peak, process.memory_info().rss)
            time.sleep(0.05)
    return time.perf_counter() - began, cpu_s, peak / 1e6


@click.command(help=__doc__)
@click.option("--days", type=click.IntRange(1, 31), default=31, show_default=True)
def main(days: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        count = write_inputs(folder, days)
        command = ["report", "deployment", str(folder / "telemetry.csv"), "--format", "csv"]
        command += ["--map", str(folder / "map.toml"), "--html", str(folder / "report.html")]
        elapsed_s, cpu_s, peak_mb = measure(command, folder / "months.csv")
        months = csv.DictReader((folder / "months.csv").read_text().splitlines())
        found = {row["resource"]: (int(row["scored"]), row["compliant"]) for row in months}
    click.echo(f"{count:,} rows: {elapsed_s:.1f} s, {cpu_s:.1f} s of CPU, {peak_mb:.0f} MB")
    if found != {unit: (days * 288, str(unit != SHORT).lower()) for unit in RESOURCES}:
        raise click.ClickException(f"wrong scores: {found}")
    if elapsed_s > BUDGET_S or peak_mb > BUDGET_MB:
        raise click.ClickException(f"over the budget of {BUDGET_S} s and {BUDGET_MB} MB")


if __name__ == "__main__":
    main()
