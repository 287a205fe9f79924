"""A table read as a stream, with its numbers and times read as the file itself spells them."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from math import isfinite
from pathlib import Path
from string import digits

from gateway.errors import InputError, Problem, bad_input, quoted
from gateway.files.columns import UNITS, Columns
from gateway.files.rows import Row, Rows, open_rows
from gateway.times import AmbiguousDateError, date_order, parse_time

log = logging.getLogger(__name__)

# How far we look for a cell that shows how the file writes its numbers or dates.
_EVIDENCE_ROWS = 2_000_000
_MARKS = {".": ",", ",": "."}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_SPELLING = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)([{mark}]\d*)?([eE][+-]?\d+)?", re.ASCII
    )
    for mark, group in _MARKS.items()
}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2019": "'"})
SPREADSHEET_ERROR = re.compile(r"#(N/A|(DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC)!|NAME\?)")
# Not every # starts a comment: "#2 GT" is a name, and #REF! and ##### are a spreadsheet's faults.
_COMMENT = re.compile(rf"(?!{SPREADSHEET_ERROR.pattern}|#\d{{1,3}}(?![\d/.-])|#{{4,}}$)#")
_UNIT_CELL = re.compile(rf"[(\[]?({UNITS}|-|)[)\]]?", re.IGNORECASE)
_FLAGS = {
    **dict.fromkeys(("y", "yes", "true", "t", "1", "1.0"), True),
    **dict.fromkeys(("n", "no", "false", "f", "0", "0.0"), False),
}


class Table:
    """Iterating gives (line, cells) for each row that is not empty; `index` places the columns.

    The readers of cells raise ValueError with a cause; `error` adds the file and line to one.
    """

    def __init__(self, path: Path, columns: Columns, rows: Rows, max_bytes: int | None) -> None:
        header = columns.match(rows.headings)
        if header.faults:
            raise InputError(*(Problem(fault, path, rows.header_line) for fault in header.faults))
        self.path = path
        self.header_line = rows.header_line
        self.headings = [heading.strip() for heading in rows.headings]
        self.index = header.index
        self.ignored = header.ignored
        self.fraction_read = rows.fraction_read
        # None until the file, or a caller that knows its publisher, settles it.
        self.day_first: bool | None = None
        # With commas between its cells, a file's bare numbers have decimal points.
        self.plain_numbers = rows.delimiter == ","
        self._columns, self._rows, self._max_bytes = columns, rows, max_bytes

    def __iter__(self) -> Iterator[Row]:
        width = len(self.headings)
        first, under_header = self._rows.headings[0], self.header_line + 1
        for line, cells in self._rows.body:
            lead = cells[0].strip() if cells else ""
            if not (lead or "".join(cells).strip()):
                continue
            if lead.startswith("#") and (_COMMENT.match(lead) or not "".join(cells[1:]).strip()):
                continue
            if line == under_header and all(_UNIT_CELL.fullmatch(c.strip()) for c in cells):
                continue
            if len(cells) != width:
                if "".join(cells[width:]).strip():
                    raise self.error(
                        f"{len(cells)} cells under {width} headings: is a comma not quoted?", line
                    )
                cells = cells[:width] + [""] * (width - len(cells))
            if cells[0] != first or cells != self._rows.headings:  # Pasted files repeat the header.
                yield line, cells

    def records(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Each row as its known columns that are not blank."""
        for line, cells in self:
            yield line, {n: text for n, i in self.index.items() if (text := cells[i].strip())}

    def error(self, cause: str, line: int | None = None) -> InputError:
        return bad_input(cause, self.path, line or self.header_line)

    def report_ignored(self) -> None:
        """A numbered series, such as the points of an offer curve, is listed by its ends."""
        series: dict[str, list[str]] = {}
        for heading in self.ignored:
            series.setdefault(heading.rstrip(digits), []).append(quoted(heading))
        listed = [", ".join(s) if len(s) < 4 else f"{s[0]} to {s[-1]}" for s in series.values()]
        if listed:
            log.warning("%s: ignored columns: %s", self.path, ", ".join(listed))

    def number(self, text: str) -> float:
        """A finite number. One such as 1,234 is settled by the file's other cells, or refused."""
        text = _plain(text)
        marks = _possible_marks(text)
        if len(marks) == 2 and _EITHER_WAY.fullmatch(text):
            if "." in text and self.plain_numbers and self._columns.machine_written:
                marks = ["."]
            elif len(self._decimal_marks) == 1:
                marks = list(self._decimal_marks)
            elif "." in text and not self._decimal_marks and self._rows.delimiter != ";":
                marks = ["."]
            else:
                raise ValueError(
                    f"{quoted(text)} could have a decimal mark or a thousands separator, and the"
                    " rest of the file does not settle it: write a fourth decimal, or no separator"
                )
        try:
            mark = marks[0]
            value = float(re.sub(f"[{_MARKS[mark]} ']", "", text).replace(mark, "."))
        except (IndexError, ValueError):
            raise ValueError(f"{quoted(text)} is not a number") from None
        if not isfinite(value):
            raise ValueError(f"{quoted(text)} is too large")
        return value

    def time(self, text: str, column: str = "time", *, repeated: bool | None = None) -> int:
        """Unix milliseconds. 03/04/2026 is settled by the column's other dates, or refused."""
        text = text.strip()
        try:
            time_ms = parse_time(text, day_first=self.day_first, repeated=repeated)
        except AmbiguousDateError:
            orders = (date_order(cells[self.index[column]]) for cells in self._reread())
            self.day_first = next((order for order in orders if order is not None), None)
            if self.day_first is None:
                raise
            return parse_time(text, day_first=self.day_first, repeated=repeated)
        if self.day_first is None and text[4:5] != "-":
            self.day_first = date_order(text)
        return time_ms

    @staticmethod
    def flag(text: str) -> bool:
        try:
            return _FLAGS[text.strip().lower()]
        except KeyError:
            raise ValueError(f"{quoted(text)} is neither yes nor no") from None

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks that the file's unambiguous numbers use."""
        numeric = [i for name, i in self.index.items() if name in self._columns.numeric]
        seen: set[str] = set()
        for count, cells in enumerate(self._reread()):
            for i in numeric:
                if len(marks := _possible_marks(_plain(cells[i]))) == 1:
                    seen.update(marks)
            if seen and count >= 1_000:
                break
        return seen

    def _reread(self) -> Iterator[list[str]]:
        with open_table(self.path, self._columns, self._max_bytes) as again:
            for _, cells in islice(again, _EVIDENCE_ROWS):
                yield cells


def _plain(text: str) -> str:
    """A number without its typography. Excel's accounting format puts a negative in brackets."""
    text = text.strip().translate(_TYPOGRAPHY)
    return "-" + text[1:-1] if text[:1] == "(" and text[-1] == ")" else text


def _possible_marks(text: str) -> list[str]:
    return [mark for mark, spelling in _SPELLING.items() if spelling.fullmatch(text)]


@contextmanager
def open_table(path: Path, columns: Columns, max_bytes: int | None = None) -> Iterator[Table]:
    """A CSV file, a zip of one, or an .xlsx workbook."""
    with open_rows(path, columns, max_bytes) as rows:
        yield Table(path, columns, rows, max_bytes)
