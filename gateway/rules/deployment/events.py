"""Events that telemetry cannot show, such as an EEA, and the intervals that each touches."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import StrEnum

from gateway.rules.deployment.clock import INTERVAL_MS, MINUTE_MS, interval_end, interval_start
from gateway.rules.deployment.model import Exclusion, Form

FORCED_OUTAGE_HZ = 0.05
_DAY_MS = 86_400_000


class EventKind(StrEnum):
    FORCED_OUTAGE = "forced_outage"
    EMERGENCY_BASE_POINTS = "emergency_base_points"
    DSR_OUTAGE = "dsr_outage"
    ABNORMAL = "abnormal"
    RRS_DEPLOYMENT = "rrs_deployment"
    RRS_RECALL = "rrs_recall"
    ECRS_DEPLOYMENT = "ecrs_deployment"
    ECRS_RECALL = "ecrs_recall"
    NONSPIN_DEPLOYMENT = "nonspin_deployment"
    NONSPIN_RECALL = "nonspin_recall"
    DERATE = "derate"
    WAN_OUTAGE = "wan_outage"
    EEA = "eea"
    RAMP_SHARING = "ramp_sharing"
    INTRA_QSE_PURCHASE = "intra_qse_purchase"
    INTRA_QSE_SALE = "intra_qse_sale"
    SYSTEM_REGULATION = "system_regulation"


# A controllable load's intervals are excluded if they begin within this time of the event.
# Paragraph (9)(a) to (d), which is (8)(c) today.
GRACE_MS = {
    EventKind.RRS_DEPLOYMENT: 10 * MINUTE_MS,
    EventKind.RRS_RECALL: 10 * MINUTE_MS,
    EventKind.ECRS_DEPLOYMENT: 10 * MINUTE_MS,
    EventKind.ECRS_RECALL: 10 * MINUTE_MS,
    EventKind.NONSPIN_DEPLOYMENT: 30 * MINUTE_MS,
    EventKind.NONSPIN_RECALL: 30 * MINUTE_MS,
}
# These events have no end. All the others need one.
MOMENTS = frozenset({EventKind.FORCED_OUTAGE, EventKind.DSR_OUTAGE, *GRACE_MS})
_EXCLUSIONS = {k: Exclusion(k) for k in EventKind if k.name in Exclusion.__members__}
_TRADE_SIGNS = {EventKind.INTRA_QSE_PURCHASE: 1, EventKind.INTRA_QSE_SALE: -1}


@dataclass(frozen=True, slots=True)
class Event:
    """An event applies to the Resource that it names, or else to its QSE, or else to everyone."""

    kind: EventKind
    start_ms: int
    end_ms: int | None = None
    resource: str | None = None
    qse: str | None = None
    mw: float = 0.0
    # How far a Forced Outage moved the frequency. If that is not given, the outage counts.
    deviation_hz: float | None = None

    @property
    def intervals(self) -> range:
        """The start times of the intervals that the event touches."""
        start = self.start_ms
        if self.kind in GRACE_MS:
            return range(interval_end(start), start + GRACE_MS[self.kind] + 1, INTERVAL_MS)
        if self.kind is EventKind.DSR_OUTAGE:  # (6)(c)
            return range(interval_end(start), interval_end(start) + 1, INTERVAL_MS)
        end = self.end_ms or start + 1
        if self.kind is EventKind.FORCED_OUTAGE:  # (6)(a)
            if self.deviation_hz is not None and abs(self.deviation_hz) <= FORCED_OUTAGE_HZ:
                return range(0)
            end = start + 20 * MINUTE_MS
        return range(interval_start(start), end, INTERVAL_MS)

    def concerns(self, form: Form, names: Collection[str], qse: str | None) -> bool:
        if self.kind in GRACE_MS and form is not Form.CONTROLLABLE_LOAD:
            return False
        if self.kind is EventKind.DSR_OUTAGE and form is not Form.DSR_PORTFOLIO:
            return False
        return self.resource in names if self.resource else self.qse in (None, qse)


class Calendar:
    """Finds the events that touch an interval. Kinds that the edition lacks are ignored."""

    def __init__(self, events: Iterable[Event], kinds: Collection[EventKind]) -> None:
        self._by_day: dict[int, list[tuple[range, Event]]] = defaultdict(list)
        for event in events:
            if event.kind in kinds and event.intervals:
                touched = event.intervals
                for day in range(touched[0] // _DAY_MS, touched[-1] // _DAY_MS + 1):
                    self._by_day[day].append((touched, event))

    def during(self, start_ms: int) -> list[Event]:
        today = self._by_day.get(start_ms // _DAY_MS, ())
        return [event for touched, event in today if start_ms in touched]

    def concerning(
        self, start_ms: int, form: Form, names: Collection[str], qse: str | None
    ) -> list[Event]:
        return [event for event in self.during(start_ms) if event.concerns(form, names, qse)]


def exclusion_by(events: Collection[Event]) -> Exclusion | None:
    """Why these events exclude an interval. Of several reasons, the Protocols' first is given."""
    if not events:
        return None
    kinds = {event.kind for event in events}
    return next((reason for kind, reason in _EXCLUSIONS.items() if kind in kinds), None)


def ramp_sharing_by(events: Iterable[Event]) -> bool:
    return any(event.kind is EventKind.RAMP_SHARING for event in events)


def net_purchase(events: Iterable[Event], start_ms: int) -> float:
    """Intra-QSE Purchases less Sales, in MW averaged over an interval. Paragraph (3)."""
    total = 0.0
    for event in events:
        if event.kind in _TRADE_SIGNS and event.end_ms is not None:
            overlap = min(event.end_ms, start_ms + INTERVAL_MS) - max(event.start_ms, start_ms)
            total += _TRADE_SIGNS[event.kind] * event.mw * overlap / INTERVAL_MS
    return total


def eea_instances(events: Iterable[Event]) -> list[Event]:
    """The EEAs. Events that touch, as when Level 2 follows Level 1, are joined into one."""
    instances: list[Event] = []
    for event in sorted((e for e in events if e.kind is EventKind.EEA), key=lambda e: e.start_ms):
        if instances and event.start_ms <= (end := instances[-1].end_ms or 0):
            event = Event(EventKind.EEA, instances.pop().start_ms, max(end, event.end_ms or 0))
        instances.append(event)
    return instances
