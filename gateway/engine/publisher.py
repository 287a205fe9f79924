"""Getting outputs to the devices: on change, on refresh, after a failure, with a heartbeat."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from math import inf

from gateway.audit.step import Step
from gateway.clock import Instant
from gateway.engine.journal import Alarms, Journal
from gateway.engine.orders import Bundle, Order, Tray
from gateway.engine.outputs import FlagsSlot, Output, ValueSlot
from gateway.engine.timings import Histogram
from gateway.modbus.link import Unit
from gateway.points.encoding import in_words
from gateway.points.outcome import Outcome
from gateway.points.point import SERVER, Point, Target
from gateway.points.point_map import PointMap
from gateway.points.roles import HEARTBEAT, SCORES
from gateway.rules.model import Validity

Plan = list[tuple[Bundle, list[Order]]]


class _Destination:
    """One device's bundles."""

    def __init__(self, unit: Unit) -> None:
        self.unit = unit
        self.bundles: list[Bundle] = []
        self.heartbeat: Bundle | None = None
        # The outputs that its heartbeat vouches for. No plant steers by a score.
        self.vouched: list[ValueSlot] = []
        self.unfinished: set[Bundle] = set()
        self.refresh_at = 0.0
        self.connections = 0


class Publisher:
    """A step calls `touch`, then `plan`, and `release` once the plan is in the audit log."""

    def __init__(
        self,
        point_map: PointMap,
        outputs: Mapping[object, Output],
        units: Iterable[Unit],
        journal: Journal,
        alarms: Alarms,
        delay: Histogram,
    ) -> None:
        self._subjects, self._period_s = point_map.subjects, point_map.settings.scan.period_s
        self._journal, self._alarms, self._delay = journal, alarms, delay
        self._tray: Tray = []
        self._destinations = {unit.health.name: _Destination(unit) for unit in units}
        self._of_subject: dict[int, list[Bundle]] = defaultdict(list)
        # Each slot in the audit log's order: its point, and whether it holds the flags.
        self.numbered: list[Target] = []
        self._wire(point_map, outputs)
        # The bundles to plan in this step, and whether all of their slots are due.
        self._due: dict[Bundle, bool] = {}
        self._next_refresh = 0.0
        self._released = 0
        self.retiring = False

    @property
    def busy(self) -> bool:
        """Whether any order has yet to come back with an outcome."""
        return self._released > len(self._tray)

    def touch(self, subject: int, changed_at: float | None = None) -> None:
        """The subject's outputs are new. `changed_at` says that this step has its record."""
        for bundle in self._of_subject.get(subject, ()):
            bundle.has_values, bundle.changed_at = True, changed_at or bundle.changed_at
            self._due.setdefault(bundle, False)

    def came_back(self, device: str) -> None:
        if destination := self._destinations.get(device):
            destination.refresh_at = 0.0

    def retire(self, dropped: Mapping[Point, bool]) -> None:
        """Name the outputs that a new map leaves behind, and turn those marked True NOTVALID."""
        for device in dict.fromkeys(point.device for point in dropped):
            places: dict[bool, list[str]] = {True: [], False: []}
            for bundle in self._destinations[device].bundles:
                for slot in bundle.values:
                    if (flagged := dropped.get(slot.point)) is not None:
                        places[flagged].append(f"{slot.point.name} at {slot.point.register}")
                    if flagged:
                        slot.retired = self.retiring = True
                        self._due.setdefault(bundle, False)
            fates = {True: "flagged NOTVALID", False: "frozen, with nothing to say so"}
            parts = (f"{fates[f]}: {', '.join(names)}" for f, names in places.items() if names)
            self._journal.note("outputs_dropped", device, "; ".join(parts))

    def plan(self, step: Step, scanned: Iterable[str], now: Instant, tick_s: float) -> Plan:
        """`tick_s` is the longest that the next step can be away."""
        self.collect()
        visited = [self._destinations[name] for name in scanned if name in self._destinations]
        for destination in visited:
            self._after_scan(destination, now.monotonic, tick_s)
        if now.monotonic >= self._next_refresh:
            self._refresh_the_overdue(now.monotonic, tick_s)
        due, self._due = self._due, {}
        beats = {d.heartbeat: d for d in visited if d.heartbeat}
        plan = []
        # Heartbeats are numbered last, so each is judged after the values that it vouches for.
        for bundle in sorted({*due, *beats}, key=lambda bundle: bundle.slots[0].number):
            if bundle in beats and _all_trusted(beats[bundle].vouched):
                bundle.values[0].output.beat(now.time_ms)
                bundle.has_values = True
            if bundle.has_values:
                plan.append((bundle, bundle.plan(step, due.get(bundle, False))))
                self._report(bundle)
        return plan

    def release(self, plan: Plan) -> None:
        for bundle, orders in plan:
            self._released += len(orders)
            if orders or bundle in bundle.unit.outbox.waiting:
                bundle.unit.post(bundle, orders)

    def withdraw(self, plan: Plan) -> None:
        """For a plan that is in the log and will never be released."""
        self._journal.outcomes += [
            (o.write_id, Outcome.UNSENT) for _, orders in plan for o in orders
        ]

    def collect(self) -> None:
        """Take in the outcomes that have come back."""
        for order, outcome, at in self._tray:
            bundle = order.source
            self._journal.outcomes.append((order.write_id, outcome))
            if bundle.learn(order, outcome):
                self._due.setdefault(bundle, False)
            if outcome is not Outcome.OK:
                self._destinations[bundle.unit.health.name].unfinished.add(bundle)
            elif order.changed_at is not None:
                self._delay.add(at - order.changed_at)
        self._released -= len(self._tray)
        self._tray.clear()

    def _after_scan(self, destination: _Destination, now: float, tick_s: float) -> None:
        # A device that needs a new connection may have restarted, with its registers blank.
        channel = destination.unit.link.channel
        may_be_blank = channel.connections != destination.connections or not channel.is_open
        # A refresh that is a little early can share its requests with this scan's new values.
        if may_be_blank or now + self._period_s >= destination.refresh_at:
            destination.connections = channel.connections
            self._refresh(destination, now, tick_s)
        while destination.unfinished:
            self._due.setdefault(destination.unfinished.pop(), False)

    def _refresh_the_overdue(self, now: float, tick_s: float) -> None:
        for destination in self._destinations.values():
            if destination.refresh_at <= now:
                self._refresh(destination, now, tick_s)
        self._next_refresh = min((d.refresh_at for d in self._destinations.values()), default=inf)

    def _refresh(self, destination: _Destination, now: float, tick_s: float) -> None:
        destination.refresh_at = now + destination.unit.health.device.refresh_s - tick_s
        self._due.update(dict.fromkeys(destination.bundles, True))

    def _report(self, bundle: Bundle) -> None:
        if (found := bundle.troubles()) or bundle.troubled:
            bundle.troubled = bool(found)
            device, subject = bundle.unit.health.name, self._subjects[bundle.subject]
            # Not the bundle itself, so that an alarm stands through a change of map.
            owner = device, subject, bundle.values[0].point.role == HEARTBEAT
            self._alarms.report(owner, subject.resource or subject.qse or device, found)

    def _wire(self, point_map: PointMap, outputs: Mapping[object, Output]) -> None:
        numbers = {subject: number for number, subject in enumerate(self._subjects)}
        groups: dict[tuple[bool, int, str], list[ValueSlot]] = defaultdict(list)
        for point in point_map.points:
            if not point.is_input and point.device != SERVER and point.device in self._destinations:
                key = point.role == HEARTBEAT, numbers[point.subject], point.device
                groups[key].append(ValueSlot(point, outputs[point.identity]))
        for (is_heartbeat, subject, device), values in sorted(groups.items()):
            destination = self._destinations[device]
            bundle = Bundle(subject, destination.unit, values, self._tray)
            destination.bundles.append(bundle)
            if is_heartbeat:
                destination.heartbeat = bundle
            else:
                destination.vouched += [slot for slot in values if slot.point.role not in SCORES]
                self._of_subject[subject].append(bundle)
            for slot in bundle.slots:
                slot.number = len(self.numbered)
                point = slot.point
                self.numbered.append(
                    Target(point, True, str(point.quality), "flags")
                    if isinstance(slot, FlagsSlot)
                    else Target(point, False, point.where, in_words(point.encoding))
                )


def _all_trusted(slots: list[ValueSlot]) -> bool:
    return Validity.NOTVALID not in [slot.validity for slot in slots]
