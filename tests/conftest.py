import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from gateway.cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture
def cli():
    """Runs rlc-gateway in this process. A traceback fails the test."""
    return lambda *args: CliRunner().invoke(main, list(map(str, args)), catch_exceptions=False)


@pytest.fixture
def ercot():
    """The folder of files that ERCOT published, which are not ours to ship."""
    beside = Path(__file__).parents[2] / "shared" / "ercot"
    folder = Path(os.environ.get("RLC_ERCOT_DATA", beside))
    if not folder.is_dir():
        pytest.skip("ERCOT's published files are absent: set RLC_ERCOT_DATA to their folder")
    return folder
