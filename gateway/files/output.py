"""Printing rows as a table, CSV or JSON, as a stream."""

import csv
import json
import re
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from math import isfinite
from typing import TextIO

FORMATS = ("table", "csv", "json")
# A table's columns are as wide as its first rows need, so that the rest can stream.
_MEASURED_ROWS = 500
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
# Control characters but tab and line feed, and the marks that reverse the direction of text.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def write_rows(
    columns: Sequence[str], rows: Iterable[Sequence[object]], format: str, out: TextIO
) -> None:
    """CSV and JSON carry every digit. A table rounds."""
    rows = iter(rows)
    # Fetch a row before printing the header, so that an error does not look like an empty result.
    rows = chain(list(islice(rows, 1)), rows)
    {"table": _write_table, "csv": _write_csv, "json": _write_json}[format](columns, rows, out)


def without_empty_columns(
    columns: Sequence[str], rows: Sequence[Sequence[object]]
) -> tuple[list[str], Iterable[Sequence[object]]]:
    """Leave out the columns that no row fills, so that a table fits a terminal."""
    places = range(len(columns))
    kept = [i for i in places if not rows or any(row[i] not in (None, "") for row in rows)]
    return [columns[i] for i in kept], ([row[i] for i in kept] for row in rows)


def escape_cell(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets the apostrophe that makes it text."""
    return "'" + text if text.lstrip(" \n").startswith(_FORMULA_STARTS) else text


def unescape_cell(text: str) -> str:
    return text[1:] if text.startswith("'") and escape_cell(text[1:]) == text else text


def printable(text: str) -> str:
    """Text that cannot move a terminal's cursor or start a new line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def without_controls(text: str) -> str:
    """Text with terminal escapes spelled out. Unlike `printable`, it keeps tabs and lines."""
    return text if text.isprintable() else _CONTROLS.sub(lambda c: repr(c[0])[1:-1], text)


def figure(value: float) -> str:
    """A number rounded for reading, without trailing zeros."""
    if value and not 0.001 <= abs(value) < 1e12:
        return f"{value:.4g}"
    return f"{value + 0.0:.4f}".rstrip("0").rstrip(".")


def _write_csv(columns: Sequence[str], rows: Iterable[Sequence[object]], out: TextIO) -> None:
    def cell(value: object) -> object:
        if isinstance(value, str):
            return escape_cell(without_controls(value.replace("\r", "\n")))
        return str(value).lower() if isinstance(value, bool) else value

    writer = csv.writer(out, lineterminator="\n")
    writer.writerows(map(cell, row) for row in chain([columns], rows))


def _write_json(columns: Sequence[str], rows: Iterable[Sequence[object]], out: TextIO) -> None:
    opening = "[\n"
    for row in rows:
        cells = (None if isinstance(v, float) and not isfinite(v) else v for v in row)
        out.write(opening + json.dumps(dict(zip(columns, cells, strict=True)), default=str))
        opening = ",\n"
    out.write("[]\n" if opening == "[\n" else "\n]\n")


def _write_table(columns: Sequence[str], rows: Iterable[Sequence[object]], out: TextIO) -> None:
    def cell(value: object) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, float):
            return figure(value)
        return "" if value is None else printable(str(value))

    first = list(islice(rows, _MEASURED_ROWS))
    samples = [[row[i] for row in first] for i in range(len(columns))]
    widths = [max(map(len, map(cell, [n, *s]))) for n, s in zip(columns, samples, strict=True)]
    aligns = [
        str.rjust if any(type(value) in (int, float) for value in sample) else str.ljust
        for sample in samples
    ]
    for row in chain([columns, ["-" * width for width in widths]], first, rows):
        cells = (align(cell(v), w) for v, w, align in zip(row, widths, aligns, strict=True))
        out.write("  ".join(cells).rstrip() + "\n")
