"""Pydantic set up for files that people type, and its findings put in their words."""

from collections.abc import Callable, Iterable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails

from gateway.errors import quoted, unknown
from gateway.files.columns import fold

_Name = TypeVar("_Name", bound=str)


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _keys_in_any_case(cls, given: Any) -> Any:
        return respell(given, cls.model_fields) if isinstance(given, dict) else given


def respell(
    given: dict[str, Any], known: Iterable[str], aliases: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """The same table with known keys as we spell them. One given twice stays, to be refused."""
    spellings = {key: key for key in known} | dict(aliases or {})
    result: dict[str, Any] = {}
    for key, value in given.items():
        ours = spellings.get(key.strip().lower(), key)
        result[key if ours in result or (ours != key and ours in given) else ours] = value
    return result


def chooser(what: str, names: Iterable[_Name], **aliases: str) -> Callable[[object], _Name]:
    """Reads one of these names, in any case and with any spacing."""
    names = list(names)
    known = {fold(name): name for name in names}
    known |= {alias: known[fold(name)] for alias, name in aliases.items()}

    def choose(text: object) -> _Name:
        try:
            return known[fold(str(text))]
        except KeyError:
            raise ValueError(unknown(what, str(text), names)) from None

    return choose


def distinct_names(table: Any) -> Any:
    """A point list may give a name in any case, so case alone cannot tell two apart."""
    first: dict[str, str] = {}
    for name in table if isinstance(table, dict) else ():
        if (other := first.setdefault(name.strip().casefold(), name)) != name:
            raise ValueError(f"{quoted(other)} and {quoted(name)} differ only in case or spaces")
    return table


def one_of(choices: type[StrEnum], what: str, **aliases: str) -> BeforeValidator:
    return BeforeValidator(chooser(what, choices, **aliases))


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def _beside_the_map(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("is not a path")
    if info.context is None:  # A map out of the audit log, whose paths are whole already.
        return path
    folder: Path = info.context["folder"]
    # Windows reads forward slashes too, so a map that was written there works anywhere.
    return folder / str(path).strip().replace("\\", "/")


Number = Annotated[float, BeforeValidator(_not_a_flag)]
Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Seconds = Annotated[Number, Field(gt=0, le=86_400)]
File = Annotated[Path, AfterValidator(_beside_the_map)]


def cause_of(error: ErrorDetails, known_keys: Iterable[str] = ()) -> str:
    """One of pydantic's findings as a sentence that names the key."""
    path = [str(part) for part in error["loc"] if part != "[key]"]
    if error["type"] == "extra_forbidden":
        key, known = path.pop(), list(known_keys)
        twice = key.strip().lower() in known
        cause = f"{quoted(key)} is given twice" if twice else unknown("key", key, known)
    elif error["type"] == "missing":
        cause = f"{path.pop()!r} is required"
    elif error["type"] == "value_error":
        cause = error["msg"].removeprefix("Value error, ")
    elif error["type"] in ("model_type", "dict_type"):
        cause = "should be a table of keys and values"
    else:
        cause = f"{error['msg'].removeprefix('Input ')}, not {quoted(str(error['input']))}"
    return f"{'.'.join(path)}: {cause}" if path else cause
