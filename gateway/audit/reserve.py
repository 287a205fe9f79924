"""Disk space set aside beside the log, because SQLite needs some even to delete rows."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from gateway.audit.database import side_files

_LEAST_BYTES, _MOST_BYTES, _BYTES_AT_A_TIME = 2**18, 2**24, 2**22


def top_up(log: Path) -> None:
    """Grow the reserve with the log, as long as the disk has room to spare."""
    with suppress(OSError):
        in_use = _size(log) + _size(side_files(log)[0])
        lacking = min(in_use + _LEAST_BYTES, _MOST_BYTES) - _size(_file(log))
        if lacking > 0 and shutil.disk_usage(_file(log).parent).free > 2 * lacking:
            with _file(log).open("ab") as file:
                # A file system that compresses would give zeros no space.
                file.write(os.urandom(min(lacking, _BYTES_AT_A_TIME)))


def release(log: Path) -> bool:
    """Give the reserve back to the file system. Says whether there was one."""
    try:
        _file(log).unlink()
    except OSError:
        return False
    return True


def _file(log: Path) -> Path:
    return Path(f"{os.path.realpath(log)}.reserve")


def _size(file: Path) -> int:
    return file.stat().st_size if file.exists() else 0
