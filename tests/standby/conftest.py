import shutil
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from simulators.pair import Cluster


@pytest.fixture
def start_etcd():
    """Starts a Cluster. Its folder goes when the test ends, since a member reserves 128 MB."""
    if not shutil.which("etcd"):
        pytest.skip("needs etcd on the PATH (Debian's etcd-server)")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        yield lambda **options: stack.enter_context(Cluster(folder, **options))
