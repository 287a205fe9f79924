"""The raw rows of a CSV file or a workbook, from its header on."""

import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import IO, cast

from gateway.errors import InputError, bad_input
from gateway.files.columns import Columns
from gateway.files.text import UNREADABLE, open_text, reason, size_of

MAX_LINE = 65_536
MAX_TITLE_LINES = 50
_DELIMITERS = ",;\t|"
# A workbook's XML is about ten times the size of the same table as CSV.
_XML_GROWTH = 10

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Rows:
    header_line: int
    headings: list[str]
    body: Iterator[Row]
    delimiter: str
    fraction_read: Callable[[], float]


@contextmanager
def open_rows(path: Path, columns: Columns, max_bytes: int | None) -> Iterator[Rows]:
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        with _workbook_rows(path, columns, max_bytes) as rows:
            yield rows
        return
    with open_text(path, max_bytes) as (text, size):
        lines = _lines(text, path)
        top = list(islice(lines, MAX_TITLE_LINES))
        declared = top[0].strip('"\n ') if top else ""
        stated = len(declared) >= 5 and declared.lower().startswith("sep=")
        candidates = [
            (
                number,
                next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)),
                delimiter,
            )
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


def _header(
    candidates: list[tuple[int, list[str], str]], columns: Columns, path: Path
) -> tuple[int, list[str], str]:
    """The header is the first line with the most known headings: titles may stand above it."""

    def merit(candidate: tuple[int, list[str], str]) -> tuple[int, bool]:
        headings = candidate[1]
        # A comment may list the columns too.
        return columns.recognises(headings), not "".join(headings[:1]).startswith("#")

    best = max(candidates, key=merit, default=None)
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
    """A file that ends in mid-row would give 30 for 300, and 0 for every award after it."""
    before = header
    for number, line in enumerate(lines, skipped + 1):
        if line[-1] != "\n" and line.strip(f"{delimiter} ") and not line.startswith("#"):
            last, previous, full = (
                len(next(csv.reader([text], delimiter=delimiter)))
                for text in (line, before, header)
            )
            if 1 < last < full <= previous:
                cause = f"the file ends after {last} of this row's {full} cells: is it cut off?"
                raise bad_input(cause, path, number)
        before = line
        yield line


def _csv_body(lines: Iterable[str], delimiter: str, skipped: int, path: Path) -> Iterator[Row]:
    # A quote that never closes would swallow the rest of the file unless we notice its end.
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
def _workbook_rows(path: Path, columns: Columns, max_bytes: int | None) -> Iterator[Rows]:
    """The one visible sheet that has our columns."""
    import openpyxl  # Slow to import, and most runs never see a workbook.

    size_of(path)
    with _workbook_errors(path), warnings.catch_warnings(action="ignore"):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if max_bytes is not None and size > max_bytes * _XML_GROWTH:
            raise bad_input(f"is larger than the limit of {max_bytes // 2**20} MB", path)
        values = openpyxl.load_workbook(path, read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(path, read_only=True)
    with closing(values), closing(formulas):
        found = {}
        for sheet, twin in zip(values.worksheets, formulas.worksheets, strict=True):
            for each in (sheet, twin):
                each.reset_dimensions()  # Writers often misstate them.
            rows = _sheet_rows(sheet.values, twin.values, path)
            top = [(number, cells, ",") for number, cells in islice(rows, MAX_TITLE_LINES)]
            enough = max(len(columns.required), 2)
            if sheet.sheet_state == "visible" and any(
                columns.recognises(cells) >= enough for _, cells, _ in top
            ):
                number, headings, _ = _header(top, columns, path)
                body = chain(((n, cells) for n, cells, _ in top[number:]), rows)
                found[sheet.title] = Rows(number, headings, body, ",", lambda: 0.0)
        if len(found) != 1:
            expected = ", ".join(columns.required)
            sheets = ", ".join(found) or "none"
            raise bad_input(f"one visible sheet must have {expected}; found {sheets}", path)
        yield found.popitem()[1]


def _sheet_rows(
    values: Iterable[tuple[object, ...]], formulas: Iterable[tuple[object, ...]], path: Path
) -> Iterator[Row]:
    """A formula without a saved result stays as its text, to be refused and not read as blank."""
    with _workbook_errors(path):
        for number, (row, typed) in enumerate(zip(values, formulas, strict=False), 1):
            cells = (formula if v is None else v for v, formula in zip(row, typed, strict=False))
            yield number, ["" if cell is None else str(cell) for cell in cells]


@contextmanager
def _workbook_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise bad_input(f"is not a readable workbook: {reason(error)}", path) from None
