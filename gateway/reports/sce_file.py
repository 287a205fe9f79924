"""The SCE file, read into one-minute averages. Its rows may come in any order."""

from array import array
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from gateway.errors import bad_input, quoted
from gateway.files.columns import Columns
from gateway.files.records import TIME_ALIASES, Record, read_records, why_repeated
from gateway.progress import Progress
from gateway.reports.periods import iso_central
from gateway.rules.sce import MINUTE_MS, PERIOD_MS, Average

_VALUES = (
    "sce_mw", "generation_mw", "frequency", "bias",
    "schedule_mw", "balancing_mw", "regup_mw", "regdown_mw",
)  # fmt: skip
CHANGES = ("ercot_change_1min_mw", "ercot_change_10min_mw")
REGULATION = ("ercot_regup_mw", "ercot_regdown_mw")
# ERCOT's totals, and the length of the period that each is averaged over.
_TOTALS = {CHANGES[0]: MINUTE_MS, **dict.fromkeys((CHANGES[1], *REGULATION), PERIOD_MS)}
COLUMNS = Columns(
    names=("time", "repeated_hour", "qse", *_VALUES, "scheduled_frequency", *_TOTALS),
    required=("time", "qse", *_VALUES),
    aliases=TIME_ALIASES,
    numeric=(*_VALUES, "scheduled_frequency", *_TOTALS),
)


@dataclass(frozen=True)
class SceFile:
    path: Path
    minutes: dict[str, dict[int, Average]]
    # ERCOT's totals by column and period, for the columns that the file has.
    totals: dict[str, dict[int, float]]
    # The lines that were left out because a value is blank or lost.
    incomplete: list[int]


class _Mean:
    """Running sums, packed because a month has 44,640 of them for each QSE."""

    __slots__ = ("count", "sums")

    def __init__(self) -> None:
        self.count, self.sums = 0, array("d")

    def add(self, values: tuple[float, ...]) -> None:
        self.sums = array("d", map(float.__add__, self.sums, values) if self.count else values)
        self.count += 1

    def values(self) -> list[float]:
        return [total / self.count for total in self.sums]


class _Reader:
    def __init__(self) -> None:
        self.minutes: dict[str, dict[int, _Mean]] = {}
        self.totals: dict[str, dict[int, _Mean]] = {}
        self.incomplete: list[int] = []
        self._spellings: dict[str, str] = {}
        # For each QSE and minute, the offsets in milliseconds of the rows seen so far.
        self._seen: dict[tuple[str, int], array[int]] = defaultdict(lambda: array("H"))

    def take(self, record: Record) -> None:
        name, time_ms = record.text("qse"), record.time()
        qse = self._spellings.setdefault(name.upper(), name)
        offset = time_ms % MINUTE_MS
        seen = self._seen[qse, time_ms - offset]
        if offset in seen:
            cause = f"duplicate row for {quoted(qse)} at {iso_central(time_ms)}"
            raise record.table.error(f"{cause}: {why_repeated(record.cell('time'))}", record.line)
        seen.append(offset)
        minutes = self.minutes.setdefault(qse, defaultdict(_Mean))
        needed = [name for name in (*_VALUES, "scheduled_frequency") if name in record.table.index]
        if sum(map(record.has, needed)) == len(needed):
            minutes[time_ms - offset].add(_sample(record))
        else:
            self.incomplete.append(record.line)
        for column, length_ms in _TOTALS.items():
            if column in record.table.index:
                means = self.totals.setdefault(column, defaultdict(_Mean))
                if record.has(column):
                    means[time_ms - time_ms % length_ms].add((record.number(column, 0),))


def _sample(record: Record) -> Average:
    has_schedule = "scheduled_frequency" in record.table.index
    scheduled_hz = record.number("scheduled_frequency", 59, 61) if has_schedule else 60.0
    if (bias := abs(record.number("bias"))) < 1:
        raise ValueError("bias is ERCOT's total in MW per 0.1 Hz, such as -604, and cannot be 0")
    return Average(
        record.number("sce_mw"),
        record.number("generation_mw"),
        record.number("frequency", 55, 65) - scheduled_hz,
        bias,
        record.number("schedule_mw"),
        record.number("balancing_mw"),
        record.number("regup_mw", 0),
        record.number("regdown_mw", 0),
    )


def read_sce(path: Path, progress: Progress) -> SceFile:
    reader = _Reader()
    read_records(path, COLUMNS, reader.take, progress)
    if not reader.minutes:
        raise bad_input("has no rows", path)
    for qse, means in reader.minutes.items():
        if not means:
            raise bad_input(f"every row of {quoted(qse)} has a blank or lost value", path)
    for first, second in (CHANGES, REGULATION):
        if (first in reader.totals) != (second in reader.totals):
            raise bad_input(f"needs both {first} and {second}, or neither", path)
    minutes = {
        qse: {start: Average(*mean.values()) for start, mean in reader.minutes.pop(qse).items()}
        for qse in sorted(reader.minutes)
    }
    totals = {
        column: {start: mean.values()[0] for start, mean in means.items()}
        for column, means in reader.totals.items()
    }
    return SceFile(path, minutes, totals, reader.incomplete)
