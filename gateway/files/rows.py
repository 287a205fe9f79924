"""The raw rows of a CSV file or a workbook, from its header on."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import IO, cast

from gateway.errors import bad_input
from gateway.files.columns import Columns
from gateway.files.text import UNREADABLE, open_text, reason

MAX_LINE = 65_536
MAX_TITLE_LINES = 50
_DELIMITERS = ",;\t|"

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Rows:
    header_line: int
    headings: list[str]
    body: Iterator[Row]
    # Empty for a workbook.
    delimiter: str
    fraction_read: Callable[[], float]
    # A workbook's hidden and struck-through rows by line, as far as `body` has been read.
    concealed: Mapping[int, str] = field(default_factory=dict)


@contextmanager
def open_rows(path: Path, columns: Columns, max_bytes: int | None) -> Iterator[Rows]:
    if _is_workbook(path):
        with _workbook_rows(path, columns) as rows:
            yield rows
        return
    with open_text(path, max_bytes) as (text, size):
        lines = _lines(text, path)
        top = list(islice(lines, MAX_TITLE_LINES))
        declared = top[0].strip('"\n ') if top else ""
        stated = len(declared) >= 5 and declared.lower().startswith("sep=")
        candidates = [
            (number, _cells(line, delimiter), delimiter)
            for number, line in enumerate(top, 1)
            for delimiter in _DELIMITERS
            if not stated or delimiter == declared[4]
        ]
        number, headings, delimiter = _header(candidates, columns, path)
        rest: Iterable[str] = chain(top[number:], lines)
        if columns.machine_written:
            rest = _not_cut_off(rest, top[number - 1], delimiter, number, path)
        body = _csv_body(rest, delimiter, number, path)
        raw = cast(IO[bytes], text.buffer)
        yield Rows(number, headings, body, delimiter, lambda: raw.tell() / max(size, 1))


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _header(
    candidates: list[tuple[int, list[str], str]], columns: Columns, path: Path
) -> tuple[int, list[str], str]:
    """The header is the first line with the most known headings: titles may stand above it."""

    def rank(candidate: tuple[int, list[str], str]) -> tuple[int, bool]:
        headings = candidate[1]
        # A comment may list the columns too, so prefer a line that is not one.
        return columns.recognises(headings), not "".join(headings[:1]).startswith("#")

    best = max(candidates, key=rank, default=None)
    if best is None or not columns.recognises(best[1]):
        expected = ", ".join(columns.required or columns.names[:5])
        raise bad_input(f"no header row with the columns {expected}", path, 1)
    return best


def _lines(text: io.TextIOWrapper, path: Path) -> Iterator[str]:
    number = 0
    try:
        while line := text.readline(MAX_LINE):
            number += 1
            if len(line) == MAX_LINE:
                raise bad_input(f"the line is longer than {MAX_LINE:,} characters", path, number)
            if "\0" in line:
                raise bad_input("is not text: it holds NUL bytes", path, number)
            yield line
    except UNREADABLE as error:
        raise bad_input(f"cannot be read: {reason(error)}", path, number + 1) from None


def _not_cut_off(
    lines: Iterable[str], header: str, delimiter: str, skipped: int, path: Path
) -> Iterator[str]:
    """Refuse a file that ends in mid-row: it could give 30 for 300, and 0 for the cells after."""
    before = header
    for number, line in enumerate(lines, skipped + 1):
        if line[-1] != "\n" and line.strip(f"{delimiter} ") and not line.startswith("#"):
            last, previous, full = (len(_cells(text, delimiter)) for text in (line, before, header))
            if 1 < last < full <= previous:
                cause = f"the file ends after {last} of this row's {full} cells: is it cut off?"
                raise bad_input(cause, path, number)
        before = line
        yield line


def _csv_body(lines: Iterable[str], delimiter: str, skipped: int, path: Path) -> Iterator[Row]:
    # Watch for the end of the file, or an unclosed quote would take in all the remaining rows.
    ended = False

    def watched() -> Iterator[str]:
        nonlocal ended
        yield from lines
        ended = True

    reader = csv.reader(watched(), delimiter=delimiter, skipinitialspace=True)
    number = skipped + 1
    try:
        for cells in reader:
            if ended:
                raise csv.Error("a quote is never closed")
            yield number, cells
            number = skipped + reader.line_num + 1
    except csv.Error as error:
        raise bad_input(f"is not valid CSV: {error}", path, number) from None


@contextmanager
def _workbook_rows(path: Path, columns: Columns) -> Iterator[Rows]:
    """The one visible sheet that has our columns."""
    # openpyxl is slow to import, and most runs never see a workbook.
    from gateway.files.workbook import visible_sheets

    enough = max(len(columns.required), 2)
    with visible_sheets(path) as sheets:
        found = {}
        for sheet in sheets:
            rows = sheet.rows()
            top = [(number, cells, "") for number, cells in islice(rows, MAX_TITLE_LINES)]
            if any(columns.recognises(cells) >= enough for _, cells, _ in top):
                number, headings, _ = _header(top, columns, path)
                below = ((n, cells) for n, cells, _ in top if n > number)
                found[sheet.title] = sheet, number, headings, chain(below, rows)
        if len(found) != 1:
            expected = ", ".join(columns.required)
            titles = ", ".join(found) or "none"
            raise bad_input(f"one visible sheet must have {expected}; found {titles}", path)
        [(sheet, number, headings, body)] = found.values()
        yield Rows(
            number, headings, sheet.unmerged(body), "", lambda: sheet.fraction_read, sheet.concealed
        )


def has_more_lines(path: Path, limit: int, max_bytes: int) -> bool:
    """Whether more than `limit` lines hold anything. Counting is far quicker than reading."""
    if _is_workbook(path):
        return False
    with open_text(path, max_bytes) as (text, size):
        if size <= limit:
            return False
        filled = (line for line in _lines(text, path) if line.strip(_DELIMITERS + ' "\n'))
        return next(islice(filled, limit, None), None) is not None


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")
