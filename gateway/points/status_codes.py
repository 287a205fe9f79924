"""A numbering of Resource Status: the map's, or one device's own."""

from functools import cached_property
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    GetPydanticSchema,
    PlainSerializer,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from gateway.points.model import Whole, chooser, distinct_names
from gateway.rules.status import DEFAULT_CODES


class Numbering(dict[str, Any]):
    """Each status with its code, or with a list of them. It does not change once it is made."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))

    @cached_property
    def names(self) -> dict[int, str]:
        return {code: status for status in self for code in self.codes(status)}

    def codes(self, status: str) -> list[int]:
        codes = self.get(status, [])
        return codes if isinstance(codes, list) else [codes]

    def first(self, status: str) -> int | None:
        """The code by which a status is sent, if it has one."""
        return next(iter(self.codes(status)), None)


DEFAULT_NUMBERING = Numbering(DEFAULT_CODES)


def _one_or_more(given: object, whole: ValidatorFunctionWrapHandler) -> object:
    if given == []:
        raise ValueError("should have at least one code")
    return list(map(whole, given)) if isinstance(given, list) else whole(given)


def _distinct(table: dict[str, Any]) -> Numbering:
    numbering, owners = Numbering(table), dict[int, str]()
    for status in numbering:
        for code in numbering.codes(status):
            if owners.setdefault(code, status) != status:
                raise ValueError(f"{owners[code]} and {status} both have the code {code}")
    return numbering


_Status = Annotated[str, BeforeValidator(chooser("status", DEFAULT_CODES))]
_Codes = Annotated[Whole, WrapValidator(_one_or_more), PlainSerializer(lambda codes: codes)]
StatusCodes = Annotated[
    Numbering,
    GetPydanticSchema(lambda _, schema_of: schema_of(dict[_Status, _Codes])),
    BeforeValidator(distinct_names),
    AfterValidator(_distinct),
]
