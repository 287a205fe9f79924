"""Playing a telemetry file into the devices' registers."""

import asyncio
import logging
from collections.abc import Iterator
from itertools import groupby
from math import isfinite
from operator import attrgetter
from pathlib import Path

from gateway.errors import bad_input
from gateway.files.telemetry import TelemetryRow, open_telemetry
from gateway.points.point import FLEET, Subject
from gateway.rules.telemetry import FREQUENCY, Telemetry, Value
from gateway.words import first_few
from simulators.devices.registers import Registers

log = logging.getLogger(__name__)

# A file in time order is streamed. Any other is sorted in memory, up to this many rows.
MOST_SORTED = 500_000
_time = attrgetter("time_ms")


class Replay:
    """Building one checks the whole file, and puts its first time stamp in the registers."""

    def __init__(self, registers: Registers, path: Path) -> None:
        self._registers, self._path = registers, path
        self._subjects = {name.casefold(): Subject(name) for name in registers.point_map.resources}
        in_order = self._check_file()
        again = self._rows(quiet=True)
        rows = again if in_order else iter(sorted(again, key=_time))
        self._stamps = ((time_ms, list(group)) for time_ms, group in groupby(rows, _time))
        self.time_ms, first = next(self._stamps)
        self._apply(first)
        for inputs in registers.inputs.values():
            for input in inputs.values():
                if input.value is None:
                    input.set(None)

    def advance(self) -> bool:
        """Move to the next time stamp at once. Returns False at the end of the file."""
        if stamp := next(self._stamps, None):
            self.time_ms, rows = stamp
            self._apply(rows)
        return stamp is not None

    async def run(self, speed: float) -> None:
        loop = asyncio.get_running_loop()
        began, first_ms = loop.time(), self.time_ms
        for time_ms, rows in self._stamps:
            await asyncio.sleep(began + (time_ms - first_ms) / 1000 / speed - loop.time())
            self.time_ms = time_ms
            self._apply(rows)
        log.info("%s has been played; its last values stay in the registers", self._path)

    def _apply(self, rows: list[TelemetryRow]) -> None:
        """This must not await, or a request could see only some of a time stamp's rows."""
        for row in rows:
            values = dict(row.values)
            if FREQUENCY in values:
                self._registers.update(FLEET, {FREQUENCY: values.pop(FREQUENCY)}, row.validities)
            if subject := self._subject(row):
                unmapped = Telemetry({**self._registers.point_map.constants_of(subject), **values})
                for role in set(self._registers.roles(subject)) - values.keys():
                    values[role] = _as_if_unmapped(role, unmapped)
                self._registers.update(subject, values, row.validities)

    def _subject(self, row: TelemetryRow) -> Subject | None:
        return self._subjects.get(row.resource.name.casefold()) if row.resource else None

    def _rows(self, *, quiet: bool = False) -> Iterator[TelemetryRow]:
        with open_telemetry(self._path, quiet=quiet, series=True) as file:
            yield from (row for row in file if self._subject(row) or FREQUENCY in row.values)

    def _check_file(self) -> bool:
        """Read the whole file for faults, and return whether it is in time order."""
        seen: set[Subject | None] = set()
        count, latest_ms, first_out_of_order = 0, 0, None
        for row in self._rows():
            count += 1
            seen.add(self._subject(row))
            if row.time_ms < latest_ms:
                first_out_of_order = first_out_of_order or row.line
            latest_ms = row.time_ms
        absent = [str(subject) for subject in self._subjects.values() if subject not in seen]
        names = first_few(absent, 10)
        if len(absent) == len(self._subjects):
            raise bad_input(f"has no row for any Resource of the map: {names}", self._path)
        if absent:
            log.warning("%s has no row for %s, whose inputs show no data", self._path, names)
        if first_out_of_order and count > MOST_SORTED:
            cause = f"time goes back here, and a file of over {MOST_SORTED:,} rows must be sorted"
            raise bad_input(cause, self._path, first_out_of_order)
        return first_out_of_order is None


def _as_if_unmapped(role: str, t: Telemetry) -> Value:
    """A blank cell means what it means to `calc`: no award is 0, and no ramp_down is ramp_up."""
    value: Value = float(t.offers) if role == "has_offer" else getattr(t, role)
    return value if isinstance(value, float) and isfinite(value) else None
