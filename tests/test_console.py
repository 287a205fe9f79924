import errno

import pytest

from gateway.console import is_closed_pipe, until_the_pipe_closes


@pytest.mark.parametrize(
    ("error", "platform", "closed"),
    [
        (BrokenPipeError(), "linux", True),
        (BrokenPipeError(), "win32", True),
        (OSError(errno.EINVAL, "Invalid argument"), "win32", True),
        (OSError(errno.EINVAL, "Invalid argument"), "linux", False),
        (OSError(errno.EINVAL, "Invalid argument", "a?.csv"), "win32", False),
        (OSError(errno.ENOSPC, "No space left on device"), "win32", False),
    ],
)
def test_what_counts_as_a_closed_pipe(error, platform, closed):
    assert is_closed_pipe(error, platform) is closed


def test_a_full_disk_is_not_passed_over_as_a_closed_pipe():
    with pytest.raises(OSError, match="No space"), until_the_pipe_closes():
        raise OSError(errno.ENOSPC, "No space left on device")
