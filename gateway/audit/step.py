"""What one step of the engine leaves in the log, in the tables' own compact form."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gateway.audit.chain import Row, StepKind
from gateway.audit.stored_map import StoredMap
from gateway.rules.deployment import Interval, MonthTally
from gateway.rules.evaluation import Limits
from gateway.rules.guards import Reason
from gateway.rules.model import Validity
from gateway.rules.monitor.summary import Summary
from gateway.rules.telemetry import Value

_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode
_NO_LIMITS = (None,) * 8
_UNCHANGED = (None,) * 4

# An input that is not VALID: how bad it is, and why.
Impairment = tuple[Validity, str]
# Milliseconds from the reading to the step: one figure for all inputs, or figures by role.
Ages = int | dict[str, int | None] | None
OTHER_ROLES = "*"
# What a checkpoint holds of a subject: its inputs and its first four limits.
Base = tuple[dict[str, Value], tuple[float | None, ...]]


@dataclass(slots=True)
class StepId:
    """A step's id, once the writer has given it one. A step that was lost never gets one."""

    number: int | None = None


# An order's place: its step, its position among that step's orders, and its first output.
WriteId = tuple[StepId, int, int]


@dataclass(slots=True)
class Step:
    time_ms: int
    kind: StepKind
    map: StoredMap
    # The subjects as the last checkpoint has them. A checkpoint starts with none and fills it.
    bases: dict[int, Base]
    id: StepId = field(default_factory=StepId)
    rows: dict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))
    outcomes: list[tuple[WriteId, str]] = field(default_factory=list)

    @property
    def is_checkpoint(self) -> bool:
        return self.kind is StepKind.CHECKPOINT or self.kind is StepKind.START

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
    ) -> None:
        """A `repeat` is a checkpoint's copy of a subject that has not changed."""
        first_four: Row = limits[:4] if limits else _UNCHANGED
        if base := self.bases.get(subject):
            before = base[0]
            inputs = {r: v for r, v in values.items() if v != before[r] and r != "net_mw"}
            if first_four == base[1]:
                first_four = _UNCHANGED
            else:
                first_four = tuple("" if mw is None else mw for mw in first_four)
        else:
            inputs = values
            if self.is_checkpoint:
                self.bases[subject] = dict(values), first_four
        results: Row = _NO_LIMITS
        if limits:
            reason = None if limits.reason is Reason.FORMULA else limits.reason.value
            results = (*first_four, limits.hdl, limits.ldl, int(limits.validity), reason)
        self.rows["records"].append((
            subject,
            int(repeat),
            values.get("net_mw"),
            _json({r: False if v is None else v for r, v in inputs.items()}) if inputs else None,
            _json({r: (v.name, why) for r, (v, why) in impaired.items()}) if impaired else None,
            _json(ages) if isinstance(ages, dict) else ages,
            *results,
        ))  # fmt: skip

    def write(
        self, subject: int, first: int, last: int, sent: Sequence[float | None] | None
    ) -> WriteId:
        """Call it in the order of the outputs. `sent` is None where this step's record has them."""
        orders = self.rows["orders"]
        orders.append((subject, first, last, None if sent is None else _json(sent)))
        return self.id, len(orders), first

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

    def outcome_rows(self) -> list[Row]:
        """Orders that follow each other and fared alike share a row. Nearly all of them do."""
        known = [(s.number, n, first, str(o)) for (s, n, first), o in self.outcomes if s.number]
        rows: list[Row] = []
        follows = None
        for step, position, first, outcome in sorted(known):
            if (step, position, outcome) == follows:
                rows[-1] = (*rows[-1][:2], first, outcome)
            else:
                rows.append((step, first, first, outcome))
            follows = step, position + 1, outcome
        return rows


def storable(text: str) -> str:
    """A file name can hold bytes that are no text, and SQLite takes only text."""
    return text.encode(errors="backslashreplace").decode()
