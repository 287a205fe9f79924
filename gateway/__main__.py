"""Where `rlc-gateway` and `python -m gateway` start: signals first, then the slow imports."""

import gc
import sys

from gateway import signals


def main() -> None:
    # Loading a map, and each step, make thousands of objects that are in no cycle. Looking among
    # them for cycles would take a tenth of the processor's time.
    gc.set_threshold(50_000)
    if sys.argv[1:2] == ["run"]:
        signals.while_starting(hold=signals.RELOAD)
    from gateway.cli.main import main as commands

    commands(prog_name="rlc-gateway")


if __name__ == "__main__":
    main()
