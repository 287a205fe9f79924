"""Opening a text file whatever saved it: UTF-8, UTF-16 or Windows-1252, plain or zipped."""

import codecs
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import ceil
from pathlib import Path
from typing import IO

from gateway.errors import InputError, bad_input

MB = 2**20
_MOST_KEY_PARTS = 20
# Matches a TOML string or comment, whose dots do not divide a key.
_TOML_TEXT = re.compile(r""""(?:[^"\\]|\\.)*+"?|'[^']*'?|#.*""")
# What the operating system, zipfile and the codecs raise over a file that is not what it seems.
UNREADABLE = (OSError, EOFError, UnicodeError, zipfile.BadZipFile, zlib.error, NotImplementedError)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Decode invalid UTF-8 as Windows-1252, since a stream cannot be checked in advance."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8-sig"


def size_of(path: Path) -> int:
    """The file's size in bytes. A pipe or a device is refused, since reading it could hang."""
    try:
        size = path.stat().st_size
    except (OSError, ValueError) as error:
        raise bad_input(f"cannot be read: {reason(error)}", path) from None
    if not path.is_file():
        raise bad_input("is a folder" if path.is_dir() else "is not a regular file", path)
    return size


def reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error)


def unpacks_too_large(size: int, limit: int, path: Path | str) -> InputError:
    cause = f"unpacks to {ceil(size / MB):,} MB, more than the limit of {limit // MB:,} MB"
    return bad_input(cause, path)


@contextmanager
def open_text(path: Path, max_bytes: int | None = None) -> Iterator[tuple[io.TextIOWrapper, int]]:
    """The text of a file, or of the one table in a zip file, and its size in bytes."""
    size, zipped = size_of(path), False
    with ExitStack() as stack:
        try:
            raw: IO[bytes] = stack.enter_context(path.open("rb"))
            if raw.read(4) == b"PK\x03\x04":
                archive = stack.enter_context(zipfile.ZipFile(raw))
                member = _only_table(archive, path)
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise bad_input("is compressed in an unusual way: unzip it first", path)
                raw, size = stack.enter_context(archive.open(member)), member.file_size
                zipped = True
            raw.seek(0)
            head = raw.read(256)
            raw.seek(0)
        except (*UNREADABLE, RuntimeError, ValueError) as error:
            raise bad_input(f"cannot be read: {reason(error)}", path) from None
        if max_bytes is not None and size > max_bytes:
            if zipped:
                raise unpacks_too_large(size, max_bytes, path)
            raise bad_input(f"is larger than the limit of {max_bytes // MB} MB", path)
        if head.startswith(b"\xd0\xcf\x11\xe0"):
            raise bad_input("is an old Excel workbook: save it as .xlsx or CSV", path)
        encoding = _encoding(head)
        errors = "windows-1252" if encoding == "utf-8-sig" else "strict"
        yield io.TextIOWrapper(raw, encoding, errors), size


def read_text(path: Path, max_bytes: int) -> str:
    with open_text(path, max_bytes) as (text, _):
        try:
            return text.read()
        except UNREADABLE as error:
            raise bad_input(f"cannot be read: {reason(error)}", path) from None


def check_toml_keys(text: str, path: Path) -> None:
    """Refuse a key of very many dotted parts: tomllib's memory grows with their number squared."""
    for number, line in enumerate(text.split("\n"), 1):
        if line.count(".") >= _MOST_KEY_PARTS:
            keys_and_values = re.split("[=,]", _TOML_TEXT.sub("", line))
            if any(part.count(".") >= _MOST_KEY_PARTS for part in keys_and_values):
                raise bad_input(f"a key has more than {_MOST_KEY_PARTS} dotted parts", path, number)


def _only_table(archive: zipfile.ZipFile, path: Path) -> zipfile.ZipInfo:
    members = [
        member
        for member in archive.infolist()
        if member.filename.lower().endswith((".csv", ".tsv", ".txt"))
        and not member.filename.startswith("__MACOSX/")
    ]
    if len(members) != 1:
        names = ", ".join(member.filename for member in members[:5]) or "none"
        raise bad_input(f"a zip file must hold exactly one CSV file; this has {names}", path)
    return members[0]
