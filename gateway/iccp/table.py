"""A bilateral table: all that one peer can see. It outlives that peer's associations."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gateway.iccp.indications import Indication, PointType
from gateway.iccp.mms import VCC, Failure, Name
from gateway.points.outcome import Outcome
from gateway.points.quality import NOTVALID_FLAGS

if TYPE_CHECKING:
    from gateway.iccp.transfer import TransferSet

UNAVAILABLE = Failure.TEMPORARILY_UNAVAILABLE.encode()


Receipt = Callable[[Outcome], None]


@dataclass(eq=False, slots=True)
class Value:
    """One value of a point, encoded. Its `receipt` is called once, with what became of it."""

    name: Name
    data: bytes
    receipt: Receipt | None = None


def take_receipts(values: Iterable[Value], into: list[Receipt]) -> None:
    """For values that are being sent. Only the first report or read of a value has a receipt."""
    for value in values:
        if value.receipt:
            into.append(value.receipt)
            value.receipt = None


def encode(of: PointType, point: Indication) -> bytes:
    """A type without flags has no way to say NOTVALID, so it gives no value at all."""
    return of.encode(point) if of.has_flags or point.flags < NOTVALID_FLAGS else UNAVAILABLE


class Table:
    def __init__(self, domain: str, table_id: str, edition: int = 2000) -> None:
        self.domain, self.id, self.edition = domain, table_id, edition
        self.types: Mapping[Name, PointType] = {}
        self.values: dict[Name, Value] = {}
        self.data_sets: dict[Name, list[Name]] = {}
        # The transfer sets that are enabled, on any of the peer's associations.
        self.running: list[TransferSet] = []
        # Since the peer last associated: whether it has read or subscribed to any point, and a
        # domain that it asked for and that is not ours.
        self.is_taken = False
        self.wrong_domain: str | None = None

    @property
    def max_members(self) -> int:
        """The limit for all data sets together, and again for all enabled transfer sets."""
        return 5_000 + 4 * len(self.types)

    def offer(self, types: Mapping[Name, PointType]) -> None:
        """Set the points. A new one is NOTVALID until it is given a value."""
        before, self.types = self.types, types
        gone = [name for name in before if name not in types]
        self.put(Value(name, Failure.NO_SUCH_OBJECT.encode()) for name in gone)
        for name in gone:
            del self.values[name]
        blank = Indication(0, NOTVALID_FLAGS)
        self.put(Value(n, encode(of, blank)) for n, of in types.items() if before.get(n) is not of)

    def note_domain(self, domain: str) -> None:
        if domain not in (VCC, self.domain):
            self.wrong_domain = domain

    def withdraw(self) -> None:
        """Settle the values that are still on offer. Nothing may be sent afterwards."""
        unsent: list[Receipt] = []
        take_receipts(self.values.values(), unsent)
        for receipt in unsent:
            receipt(Outcome.UNSENT)

    def put(self, values: Iterable[Value]) -> None:
        changed = {value.name: value for value in values}
        held = {value for transfer_set in self.running for value in transfer_set.note(changed)}
        for name in changed:
            if (old := self.values.get(name)) and (receipt := old.receipt):
                old.receipt = None
                receipt(Outcome.UNCONFIRMED if old in held else Outcome.UNSENT)
        self.values.update(changed)
