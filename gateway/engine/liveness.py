"""Devices that answer, yet may not be measuring: a stopped watchdog, a frozen value, all zeros."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf

from gateway.audit.step import Impairment
from gateway.engine.inputs import ReadInput, Scan
from gateway.engine.journal import Alarms
from gateway.engine.state import State
from gateway.points.point import FLEET
from gateway.points.roles import SIGNAL, WATCHDOG
from gateway.rules.guards import OFFLINE_OUTPUT_MW
from gateway.rules.model import Validity
from gateway.rules.status import ONLINE
from gateway.rules.telemetry import RAMPS

ALL_ZERO = "all that the device gives for it turned 0 at once, as after a reboot"


@dataclass(slots=True)
class _Watch:
    """A value that must keep changing, and the monotonic time at which it last did."""

    value: float | None = None
    moved_at: float | None = None
    cause: str | None = None


class Liveness:
    """It sets each input's `doubt`, and has an alarm standing for each doubt."""

    def __init__(
        self, inputs: Iterable[ReadInput], states: Sequence[State], stale_s: float, alarms: Alarms
    ) -> None:
        self._states, self._stale_s, self._alarms = states, stale_s, alarms
        self._watches: dict[ReadInput, _Watch] = {}
        self._of_device: dict[str, list[ReadInput]] = defaultdict(list)
        self._watchdogs: dict[str, list[_Watch]] = defaultdict(list)
        for input in inputs:
            if input.point.role == WATCHDOG:
                self._watches[input] = _Watch()
                self._watchdogs[input.point.device].append(self._watches[input])
            else:
                self._of_device[input.point.device].append(input)
                if input.point.frozen_s:
                    self._watches[input] = _Watch()
        # By subject and device: since when all of its inputs there have been 0.
        self._zero_since: dict[tuple[int, str], float] = {}

    def take_over(self, old: "Liveness", pairs: Iterable[tuple[ReadInput, ReadInput]]) -> None:
        """`pairs` has each input with its like in the old map. A reload must clear no doubt."""
        for input, before in pairs:
            if input in self._watches and (watch := old._watches.get(before)):
                self._watches[input].value = watch.value
                self._watches[input].moved_at = watch.moved_at
            if since := old._zero_since.get((before.subject, before.point.device)):
                self._zero_since[input.subject, input.point.device] = since

    def stopped(self) -> dict[str, float]:
        """The count at which each stopped watchdog stands, for `resume`."""
        return {
            input.point.label: watch.value
            for input, watch in self._watches.items()
            if input.point.role == WATCHDOG
            and watch.value is not None
            and (watch.cause or watch.moved_at == -inf)
        }

    def resume(self, stopped: Mapping[str, float]) -> None:
        """After a restart or a take-over, a watchdog that had stopped must move to be believed."""
        for input, watch in self._watches.items():
            if input.point.label in stopped:
                watch.value, watch.moved_at = stopped[input.point.label], -inf

    def update(
        self, zeroed: Iterable[ReadInput], read: Sequence[Scan], now: float
    ) -> list[ReadInput]:
        """`zeroed` have just turned 0, in the scans `read`. Gives the inputs whose doubt is new."""
        affected = self._check_zeros(zeroed, read, now)
        for input, watch in self._watches.items():
            if input.sample.value not in (watch.value, None) or watch.moved_at is None:
                watch.value, watch.moved_at = input.sample.value, now
            if input.point.role == WATCHDOG:
                affected += self._check_watchdog(input, watch, now - watch.moved_at)
            else:
                affected += self._check_frozen(input, watch, watch.moved_at)
        changed = []
        for input in affected:
            if (doubt := self._doubt(input)) != input.doubt:
                input.doubt = doubt
                changed.append(input)
        return changed

    def _doubt(self, input: ReadInput) -> Impairment | None:
        for watchdog in self._watchdogs.get(input.point.device, ()):
            if watchdog.cause:
                return Validity.NOTVALID, watchdog.cause
        if (input.subject, input.point.device) in self._zero_since:
            return Validity.SUSPECT, ALL_ZERO
        watch = self._watches.get(input)
        return (Validity.SUSPECT, watch.cause) if watch and watch.cause else None

    def _check_watchdog(self, input: ReadInput, watch: _Watch, still_s: float) -> list[ReadInput]:
        point, cause = input.point, None
        if still_s > input.scan.life_s:
            how = "cannot be read" if input.missed else "has stopped"
            cause = f"the watchdog of {point.device} at {point.address.place} {how}"
        if cause == watch.cause:
            return []
        watch.cause = cause
        # A device that does not answer has an alarm of its own.
        found = {"watchdog_stopped": None if input.missed else cause}
        self._alarms.report(point.identity, point.device, found)
        return self._of_device[point.device]

    def _check_frozen(self, input: ReadInput, watch: _Watch, moved_at: float) -> list[ReadInput]:
        point, read_at, cause = input.point, input.read_at, None
        assert point.frozen_s
        if input.sample.value and read_at and read_at.monotonic - moved_at >= point.frozen_s:
            cause = f"has not changed for {point.frozen_s:g} s"
        if cause == watch.cause:
            return []
        watch.cause = cause
        found = {"frozen_value": cause and f"{point.role} {cause}"}
        self._alarms.report(("frozen", point.identity), str(point.subject), found)
        return [input]

    def _check_zeros(
        self, zeroed: Iterable[ReadInput], read: Sequence[Scan], now: float
    ) -> list[ReadInput]:
        affected: list[ReadInput] = []
        turned = {(input.subject, input.point.device) for input in zeroed if self._is_needed(input)}
        just_read = set(read) if turned else ()
        for subject, device in turned | self._zero_since.keys():
            state, since = self._states[subject], self._zero_since.get((subject, device), now)
            # A shared signal may well be 0 by itself, so there the whole device must be blank.
            inputs = self._of_device[device] if state.subject == FLEET else state.inputs
            inputs = [input for input in inputs if input.point.device == device]
            # An input that is read less often may still show a value from before.
            fresh = (i for i in inputs if i.scan in just_read or i.scan.at.monotonic > since)
            if stands := now - since < self._stale_s and all(map(_is_blank, fresh)):
                self._zero_since[subject, device] = since
            elif self._zero_since.pop((subject, device), None) is None:
                continue
            found = {"all_zero": f"{device}: {ALL_ZERO}" if stands else None}
            self._alarms.report(("zero", state.subject, device), str(state.subject), found)
            affected += inputs
        return affected

    def _is_needed(self, input: ReadInput) -> bool:
        """Whether a Resource that runs may be using it."""
        is_shared = input.point.subject == FLEET and input.point.role.startswith(SIGNAL)
        users = self._states if is_shared else [self._states[input.subject]]
        return any(state.last_status in ONLINE for state in users)


def is_telling(role: str, before: float) -> bool:
    """Whether a fall to 0 hints at a reboot. Awards and set points end so, and solar MW at dusk."""
    if role in ("net_mw", "hsl", "lsl"):
        return abs(before) > OFFLINE_OUTPUT_MW
    return role in ("status", "soc", "max_soc", *RAMPS) or role.startswith(SIGNAL)


def _is_blank(input: ReadInput) -> bool:
    """Whether nothing shows that the device holds more than a raw 0 for it."""
    value = input.sample.value
    return bool(input.missed) or not value or value == input.point.address.cells.get("offset")
