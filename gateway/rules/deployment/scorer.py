"""Takes a fleet's telemetry as time passes, and gives back scored intervals."""

from collections.abc import Iterable, Mapping

from gateway.rules.deployment.clock import TICK_MS, interval_start
from gateway.rules.deployment.events import Calendar, Event
from gateway.rules.deployment.frequency import Frequency
from gateway.rules.deployment.group import IrrGroup
from gateway.rules.deployment.model import Interval, Thresholds
from gateway.rules.deployment.sampler import Fleet, Sampler
from gateway.rules.deployment.scoring import Scoring
from gateway.rules.groups import members_by
from gateway.rules.model import Resource
from gateway.rules.telemetry import Telemetry

HOLD_MS = 300_000


class Scorer:
    """Scores every Resource that it is shown, and the DSR portfolios that they form.

    The members of each IRR Group among `resources` are scored as one, under the group's name.

    A value holds until the next one, but for `hold_ms` at most, so the caller must repeat steady
    values. One Resource's telemetry may run ahead of another's, but not ahead of the frequency.
    Time that has been scored is never scored again, even if the clock is set back.

    A caller that passes `frequency` adds the readings to it, and the scorer discards none of them.
    """

    def __init__(
        self,
        scoring: Scoring,
        thresholds: Thresholds,
        events: Iterable[Event] = (),
        *,
        resources: Mapping[str, Resource] | None = None,
        hold_ms: int = HOLD_MS,
        frequency: Frequency | None = None,
    ) -> None:
        self._owns_frequency = frequency is None
        frequency = frequency or Frequency(hold_ms)
        calendar = Calendar(events, scoring.events)
        resources = resources or {}
        groups = {
            name: IrrGroup(name, members, resources[members[0]].qse)
            for name, members in members_by("irr_group", resources.values()).items()
        }
        self._fleet = Fleet(scoring, thresholds, calendar, frequency, hold_ms, groups)
        self._samplers: dict[str, Sampler] = {}
        self._boundary_ms = 0

    def observe(self, time_ms: int, resource: Resource, telemetry: Telemetry) -> None:
        sampler = self._samplers.get(resource.name)
        if sampler is None:
            sampler = Sampler(self._fleet, resource, time_ms, telemetry)
            self._samplers[resource.name] = sampler
        sampler.hold(time_ms, telemetry)

    def observe_frequency(self, time_ms: int, hz: float | None) -> None:
        """Pass None for a reading that is not VALID."""
        self._fleet.frequency.add(time_ms, hz)

    def advance(self, time_ms: int) -> list[Interval]:
        """Score every interval that has ended by this time. No older telemetry may follow.

        Each Resource's intervals come in order. A long silence gives only its last interval, as
        `no_data`, because a MonthTally counts the skipped ones itself.
        """
        fleet, boundary_ms = self._fleet, interval_start(time_ms)
        if boundary_ms != self._boundary_ms:
            self._boundary_ms = boundary_ms
            for sampler in self._samplers.values():
                sampler.run_to(boundary_ms // TICK_MS)
            for portfolio in fleet.portfolios.values():
                fleet.finished += portfolio.close(boundary_ms)
            basis = fleet.scoring, fleet.thresholds, fleet.calendar
            for group in fleet.groups.values():
                fleet.finished += group.close(boundary_ms, *basis)
            if self._owns_frequency:
                fleet.frequency.forget_before(boundary_ms)
        return self.take()

    def take(self) -> list[Interval]:
        """The intervals finished so far. A Resource finishes one when later telemetry arrives."""
        finished, self._fleet.finished = self._fleet.finished, []
        return finished
