"""Faults in what a user gave us, as opposed to faults of a device or of the gateway."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

# Finding the nearest of thousands of names is slow, and a few suggestions make the point.
MOST_SUGGESTIONS = 20


@dataclass(frozen=True, slots=True)
class Problem:
    """One fault in the input, with its file and line."""

    cause: str
    file: Path | str | None = None
    line: int | None = None

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part)
        return f"{place}: {self.cause}" if place else self.cause


class InputError(Exception):
    """Bad input. A command prints each problem on a line of its own and exits with status 2."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__("\n".join(map(str, problems)))
        self.problems = problems


def bad_input(cause: str, file: Path | str | None = None, line: int | None = None) -> InputError:
    return InputError(Problem(cause, file, line))


def quoted(text: str) -> str:
    """A user's text for a message: short, and with control characters made visible."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that is not known, with the nearest one that is."""
    names = {choice.lower(): str(choice) for choice in known}
    message = f"unknown {what} {quoted(name)}"
    if nearest := get_close_matches(name.lower()[:60], names, n=1):
        return f"{message}; did you mean {names[nearest[0]]!r}?"
    if 0 < len(names) <= 12:
        return f"{message}; expected one of {', '.join(names.values())}"
    return message
