"""`python -m simulators`, for where the scripts folder is not on the PATH."""

from simulators.cli import main

main(prog_name="rlc-sim")
