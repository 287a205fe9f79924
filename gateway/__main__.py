"""Where `rlc-gateway` and `python -m gateway` start: signals first, then the slow imports."""

import sys

from gateway import signals


def main() -> None:
    if sys.argv[1:2] == ["run"]:
        signals.while_starting(hold=signals.RELOAD)
    from gateway.cli.main import main as commands

    commands(prog_name="rlc-gateway")


if __name__ == "__main__":
    main()
