"""Reading a point list: each row by itself, before the rest of the map has a say."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator

from gateway.errors import InputError, Problem, bad_input, quoted
from gateway.files import table as tables
from gateway.files.columns import Columns, fold
from gateway.files.output import unescape_cell
from gateway.files.rows import MAX_TITLE_LINES, has_more_lines
from gateway.formulas.formula import Formula
from gateway.points.calculated import read_formula
from gateway.points.model import chooser
from gateway.points.point import ICCP_NAME
from gateway.points.roles import read_role
from gateway.points.vendor_columns import (
    MEANINGS,
    Doubt,
    VendorColumns,
    apply_declared,
    distinct_headings,
    is_nothing,
)
from gateway.words import counted

MAX_POINTS = 500_000
MAX_BYTES = 100 * 2**20
COLUMNS = Columns(
    names=(
        *("resource", "qse", "role", "device", "table", "address", "addressing"),
        *("type", "order", "bit", "scale", "offset", "min", "max", "invalid"),
        *("quality_table", "quality_address", "deadband", "scan_s", "name", "description"),
        *("formula", "frozen_s", "scale_table", "scale_address"),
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
    unrelated="formul.+|frozen.*|register(name|desc.*|label|count|size|length|access)",
)  # fmt: skip
# Headings that are unlike ours in spelling, yet say how a value is to be read.
_CHANGES_THE_VALUE = re.compile(
    "^scal|scal(e|ing)|multipl|divis[oe]r|divide|endian|swap|(byte|word)ord|datatyp|^(un)?signed"
)
_NAMES_THE_TABLE = re.compile("fc|(modbus|read)?func(tion)?code|(modbus|read)function")

# A device or a Resource may well be called NA.
_NAMES = ("resource", "qse", "device")
_Meaning = Annotated[str, BeforeValidator(chooser("meaning", (*COLUMNS.names, *MEANINGS)))]
# The map's `[columns]`: what each of a vendor's headings means.
Declared = Annotated[dict[str, _Meaning], AfterValidator(distinct_headings)]

_role = lru_cache(1024)(read_role)
_T = TypeVar("_T")


@dataclass(slots=True)
class Row:
    """A row with the columns read that every protocol shares. Its protocol reads the others."""

    line: int
    # The cells that are not blank, by column, and the reader of this file's numbers.
    cells: Mapping[str, str]
    number: Callable[[str], float]
    # The row is refused already, so its protocol need only report faults in single cells.
    is_faulty: bool
    role: str | None
    resource: str = ""
    qse: str = ""
    device: str = ""
    description: str = ""
    deadband: float | None = None
    scan_s: float | None = None
    name: str | None = None
    formula: Formula | None = None
    frozen_s: float | None = None


class PointList:
    """Iterating gives the rows, and adds what is wrong with them to `problems`."""

    def __init__(
        self,
        path: Path,
        declared: Mapping[str, str] | None,
        problems: list[Problem],
        warnings: list[Problem],
    ) -> None:
        """`declared` is the map's `[columns]`, if it has that table."""
        self.path, self._is_a_vendors = path, declared is not None
        self._columns = VendorColumns.of(COLUMNS, declared or {})
        self.read_whole = False
        self.headings: list[str] = []
        self.doubts: list[Doubt] = []
        # The lines that have no role.
        self.skipped: list[int] = []
        self._problems, self._warnings = problems, warnings
        self._readers: dict[str, Callable[[str], Any]] = {
            **dict.fromkeys((*_NAMES, "description"), unescape_cell),
            **dict.fromkeys(("deadband", "scan_s", "frozen_s"), self._not_negative),
            "name": _iccp_name,
            "formula": _formula,
        }

    def __iter__(self) -> Iterator[Row]:
        try:
            if has_more_lines(self.path, MAX_POINTS + MAX_TITLE_LINES, MAX_BYTES):
                raise too_many_points(self.path)
            warn = self._warnings.append
            with tables.open_table(self.path, self._columns, MAX_BYTES, warn) as self._file:
                self.headings = self._file.headings
                doubts = self._columns.doubts(self.path, self.headings, self._file.index)
                self._check_ignored()
                yield from self._rows(doubts)
            self.doubts = [doubt for doubt in doubts.values() if doubt.rows]
            self.read_whole = self._is_a_vendors or not self.skipped
            if not self.read_whole:
                self._problems.append(self._without_roles())
        except InputError as error:
            self._problems.extend(error.problems)

    def _rows(self, doubts: Mapping[int, Doubt]) -> Iterator[Row]:
        index = self._file.index.items()
        in_hex = [
            n for n, at in index if n.endswith("address") and "hex" in fold(self.headings[at])
        ]
        for line, texts in self._file:
            cells = {name: text for name, at in index if (text := texts[at].strip())}
            if self._is_a_vendors:
                cells = {
                    name: text
                    for name, text in cells.items()
                    if name in _NAMES or not is_nothing(text)
                }
            if "role" not in cells:
                self.skipped.append(line)
                continue
            for name in filter(cells.get, in_hex):
                cells[name] = "0x" + cells[name].lower().removeprefix("0x").removesuffix("h")
            # A vendor's list may have a column Formula as a note, and release 1.0.0 ignored it.
            if "address" in cells:
                cells.pop("formula", None)
            row = self._row(line, cells)
            for at, doubt in doubts.items() if row.role and "formula" not in cells else ():
                doubt.see(line, texts[at].strip(), row.role or "", cells, row.number)
            yield row

    def _without_roles(self) -> Problem:
        cause = "role is empty"
        if more := len(self.skipped) - 1:
            cause += (
                f" here and in {counted(more, 'more row')}: to skip them, give the map [columns]"
            )
        return Problem(cause, self.path, self.skipped[0])

    def _check_ignored(self) -> None:
        ignored, line = self._file.ignored, self._file.header_line
        for heading in ignored:
            if _CHANGES_THE_VALUE.search(fold(heading)):
                cause = (
                    f"column {quoted(heading)} seems to say how values are read: say what it is"
                    ' in [columns], such as "type", "order", "scale", "divisor" or "ignore"'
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
        faults: list[str] = []
        role = read_cell(cells, "role", _role, faults)
        if role and self._is_a_vendors:
            try:
                apply_declared(cells, role, self._file.number)
            except ValueError as error:
                faults.append(str(error))
        read: dict[str, Any] = {
            column: read_cell(cells, column, reader, faults)
            for column, reader in self._readers.items()
            if column in cells
        }
        for fault in faults:
            self._problems.append(Problem(fault, self.path, line))
        return Row(line, cells, self._file.number, bool(faults), role, **read)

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


def _formula(cell: str) -> Formula:
    return read_formula(unescape_cell(cell))


def _iccp_name(text: str) -> str:
    if not ICCP_NAME.fullmatch(text.replace("{resource}", "R")):
        raise ValueError(
            f"{quoted(text)} is not an ICCP name: up to 32 letters, digits, _ and $, and no digit"
            " first"
        )
    return text
