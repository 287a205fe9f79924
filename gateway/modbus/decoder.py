"""From the registers that a device gave, or did not give, to the samples that have changed."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import compress, count
from operator import attrgetter, ne

from gateway.clock import Instant
from gateway.door import Missed, Reading, Sample, ScanGroup
from gateway.modbus.address import Span, address_of
from gateway.modbus.codec import PairCodec, UnusableError, codec_of
from gateway.modbus.planner import Content, Pair, Read, read_for
from gateway.modbus.reader import Reply
from gateway.points.point import Point
from gateway.points.quality import NEVER_READ, Source, validity_in
from gateway.rules.model import Validity

_VALID, _TELEMETERED = Validity.VALID, Source.TELEMETERED
_BETTER_SINCE = attrgetter("better_since")


class _Scanned:
    """One read: what each of its spans last held, and the inputs that rest on each."""

    __slots__ = ("at", "contents", "group", "inputs", "points")

    def __init__(self, read: Read) -> None:
        self.points: list[Point] = []
        self.group = ScanGroup(self.points, read.scan_s)
        self.at = Instant(0, 0.0)
        self.contents: tuple[Content, ...] = (NEVER_READ,) * len(read.spans)
        self.inputs: list[tuple[_Input, ...]] = [()] * len(read.spans)


class _Input:
    """An input belongs to the scan group of its value. Its flags may come with another read."""

    __slots__ = ("_at", "_codec", "_flags", "_in_force", "better_since", "index", "scanned")

    def __init__(self, point: Point, places: Sequence[tuple[_Scanned, int]]) -> None:
        at = address_of(point)
        self._codec = PairCodec(at.encoding) if at.exponent else codec_of(at.encoding)
        self.scanned, self._at = places[0]
        self._flags = places[1] if places[1:] else None
        self._in_force = bytes(2)
        # When better flags were first seen, while they wait for the value to be read again.
        self.better_since: float | None = None
        self.index = len(self.scanned.points)
        self.scanned.points.append(point)
        for scanned, index in places:
            scanned.inputs[index] += (self,)

    def sample(self) -> Sample | Missed:
        registers, validity, cause = self.scanned.contents[self._at], _VALID, None
        if isinstance(registers, str):
            return Missed(registers)
        if self._flags:
            flags = self._flags[0].contents[self._flags[1]]
            if isinstance(flags, str):
                return Missed(f"its flags: {flags}")
            flags = self._flags_in_force(flags, self._flags[0])
            if validity := validity_in(int.from_bytes(flags)):
                cause = f"the device's flags are 0x{flags.hex().upper()}"
            if validity is Validity.NOTVALID:
                return Sample(None, validity, cause)
        try:
            value = self._codec.decode(registers)
            return Sample(value, validity, cause, _TELEMETERED, None, self._codec.exponent)
        except UnusableError as error:
            return Sample(None, Validity.NOTVALID, str(error))

    def _flags_in_force(self, flags: bytes, source: _Scanned) -> bytes:
        """Worse flags count at once. Better ones say nothing of a value that was read earlier."""
        if validity_in(int.from_bytes(flags)) < validity_in(int.from_bytes(self._in_force)):
            self.better_since = self.better_since or source.at.monotonic
            if self.scanned.at.monotonic < self.better_since:
                return self._in_force
        self._in_force, self.better_since = flags, None
        return flags


class Decoder:
    """One device's. Only registers that differ from the last scan's are decoded."""

    def __init__(self, reads: Sequence[Read], points: Iterable[Point]) -> None:
        self._scanned = {read: _Scanned(read) for read in reads}
        places: dict[Span | Pair, tuple[_Scanned, int]] = {
            span: (self._scanned[read], at) for read in reads for at, span in enumerate(read.spans)
        }
        self._exponents: dict[Span | Pair, tuple[_Scanned, int]] = {}
        for point in points:
            if point.is_input:
                _Input(point, [places[span] for span in read_for(point)])
            else:
                self._exponents |= {span: places[span] for span in read_for(point)}
        self._awaiting_value: list[_Input] = []
        self.groups = [scanned.group for scanned in self._scanned.values()]

    def discard(self) -> None:
        for scanned in self._scanned.values():
            scanned.inputs = []

    def content_of(self, exponent: Span) -> Content:
        """What the last scan gave for an output's exponent."""
        scanned, at = self._exponents[exponent]
        return scanned.contents[at]

    def readings(self, replies: Sequence[Reply]) -> list[Reading]:
        """A reading for each reply of one scan."""
        touched = self._awaiting_value
        for read, at, contents in replies:
            scanned = self._scanned[read]
            scanned.at = at
            if contents != scanned.contents:
                for span in compress(count(), map(ne, scanned.contents, contents)):
                    touched += scanned.inputs[span]
                scanned.contents = contents
        changes: dict[_Scanned, list[tuple[int, Sample | Missed]]] = defaultdict(list)
        for input in touched:
            changes[input.scanned].append((input.index, input.sample()))
        self._awaiting_value = [*dict.fromkeys(filter(_BETTER_SINCE, touched))]
        # A slow value that was not read in this scan still takes a change of its flags.
        news = {self._scanned[reply.read] for reply in replies} | changes.keys()
        return [Reading(s.group, s.at, changes.get(s, ())) for s in news]
