"""A table read as a stream, with its numbers and times read as the file itself spells them."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import cached_property
from itertools import islice
from math import isfinite
from pathlib import Path
from string import digits

from gateway.errors import InputError, Problem, bad_input, quoted
from gateway.files.columns import UNITS, Columns
from gateway.files.lost import SPREADSHEET_ERROR, is_lost
from gateway.files.rows import Row, Rows, open_rows
from gateway.times import DAY_FIRST, AmbiguousDateError, date_order, parse_time
from gateway.words import counted, first_few

log = logging.getLogger(__name__)

# The most rows searched for a cell that shows how the file writes its numbers or dates.
_MOST_SEARCHED = 2_000_000
_DATE_COLUMNS = ("time", "start", "end")
_MARKS = {".": ",", ",": "."}
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_SPELLING = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)([{mark}]\d*)?([eE][+-]?\d+)?", re.ASCII
    )
    for mark, group in _MARKS.items()
}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2019": "'"})
# Not every # starts a comment: "#2 GT" is a name, and #REF! and ##### are a spreadsheet's faults.
_COMMENT = re.compile(rf"(?!{SPREADSHEET_ERROR.pattern}|#\d{{1,3}}(?![\d/.-])|#{{4,}}$)#")
_UNIT_CELL = re.compile(rf"[(\[]?({UNITS}|-|)[)\]]?", re.IGNORECASE)
_FLAGS = {
    **dict.fromkeys(("y", "yes", "true", "t", "1", "1.0"), True),
    **dict.fromkeys(("n", "no", "false", "f", "0", "0.0"), False),
}


Warn = Callable[[Problem], None]


class Table:
    """Iterating gives (line, cells) for each row of data. `index` has each column's position.

    `number`, `time` and `flag` raise ValueError with a cause. `error` adds the file and line.
    """

    def __init__(
        self, path: Path, columns: Columns, rows: Rows, max_bytes: int | None, warn: Warn
    ) -> None:
        header = columns.match(rows.headings)
        if header.faults:
            raise InputError(*(Problem(fault, path, rows.header_line) for fault in header.faults))
        self.path = path
        self.header_line = rows.header_line
        self.headings = [heading.strip() for heading in rows.headings]
        self.index = header.index
        self.ignored = header.ignored
        self.fraction_read = rows.fraction_read
        # None until --date-order, the file's dates, or a caller that knows the file settles it.
        self.day_first = DAY_FIRST.get()
        # A file with commas between its cells cannot have decimal commas in unquoted numbers.
        self.plain_numbers = rows.delimiter == ","
        self._columns, self._rows, self._max_bytes = columns, rows, max_bytes
        self._warn, self._warned = warn, set[str]()
        self._lost = Counter[str]()

    def __iter__(self) -> Iterator[Row]:
        width = len(self.headings)
        first, under_header = self._rows.headings[0], self.header_line + 1
        concealed: dict[str, list[int]] = {}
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
                if line in self._rows.concealed:
                    concealed.setdefault(self._rows.concealed[line], []).append(line)
                yield line, cells
        for how, lines in concealed.items():
            rows = f"row{'s' * (len(lines) > 1)} {first_few(list(map(str, lines)), 10)}"
            self.warn(f"{how}, but read all the same: {rows}. Delete what is not meant", lines[0])
        if self._lost:
            states = first_few([f"{quoted(text)} ({n:,})" for text, n in self._lost.most_common()])
            self.warn(f"{counted(self._lost.total(), 'lost sample')}: {states}")

    def error(self, cause: str, line: int | None = None) -> InputError:
        return bad_input(cause, self.path, line or self.header_line)

    def warn(self, cause: str, line: int | None = None) -> None:
        """Warn once for each cause, however many rows have it."""
        if cause not in self._warned:
            self._warned.add(cause)
            self._warn(Problem(cause, self.path, line))

    def lost(self, text: str) -> bool:
        """Whether a cell holds a state such as Comm Fail. If so, it is counted for a warning."""
        if lost := is_lost(text):
            self._lost[text.strip()] += 1
        return lost

    def report_ignored(self) -> None:
        """Warn of ignored columns. Of a numbered series, only the first and last are named."""
        series: dict[str, list[str]] = {}
        for heading in self.ignored:
            series.setdefault(heading.rstrip(digits), []).append(quoted(heading))
        listed = [", ".join(s) if len(s) < 4 else f"{s[0]} to {s[-1]}" for s in series.values()]
        if listed:
            self.warn(f"ignored columns: {', '.join(listed)}")

    def number(self, text: str) -> float:
        """A finite number. 1,234 is read as the file's other numbers show, or else refused."""
        text = _plain(text)
        # In a workbook, a scale shown as 10% is 0.1. Telemetry of 55% is refused: it is not MW.
        if text.endswith("%") and not (self._rows.delimiter or self._columns.machine_written):
            return self.percentage(text)
        marks = _possible_marks(text)
        if len(marks) == 2 and _AMBIGUOUS.fullmatch(text):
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

    def percentage(self, text: str) -> float:
        """0.2 for 20%, or for 20."""
        return float(Decimal(str(self.number(text.rstrip("% ")))).scaleb(-2))

    def time(self, text: str, *, repeated: bool | None = None) -> int:
        """A cell's time in Unix milliseconds. All of a file's dates are read in one order."""
        text = text.strip()
        try:
            time_ms = parse_time(text, day_first=self.day_first, repeated=repeated)
        except AmbiguousDateError as error:
            self.day_first = self._settle_dates(text, error)
            return parse_time(text, day_first=self.day_first, repeated=repeated)
        if self.day_first is None and text[4:5] != "-":
            self.day_first = date_order(text)
        return time_ms

    def _settle_dates(self, text: str, doubt: AmbiguousDateError) -> bool:
        """Whether the day comes first in 8/5/2026: as another date shows, or else month first."""
        places = [at for name, at in self.index.items() if name in _DATE_COLUMNS]
        dates: set[tuple[int, str]] = set()
        for cells in self._reread():
            for at in places:
                if (date := (at, cells[at].strip()[:10])) not in dates:
                    dates.add(date)
                    if (day_first := date_order(cells[at])) is not None:
                        return day_first
        # A series that runs 8/5, 9/5, 10/5 more likely steps by days than by months.
        series = [d.split("/") for at, d in dates if at == self.index.get("time") and "/" in d]
        by_days = len({d[0] for d in series}) > 1 and len({d[1] for d in series}) == 1
        if "/" not in text or self._rows.delimiter == ";" or "," in self._decimal_marks or by_days:
            raise AmbiguousDateError(f"{doubt}, or give --date-order mdy or dmy")
        self.warn(
            f"dates such as {quoted(text)} are read month first: if the day comes first,"
            " give --date-order dmy"
        )
        return False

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
        with open_table(self.path, self._columns, self._max_bytes, say_nothing) as again:
            for _, cells in islice(again, _MOST_SEARCHED):
                yield cells


def _plain(text: str) -> str:
    """A number in ASCII signs and spaces. Excel's accounting format writes -5 as (5)."""
    text = text.strip().translate(_TYPOGRAPHY)
    return "-" + text[1:-1] if text[:1] == "(" and text[-1] == ")" else text


def _possible_marks(text: str) -> list[str]:
    return [mark for mark, spelling in _SPELLING.items() if spelling.fullmatch(text)]


def log_warning(problem: Problem) -> None:
    log.warning("%s", problem)


def say_nothing(_problem: Problem) -> None:
    """For a second reading of a file, whose warnings the first has given."""


@contextmanager
def open_table(
    path: Path, columns: Columns, max_bytes: int | None = None, warn: Warn = log_warning
) -> Iterator[Table]:
    """A CSV file or a zip of one, of up to `max_bytes`, or an .xlsx workbook."""
    with open_rows(path, columns, max_bytes) as rows:
        yield Table(path, columns, rows, max_bytes, warn)
