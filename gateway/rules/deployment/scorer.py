"""Telemetry in, scored intervals out, as time passes."""

from collections.abc import Iterable, Mapping

from gateway.rules.deployment.clock import TICK_MS, interval_start
from gateway.rules.deployment.events import Calendar, Event
from gateway.rules.deployment.frequency import Frequency
from gateway.rules.deployment.group import IrrGroup
from gateway.rules.deployment.model import Interval, Thresholds
from gateway.rules.deployment.scoring import Scoring
from gateway.rules.deployment.track import Fleet, Track
from gateway.rules.groups import members_by
from gateway.rules.model import Resource
from gateway.rules.telemetry import Telemetry

HOLD_MS = 300_000


class Scorer:
    """Scores every Resource that it is shown, and the DSR portfolios that they form.

    The members of each IRR Group among `resources` are scored as one, under the group's name.

    A value holds until the next one, and for `hold_ms` at most, so repeat those that stay the
    same. Resources need not keep step with each other, but the frequency must not lag behind
    them. Time that has been scored is never scored again, even if the clock steps back.

    A caller that passes its own `frequency` fills that itself, and all of it is kept.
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
        self._tracks: dict[str, Track] = {}
        self._boundary_ms = 0

    def observe(self, time_ms: int, resource: Resource, telemetry: Telemetry) -> None:
        track = self._tracks.get(resource.name)
        if track is None:
            track = self._tracks[resource.name] = Track(self._fleet, resource, time_ms, telemetry)
        track.hold(time_ms, telemetry)

    def observe_frequency(self, time_ms: int, hz: float | None) -> None:
        """None is a reading that is not VALID."""
        self._fleet.frequency.add(time_ms, hz)

    def advance(self, time_ms: int) -> list[Interval]:
        """The intervals that have ended, given that nothing older than this time is to come.

        Each Resource's are in order. Of a long silence only the latest interval is given, as
        `no_data`; a MonthTally counts the ones between.
        """
        boundary_ms = interval_start(time_ms)
        if boundary_ms != self._boundary_ms:
            self._boundary_ms = boundary_ms
            for track in self._tracks.values():
                track.run_to(boundary_ms // TICK_MS)
            for portfolio in self._fleet.portfolios.values():
                self._fleet.finished += portfolio.close(boundary_ms)
            fleet = self._fleet
            for group in fleet.groups.values():
                basis = fleet.scoring, fleet.thresholds, fleet.calendar
                fleet.finished += group.close(boundary_ms, *basis)
            if self._owns_frequency:
                self._fleet.frequency.forget_before(boundary_ms)
        return self.take()

    def take(self) -> list[Interval]:
        """The intervals that Resources' own later telemetry has ended. Time does not move."""
        finished, self._fleet.finished = self._fleet.finished, []
        return finished
