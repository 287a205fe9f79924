"""Where `rlc-sim` and `python -m simulators` start: signals first, then the slow imports."""

from gateway import signals


def main() -> None:
    signals.while_starting()
    from simulators.cli import main as commands

    commands(prog_name="rlc-sim")


if __name__ == "__main__":
    main()
