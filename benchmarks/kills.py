"""Kill the gateway at random moments: python -m benchmarks.kills [--kills N]

Every value, flag and heartbeat that a device received must be in the log, every write that the log
calls ok must have been received, and the log must verify and replay. See tests/audit/kills.py.
"""

import asyncio
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import click


@click.command(help=__doc__)
@click.option("--kills", default=1_000, show_default=True)
@click.option("--devices", default=3, show_default=True)
def main(kills: int, devices: int) -> None:
    harness = import_module("tests.audit.kills")
    with TemporaryDirectory() as folder:
        witnesses = asyncio.run(harness.kill_gateways(Path(folder), kills, devices))
        got, ok, unconfirmed = harness.tallies(witnesses, db := Path(folder, "audit.db"))
        unlogged, unreceived = (got - ok - unconfirmed).total(), (ok - got).total()
        print(f"{kills:,} kills, {got.total():,} values received: {unlogged} not in the log")
        print(f"{ok.total():,} logged as ok: {unreceived} not received", flush=True)
        audit = [sys.executable, "-m", "gateway", "audit"]
        statuses = [subprocess.call([*audit, check, str(db)]) for check in ("verify", "replay")]
    sys.exit(1 if unlogged or unreceived or any(statuses) else 0)


if __name__ == "__main__":
    main()
