"""What one step of the engine leaves in the log, in the tables' own compact form."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import nan
from operator import itemgetter
from typing import NamedTuple

from gateway.audit.chain import Row, StepKind
from gateway.audit.stored_map import StoredMap
from gateway.points.quality import Source
from gateway.rules.deployment import Interval, MonthTally
from gateway.rules.evaluation import Limits
from gateway.rules.guards import Reason
from gateway.rules.model import Validity
from gateway.rules.monitor.summary import Summary
from gateway.rules.telemetry import Value

_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode
_NO_LIMITS = (None,) * 9
_UNCHANGED = (None,) * 4
_NO_WRITE = (None, None)
# Looking a member up in its enum is slow, in Python 3.11, for what is done with every record.
_FORMULA, _CHECKPOINTS = Reason.FORMULA, (StepKind.CHECKPOINT, StepKind.START)

# An input that is not VALID: how bad it is, and why.
Impairment = tuple[Validity, str]
# Milliseconds from the reading to the step: one figure for all inputs, or figures by role.
Ages = int | dict[str, int | None] | None
OTHER_ROLES = "*"
# Before a role, this is the key of the power of ten that its device gave with the value.
EXPONENT = "exponent:"
# Stands for an HDL or LDL that is exactly as far from net MW as it was at the checkpoint.
FOLLOWS_NET_MW = ""


class Base(NamedTuple):
    """A subject as the last checkpoint has it. Later records store only what differs from this."""

    values: dict[str, Value]
    # HASL, LASL, SURAMP and SDRAMP.
    first_four: Row
    # HDL and LDL, each less net MW. NaN, which equals nothing, where either has no value.
    hdl_offset: float
    ldl_offset: float


@dataclass(slots=True, eq=False)
class StepId:
    """A step's id, once the writer has given it one. A step that was lost never gets one."""

    number: int | None = None
    # The first output of each of the step's writes, with that write's rank in the outputs' order.
    ranks: dict[int, int] = field(default_factory=dict)


# A write's step, and its first and last output.
WriteId = tuple[StepId, int, int]


@dataclass(slots=True)
class Step:
    time_ms: int
    kind: StepKind
    map: StoredMap
    # By subject. A checkpoint starts with none, and fills them in.
    bases: dict[int, Base]
    id: StepId = field(default_factory=StepId)
    rows: dict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))
    # What became of this step's writes, or of earlier steps'. Each write has one outcome at most.
    outcomes: list[tuple[WriteId, str]] = field(default_factory=list)
    # As in the table `lulls`: a first and a last output, and a step.
    lulls: list[tuple[int, int, StepId]] = field(default_factory=list)

    @property
    def is_checkpoint(self) -> bool:
        return self.kind in _CHECKPOINTS

    @property
    def size(self) -> int:
        return sum(map(len, self.rows.values())) + len(self.outcomes)

    def record(
        self,
        subject: int,
        values: dict[str, Value],
        impaired: Mapping[str, Impairment],
        ages: Ages,
        limits: Limits | None,
        *,
        repeat: bool = False,
        sources: Mapping[str, Source] | None = None,
    ) -> None:
        """A subject's inputs and signals, and the limits that follow from them.

        A `repeat` is a checkpoint's copy of a subject that has not changed. `sources` has only the
        roles whose source is not their usual one.
        """
        net_mw, base = values.get("net_mw"), self.bases.get(subject)
        inputs = _changes(values, base.values) if base else values
        if self.is_checkpoint:
            self.bases[subject] = _base(values, limits)
        self.rows["records"].append((
            subject,
            int(repeat),
            net_mw,
            _json({r: False if v is None else v for r, v in inputs.items()}) if inputs else None,
            _qualities(values, impaired, sources or {}) if impaired or sources else None,
            _json(ages) if isinstance(ages, dict) else ages,
            *(_results(limits, net_mw, base) if limits else _NO_LIMITS),
        ))  # fmt: skip

    def write(
        self, subject: int, first: int, last: int, sent: Sequence[float | None] | None
    ) -> WriteId:
        """A write to outputs `first` to `last`, which no other write of this step may include.

        `sent` may be None where the values are limits in this step's record, or VALID flags.
        """
        self.rows["orders"].append((subject, first, last, None if sent is None else _json(sent)))
        return self.id, first, last

    def summary(self, subject: int, summary: Summary, *, posted: bool) -> None:
        # Most items of most QSEs are 0, and "0" is a third the length of "0.0".
        mw = _json([0 if mw == 0 else mw for mw in summary.items.values()])
        row = (subject, int(summary.validity), len(summary.left_out), int(posted), mw)
        self.rows["sums"].append(row)

    def event(self, kind: str, subject: str, detail: str) -> None:
        notes = self.rows["notes"]
        notes.append((len(notes), kind, storable(subject), storable(detail)))

    def score(self, interval: Interval, month: MonthTally) -> None:
        excluded = interval.excluded and interval.excluded.value
        figures = (interval.percent, interval.mw, interval.passed, excluded)
        row = (interval.resource, interval.start_ms, *figures, _json(month.to_dict()))
        self.rows["tallies"].append(row)

    def tables(self) -> dict[str, list[Row]]:
        """The rows to insert. Call it once this step, and every earlier one, has its number."""
        orders = self.rows.get("orders", [])
        self.id.ranks = {first: n for n, first in enumerate(sorted(map(itemgetter(1), orders)))}
        # A subject's only write goes into its record, if that has the values.
        counts = Counter(map(itemgetter(0), orders))
        lone = {s: (a, b - a) for s, a, b, sent in orders if sent is None and counts[s] == 1}
        records = [row + lone.pop(row[0], _NO_WRITE) for row in self.rows.get("records", ())]
        return self.rows | {
            "records": records,
            "orders": [row for row in orders if row[3] or counts[row[0]] > 1 or row[0] in lone],
            "outcomes": self._outcome_rows(),
            "lulls": [(first, last, since.number) for first, last, since in self.lulls],
        }

    def _outcome_rows(self) -> list[Row]:
        """Writes that follow each other and had the same outcome share a row. Nearly all do."""
        known = [
            (step.number, step.ranks[first], first, outcome)
            for (step, first, _), outcome in self.outcomes
            if step.number
        ]
        rows: list[list[int | str]] = []
        follows = None
        for number, rank, first, outcome in sorted(known):
            if (number, rank, outcome) == follows:
                rows[-1][2] = first
            else:
                rows.append([number, first, first, str(outcome)])
            follows = number, rank + 1, outcome
        return list(map(tuple, rows))


def storable(text: str) -> str:
    """A file name can hold bytes that are no text, and SQLite takes only text."""
    return text.encode(errors="backslashreplace").decode()


def _base(values: dict[str, Value], limits: Limits | None) -> Base:
    net_mw, hdl, ldl = values.get("net_mw"), *(limits[4:6] if limits else (None, None))
    offsets = (
        mw - net_mw if isinstance(mw, float) and isinstance(net_mw, float) else nan
        for mw in (hdl, ldl)
    )
    return Base(dict(values), limits[:4] if limits else _UNCHANGED, *offsets)


def _changes(values: dict[str, Value], before: dict[str, Value]) -> dict[str, Value]:
    # Net MW has a column of its own, and is usually the only change.
    if "net_mw" in before:
        before["net_mw"] = values["net_mw"]
    if values == before:
        return {}
    return {role: value for role, value in values.items() if value != before.get(role, nan)}


def _results(limits: Limits, net_mw: Value, base: Base | None) -> Row:
    first_four: Row = limits[:4]
    hdl: float | str | None = limits.hdl
    ldl: float | str | None = limits.ldl
    if base:
        if first_four == base.first_four:
            first_four = _UNCHANGED
        else:
            first_four = tuple("" if mw is None else mw for mw in first_four)
        if isinstance(net_mw, float):
            hdl = FOLLOWS_NET_MW if hdl == net_mw + base.hdl_offset else hdl
            ldl = FOLLOWS_NET_MW if ldl == net_mw + base.ldl_offset else ldl
    reason = None if limits.reason is _FORMULA else limits.reason.value
    return *first_four, hdl, ldl, int(limits.validity), reason, limits.soc_margin


def _qualities(
    values: dict[str, Value], impaired: Mapping[str, Impairment], sources: Mapping[str, Source]
) -> str:
    """The column `impaired`. A lost device gives many roles one cause, which is stored once."""
    qualities: dict[str, Row] = {}
    for role in values:
        validity, cause = impaired.get(role, (Validity.VALID, None))
        qualities[role] = validity.name, cause, *([sources[role].name] if role in sources else [])
    ((usual, _),) = Counter(qualities.values()).most_common(1)
    listed = {role: quality for role, quality in qualities.items() if quality != usual}
    return _json(listed if usual == ("VALID", None) else {OTHER_ROLES: usual, **listed})
