"""Reading a point list: each row by itself, before the rest of the map has a say."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeVar

from gateway.errors import InputError, Problem, bad_input, quoted
from gateway.files import table as tables
from gateway.files.columns import Columns, fold
from gateway.files.output import unescape_cell
from gateway.files.rows import MAX_TITLE_LINES, has_more_lines
from gateway.formulas.formula import Formula
from gateway.points.calculated import read_formula
from gateway.points.point import ICCP_NAME
from gateway.points.roles import read_role

MAX_POINTS = 500_000
MAX_BYTES = 100 * 2**20
COLUMNS = Columns(
    names=(
        *("resource", "qse", "role", "device", "table", "address", "addressing"),
        *("type", "order", "bit", "scale", "offset", "min", "max", "invalid"),
        *("quality_table", "quality_address", "deadband", "scan_s", "name", "description"),
        *("formula", "frozen_s"),
    ),
    required=("role", "address"),
    aliases={
        "Resource Name": "resource", "Register": "address", "Register Address": "address",
        "Modbus Address": "address", "Addr": "address", "Register Type": "table",
        "Data Type": "type", "Format": "type", "Byte Order": "order", "Word Order": "order",
        "Endian": "order", "Endianness": "order", "Swap": "order", "Scale Factor": "scale",
        "Scaling": "scale", "Multiplier": "scale", "Factor": "scale", "Gain": "scale",
        "Minimum": "min", "Maximum": "max", "ICCP Name": "name",
    },
    numeric=("scale", "offset", "min", "max", "bit", "deadband", "scan_s", "frozen_s"),
    unrelated="formul.+|frozen.*",
)  # fmt: skip
# Headings that are unlike ours in spelling, yet say how a value is to be read.
_CHANGES_THE_VALUE = re.compile(
    "^scal|scal(e|ing)|multipl|divis[oe]r|divide|endian|swap|(byte|word)ord|datatyp|^(un)?signed"
)
_NAMES_THE_TABLE = re.compile("fc|(modbus|read)?func(tion)?code|(modbus|read)function")

_role = lru_cache(1024)(read_role)
_T = TypeVar("_T")


class Row(NamedTuple):
    """A row with the columns read that every protocol shares. Its protocol reads the others."""

    line: int
    resource: str
    qse: str
    role: str | None
    device: str
    deadband: float | None
    scan_s: float | None
    name: str
    description: str
    formula: Formula | None
    frozen_s: float | None
    # The row is refused already, so its protocol need only report faults in single cells.
    is_faulty: bool
    # The cells that are not blank, by column, and the reader of this file's numbers.
    cells: Mapping[str, str]
    number: Callable[[str], float]


class PointList:
    """Iterating gives the rows, and adds what is wrong with them to `problems`."""

    def __init__(self, path: Path, problems: list[Problem], warnings: list[Problem]) -> None:
        self.path = path
        self.read_whole = self._has_unused_formula = False
        self._problems, self._warnings = problems, warnings

    def __iter__(self) -> Iterator[Row]:
        try:
            if has_more_lines(self.path, MAX_POINTS + MAX_TITLE_LINES, MAX_BYTES):
                raise too_many_points(self.path)
            warn = self._warnings.append
            with tables.open_table(self.path, COLUMNS, MAX_BYTES, warn) as self._file:
                self._check_ignored()
                for line, cells in self._file.records():
                    yield self._row(line, cells)
            self.read_whole = True
        except InputError as error:
            self._problems.extend(error.problems)

    def _check_ignored(self) -> None:
        ignored, line = self._file.ignored, self._file.header_line
        for heading in ignored:
            if _CHANGES_THE_VALUE.search(fold(heading)):
                cause = (
                    f"column {quoted(heading)} seems to say how values are read: name it type,"
                    " order or scale, or something unlike it to have it ignored"
                )
                self._problems.append(Problem(cause, self.path, line))
            elif _NAMES_THE_TABLE.fullmatch(fold(heading)) and "table" not in self._file.index:
                cause = (
                    f"column {quoted(heading)} seems to say which table is read: add the column"
                    " table, with holding, input, coil or discrete"
                )
                self._problems.append(Problem(cause, self.path, line))
        if ignored:
            cause = f"ignored columns: {', '.join(map(quoted, ignored))}"
            self._warnings.append(Problem(cause, self.path, line))

    def _row(self, line: int, cells: dict[str, str]) -> Row:
        faults = [] if "role" in cells else ["role is empty"]
        if "formula" in cells and "address" in cells:
            self._pass_over_formula(line, cells)
        row = Row(
            line,
            _text(cells.get("resource")),
            _text(cells.get("qse")),
            read_cell(cells, "role", _role, faults),
            _text(cells.get("device")),
            read_cell(cells, "deadband", self._not_negative, faults),
            read_cell(cells, "scan_s", self._not_negative, faults),
            read_cell(cells, "name", _iccp_name, faults) or "",
            _text(cells.get("description")),
            read_cell(cells, "formula", _formula, faults),
            read_cell(cells, "frozen_s", self._not_negative, faults),
            bool(faults),
            cells,
            self._file.number,
        )
        self._problems.extend(Problem(fault, self.path, line) for fault in faults)
        return row

    def _pass_over_formula(self, line: int, cells: dict[str, str]) -> None:
        """A vendor's list may have such a column as a note, and release 1.0.0 ignored it."""
        del cells["formula"]
        if not self._has_unused_formula:
            self._has_unused_formula = True
            cause = "formula is not applied on a row that has an address: read a signal there"
            self._warnings.append(Problem(cause, self.path, line))

    def _not_negative(self, text: str) -> float:
        if (number := self._file.number(text)) < 0:
            raise ValueError(f"{quoted(text)} is below 0")
        return number


def read_cell(
    cells: Mapping[str, str], column: str, reader: Callable[[str], _T], faults: list[str]
) -> _T | None:
    """None for a blank cell, and for one that the reader refuses, whose fault is added."""
    try:
        return reader(cells[column]) if column in cells else None
    except ValueError as error:
        faults.append(str(error) if column in str(error) else f"{column}: {error}")
        return None


def too_many_points(path: Path) -> InputError:
    return bad_input(f"has more than the limit of {MAX_POINTS:,} points", path)


def _text(cell: str | None) -> str:
    return unescape_cell(cell) if cell else ""


def _formula(cell: str) -> Formula:
    return read_formula(unescape_cell(cell))


def _iccp_name(text: str) -> str:
    if not ICCP_NAME.fullmatch(text.replace("{resource}", "R")):
        raise ValueError(
            f"{quoted(text)} is not an ICCP name: up to 32 letters, digits, _ and $, and no digit"
            " first"
        )
    return text
