"""The model test in its long form: python -m benchmarks.model [--seeds N]

Each seed is a story of faults in random order, played on a fake clock. See tests/model/.
"""

import logging
import sys
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import click


@click.command(help=__doc__)
@click.option("--seeds", default=2_000, show_default=True)
@click.option("--first", default=0, show_default=True, help="The first seed.")
@click.option("--faults", default=25, show_default=True, help="In each story.")
def main(seeds: int, first: int, faults: int) -> None:
    play, broken = import_module("tests.model.story").play, 0
    logging.disable()
    for seed in range(first, first + seeds):
        with TemporaryDirectory() as folder:
            try:
                play(seed, Path(folder), faults)
            except AssertionError as error:
                broken += 1
                print(f"seed {seed}: {error}", flush=True)
    print(f"{seeds:,} stories of {faults} faults: {broken} broke a promise")
    sys.exit(1 if broken else 0)


if __name__ == "__main__":
    main()
