"""The page that every report shares: one printable file, with no script or outside resource.

A report describes its page and hands it over. Every string is shown as text, never as markup:

    scores = Table(["QSE", "SCPS2 (%)"], [Row(["QSE1", 97.2]), Row(["QSE2", 81.0], flag="Fails")])
    page = Page("Schedule Control Error", "1 of 2 QSEs fails", False, [Section("Scores", [scores])])
    write_page(page, path)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from gateway.errors import bad_input
from gateway.files.output import printable, without_controls
from gateway.files.text import reason
from gateway.reports import EXAMPLES
from gateway.reports.plot import Plot

_MOST_ROWS_SHOWN = 40


@dataclass(frozen=True, slots=True)
class Row:
    """A `flag` highlights the row and is printed beside it, for readers who cannot see colour.

    A cell is text, a number, a bool (yes or no) or None (a dash: no value).
    """

    cells: Sequence[object]
    flag: str = ""


@dataclass(frozen=True, slots=True)
class Table:
    """Floats are rounded to `decimals` places. `empty` stands in for a table without rows."""

    headings: Sequence[str]
    rows: Sequence[Row]
    caption: str = ""
    decimals: int = 1
    empty: str = "None."

    @property
    def folded(self) -> bool:
        """A long table is closed until the reader clicks its caption."""
        return len(self.rows) > _MOST_ROWS_SHOWN

    @property
    def flagged(self) -> bool:
        return any(row.flag for row in self.rows)

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds numbers."""
        return [
            any(type(row.cells[column]) in (int, float) for row in self.rows)
            for column in range(len(self.headings))
        ]


@dataclass(frozen=True, slots=True)
class Section:
    """A heading, and under it paragraphs, tables and plots in the order given."""

    heading: str
    parts: Sequence[str | Table | Plot]


@dataclass(frozen=True, slots=True)
class Page:
    """`verdict` is the finding in a sentence, and `passed` marks it: None means undecided.

    `facts` (period, files, settings) and `notes` (method and caveats) follow the verdict, so that
    a reader who stops at the first page still sees them.
    """

    title: str
    verdict: str
    passed: bool | None
    sections: Sequence[Section]
    subtitle: str = ""
    facts: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()


def render(page: Page, *, synthetic: bool = False) -> str:
    environment = Environment(
        loader=PackageLoader("gateway.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = _cell
    environment.tests["plot"] = lambda part: isinstance(part, Plot)
    template = environment.get_template("base.html")
    return without_controls(
        template.render(page=page, synthetic=synthetic, version=version("rlc-gateway"))
    )


def write_page(page: Page, path: Path, sources: Sequence[Path] = ()) -> None:
    """Raises InputError if the path cannot be written, or is one of the report's `sources`."""
    text = render(page, synthetic=any(source.is_relative_to(EXAMPLES) for source in sources))
    try:
        if path.exists() and any(path.samefile(source) for source in sources):
            raise bad_input("is an input of this report: give --html another name", path)
        path.write_text(text, encoding="utf-8", errors="backslashreplace")
    except (OSError, ValueError) as error:
        raise bad_input(f"cannot be written: {reason(error)}", path) from None


def _cell(value: object, decimals: int) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:z,.{decimals}f}"
    if isinstance(value, int):
        return f"{value:,}"
    return "\N{EN DASH}" if value is None else printable(str(value))
