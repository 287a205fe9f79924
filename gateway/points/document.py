"""Reading the map's TOML file into settings, with a line number for every fault."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from gateway.errors import Problem, bad_input
from gateway.files.text import check_toml_keys, read_text
from gateway.points.model import cause_of, respell
from gateway.points.network import Device
from gateway.points.protocols import PROTOCOLS, protocol_named
from gateway.points.settings import Settings, device_model

MAX_BYTES = 16 * 2**20
_NAMED_TABLES = ("devices", "resources", "qses")
_PART = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_DOTTED = rf"{_PART}(?:\s*\.\s*{_PART})*"
_HEADER_OR_KEY = re.compile(rf"\s*(?:\[+\s*(?P<header>{_DOTTED})\s*\]|(?P<key>{_DOTTED})\s*=)")

Keys = tuple[str, ...]


class Document:
    """The settings, as far as they are sound, so that the point lists can be checked too."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.problems: list[Problem] = []
        self._text = _plain_spaces(read_text(path, MAX_BYTES))
        self._broken: set[Keys] = set()
        self.settings = self._validate(self._parse())

    def problem(self, cause: str, *keys: str) -> Problem:
        """At the line of the key, or of the nearest table above it that the file has."""
        keys = _folded(keys)
        lines = (self._lines.get(keys[:depth]) for depth in range(len(keys), 0, -1))
        return Problem(cause, self.path, next(filter(None, lines), 1))

    def is_broken(self, *keys: str) -> bool:
        """Whether this part has a fault, and so says nothing reliable about other parts."""
        return bool(self._broken) and not self._broken.isdisjoint(
            _folded(keys[:depth]) for depth in (1, 2)
        )

    @cached_property
    def lacks_a_device(self) -> bool:
        """Whether a device's table is so faulty that the settings had to go without it."""
        kept = {_folded(("devices", name)) for name in self.settings.devices}
        return any(keys[0] == "devices" for keys in self._broken - kept)

    def _parse(self) -> dict[str, Any]:
        check_toml_keys(self._text, self.path)
        try:
            return tomllib.loads(self._text)
        except (RecursionError, ValueError) as error:
            found = re.fullmatch(r"(.*) \(at (?:line (\d+), .*|end of document)\)", str(error))
            lines = self._text.split("\n")
            number = int(found[2] or len(lines)) if found else 1
            cause = f"is not valid TOML: {found[1] if found else error}"
            raise bad_input(cause + _hint(lines[number - 1]), self.path, number) from None

    def _validate(self, given: dict[str, Any]) -> Settings:
        context = {"folder": self.path.parent.absolute()}
        first_try = True
        while True:
            try:
                return Settings.model_validate(given, context=context)
            except ValidationError as invalid:
                errors = [e for e in invalid.errors() if e["type"] != "default_factory_not_called"]
            faulty = []
            for error in errors:
                keys = tuple(map(str, error["loc"]))
                # Later tries fail over what we took out, which the user need not hear of.
                if first_try:
                    self.problems.append(
                        self.problem(cause_of(error, _known(given, keys[:-1])), *keys)
                    )
                self._broken.add(_folded(keys[: 2 if keys[0] in _NAMED_TABLES else 1]))
                faulty.append(_deepest(given, keys))
            # Only now: a second fault in a table that is already out would take its parent too.
            for table, key in filter(None, faulty):
                table.pop(key, None)
            if not any(key.strip().lower() == "rules" for key in given):
                given["rules"] = "rtcb"
            first_try = False

    @cached_property
    def _lines(self) -> dict[Keys, int]:
        """tomllib keeps no positions, so we look for the keys ourselves."""
        lines: dict[Keys, int] = {}
        table: Keys = ()
        for number, line in enumerate(self._text.split("\n"), 1):
            if found := _HEADER_OR_KEY.match(line[:1_000]):
                parts = re.findall(_PART, found["header"] or found["key"])
                keys = _folded(tuple(part.strip("\"'") for part in parts))
                if found["header"]:
                    table, keys = keys, ()
                for depth in range(len(table + keys)):
                    lines.setdefault((table + keys)[: depth + 1], number)
        return lines


def _plain_spaces(text: str) -> str:
    """Text that is pasted from a web page or a PDF has no-break spaces, which TOML refuses."""
    if "\xa0" not in text:
        return text
    return re.sub(r"""("[^"\n]*"|'[^'\n]*')|\xa0""", lambda found: found[1] or " ", text)


def _folded(keys: Keys) -> Keys:
    return tuple(key.strip().casefold() for key in keys)


def _hint(line: str) -> str:
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return "; use straight quotes"
    if re.search(r'".*\\', line):
        return "; write a Windows path with forward slashes, or in single quotes"
    if re.search(r"= *\d+,\d", line):
        return "; write a number with a decimal point and no separator"
    if re.search(r"= *[A-Za-z]|= *\d+\.\d+\.", line):
        return "; text needs quotes, and true and false are lower-case"
    return ""


def _known(given: Any, keys: Keys) -> list[str]:
    """The keys that the table at this place may have."""
    model: Any = Settings
    for key in keys:
        given = respell(given, [key]).get(key) if isinstance(given, dict) else None
        if model is Device:
            with suppress(ValueError):  # An unknown protocol is a fault of its own.
                model = device_model(given)
        elif model is Settings and key in PROTOCOLS:
            model = protocol_named(key).table
        elif key in model.model_fields:
            annotation = model.model_fields[key].annotation
            model = next(_models_in(annotation), model)
    return list(model.model_fields)


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for part in get_args(annotation):
        yield from _models_in(part)


def _deepest(given: dict[str, Any], keys: Keys) -> tuple[dict[str, Any], str] | None:
    """The last of these keys that is there. Each try is without it, so one of them succeeds."""
    table: Any = given
    deepest = None
    for key in keys:
        if not isinstance(table, dict):
            break
        spellings = (k for k in table if k.strip().lower() == key)
        if (spelled := key if key in table else next(spellings, None)) is None:
            break
        deepest, table = (table, spelled), table[spelled]
    return deepest
