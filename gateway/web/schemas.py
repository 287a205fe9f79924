"""The API's answers, as the OpenAPI description gives them. Times are ISO 8601 in UTC."""

from typing import Literal

# Pydantic takes the standard library's TypedDict only from Python 3.12.
from typing_extensions import TypedDict

from gateway.rules.guards import Reason
from gateway.rules.model import Edition, Kind, Technology

ValidityName = Literal["VALID", "HELD", "SUSPECT", "NOTVALID"]
Priority = Literal["high", "low"]
# Whether a device has what it should. `notvalid` is that the gateway has no value to give it.
Delivery = Literal["confirmed", "pending", "notvalid", "unconfirmed"]
# By `Validity`.
VALIDITIES: tuple[ValidityName, ...] = ("VALID", "HELD", "SUSPECT", "NOTVALID")


class Error(TypedDict):
    detail: str


class Health(TypedDict):
    ok: bool
    scanning: bool
    problems: list[str]


class Reading(TypedDict):
    value: float | None
    validity: ValidityName


class Status(TypedDict):
    """The gateway at a glance. `frequency` is null if the map has none, and `node` if no pair."""

    time: str
    time_ms: int
    version: str
    started: str
    rules: Edition
    writing: bool
    period_s: float
    monitor_s: float
    health: Health
    qses: list[str]
    frequency: Reading | None
    resources: dict[Literal["total", "evaluated"], int]
    devices: dict[Literal["up", "down", "untried"], int]
    alarms: dict[Priority, int]
    entries: int
    storage: bool
    role: Literal["active", "standby"]
    node: str | None
    term: int | None
    active_node: str | None
    standby_node: str | None


class ScoreRow(TypedDict):
    """The last interval's deployment performance, and the month so far.

    `obstacles` says why a Resource cannot be scored. `start` is null until an interval has been.
    """

    resource: str
    qse: str | None
    measure: str
    start: str | None
    percent: float | None
    mw: float | None
    passed: bool | None
    excluded: str | None
    month: str | None
    month_scored: int | None
    month_no_data: int | None
    month_passed_percent: float | None
    required_percent: int
    compliant: bool | None
    obstacles: list[str]


class OutputRow(TypedDict):
    """One output on one device: its `present` value, and what the device last confirmed.

    `value`, `validity` and `time` are those last confirmed, however long ago. `validity` is null
    where the device gets no flags. `failure` is `device_down`, `other_writer` or a write's outcome.
    """

    role: str
    device: str
    where: str
    state: Delivery
    failure: str | None
    present: float | str | None
    present_validity: ValidityName
    value: float | None
    validity: ValidityName | None
    time: str | None


class Plant(TypedDict):
    """The worst `state` of any limit on any device, and that device's lower and upper limit."""

    state: Delivery
    limits: list[OutputRow]


class ResourceRow(TypedDict):
    """A row of the audit log's `limits` view, up to `soc_margin`, and what the page shows with it.

    `time` is that of the last change. `telemetry_validity` is the worst of status, MW, HSL and
    LSL. `reserved_at_hsl` and `reserved_at_lsl` are the MW held for Ancillary Services.
    `set_point` is the Base Point where the map has no set point. `impaired` has the inputs that are
    not VALID, and `entered` those that an operator has replaced. `plant` is null where no device
    is sent a limit.
    """

    time: str
    time_ms: int
    resource: str
    rules: Edition
    status: str | None
    net_mw: float | None
    hsl: float | None
    lsl: float | None
    hasl: float | None
    lasl: float | None
    suramp: float | None
    sdramp: float | None
    hdl: float | None
    ldl: float | None
    validity: ValidityName
    reason: Reason
    soc_margin: float | None
    qse: str | None
    kind: Kind
    technology: Technology
    online: bool | None
    telemetry_validity: ValidityName
    reserved_at_hsl: float | None
    reserved_at_lsl: float | None
    alarms: dict[str, Priority]
    set_point: float | None
    soc: float | None
    impaired: dict[str, ValidityName]
    entered: list[str]
    plant: Plant | None


class PointRow(TypedDict):
    """`domain` is null in VCC scope. A constant or a calculated point has no device or registers.

    `filled` is its `formula` with the operands' values in their places.
    """

    name: str
    domain: str | None
    resource: str | None
    role: str
    direction: Literal["input", "output"]
    type: str
    value: float | str | None
    time: str | None
    validity: ValidityName
    source: str
    flags: int
    cause: str | None
    changes: int
    device: str | None
    registers: list[str]
    description: str
    formula: str | None
    filled: str | None


class Equation(TypedDict):
    """`limit` = `formula` = `filled` = `value`. `bound` is the term of a min or max that won."""

    limit: str
    formula: str
    filled: str
    value: float | None
    source: str
    bound: str | None


class EntryRow(TypedDict):
    """An operator's `value`, and the real one that the device or the formula gives meanwhile."""

    subject: str
    resource: str | None
    role: str
    value: float | str
    by: str
    reason: str
    since: str
    until: str
    real_value: float | str | None
    real_validity: ValidityName
    real_cause: str | None


class InputRow(TypedDict):
    """An input or a signal. `used` is whether the limits rest on it, if only through a formula."""

    role: str
    value: float | str | None
    validity: ValidityName
    source: str
    cause: str | None
    used: bool
    formula: str | None
    filled: str | None
    entry: EntryRow | None


class Explanation(TypedDict):
    """Why a Resource's limits are what they are. `trouble` is what made a guard step in."""

    limits: ResourceRow
    trouble: str | None
    steps: list[Equation]
    inputs: list[InputRow]
    signals: list[InputRow]
    outputs: list[OutputRow]


class DeviceRow(TypedDict):
    """`up` is null until it has been tried. `since` is when that last changed.

    An ICCP peer has `associations`: "to" its address if we called, and "from" it if it did.
    """

    device: str
    protocol: str
    endpoint: str | None
    unit: int | None
    up: bool | None
    cause: str | None
    since: str | None
    scans: int
    overruns: int
    scan_s: float
    requests: int
    errors: dict[str, int]
    associations: list[str] | None


class AlarmRow(TypedDict):
    since: str
    priority: Priority
    kind: str
    subject: str
    detail: str


class CauseRow(AlarmRow):
    """An alarm that follows from no other, with the worst 20 of those that follow from it."""

    consequences: list[AlarmRow]
    consequence_count: int


class EventRow(TypedDict):
    """`alarm` is the alarm's kind, where `kind` is `alarm_raised` or `alarm_cleared`."""

    time: str
    kind: str
    alarm: str | None
    subject: str
    detail: str


class Summary(TypedDict):
    """One run of the Capacity Monitor, in MW. While it is NOTVALID every item is null."""

    time: str | None
    time_ms: int | None
    rules: Edition
    qse: str | None
    validity: ValidityName
    left_out: list[str]
    items: dict[str, float | None]


class ItemRow(TypedDict):
    """`source` is `text` where the Protocols give the formula, and `ours` where we define it."""

    group: str
    item: str
    label: str
    source: Literal["text", "ours"]


class Obligation(TypedDict):
    """In MW. Null is unknown: the obligation is NOTVALID, or a Resource's inputs are."""

    obligation: float | None
    carried: float | None
    deliverable: float | None
    short: bool | None


class QseRow(TypedDict):
    """`obligations` has the services for which the map gives one."""

    qse: str
    time: str | None
    validity: ValidityName
    left_out: int
    prc: float | None
    obligations: dict[str, Obligation]


class ErcotFeed(TypedDict):
    """ERCOT's own layout, with `validity` added. Each group begins with ["key", "value"]."""

    lastUpdated: str
    epoch: str
    interval: str
    dstFlag: Literal["Y", "N"]
    data: dict[str, list[tuple[str, str | int]]]
    validity: ValidityName


class Trend(TypedDict):
    """Each row has the values of `columns`, and holds until the next.

    At each of `breaks` the log has a stop, a gap or a demotion: no row before it holds beyond its
    own time.
    """

    from_ms: int
    columns: list[str]
    rows: list[list[float | str | None]]
    breaks: list[int]
