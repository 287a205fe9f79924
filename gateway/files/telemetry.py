"""The telemetry file: the one reader behind `calc`, `report` and the simulators' replay."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from gateway.errors import quoted
from gateway.files import disclosure
from gateway.files.columns import Columns, fold, named
from gateway.files.output import unescape_cell
from gateway.files.records import why_repeated
from gateway.files.table import Table, log_warning, open_table, say_nothing
from gateway.rules.limits import LIMITS
from gateway.rules.model import Kind, Resource, Technology, Validity
from gateway.rules.status import STATUSES
from gateway.rules.telemetry import FREQUENCY, ROLES, SCHEDULES, SERVICES, Value

INPUTS = (*ROLES, FREQUENCY)
_ABOUT = ("time", "repeated_hour", "resource", "kind", "technology", "resource_type", "qse")
_IN_MW = ("hsl", "lsl", *SERVICES, *SCHEDULES, "base_point", "set_point", "hdl", "ldl")
COLUMNS = Columns(
    names=(*_ABOUT, *INPUTS, *LIMITS, *disclosure.PARTS, "bid_mw", "quality"),
    required=("time", "resource"),
    aliases={
        "timestamp": "time",
        "mpc": "hsl",
        "lpc": "lsl",
        "frequency_hz": FREQUENCY,
        **{f"{name}_mw": name for name in _IN_MW},
        **disclosure.ALIASES,
    },
    numeric=(*INPUTS, *LIMITS, *disclosure.PARTS),
    unrelated=f"{disclosure.UNRELATED}|timems",
    machine_written=True,
)
# The form of `audit export`'s times. They may repeat, as two steps can share a millisecond.
_AS_EXPORTED = re.compile(r".*\.\d{3}Z")
# Before RTC+B, ERCOT's load files have four zeros for a load whose limits were not published.
_NOT_PUBLISHED = dict.fromkeys(("hasl", "lasl", "hdl", "ldl"), 0.0)


class TelemetryRow(NamedTuple):
    """One row. A blank cell is absent from `values`, as an input that is not mapped would be."""

    line: int
    time_ms: int
    # None for a row with no Resource, which carries the frequency alone.
    resource: Resource | None
    values: dict[str, Value]
    # The inputs that the file's `quality` column marks, as in "hsl=SUSPECT lsl=HELD".
    validities: dict[str, Validity]
    # The limits that the file itself gives, such as ERCOT's.
    published: dict[str, float]


class TelemetryFile:
    """Iterating gives a TelemetryRow for each row, and raises InputError at the first bad one."""

    def __init__(self, table: Table, *, series: bool) -> None:
        self.table, self._series = table, series
        index = table.index
        headings = set(map(fold, table.headings))
        self.is_disclosure = fold(disclosure.TIME_HEADING) in headings
        if self.is_disclosure and table.day_first is None:
            table.day_first = False
        self.roles = [role for role in INPUTS if role in index]
        self.published = [limit for limit in LIMITS if limit in index]
        self._is_load_file = fold(disclosure.LOAD_HEADING) in headings
        numbers = (*self.roles, *self.published, *disclosure.PARTS)
        self._numbers = [(n, index[n]) for n in numbers if n in index and n != "status"]
        self._about = [index.get(name) for name in _ABOUT[2:]]
        self._resources: dict[tuple[str, ...], Resource | None] = {}

    def __iter__(self) -> Iterator[TelemetryRow]:
        table, index = self.table, self.table.index
        at, flag, quality = index["time"], index.get("repeated_hour"), index.get("quality")
        parts = [(part, role) for part, role in disclosure.PARTS.items() if part in index]
        last_stamp, time_ms = None, 0
        latest: dict[str, tuple[int, int, list[str]]] = {}
        for line, cells in table:
            try:
                stamp = cells[at], "" if flag is None else cells[flag].strip()
                if stamp != last_stamp:
                    repeated = table.flag(stamp[1]) if stamp[1] else None
                    time_ms, last_stamp = table.time(stamp[0], repeated=repeated), stamp
                values = self._values(cells)
                for part, role in parts:
                    if part in values:
                        values[role] = _add(values.get(role, 0.0), values.pop(part))
                published = {
                    limit: mw
                    for limit in self.published
                    if isinstance(mw := values.pop(limit, None), float)
                }
                if self._is_load_file and published == _NOT_PUBLISHED:
                    published = {}
                validities = {} if quality is None else _validities(cells[quality])
                for role, validity in validities.items():
                    if validity is Validity.NOTVALID:
                        # Left blank, the input would take its default and count as VALID.
                        values.setdefault(role, None)
                resource = self._resource(cells, values)
            except ValueError as error:
                raise table.error(str(error), line) from None
            name = resource.name if resource else FREQUENCY
            if (before := latest.get(key := name.casefold())) and before[0] == time_ms:
                self._check_repeat(name, *before[1:], line, cells)
            latest[key] = time_ms, line, cells
            yield TelemetryRow(line, time_ms, resource, values, validities, published)

    def _check_repeat(
        self, name: str, first_line: int, first: list[str], line: int, cells: list[str]
    ) -> None:
        """Object to differing rows at one time, since a series would use only the last."""
        table = self.table
        when = cells[table.index["time"]].strip()
        inputs = [table.index[role] for role in (*self.roles, "quality") if role in table.index]
        if all(first[at].strip() == cells[at].strip() for at in inputs):
            return
        if _AS_EXPORTED.fullmatch(when):
            return
        if self._series:
            cause = f"{quoted(name)} has other values at {quoted(when)} in line {first_line}"
            raise table.error(f"{cause}: {why_repeated(when)}", line)
        table.warn(f"differing rows share a time: {why_repeated(when)}", line)

    def _values(self, cells: list[str]) -> dict[str, Value]:
        values: dict[str, Value] = {}
        if (at := self.table.index.get("status")) is not None and (text := cells[at].strip()):
            # Shutdown is both a historian's state and an ERCOT status. Here it is the status.
            status = text.upper()
            values["status"] = None if status not in STATUSES and self.table.lost(text) else status
        plain = self.table.plain_numbers
        for name, at in self._numbers:
            if text := cells[at]:
                try:
                    # float() alone is fast, but it also takes "nan", "inf" and "1_0".
                    if plain and "_" not in text and (value := float(text)) - value == 0:
                        values[name] = value
                        continue
                except ValueError:
                    pass
                if text.strip():
                    values[name] = self._unusual(name, text)
        return values

    def _unusual(self, name: str, text: str) -> float | None:
        if self.table.lost(text):
            return None
        try:
            if name == "has_offer" and text.strip().isalpha():
                return float(self.table.flag(text))
            if name == "efficiency" and text.rstrip().endswith("%"):
                return self.table.percentage(text)
            return self.table.number(text)
        except ValueError as error:
            raise ValueError(f"{self.table.headings[self.table.index[name]]}: {error}") from None

    def _resource(self, cells: list[str], values: dict[str, Value]) -> Resource | None:
        about = ["" if at is None else cells[at] for at in self._about]
        if not about[1]:
            if self._is_load_file:
                bid = self.table.index.get("bid_mw")
                bids = bid is not None and bool(cells[bid].strip())
                about[1] = disclosure.kind_of_load(values.get("status"), bids=bids)
            elif about[3].strip().upper() == "ESR":
                about[1] = Kind.STORAGE
        key = tuple(about)
        if key not in self._resources:
            self._resources[key] = _describe(*map(str.strip, about))
        resource = self._resources[key]
        if resource is None and values.keys() - {FREQUENCY}:
            raise ValueError("the row has values but no resource")
        return resource


def _describe(name: str, kind: str, technology: str, ercot_type: str, qse: str) -> Resource | None:
    if not name:
        return None
    return Resource(
        unescape_cell(name),
        named(Kind, "kind", kind) if kind else Kind.GENERATION,
        named(Technology, "technology", technology)
        if technology
        else disclosure.technology_of(ercot_type),
        unescape_cell(qse) or None,
    )


def _add(a: Value, b: Value) -> float | None:
    return a + b if isinstance(a, float) and isinstance(b, float) else None


def _validities(text: str) -> dict[str, Validity]:
    marked = {}
    for mark in text.split():
        role, _, name = mark.partition("=")
        if role.lower() not in INPUTS or name.upper() not in Validity.__members__:
            raise ValueError(f"quality: {quoted(mark)} is not of the form hsl=SUSPECT")
        marked[role.lower()] = Validity[name.upper()]
    return marked


@contextmanager
def open_telemetry(
    path: Path, *, quiet: bool = False, series: bool = False
) -> Iterator[TelemetryFile]:
    """Open a telemetry file. `quiet` drops the warnings, for a second pass over it.

    Set `series` to follow Resources through time. Differing rows of one Resource at one time are
    then refused, where otherwise they only give a warning.
    """
    with open_table(path, COLUMNS, warn=say_nothing if quiet else log_warning) as table:
        table.report_ignored()
        yield TelemetryFile(table, series=series)
