"""One subject's outputs on one device: which are due, and what their outcomes teach."""

from collections.abc import Sequence
from operator import attrgetter

from gateway.audit.step import Step, WriteId
from gateway.clock import monotonic
from gateway.engine.outputs import FAILURES_BORNE, FlagsSlot, ValueSlot
from gateway.modbus.link import Unit
from gateway.modbus.outbox import Write
from gateway.modbus.planner import extended
from gateway.modbus.requests import Span
from gateway.points.outcome import Outcome

AnySlot = ValueSlot | FlagsSlot
# Where each order leaves itself, its outcome and the monotonic time, for the next step.
Tray = list[tuple["Order", str, float]]

_NUMBER, _IS_IMPLIED = attrgetter("number"), attrgetter("is_implied")
_NEVER_LEFT = (Outcome.UNSENT, Outcome.NO_CONNECTION)
_BUSY = (Outcome.refused(5), Outcome.refused(6))


class Order(Write):
    """Slots that lie side by side, with the values that one step gave them."""

    __slots__ = ("changed_at", "slots", "values", "write_id")

    source: "Bundle"
    write_id: WriteId

    def __init__(self, bundle: "Bundle", slots: list[AnySlot], span: Span) -> None:
        self.source, self.slots, self.span = bundle, slots, span
        self.rank, self.alone = slots[0].rank, slots[0].alone
        self.registers = b"".join([slot.registers for slot in slots])
        self.values = [slot.ordered for slot in slots]
        self.changed_at: float | None = None
        for slot in slots:
            slot.order = self

    def settle(self, outcome: str) -> None:
        self.source.tray.append((self, outcome, monotonic()))


class Bundle:
    """Its newest orders take the place of any that still wait, so none is ever stale."""

    __slots__ = (
        "_flags", "_window", "changed_at", "has_values", "slots", "subject", "tray", "troubled",
        "unit", "values",
    )  # fmt: skip

    def __init__(self, subject: int, unit: Unit, values: Sequence[ValueSlot], tray: Tray) -> None:
        self.subject, self.unit, self.values, self.tray = subject, unit, values, tray
        self._flags = [FlagsSlot(slot) for slot in values if slot.point.quality]
        self.slots: list[AnySlot] = sorted([*values, *self._flags], key=attrgetter("span"))
        roles = {slot.point.role: slot for slot in values}
        self._window = None
        if "hdl" in roles and "ldl" in roles and any(slot.point.deadband for slot in values):
            self._window = roles["hdl"], roles["ldl"]
        # Nothing is written, not even flags, until its outputs have been calculated once.
        self.has_values = False
        self.troubled = False
        # Set for the step whose record has its limits: when the reading behind them was made.
        self.changed_at: float | None = None

    def plan(self, step: Step, everything: bool) -> list[Order]:
        """The orders that are due, entered in the step."""
        changed_at, self.changed_at = self.changed_at, None
        orders = []
        for slots, span in self._runs(self._due(everything)):
            order = Order(self, slots, span)
            implied = changed_at is not None and all(map(_IS_IMPLIED, slots))
            sent = None if implied else [slot.logged for slot in slots]
            order.write_id = step.write(self.subject, slots[0].number, slots[-1].number, sent)
            if order.registers:
                orders.append(order)
            else:
                step.outcomes.append((order.write_id, Outcome.DOES_NOT_FIT))
        if orders:
            orders[-1].changed_at = changed_at
        return orders

    def learn(self, order: Order, outcome: str) -> bool:
        """Whether it should be planned again at once, and not only after the next scan."""
        urgent, ok = False, outcome is Outcome.OK
        # What a device that is down does to a write says nothing about that write.
        counts = not ok and outcome not in _NEVER_LEFT and self.unit.health.up is not False
        for slot, value in zip(order.slots, order.values, strict=True):
            if slot.order is order:
                slot.order, slot.ordered = None, value if ok else None
            if ok:
                urgent = urgent or slot.failures > FAILURES_BORNE
                slot.confirmed, slot.failures = value, 0
            elif outcome not in _NEVER_LEFT:
                slot.confirmed = None
            if counts:
                slot.failure, slot.failures = outcome, slot.failures + 1
                # To try again after a silence would cost the device's neighbours another timeout.
                if outcome is not Outcome.UNCONFIRMED:
                    slot.alone = slot.alone or outcome not in _BUSY
                    urgent = urgent or slot.failures <= FAILURES_BORNE + 1
        return urgent

    def troubles(self) -> dict[str, str]:
        """Its alarms."""
        found: dict[str, list[str]] = {}
        for slot in self.slots:
            if isinstance(slot, ValueSlot) and slot.misfit:
                found.setdefault("does_not_fit", []).append(f"{_place(slot)}: {slot.misfit}")
            elif slot.failures > FAILURES_BORNE:
                found.setdefault("write_failed", []).append(f"{_place(slot)}: {slot.failure}")
        return {kind: "; ".join(details) for kind, details in found.items()} if found else {}

    def _due(self, everything: bool) -> list[AnySlot]:
        due: list[AnySlot] = [slot for slot in self.values if slot.prepare(everything)]
        if self._window:
            hdl, ldl = self._window
            # Deadbands must not leave the device with an LDL above its HDL.
            if hdl.ordered is not None and ldl.ordered is not None and ldl.ordered > hdl.ordered:
                due += [slot for slot in self._window if slot not in due and slot.prepare(True)]
        due += [slot for slot in self._flags if slot.prepare(everything)]
        due.sort(key=_NUMBER)
        return due

    def _runs(self, due: list[AnySlot]) -> list[tuple[list[AnySlot], Span]]:
        """Those that one request can carry."""
        runs: list[tuple[list[AnySlot], Span]] = []
        for slot in due:
            if runs and _can_share(runs[-1][0], slot):
                slots, span = runs[-1]
                if longer := extended(span, slot.span, self.unit.health.device):
                    slots.append(slot)
                    runs[-1] = slots, longer
                    continue
            runs.append(([slot], slot.span))
        return runs


def _can_share(slots: list[AnySlot], slot: AnySlot) -> bool:
    first = slots[0]
    if first.alone or slot.alone or not (first.registers and slot.registers):
        return False
    return slot.rank is first.rank or (isinstance(slot, FlagsSlot) and slot.can_follow(slots))


def _place(slot: AnySlot) -> str:
    point, span = slot.point, slot.span
    what = f"the flags of {point.name}" if isinstance(slot, FlagsSlot) else point.name
    return f"{what} to {point.device} {span.table} {span.address}"
