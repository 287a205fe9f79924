"""Reading a table row by row, with all its faults gathered into one refusal."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path

from gateway.errors import InputError, Problem, quoted
from gateway.files.columns import Columns
from gateway.files.output import unescape_cell
from gateway.files.table import Table, open_table
from gateway.progress import Progress, unreported
from gateway.times import AmbiguousDateError

TIME_ALIASES = {
    "timestamp": "time",
    "Interval Start": "time",
    "Repeated Hour Flag": "repeated_hour",
}
MOST_PROBLEMS = 20
# No number on a power system is this large, and no sum of such numbers overflows.
_LARGEST = 1e7


class LostSampleError(ValueError):
    """A cell that should hold a sample holds a historian's state, such as Comm Fail."""


class Record:
    """The row being read. Its methods raise ValueError, with the column's name in the cause."""

    def __init__(self, table: Table) -> None:
        self.table, self.line, self.cells = table, 0, list[str]()
        self._time = lru_cache(maxsize=1024)(table.time)

    def cell(self, column: str) -> str:
        """Empty if the cell is blank or the file lacks the column."""
        at = self.table.index.get(column)
        return "" if at is None else self.cells[at].strip()

    def has(self, column: str) -> bool:
        """Whether the cell holds a sample: it is not blank, and not a state such as Comm Fail."""
        text = self.cell(column)
        return text[:1].isdigit() or (bool(text) and not self.table.lost(text))

    def text(self, column: str) -> str:
        if not (text := self.cell(column)):
            raise ValueError(f"{column} is blank")
        return unescape_cell(text)

    def number(self, column: str, low: float = -_LARGEST, high: float = _LARGEST) -> float:
        text = self.cell(column) or self.text(column)
        try:
            # float() is many times faster, but it also takes "nan", "inf" and "1_0".
            plain = self.table.plain_numbers and text.removeprefix("-").replace(".", "", 1)
            value = float(text) if plain and plain.isdecimal() else self.table.number(text)
        except ValueError as error:
            # Only a row of a time series may be left out as lost, never an Outage or an event.
            if "time" in self.table.index and self.table.lost(text):
                raise LostSampleError from None
            raise ValueError(f"{column}: {error}") from None
        if not low <= value <= high:
            bound = f"below {low:,.10g}" if value < low else f"above {high:,.10g}"
            raise ValueError(f"{column}: {quoted(text)} is {bound}")
        return value

    def time(self, column: str = "time") -> int:
        text, flag = self.text(column), self.cell("repeated_hour")
        try:
            return self._time(text, repeated=self.table.flag(flag) if flag else None)
        except AmbiguousDateError as error:
            # Stop at the first such date, or the whole file would be searched again for each row.
            raise self.table.error(f"{column}: {error}", self.line) from None
        except ValueError as error:
            raise ValueError(f"{column}: {error}") from None


def read_records(
    path: Path,
    columns: Columns,
    take: Callable[[Record], None],
    progress: Progress = unreported,
) -> None:
    """Pass each row to `take`, and gather the ValueErrors that it raises into one InputError.

    A row with a lost sample is left out, and counted in a warning.
    """
    problems: dict[str, Problem] = {}
    with open_table(path, columns) as table:
        table.report_ignored()
        record = Record(table)
        for record.line, record.cells in table:
            try:
                take(record)
            except LostSampleError:
                continue
            except ValueError as error:
                # Report each cause once: a misspelt Resource may stand in 168 rows.
                problems.setdefault(str(error), Problem(str(error), path, record.line))
                if len(problems) > MOST_PROBLEMS:
                    break
            if record.line % 10_000 == 0:
                progress(table.fraction_read())
    refuse(list(problems.values()))


def why_repeated(when: str) -> str:
    """The likely cause of two rows with this time, and its remedy."""
    if re.search(r"(?<![:\d+-])\d{1,2}:\d\d(:00)?(?![:.\d])", when):
        return (
            "the seconds may have been dropped, as Excel does when it saves CSV."
            " Export the file again, or format its times as yyyy-mm-dd hh:mm:ss before saving"
        )
    return "keep one row for each time, or export the times with more digits"


def refuse(problems: Sequence[Problem]) -> None:
    """Raise InputError if there are problems, listing at most MOST_PROBLEMS of them."""
    if problems:
        more = [Problem("has more faults than these", p.file) for p in problems[MOST_PROBLEMS:][:1]]
        raise InputError(*problems[:MOST_PROBLEMS], *more)
