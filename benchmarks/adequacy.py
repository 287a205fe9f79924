"""The short-term adequacy report on ERCOT's whole fleet: python -m benchmarks.adequacy --ercot DIR

DIR holds fleet_generation_*.csv and fleet_load_*.csv, one day-ahead hour as ERCOT disclosed it.
That hour's statuses and limits are repeated over 168 hours, with wind and solar scaled so that no
two hours are alike. The zones, Outages, Demand and requirements are made up.
"""

import csv
import io
import os
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from gateway.files.disclosure import technology_of

TARGET_S = 15
ZONES = ("NORTH", "SOUTH", "WEST", "HOUSTON")
FIRST_HOUR = datetime.fromisoformat("2025-01-30T00:00-06:00")
HOURS = [(FIRST_HOUR + timedelta(hours=n)).isoformat() for n in range(168)]


def read(folder: Path, pattern: str) -> list[dict[str, str]]:
    if (path := min(folder.glob(pattern), default=None)) is None:
        raise click.UsageError(f"{folder} has no {pattern}")
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write(path: Path, header: str, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header.split(), *rows])


def make_inputs(ercot: Path, folder: Path) -> int:
    """Writes the report's five files, and gives the number of Resources."""
    resources: list[tuple[str, ...]] = []
    plans = []
    for row in read(ercot, "fleet_generation_*.csv"):
        name, technology = row["Resource Name"], technology_of(row["Resource Type"])
        site = row["Settlement Point Name"]
        train = site if technology == "combined_cycle" else ""
        zone = ZONES[sum(site.encode()) % len(ZONES)]
        resources.append((name, "generation", technology, zone, row["HSL"], train))
        varies = technology in ("wind", "solar")
        plans.append((name, row["Resource Status"], float(row["HSL"]), row["LSL"], varies))
    for number, row in enumerate(read(ercot, "fleet_load_*.csv")):
        name = row["Load Resource Name"]
        mpc, lpc = (row[f"{end} Power Consumption for Load Resource"] for end in ("Max", "Low"))
        resources.append((name, "load", "", ZONES[number % len(ZONES)], mpc, ""))
        plans.append((name, "ONRL", float(mpc), lpc, False))
    write(folder / "resources.csv", "resource kind technology zone seasonal_hsl train", resources)
    plan = (
        (hour, name, status, round(hsl * (1 - n / 400), 1) if varies else hsl, lsl)
        for n, hour in enumerate(HOURS)
        for name, status, hsl, lsl, varies in plans
    )
    write(folder / "plan.csv", "time resource status hsl lsl", plan)
    outages = [(name, HOURS[0], "", "approved") for name, status, *_ in plans if status == "OUT"]
    write(folder / "outages.csv", "resource start end status", outages)
    demand = [(hour, zone, 12_000) for hour in HOURS for zone in ZONES]
    write(folder / "demand.csv", "time zone demand_mw", demand)
    services = [(hour, 400, 400, 2_800, 2_500) for hour in HOURS]
    write(folder / "services.csv", "time regup_mw regdown_mw rrs_mw nonspin_mw", services)
    return len(resources)


def online_by_hour(folder: Path) -> dict[str, Decimal]:
    """A sum in exact decimals that shares no code and no list of statuses with the report."""
    sums: dict[str, Decimal] = defaultdict(Decimal)
    for row in read(folder, "plan.csv"):
        if row["status"].startswith("ON") and row["status"] != "ONRL":
            sums[row["time"]] += Decimal(row["hsl"])
    return sums


@click.command(help=__doc__)
@click.option("--ercot", type=click.Path(exists=True, path_type=Path), required=True)
def main(ercot: Path) -> None:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        count = make_inputs(ercot, folder)
        command = [sys.executable, "-m", "gateway", "report", "adequacy", "--term=short"]
        command += [f"--{path.stem}={path}" for path in folder.iterdir()]
        command += ["--format=csv", f"--html={folder / 'report.html'}"]
        started = time.perf_counter()
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
        wall_s, usage = time.perf_counter() - started, os.times()
        expected = online_by_hour(folder)
    rows = [row for row in csv.DictReader(io.StringIO(done.stdout)) if row["zone"] == "SYSTEM"]
    equal = sum(Decimal(row["online_mw"]) == expected[row["time"]] for row in rows)
    cpu_s = usage.children_user + usage.children_system
    print(f"{count:,} Resources over {len(HOURS)} hours: {count * len(HOURS):,} plan rows")
    print(f"{wall_s:.1f} s with the HTML report, {cpu_s:.1f} s of CPU (target: {TARGET_S} s)")
    print(f"On-Line capacity equals the separate sum in {equal} of {len(HOURS)} hours")
    print(f"First hour: {expected[HOURS[0]]:,} MW On-Line")
    sys.exit(0 if equal == len(HOURS) and wall_s < TARGET_S else 1)


if __name__ == "__main__":
    main()
