"""The point map's TOML file, table by table."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    SerializeAsAny,
    ValidationInfo,
    model_validator,
)

from gateway.errors import quoted, unknown
from gateway.points.model import (
    File,
    Model,
    Number,
    Seconds,
    Whole,
    distinct_names,
    one_of,
    respell,
)
from gateway.points.network import Device, Server, Standby, Web, as_list
from gateway.points.point_list import Declared
from gateway.points.protocols import DEFAULT, protocol_name, protocol_named
from gateway.points.roles import ALIASES
from gateway.points.status_codes import DEFAULT_NUMBERING, Numbering, StatusCodes
from gateway.rules.model import Edition, Factors, Kind, Resource, Rules, Technology
from gateway.rules.telemetry import OBLIGATIONS, ROLES, TWO_STATE, implausible

Share = Annotated[Number, Field(ge=0, le=1)]
Positive = Annotated[Number, Field(gt=0)]
_PLACEHOLDERS = Factors()


def _name(text: str) -> str:
    if not (0 < len(text.strip()) <= 100 and text.isprintable()):
        raise ValueError(f"{quoted(text)} is not a name of 1 to 100 printable characters")
    return text.strip()


Name = Annotated[str, AfterValidator(_name)]


def _constants(roles: Sequence[str]) -> PlainValidator:
    def read(given: object) -> dict[str, float | str]:
        if not isinstance(given, dict):
            raise ValueError("should be a table such as { ramp_up = 10 }")
        constants: dict[str, float | str] = {}
        faults = []
        for role, value in respell(given, roles, ALIASES).items():
            if role not in roles:
                twice = role.strip().lower() in (*roles, *ALIASES)
                faults.append(f"{role} is given twice" if twice else unknown("role", role, roles))
                continue
            if role == "status":
                constants[role] = str(value).strip().upper()
            elif type(value) in (int, float) or (role in TWO_STATE and type(value) is bool):
                constants[role] = float(min(max(value, -1e300), 1e300))
            else:
                faults.append(f"{role} should be a number, not {quoted(str(value))}")
                continue
            if why := implausible(role, constants[role]):
                faults.append(f"{role}: {why}")
        if faults:
            raise ValueError("; ".join(faults))
        return constants

    return PlainValidator(read)


class Scan(Model):
    period_s: Annotated[Number, Field(ge=0.05, le=3_600)] = 2.0
    stale_s: Seconds = Field(default_factory=lambda got: max(10.0, 3 * got.get("period_s", 0)))
    monitor_s: Annotated[Number, Field(ge=0.05, le=300)] = 10.0

    @property
    def step_s(self) -> float:
        """The longest time between two steps of the engine."""
        return min(0.5, self.period_s / 2, self.monitor_s / 2)

    @model_validator(mode="after")
    def _stale_after_a_scan(self) -> Self:
        if self.stale_s <= self.period_s:
            raise ValueError("stale_s must exceed period_s, or every value would go stale")
        return self


class FactorSettings(Model):
    regp: Share = _PLACEHOLDERS.regp
    rdf: Share = _PLACEHOLDERS.rdf
    rdfw: Share = _PLACEHOLDERS.rdfw
    lrdf_1: Share = _PLACEHOLDERS.lrdf_1
    lrdf_2: Share = _PLACEHOLDERS.lrdf_2
    esr_prc_share: Share = _PLACEHOLDERS.esr_prc_share


class Audit(Model):
    path: File = Field(Path("audit.db"), validate_default=True)
    keep_days: Annotated[Number, Field(gt=0, le=36_500)] | None = None
    archive_dir: File | None = None
    # How many records may wait in memory while the log cannot be written.
    buffer: Annotated[Whole, Field(ge=10, le=10_000_000)] = 200_000


class Deployment(Model):
    """ERCOT posts these thresholds outside the Protocols. The defaults are unconfirmed."""

    x_percent: Positive = 8.0
    y_mw: Positive = 8.0
    z_percent: Positive = 10.0
    v_percent: Positive = 3.0
    w_mw: Positive = 3.0
    # By how much a QSE may fall short of an obligation: T and U of 8.1.1.3.
    t_percent: Annotated[Number, Field(ge=0, le=100)] = 0.0
    u_mw: Annotated[Number, Field(ge=0)] = 0.0
    events: File | None = None


class ResourceSettings(Model):
    kind: Annotated[Kind, one_of(Kind, "kind")] = Kind.GENERATION
    technology: Annotated[Technology, one_of(Technology, "technology")] = Technology.CONVENTIONAL
    qse: Name | None = None
    constants: Annotated[dict[str, float | str], _constants(ROLES)] = {}
    quick_start: bool = False
    frequency_responsive: bool = False
    starts_in_30_min: bool = False
    in_dsr_load: bool = False
    frequency_bias: Number | None = None
    deadband_hz: Annotated[Number, Field(ge=0, le=0.5)] | None = None
    droop: Annotated[Number, Field(ge=0.01, le=0.5)] | None = None
    irr_group: Name | None = None
    train: Name | None = None
    template: File | None = None
    device: Name | None = None
    base_address: Annotated[Whole, Field(ge=0, le=65_535)] = 0

    @model_validator(mode="after")
    def _template_is_placed(self) -> Self:
        if self.template and not self.device:
            raise ValueError("template needs device, the one to place it on")
        if self.base_address and not self.template:
            raise ValueError("base_address moves a template, and there is none")
        return self

    def registered(self, name: str) -> Resource:
        return Resource(name, **{f.name: getattr(self, f.name) for f in fields(Resource)[1:]})


class Qse(Model):
    constants: Annotated[dict[str, float | str], _constants(OBLIGATIONS)] = {}


def device_model(given: object) -> type[Device]:
    """The model of the protocol that a device's table names."""
    name = respell(given, ["protocol"]).get("protocol") if isinstance(given, dict) else None
    return protocol_named(protocol_name(str(name or DEFAULT))).device


def _of_its_protocol(given: object, info: ValidationInfo) -> Device:
    return device_model(given).model_validate(given, context=info.context)


def _table_of_a_protocol(given: object, info: ValidationInfo) -> Model | None:
    if given is None:
        return None
    return protocol_named(str(info.field_name)).table.model_validate(given, context=info.context)


_ProtocolTable = Annotated[SerializeAsAny[Model] | None, BeforeValidator(_table_of_a_protocol)]
_Device = Annotated[SerializeAsAny[Device], BeforeValidator(_of_its_protocol)]
_DISTINCT = BeforeValidator(distinct_names)


class Settings(Model):
    rules: Annotated[Edition, one_of(Edition, "edition")]
    guards: bool = True
    points: Annotated[tuple[File, ...], BeforeValidator(as_list)] = ()
    columns: Declared | None = None
    scan: Scan = Scan()
    factors: FactorSettings = FactorSettings()
    audit: Audit = Field(default_factory=dict, validate_default=True)
    server: Server | None = None
    iccp: _ProtocolTable = None
    web: Web | None = None
    standby: Standby | None = None
    deployment: Deployment = Deployment()
    status_codes: StatusCodes = DEFAULT_NUMBERING
    devices: Annotated[dict[Name, _Device], _DISTINCT] = {}
    resources: Annotated[dict[Name, ResourceSettings], _DISTINCT] = {}
    qses: Annotated[dict[Name, Qse], _DISTINCT] = {}

    def codes_of(self, device: str) -> Numbering:
        """The numbering of a device, or of the gateway's own server."""
        own = self.devices[device].status_codes if device in self.devices else None
        return self.status_codes if own is None else own

    @property
    def in_force(self) -> Rules:
        return Rules(self.rules, Factors(**self.factors.model_dump()), self.guards)
