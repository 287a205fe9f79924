"""The sheets of an .xlsx workbook as rows of text, with what a person would see in each cell."""

import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils.cell import coordinate_to_tuple

from gateway.errors import InputError, bad_input
from gateway.files.text import reason, size_of

# A workbook's XML is about ten times the size of the same table as CSV.
_XML_GROWTH = 10
_LAST_ROW = 1_048_576
_MERGE = re.compile(rb"""[<:]mergeCell ref=["']([A-Z]{1,3}\d{1,7}):([A-Z]{1,3}\d{1,7})["']""")
_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")

Row = tuple[int, list[str]]


class Sheet:
    """openpyxl gives either a formula or its saved result, so the sheet is open twice."""

    def __init__(self, results: Any, formulas: Any, path: Path) -> None:
        self.title: str = results.title
        self._results, self._formulas, self._path = results, formulas, path
        for each in (results, formulas):
            each.reset_dimensions()  # Writers often misstate them.

    def rows(self) -> Iterator[Row]:
        with _errors(self._path):
            pairs = zip(self._results.rows, self._formulas.values, strict=False)
            for number, (cells, typed) in enumerate(pairs, 1):
                if number > _LAST_ROW:
                    raise ValueError(f"it has more than {_LAST_ROW:,} rows")
                yield number, list(map(_text, cells, typed))

    def unmerged(self, rows: Iterable[Row]) -> Iterator[Row]:
        """A scale that is merged down ten rows is stored in the first, and meant for all."""
        with _errors(self._path):
            merges = self._merges()
        carried: dict[int, tuple[int, str]] = {}
        for number, cells in rows:
            if carried:
                carried = {column: held for column, held in carried.items() if number <= held[0]}
            for column, (_, text) in carried.items() if any(cells) else ():
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text
            for column, last in merges.get(number, ()):
                if column < len(cells):
                    carried[column] = last, cells[column]
            yield number, cells

    def _merges(self) -> dict[int, list[tuple[int, int]]]:
        """By first row: the column's index and the last row. A streamed sheet does not tell."""
        merges = defaultdict(list)
        with self._results._get_source() as source:
            tail = b""
            while chunk := source.read(2**20):
                for corners in _MERGE.findall(tail + chunk):
                    (top, left), (bottom, _) = (coordinate_to_tuple(c.decode()) for c in corners)
                    merges[top].append((left - 1, bottom))
                tail = chunk[-64:]
        return merges


@contextmanager
def visible_sheets(path: Path, max_bytes: int | None) -> Iterator[list[Sheet]]:
    size_of(path)
    # openpyxl warns of each feature that it would lose on saving, even while it streams.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        with _errors(path):
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
            if max_bytes is not None and size > max_bytes * _XML_GROWTH:
                raise bad_input(f"is larger than the limit of {max_bytes // 2**20} MB", path)
            results = openpyxl.load_workbook(path, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(path, read_only=True)
        with closing(results), closing(formulas):
            twins = zip(results.worksheets, formulas.worksheets, strict=True)
            yield [Sheet(*twin, path) for twin in twins if twin[0].sheet_state == "visible"]


def _text(cell: Any, typed: object) -> str:
    """A formula without a saved result stays as its text, to be refused and not read as blank."""
    value = cell.value
    if value is None:
        return "" if typed is None or cell.data_type == "str" else str(typed)
    text = str(value)
    # The text 1.234 may hold a thousands separator. The number does not, and a 0 shows that.
    return text + "0" if isinstance(value, float) and _THREE_DECIMALS.fullmatch(text) else text


@contextmanager
def _errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise bad_input(f"is not a readable workbook: {reason(error)}", path) from None
