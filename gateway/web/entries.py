"""Operators' entries that are in force, beside the real values that they replace."""

from collections.abc import Iterable
from operator import attrgetter
from typing import ClassVar

from gateway.engine.entries import Entered
from gateway.rules.model import Validity
from gateway.times import iso
from gateway.web import schemas
from gateway.web.schemas import VALIDITIES
from gateway.web.tables import Sorts, Table


def entry_row(entered: Entered) -> schemas.EntryRow:
    entry, real = entered
    return {
        "subject": str(entry.subject),
        "resource": entry.subject.resource,
        "role": entry.role,
        "value": entry.value,
        "by": entry.by,
        "reason": entry.reason,
        "since": iso(entry.since_ms),
        "until": iso(entry.until_ms),
        "real_value": real.value,
        "real_validity": VALIDITIES[real.validity],
        "real_cause": real.cause,
    }


class Entries(Table[Entered]):
    sorts: ClassVar[Sorts] = {
        "subject": lambda entered: str(entered.entry.subject),
        "since": attrgetter("entry.since_ms"),
        "until": attrgetter("entry.until_ms"),
    }

    async def items(self) -> Iterable[Entered]:
        return self.snapshot.entries

    def row(self, item: Entered) -> schemas.EntryRow:
        return entry_row(item)

    def text(self, item: Entered) -> str:
        entry = item.entry
        return f"{entry.subject} {entry.role} {entry.by} {entry.reason}"

    def abnormality(self, item: Entered) -> int:
        """An entry that hides a good value wants attention most."""
        return 2 if item.real.validity is Validity.VALID else 1

    def qse(self, item: Entered) -> str | None:
        return self.snapshot.point_map.domain_of(item.entry.subject)
