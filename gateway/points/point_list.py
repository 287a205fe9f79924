"""Reading a point list: each row by itself, before the rest of the map has a say."""

import re
import struct
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import ValidationError

from gateway.errors import InputError, Problem, bad_input, quoted
from gateway.files import table as tables
from gateway.files.columns import Columns, fold
from gateway.files.output import unescape_cell
from gateway.files.rows import MAX_TITLE_LINES, has_more_lines
from gateway.points.address import Addressing, Table, read_address
from gateway.points.encoding import DataType, Encoding
from gateway.points.model import cause_of, chooser
from gateway.points.point import ICCP_NAME
from gateway.points.roles import ALIASES, INPUTS, OUTPUTS

MAX_POINTS = 500_000
MAX_BYTES = 100 * 2**20
_ENCODING = tuple(Encoding.model_fields)
_NUMBERS = ("scale", "offset", "min", "max", "bit")
COLUMNS = Columns(
    names=(
        *("resource", "qse", "role", "device", "table", "address", "addressing", *_ENCODING),
        *("quality_table", "quality_address", "deadband", "scan_s", "name", "description"),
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
    numeric=(*_NUMBERS, "deadband", "scan_s"),
)  # fmt: skip
# Headings that are unlike ours in spelling, yet say how a value is to be read.
_CHANGES_THE_VALUE = re.compile(
    "^scal|scal(e|ing)|multipl|divis[oe]r|divide|endian|swap|(byte|word)ord|datatyp|^(un)?signed"
)
_NAMES_THE_TABLE = re.compile("fc|(modbus|read)?func(tion)?code|(modbus|read)function")

_role = lru_cache(1024)(chooser("role", sorted(INPUTS | OUTPUTS), **ALIASES))
_table = lru_cache(64)(
    chooser(
        "table", Table,
        holdingregister="holding", holdingregisters="holding", hr="holding",
        inputregister="input", inputregisters="input", ir="input", coils="coil",
        discreteinput="discrete", discreteinputs="discrete", di="discrete",
    )
)  # fmt: skip
_addressing = lru_cache(64)(chooser("addressing", Addressing))
_T = TypeVar("_T")


class Row(NamedTuple):
    """Blank cells are None or empty, and addresses as typed. A faulty row stops after `device`."""

    line: int
    resource: str
    qse: str
    role: str | None
    device: str
    table: Table | None = None
    address: int | None = None
    addressing: Addressing | None = None
    encoding: Encoding | None = None
    quality_table: Table | None = None
    quality_address: int | None = None
    deadband: float | None = None
    scan_s: float | None = None
    name: str = ""
    description: str = ""


class PointList:
    """Iterating gives the rows, and adds what is wrong with them to `problems`."""

    def __init__(self, path: Path, problems: list[Problem], warnings: list[Problem]) -> None:
        self.path = path
        self.read_whole = False
        self._problems, self._warnings = problems, warnings
        # Thousands of rows share a handful of encodings, each validated and held once.
        self._encoding = cache(self._read_encoding)

    def __iter__(self) -> Iterator[Row]:
        try:
            if has_more_lines(self.path, MAX_POINTS + MAX_TITLE_LINES, MAX_BYTES):
                raise too_many_points(self.path)
            with tables.open_table(self.path, COLUMNS, MAX_BYTES) as self._file:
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
        faults = [f"{column} is empty" for column in COLUMNS.required if column not in cells]

        def read(column: str, reader: Callable[[str], _T]) -> _T | None:
            try:
                return reader(cells[column]) if column in cells else None
            except ValueError as error:
                faults.append(str(error) if column in str(error) else f"{column}: {error}")
                return None

        resource, qse, device = cells.get("resource"), cells.get("qse"), cells.get("device")
        about = (line, _text(resource), _text(qse), read("role", _role), _text(device))
        encoding, encoding_faults = self._encoding(tuple(map(cells.get, _ENCODING)))
        row = Row(
            *about,
            read("table", _table),
            read("address", read_address),
            read("addressing", _addressing),
            encoding,
            read("quality_table", _table),
            read("quality_address", read_address),
            read("deadband", self._not_negative),
            read("scan_s", self._not_negative),
            read("name", _iccp_name) or "",
            _text(cells.get("description")),
        )
        if faults or encoding_faults:
            self._problems.extend(Problem(f, self.path, line) for f in faults + encoding_faults)
            return Row(*about)
        return row

    def _not_negative(self, text: str) -> float:
        if (number := self._file.number(text)) < 0:
            raise ValueError(f"{quoted(text)} is below 0")
        return number

    def _read_encoding(self, cells: tuple[str | None, ...]) -> tuple[Encoding | None, list[str]]:
        given: dict[str, Any] = {c: text for c, text in zip(_ENCODING, cells, strict=True) if text}
        invalid = given.pop("invalid", None)
        faults = []
        for column in given.keys() & _NUMBERS:
            try:
                given[column] = self._file.number(given[column])
            except ValueError as error:
                faults.append(f"{column}: {error}")
                del given[column]
        if "bit" in given:
            given.setdefault("type", DataType.BOOL)
        try:
            encoding = Encoding(**given)
            if invalid is not None:
                encoding = Encoding(**given, invalid=self._bit_pattern(invalid, encoding.type))
        except ValidationError as error:
            return None, sorted(faults) + [cause_of(found) for found in error.errors()]
        except ValueError as error:
            return None, [*sorted(faults), f"invalid: {error}"]
        return encoding, sorted(faults)

    def _bit_pattern(self, text: str, type: DataType) -> int | None:
        if text.lower().startswith("0x"):
            return int(text, 16)
        if type.is_float and text.lower() == "nan":
            return None  # Never a value anyway.
        # Through a float, a 64-bit extreme would lose its last digits.
        number = int(text) if text.lstrip("-").isdecimal() else self._file.number(text)
        try:
            if type.is_float:
                return int.from_bytes(struct.pack(">f" if type.bits == 32 else ">d", number))
            if number == int(number):
                return int.from_bytes(int(number).to_bytes(type.bits // 8, signed=number < 0))
        except (OverflowError, struct.error):
            pass
        raise ValueError(f"{quoted(text)} does not fit the type {type}")


def too_many_points(path: Path) -> InputError:
    return bad_input(f"has more than the limit of {MAX_POINTS:,} points", path)


def _text(cell: str | None) -> str:
    return unescape_cell(cell) if cell else ""


def _iccp_name(text: str) -> str:
    if not ICCP_NAME.fullmatch(text.replace("{resource}", "R")):
        raise ValueError(
            f"{quoted(text)} is not an ICCP name: up to 32 letters, digits, _ and $, and no digit"
            " first"
        )
    return text
