"""How a command reaches the running gateway: through files in a folder beside the audit log.

The folder's permissions decide who may ask, and a request's owner says who did. Unlike a socket,
a folder works on every system and keeps the permissions that an administrator has given it.
"""

import asyncio
import json
import os
import sys
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

from gateway.errors import InputError, bad_input

_POLL_S = 0.5
# A command waits so long for its request to be taken, and as long again for the answer.
PATIENCE_S = 5.0
_MAX_BYTES = 16_384
# A link or a pipe in place of a request must neither lend it an owner nor hold the reader up.
_READING = os.O_RDONLY | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)


class _Request(NamedTuple):
    path: Path
    owner: str | None
    text: bytes


class Inbox:
    def __init__(self, audit_path: Path) -> None:
        self.folder = Path(f"{audit_path.resolve()}.inbox")

    def ask(self, request: str) -> Any:
        """The gateway's answer. Raises InputError if it refuses, or cannot be reached."""
        path = self.folder / f"{uuid4().hex}.request"
        absent = bad_input("no running gateway answers here, so nothing has changed", self.folder)
        try:
            _put(path, request)
        except FileNotFoundError:
            raise absent from None
        except OSError as error:
            hint = ": run this as the gateway's user" if isinstance(error, PermissionError) else ""
            raise bad_input(f"cannot be written ({error.strerror}){hint}", self.folder) from None
        try:
            _wait(lambda: not path.exists())
        finally:
            # Whichever of us removes the file has the request, so it is never taken after this.
            is_withdrawn = _remove(path)
        if is_withdrawn:
            raise absent
        if not _wait((path := path.with_suffix(".answer")).exists):
            raise bad_input("the gateway took the request, and has not said what became of it")
        answer = json.loads(path.read_bytes())
        _remove(path)
        if "refusal" in answer:
            raise bad_input(answer["refusal"])
        return answer["result"]

    def open(self) -> None:
        """A new folder is for the gateway's user alone."""
        with suppress(OSError):  # Limits matter more. `serve` tries again, as after a full disk.
            self.folder.mkdir(mode=0o700, exist_ok=True)

    async def serve(self, answer: Callable[[bytes, str | None], Awaitable[object]]) -> None:
        """`answer` gets each request and its owner's name, and may raise InputError."""
        while True:
            for path, owner, text in await asyncio.to_thread(self._take):
                try:
                    reply = {"result": await answer(text, owner)}
                except InputError as error:
                    reply = {"refusal": str(error)}
                with suppress(OSError):
                    await asyncio.to_thread(_put, path.with_suffix(".answer"), json.dumps(reply))
            await asyncio.sleep(_POLL_S)

    def _take(self) -> list[_Request]:
        try:
            paths = list(self.folder.iterdir())
        except OSError:
            self.open()
            return []
        requests = []
        for path in paths:
            with suppress(OSError):
                # A command that was killed leaves a file behind, which nobody means any longer.
                if abs(time.time() - path.lstat().st_mtime) > 2 * PATIENCE_S:
                    path.unlink()
                elif path.suffix == ".request":
                    with os.fdopen(os.open(path, _READING), "rb") as file:
                        owner = _user_name(os.fstat(file.fileno()).st_uid)
                        text = file.read(_MAX_BYTES)
                    path.unlink()
                    requests.append(_Request(path, owner, text))
        return requests


def _put(path: Path, text: str) -> None:
    """The file appears whole, and can be read by whoever may enter the folder."""
    draft = path.with_name(f"{uuid4().hex}.draft")
    draft.write_text(text, encoding="utf-8")
    draft.chmod(0o644)
    draft.replace(path)


def _remove(path: Path) -> bool:
    try:
        path.unlink()
    except OSError:
        return False
    return True


def _wait(condition: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + PATIENCE_S
    while not (holds := condition()) and time.monotonic() < deadline:
        time.sleep(0.02)
    return holds


def _user_name(uid: int) -> str | None:
    if sys.platform == "win32":
        return None
    import pwd

    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return f"uid {uid}"
