"""`python -m gateway`, for where the scripts folder is not on the PATH."""

from gateway.cli.main import main

main(prog_name="rlc-gateway")
