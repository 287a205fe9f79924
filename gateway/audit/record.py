"""A row of `records` made whole again, from its checkpoint and what differs from that."""

import json
from typing import Any, NamedTuple

from gateway.audit.chain import Row, StepRow
from gateway.audit.step import FOLLOWS_NET_MW, OTHER_ROLES, Impairment
from gateway.points.quality import Source
from gateway.rules.guards import Reason
from gateway.rules.model import Validity
from gateway.rules.telemetry import ROLES, Telemetry, Value

_ROLES = frozenset(ROLES)


class Record(NamedTuple):
    step: StepRow
    subject: int
    repeat: bool
    # Inputs and signals, by role.
    values: dict[str, Value]
    # An operator's entry is here too, as VALID. Its cause says who made it, when and why.
    impaired: dict[str, Impairment]
    # Only the roles whose source is not their usual one.
    sources: dict[str, Source]
    age_ms: int | str | None
    # HASL, LASL, SURAMP, SDRAMP, HDL and LDL.
    limits: tuple[float | None, ...]
    validity: Validity
    reason: str
    soc_margin: float | None

    @property
    def validities(self) -> dict[str, Validity]:
        return {role: validity for role, (validity, _) in self.impaired.items() if validity}

    @property
    def telemetry(self) -> Telemetry:
        """What the rules see of a Resource: its inputs, without its signals."""
        if _ROLES.issuperset(self.values):
            return Telemetry(self.values, self.validities)
        return Telemetry(
            {role: value for role, value in self.values.items() if role in _ROLES},
            {role: validity for role, validity in self.validities.items() if role in _ROLES},
        )

    def validity_of(self, role: str) -> Validity:
        return self.impaired[role][0] if role in self.impaired else Validity.VALID

    def is_entered(self, role: str) -> bool:
        """Whether an operator replaced this very value, and not one that it is calculated from."""
        return role in self.impaired and self.validity_of(role) is Validity.VALID

    def read_at(self, role: str) -> int | None:
        ages = json.loads(self.age_ms) if isinstance(self.age_ms, str) else {}
        age: int | None = ages.get(role, ages.get(OTHER_ROLES, self.age_ms))
        return None if age is None else self.step.time_ms - age


def decode(step: StepRow, row: Row, base: Record | None) -> Record:
    _, subject, repeat, net_mw, inputs, qualities, age_ms = row[:7]
    *limits, validity, reason, soc_margin = row[7:16]
    values = dict(base.values) if base else {}
    if inputs:
        values.update({r: None if v is False else v for r, v in json.loads(inputs).items()})
    if "net_mw" in values:
        values["net_mw"] = net_mw
    if base:
        limits = _whole(limits, net_mw, base)
    impaired, sources = dict[str, Impairment](), dict[str, Source]()
    if qualities:
        listed = json.loads(qualities)
        for role in values:
            name, cause, *source = quality_of(listed, role)
            if name != "VALID" or cause:
                impaired[role] = Validity[name], cause
            if source:
                sources[role] = Source[source[0]]
    return Record(
        step, subject, bool(repeat), values, impaired, sources, age_ms, tuple(limits),
        Validity(validity or 0), reason or Reason.FORMULA.value, soc_margin,
    )  # fmt: skip


def quality_of(listed: dict[str, list[str]], role: str) -> list[str]:
    """A role's validity, cause and perhaps source, out of the column `impaired`."""
    return listed.get(role) or listed.get(OTHER_ROLES) or ["VALID", ""]


def _whole(stored: list[Any], net_mw: float, base: Record) -> list[float | None]:
    """The six limits, with the same arithmetic as the view `_records`."""
    before: Row = (*base.limits, base.values.get("net_mw"))
    limits = [before[n] if stored[n] is None else stored[n] for n in range(4)]
    if "" in limits:
        limits = [None if mw == "" else mw for mw in limits]
    for n in (4, 5):
        follows = stored[n] == FOLLOWS_NET_MW
        limits.append(net_mw + (before[n] - before[6]) if follows else stored[n])
    return limits
