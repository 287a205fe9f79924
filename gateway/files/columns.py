"""Matching the headings that people write to the columns that a reader knows."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from typing import TypeVar

from gateway.errors import quoted, unknown

# A heading may name one of these units, since our columns are in them already.
UNITS = r"(mw|mwh|hz|s|mw */ *min)"
_UNIT = re.compile(rf"[(\[] *{UNITS} *[)\]]$")
_NOTE = re.compile(r"[(\[]|[ _](kwh?|utc|gmt)$", re.IGNORECASE)
_Name = TypeVar("_Name", bound=str)


def fold(text: str) -> str:
    """A name without its case, spaces or punctuation: `Byte Order` and `byte_order` are one."""
    return "".join(filter(str.isalnum, _UNIT.sub("", text.strip().lower())))


def named(choices: Iterable[_Name], what: str, text: str) -> _Name:
    """The choice that a cell spells, in any case and with any spacing. Raises ValueError."""
    for choice in choices:
        if fold(choice) == fold(text):
            return choice
    raise ValueError(unknown(what, text, choices))


@dataclass(frozen=True)
class Header:
    index: dict[str, int]
    ignored: list[str]
    faults: list[str]


@dataclass(frozen=True)
class Columns:
    """The columns of one kind of file."""

    names: Sequence[str]
    required: Sequence[str] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    # The columns whose cells may show whether the file has decimal points or decimal commas.
    numeric: Collection[str] = ()
    # A pattern for folded headings that resemble ours and are known to mean something else.
    unrelated: str | None = None
    # Whether programs write such files, so that a short last row means one that was cut off.
    machine_written: bool = False

    @cached_property
    def _known(self) -> dict[str, str]:
        spellings = {**{name: name for name in self.names}, **self.aliases}
        return {fold(spelling): name for spelling, name in spellings.items()}

    def recognises(self, headings: Sequence[str]) -> int:
        return len({self._known.get(fold(heading)) for heading in headings} - {None})

    def match(self, headings: Sequence[str]) -> Header:
        """Find the columns. A near miss is a fault, since ignoring `scael` would misread values."""
        header = Header({}, [], [])
        for position, heading in enumerate(map(str.strip, headings)):
            folded = fold(heading)
            name = self._known.get(folded)
            if name in header.index:
                first = headings[header.index[name]].strip()
                header.faults.append(
                    f"columns {quoted(first)} and {quoted(heading)} are both {name}"
                )
            elif name:
                header.index[name] = position
            elif noted := self._known.get(fold(_NOTE.split(heading)[0])):
                header.faults.append(
                    f"column {quoted(heading)} is {noted!r} with a unit or note that is not"
                    f" understood: convert its values if they need it, and name it {noted!r}"
                )
            elif near := self._resembles(folded):
                header.faults.append(
                    f"column {quoted(heading)} looks like {near!r}: rename it to that, or to"
                    " something unlike it to have it ignored"
                )
            elif heading:
                header.ignored.append(heading)
        header.faults.extend(
            f"no column {name!r}" for name in self.required if name not in header.index
        )
        return header

    def _resembles(self, folded: str) -> str | None:
        if not 0 < len(folded) <= 60 or (self.unrelated and re.fullmatch(self.unrelated, folded)):
            return None
        near = get_close_matches(folded, self._known, n=1, cutoff=0.8) or [
            known for known in self._known if sorted(known) == sorted(folded)
        ]
        return self._known[near[0]] if near else None
