"""A row of `records` made whole again, from its checkpoint and what differs from that."""

import json
from typing import NamedTuple

from gateway.audit.chain import Row, StepRow
from gateway.audit.step import OTHER_ROLES, Impairment
from gateway.rules.guards import Reason
from gateway.rules.model import Validity
from gateway.rules.telemetry import Telemetry, Value


class Record(NamedTuple):
    step: StepRow
    subject: int
    repeat: bool
    values: dict[str, Value]
    impaired: dict[str, Impairment]
    age_ms: int | str | None
    # HASL, LASL, SURAMP, SDRAMP, HDL and LDL.
    limits: tuple[float | None, ...]
    validity: Validity
    reason: str

    @property
    def validities(self) -> dict[str, Validity]:
        return {role: validity for role, (validity, _) in self.impaired.items()}

    @property
    def telemetry(self) -> Telemetry:
        return Telemetry(self.values, self.validities)

    def read_at(self, role: str) -> int | None:
        ages = json.loads(self.age_ms) if isinstance(self.age_ms, str) else {}
        age: int | None = ages.get(role, ages.get(OTHER_ROLES, self.age_ms))
        return None if age is None else self.step.time_ms - age


def decode(step: StepRow, row: Row, base: Record | None) -> Record:
    _, subject, repeat, net_mw, inputs, impaired, age_ms, *limits, validity, reason = row
    values = dict(base.values) if base else {}
    if inputs:
        values.update({r: None if v is False else v for r, v in json.loads(inputs).items()})
    if "net_mw" in values:
        values["net_mw"] = net_mw
    if base:
        limits[:4] = [
            held if mw is None else None if mw == "" else mw
            for mw, held in zip(limits[:4], base.limits, strict=False)
        ]
    causes = json.loads(impaired) if impaired else {}
    return Record(
        step, subject, bool(repeat), values,
        {role: (Validity[name], cause) for role, (name, cause) in causes.items()},
        age_ms, tuple(limits), Validity(validity or 0), reason or Reason.FORMULA.value,
    )  # fmt: skip
