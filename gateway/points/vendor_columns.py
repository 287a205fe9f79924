"""A vendor's own columns: those that `[columns]` declares, and doubts about those it does not."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import product
from math import prod
from pathlib import Path

from gateway.errors import Problem, quoted
from gateway.files.columns import Columns, Header, fold
from gateway.files.output import figure
from gateway.points import units
from gateway.points.point import Point

SCALE, DIVISOR, EXPONENT, UNITS, IGNORE = "scale", "divisor", "exponent", "units", "ignore"
# What `[columns]` may say of a heading, besides that it is one of our columns.
MEANINGS = (DIVISOR, EXPONENT, UNITS, IGNORE)

# Headings whose meaning differs between vendors. Undeclared, the first kind is read as `scale`.
_READ_AS_SCALE = re.compile("gain|scalefactor|scaling|factor")
_MAY_SCALE = re.compile(
    r"sf|exp(onent)?|(power|pow)(of)?(ten|10)|mult|div|resolution|ratio|coeff.*"
)
_MAY_BE_UNITS = re.compile("(eng(ineering)?|eu)?units?(ofmeasure(ment)?)?|uom|eg?u")
# The gateway cannot apply these, so the map's other columns have to say the same.
_MAY_CHANGE = re.compile(
    "mask|inver[st]|negat|transform|conver[st]|equation|expression|polarity|^sign$|shift|bias"
    "|decimal|precision|^(raw|eng|eu)(min|max|lo|hi|zero|full)|^bit(no|num|pos|index|offset)"
)
_NOTHING = frozenset({"", "-", "--", "\u2013", "\u2014", "/", "n/a", "na", "none"})
_NO = frozenset({"0", "n", "no", "false"})
_EXAMPLE = 1_000
_PREFIX = "declared as "
_ADVICE = re.compile("(rename it to that|convert its values).*")
_DECLARE = 'say what it is in [columns], if only "ignore", or correct the heading'

Number = Callable[[str], float]


def key_of(heading: str) -> str:
    """A heading such as # has nothing left once it is folded."""
    return fold(heading) or heading.strip()


def distinct_headings(declared: dict[str, str]) -> dict[str, str]:
    first: dict[str, str] = {}
    for heading in declared:
        if (other := first.setdefault(key_of(heading), heading)) != heading:
            raise ValueError(f"{quoted(other)} and {quoted(heading)} are one heading")
    return declared


@dataclass(frozen=True)
class VendorColumns(Columns):
    """Our columns, under whatever headings `declared` gives them."""

    # Each meaning, by the key of its heading.
    declared: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, ours: Columns, declared: Mapping[str, str]) -> "VendorColumns":
        more = [meaning for meaning in (DIVISOR, EXPONENT, UNITS) if meaning in declared.values()]
        return cls(
            (*ours.names, *map(_column, more)), ours.required, ours.aliases,
            (*ours.numeric, _column(DIVISOR)), ours.unrelated,
            declared={key_of(heading): meaning for heading, meaning in declared.items()},
        )  # fmt: skip

    def recognises(self, headings: Sequence[str]) -> int:
        return super().recognises(self._as_ours(headings))

    def match(self, headings: Sequence[str]) -> Header:
        ours = self._as_ours(headings)
        header = super().match(ours)
        faults = [
            _ADVICE.sub(_DECLARE, fault)
            for fault in header.faults
            if not fault.startswith("columns")
        ]
        for position, name in enumerate(self._known.get(fold(heading)) for heading in ours):
            if name and (first := header.index[name]) != position:
                both = " and ".join(quoted(headings[at].strip()) for at in (first, position))
                faults.append(f"columns {both} are both {name.removeprefix(_PREFIX)}")
        return replace(header, faults=faults)

    def doubts(
        self, file: Path, headings: Sequence[str], index: Mapping[str, int]
    ) -> dict[int, "Doubt"]:
        """The undeclared columns that may change what values mean, by their positions."""
        ours = {at: name for name, at in index.items()}
        found = {
            at: Doubt.about(heading, file, ours.get(at))
            for at, heading in enumerate(headings)
            if key_of(heading) not in self.declared
        }
        return {at: doubt for at, doubt in found.items() if doubt}

    def _resembles(self, folded: str) -> str | None:
        near = super()._resembles(folded)
        # Slave Address is no slip for scale_address, and release 1.0.0 ignored it.
        return None if near and near.startswith("scale_") and folded[:2] != "sc" else near

    def _as_ours(self, headings: Sequence[str]) -> list[str]:
        meanings = ((heading, self.declared.get(key_of(heading))) for heading in headings)
        return ["" if m == IGNORE else _column(m) if m else heading for heading, m in meanings]


def _column(meaning: str) -> str:
    """A heading such as Units has its meaning only by a declaration, so it is not the name."""
    return _PREFIX + meaning if meaning in MEANINGS else meaning


def apply_declared(cells: dict[str, str], role: str, number: Number) -> None:
    """Fold a row's divisor, exponent and units into our own columns. Raises ValueError."""
    factor = Decimal(1)
    for meaning in (DIVISOR, EXPONENT, UNITS):
        text = cells.pop(_column(meaning), "")
        if is_nothing(text) or (meaning == EXPONENT and "scale_address" in cells):
            continue
        factor *= (size := _factor(meaning, text, role, number))
        # All of a row is in its unit.
        for column in (
            cells.keys() & ("offset", "min", "max", "deadband") if meaning == UNITS else ()
        ):
            cells[column] = _times(cells[column], size, number)
    if factor != 1:
        cells[SCALE] = _times(cells.get(SCALE, "1"), factor, number)


def is_nothing(text: str) -> bool:
    """Whether a vendor's cell only says that its column does not apply."""
    return text.lower() in _NOTHING


def _times(text: str, factor: Decimal, number: Number) -> str:
    try:
        # This spelling has one reading, whatever decimal mark the file has.
        return f"{float(Decimal(str(number(text))) * factor):.17e}"
    except ValueError:
        return text  # The column's own reader reports it.


def _factor(meaning: str, text: str, role: str, number: Number) -> Decimal:
    """What a cell multiplies the value by, if its column has this meaning."""
    if meaning == UNITS:
        return units.size_of(text, role)
    if meaning == EXPONENT and text[0].isalpha():
        raise ValueError(f"exponent {quoted(text)} names a register: give it as scale_address")
    try:
        given = Decimal(str(number(text)))
    except ValueError as error:
        raise ValueError(f"{meaning}: {error}") from None
    if meaning == EXPONENT:
        if given != given.to_integral() or abs(given) > 10:
            raise ValueError(f"exponent {quoted(text)} is not a whole number from -10 to 10")
        return Decimal(10) ** given
    if not given:
        raise ValueError(f"{meaning} should not be 0")
    return 1 / given if meaning == DIVISOR else given


@dataclass
class Doubt:
    """A column that may change what values mean, and that `[columns]` does not declare."""

    heading: str
    file: Path
    # The way that it is read meanwhile, and then the other ways in which it may be meant.
    meanings: tuple[str, ...]
    # For each row where that matters: its cell, its offset, and each meaning's factor.
    rows: dict[int, tuple[str, float, dict[str, float]]] = field(default_factory=dict)

    @classmethod
    def about(cls, heading: str, file: Path, read_as: str | None) -> "Doubt | None":
        folded = fold(re.split(r"[(\[]", heading)[0])
        if read_as == SCALE and _READ_AS_SCALE.fullmatch(folded):
            return cls(heading, file, (SCALE, DIVISOR, EXPONENT))
        if read_as:
            return cls(heading, file, (IGNORE,)) if read_as == "formula" else None
        if _MAY_SCALE.fullmatch(folded):
            return cls(heading, file, (IGNORE, SCALE, DIVISOR, EXPONENT))
        if _MAY_BE_UNITS.fullmatch(folded):
            return cls(heading, file, (IGNORE, UNITS))
        return cls(heading, file, (IGNORE,)) if _MAY_CHANGE.search(folded) else None

    def see(
        self, line: int, text: str, role: str, cells: Mapping[str, str], number: Number
    ) -> None:
        if is_nothing(text) or (self.meanings == (IGNORE,) and text.lower() in _NO):
            return
        factors = {}
        for meaning in self.meanings:
            with suppress(ValueError):
                factors[meaning] = (
                    1.0 if meaning == IGNORE else float(_factor(meaning, text, role, number))
                )
        # A gain of 1 is no power of ten, but SunSpec's scale factor of 1 is.
        if text == "1" and fold(self.heading) not in ("scalefactor", "sf", "exp", "exponent"):
            factors.pop(EXPONENT, None)
        if len(factors) < 2 or len(set(factors.values())) > 1:
            with suppress(ValueError):  # A bad offset has the row refused.
                self.rows[line] = text, number(cells.get("offset", "0")), factors

    @property
    def problem(self) -> Problem:
        line, (text, _, factors) = next(iter(self.rows.items()))
        now = "ignored" if self.meanings[0] == IGNORE else "read as a multiplier"
        cause = f"column {quoted(self.heading)} may change what values mean, and is {now}"
        if factors.keys() - self.meanings[:1]:
            readings = (f'{figure(_EXAMPLE * f)} as "{m}"' for m, f in factors.items())
            cure = f"a reading of {_EXAMPLE} would be {', '.join(readings)}. Say which in [columns]"
        elif fold(self.heading) == "formula":
            cure = (
                "a formula is not applied on a row that has an address. Read a signal there, and"
                ' calculate on another row. If it is only a note, declare it "ignore" in [columns]'
            )
        else:
            cure = (
                "the gateway cannot apply that. Give the same with scale, scale_address, bit or a"
                f' formula, and then add {quoted(self.heading)} = "ignore" to [columns]'
            )
        return Problem(f"{cause}. Here it says {quoted(text)}: {cure}", self.file, line)


def readings(doubts: Sequence[Doubt], point: Point, value: float) -> Iterator[tuple[str, float]]:
    """What an input's value would be under each way of declaring its doubtful columns."""
    its = [
        (d, *d.rows[point.line]) for d in doubts if d.file == point.file and point.line in d.rows
    ]
    its = [found for found in its if len(found[3]) > 1 and found[0].meanings[0] in found[3]]
    if not its:
        return
    offset = its[0][2]
    raw = (value - offset) / prod(factors[doubt.meanings[0]] for doubt, *_, factors in its)
    for choice in product(*(factors.items() for *_, factors in its[:3])):
        scale = prod(factor for meaning, factor in choice if meaning != UNITS)
        unit = prod(factor for meaning, factor in choice if meaning == UNITS)
        said = (f'{found[0].heading} = "{m}"' for found, (m, _) in zip(its, choice, strict=False))
        yield " and ".join(said), (raw * scale + offset) * unit
