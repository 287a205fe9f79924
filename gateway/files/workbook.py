"""The sheets of an .xlsx workbook as rows of text, with what a person would see in each cell.

openpyxl reads the workbook's index, strings and styles, and converts each cell. We walk the rows
ourselves, because its streaming mode drops merges and hidden rows, and takes minutes over a sheet
that is formatted to its last row.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import Element, XMLPullParser
from zipfile import ZipFile

from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.utils.cell import coordinate_to_tuple
from openpyxl.worksheet._reader import DATA_TAG, FORMULA_TAG, ROW_TAG, WorkSheetParser

from gateway.errors import InputError, bad_input
from gateway.files.rows import Row
from gateway.files.text import MB, reason, size_of, unpacks_too_large

# Sheets are streamed. The other parts, such as the shared strings, are held in memory.
MAX_UNPACKED, MAX_HELD, _MAX_ROW = 1_000 * MB, 200 * MB, 16 * MB
_LAST_ROW = 1_048_576
_MERGE = re.compile(rb"""[<:]mergeCell ref=["']([A-Z]{1,3}\d{1,7}):([A-Z]{1,3}\d{1,7})["']""")
# The XML of a cell that holds a value, a string or a formula has one of these.
_CONTENT = (b"v>", b"is>", b"f>", b"<f ")
_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


class Sheet:
    def __init__(self, reader: Any, title: str, member: str, path: Path) -> None:
        self.title = title
        # "hidden" or "struck through", by row. The author may believe such rows to be deleted.
        self.concealed: dict[int, str] = {}
        self.fraction_read = 0.0
        self._archive, self._member, self._path = reader.archive, member, path
        self.parent = book = reader.wb  # openpyxl's cells find their styles under this name.
        dates = book.epoch, book._date_formats, book._timedelta_formats
        self._cells: Any = WorkSheetParser(member, reader.shared_strings, True, *dates)
        self._style = cache(self._read_style)

    def rows(self) -> Iterator[Row]:
        number = 0
        with _errors(self._path):
            for row in self._row_elements():
                number = int(float(row.get("r", number + 1)))
                if number > _LAST_ROW:
                    raise ValueError(f"it has more than {_LAST_ROW:,} rows")
                yield number, self._texts(number, row)

    def unmerged(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Repeat a merged cell in every row that it spans, since only the first row stores it."""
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

    def _row_elements(self) -> Iterator[Element]:
        parser: Any = XMLPullParser()
        size, since_a_row = self._archive.getinfo(self._member).file_size, 0
        with self._archive.open(self._member) as source:
            for piece in _without_empty_rows(source):
                self.fraction_read = source.tell() / size
                if (since_a_row := since_a_row + len(piece)) > _MAX_ROW:
                    raise ValueError(f"a row of sheet {self.title!r} is over {_MAX_ROW // MB} MB")
                parser.feed(piece)
                for _, element in parser.read_events():
                    if element.tag == ROW_TAG:
                        yield element
                        element.clear()
                        since_a_row = 0
                    elif element.tag == DATA_TAG:
                        return
            parser.close()

    def _texts(self, number: int, row: Element) -> list[str]:
        texts: list[str] = []
        self._cells.col_counter = 0
        for element in row:
            cell = self._cells.parse_cell(element)
            is_percentage, is_struck = self._style(cell["style_id"] or 0)
            if text := _text(cell["value"], element, is_percentage):
                texts += [""] * (cell["column"] - len(texts))
                texts[cell["column"] - 1] = text
                if is_struck:
                    self.concealed[number] = "struck through"
        if texts and (row.get("hidden") in ("1", "true") or row.get("ht") == "0"):
            self.concealed[number] = "hidden"
        return texts

    def _read_style(self, style_id: int) -> tuple[bool, bool]:
        """Whether cells of this style show a percentage, and whether they are struck through."""
        try:
            cell: Any = ReadOnlyCell(self, 1, 1, None, style_id=style_id)  # type: ignore[arg-type]
            # A quoted or escaped % is only a label: it does not multiply by 100.
            return "%" in re.sub(r'"[^"]*"|[\\_*].', "", cell.number_format), bool(cell.font.strike)
        except IndexError:  # Some programs write cells with styles that they never define.
            return False, False

    def _merges(self) -> dict[int, list[tuple[int, int]]]:
        """Each merge's column and last row, by its first row. They follow the rows in the XML."""
        merges = defaultdict(list)
        with self._archive.open(self._member) as source:
            xml = b""
            while chunk := source.read(MB):
                xml = xml[-64:] + chunk
                for corners in _MERGE.findall(xml) if b"mergeCell" in xml else ():
                    (top, left), (bottom, _) = (coordinate_to_tuple(c.decode()) for c in corners)
                    merges[top].append((left - 1, bottom))
        return merges


@contextmanager
def visible_sheets(path: Path) -> Iterator[list[Sheet]]:
    size_of(path)
    # openpyxl warns of each feature that it would lose on saving, even when it only reads.
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.filterwarnings("ignore", module="openpyxl")
        with _errors(path):
            reader: Any = ExcelReader(path, read_only=True, keep_links=False)
            _check_size(stack.enter_context(reader.archive), path)
            reader.read_manifest()
            reader.read_strings()
            reader.read_workbook()
            apply_stylesheet(reader.archive, reader.wb)
            sheets = [
                Sheet(reader, sheet.name, link.target, path)
                for sheet, link in reader.parser.find_sheets()
                if sheet.state == "visible" and link.target in reader.valid_files
            ]
        yield sheets


def _check_size(archive: ZipFile, path: Path) -> None:
    parts = archive.infolist()
    if (size := sum(part.file_size for part in parts)) > MAX_UNPACKED:
        raise unpacks_too_large(size, MAX_UNPACKED, path)
    for part in parts:
        if part.file_size > MAX_HELD and "worksheets/" not in part.filename:
            raise unpacks_too_large(part.file_size, MAX_HELD, f"{path}, part {part.filename}")


def _without_empty_rows(source: IO[bytes]) -> Iterator[bytes]:
    """A sheet's XML in pieces. A piece of only empty rows is skipped, to save parsing it."""
    rest = b""
    while chunk := source.read(MB):
        xml = rest + chunk
        cut = xml.rfind(b"<row ")
        piece, rest = (xml[:cut], xml[cut:]) if cut > 0 else (xml, b"")
        whole_rows = cut > 0 and piece.startswith(b"<row r=")
        if not whole_rows or any(mark in piece for mark in _CONTENT):
            yield piece
    yield rest


def _text(value: object, element: Element, is_percentage: bool) -> str:
    if value is None:
        # Keep the text of a formula with no saved result, so that it is refused, not read as blank.
        formula = element.find(FORMULA_TAG)
        return "" if formula is None or element.get("t") == "str" else f"={formula.text or ''}"
    if type(value) not in (int, float):
        return str(value)
    text = f"{Decimal(str(value)).scaleb(2):f}" if is_percentage else str(value)
    # The text 1.234 could have a thousands separator. A fourth decimal shows that this does not.
    return text + "0" * bool(_THREE_DECIMALS.fullmatch(text)) + "%" * is_percentage


@contextmanager
def _errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise bad_input(f"is not a readable workbook: {reason(error)}", path) from None
