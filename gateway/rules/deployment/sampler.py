"""Samples one Resource's telemetry every four seconds, and scores each interval as it ends."""

from dataclasses import dataclass, field
from math import isnan, nan

from gateway.rules.deployment import formulas
from gateway.rules.deployment.clock import ENOUGH_TICKS, INTERVAL_MS, TICK_MS, TICKS
from gateway.rules.deployment.dispatch import (
    BasePoints,
    Deployments,
    is_regulating,
    nonspin_deployed,
    rrs_deployed,
)
from gateway.rules.deployment.dsr import Contribution, Portfolio
from gateway.rules.deployment.events import Calendar, exclusion_by, ramp_sharing_by
from gateway.rules.deployment.frequency import Frequency
from gateway.rules.deployment.group import IrrGroup
from gateway.rules.deployment.model import Exclusion, Form, Interval, Thresholds
from gateway.rules.deployment.scoring import RESERVE_ROLES, Scoring
from gateway.rules.deployment.sums import Sums
from gateway.rules.model import TOLERANCE_MW, Resource
from gateway.rules.status import DSR, OFFLINE
from gateway.rules.telemetry import Telemetry

_WHY_OUTSIDE = {
    **dict.fromkeys(OFFLINE, Exclusion.OFFLINE),
    **dict.fromkeys(DSR, Exclusion.DSR_PORTFOLIO),
    "ONTEST": Exclusion.ONTEST,
    "STARTUP": Exclusion.STARTUP,
}


@dataclass(slots=True)
class Fleet:
    """The settings and results that every Resource's Sampler shares."""

    scoring: Scoring
    thresholds: Thresholds
    calendar: Calendar
    frequency: Frequency
    hold_ms: int
    groups: dict[str, IrrGroup]
    portfolios: dict[str | None, Portfolio] = field(default_factory=dict)
    finished: list[Interval] = field(default_factory=list)

    def portfolio(self, qse: str | None) -> Portfolio:
        if qse not in self.portfolios:
            self.portfolios[qse] = Portfolio(qse, self.thresholds, self.calendar)
        return self.portfolios[qse]


class Sampler:
    def __init__(self, fleet: Fleet, resource: Resource, time_ms: int, t: Telemetry) -> None:
        scoring = self._scoring = fleet.scoring
        self._fleet, self._resource, self._from_schedules = fleet, resource, scoring.from_schedules
        self._form, self._is_load = Form.of(resource), resource.is_load
        self._released = scoring.released(resource)
        self._inputs = frozenset(scoring.inputs(resource))
        self._gain, self._deadband_hz = scoring.gain(resource), resource.deadband_hz
        self._base_points = BasePoints()
        has_schedules = self._form is Form.CONTROLLABLE_LOAD and self._from_schedules
        self._deployments = Deployments() if has_schedules else None
        # The next tick to sample, and the first one for which the held telemetry is too old.
        self._tick = self._expiry = time_ms // INTERVAL_MS * TICKS
        self._held = t
        self._sums = Sums()
        self._part: Contribution | None = None
        self._ever_seen = False
        if resource.in_dsr_load and resource.is_load and self._from_schedules:
            self._join_portfolio()

    def hold(self, time_ms: int, t: Telemetry) -> None:
        """Sample the former telemetry up to this time, and hold the new one from then on."""
        # This runs for every row, so `next_tick` and the usual case of `run_to` are inlined.
        end, tick = -(-time_ms // TICK_MS), self._tick
        if end == tick + 1 and tick < self._expiry and end % TICKS:
            self._sample(tick, self._held)
            self._tick = end
        elif end > tick:
            self.run_to(end)
        self._held, self._expiry = t, -(-(time_ms + self._fleet.hold_ms) // TICK_MS)
        if self._deployments:
            self._deployments.observe(time_ms, t)

    def run_to(self, end: int) -> None:
        """Sample every tick before `end`, and close each interval that is completed."""
        while (tick := self._tick) < end:
            if tick < self._expiry:
                self._sample(tick, self._held)
                self._tick = tick + 1
            elif tick % TICKS == 0 and end - tick >= 2 * TICKS:
                # Skip to the last interval of a silence, so that a jump of the clock is cheap.
                self._tick = (end // TICKS - 1) * TICKS
                continue
            else:
                self._tick = min(end, (tick // TICKS + 1) * TICKS)
            if self._tick % TICKS == 0:
                self._close(self._tick * TICK_MS - INTERVAL_MS)

    def _sample(self, tick: int, t: Telemetry) -> None:
        sums, impaired, status, base_point = self._sums, t.impaired, t.status, t.base_point
        ramped = nan
        if base_point is not None and "base_point" not in impaired:
            ramped = self._base_points.follow(tick, base_point)
        if "status" in impaired:
            return
        sums.with_status += 1
        if not sums.regulating:
            sums.regulating = is_regulating(t)
        if status not in self._released:
            sums.outside_sced += 1
            sums.offline += status in OFFLINE
            sums.why_outside = sums.why_outside or _WHY_OUTSIDE.get(status, Exclusion.NOT_RELEASED)
        elif not impaired or self._inputs.isdisjoint(impaired):
            self._add(tick, t, ramped)
        if self._from_schedules and (self._part or status in DSR or t.dsr_load_mw is not None):
            self._add_to_portfolio(tick, t, ramped)
        self._ever_seen = True

    def _add(self, tick: int, t: Telemetry, ramped: float) -> None:
        instructed = self._scoring.instructed(t, ramped, self._is_load)
        governor = self._response(tick, t)
        if isnan(instructed + governor):
            return
        sums = self._sums
        sums.usable += 1
        sums.actual += t.net_mw
        sums.instructed += instructed
        sums.governor += governor
        sums.hsl += t.hsl
        sums.lsl += t.lsl
        if t.curtailed:
            sums.flagged_curtailed = True
        sums.last = tick, instructed, ramped, t
        sums.first = sums.first or sums.last
        if self._base_points.is_new and t.base_point is not None and not isnan(ramped):
            self._base_points.is_new = False
            sums.base_points += 1
            sums.curtailing += formulas.curtails(t.base_point, t.hsl)
            sums.at_net_mw += abs(t.base_point - t.net_mw) <= TOLERANCE_MW

    def _response(self, tick: int, t: Telemetry) -> float:
        gain, band = self._gain, self._deadband_hz
        if gain == 0:
            return 0.0
        if gain is None or band is None:
            return nan
        hz = self._fleet.frequency.deviation(tick)
        if -band < hz < band:
            return 0.0
        return nan if isnan(hz) else self._scoring.response(self._resource, t, hz, gain, band)

    def _join_portfolio(self) -> None:
        # A Resource that is a member at its first sample was probably one before it too.
        since_ms = self._tick // TICKS * INTERVAL_MS if self._ever_seen else 0
        self._fleet.portfolio(self._resource.qse).join(self._resource.name, since_ms)
        self._part = self._part or Contribution()

    def _add_to_portfolio(self, tick: int, t: Telemetry, ramped: float) -> None:
        part = self._part = self._part or Contribution(known=self._sums.with_status - 1)
        if t.dsr_load_mw is not None and "dsr_load_mw" not in t.impaired:
            part.load += t.dsr_load_mw
            part.load_samples += 1
        if self._is_load and self._resource.in_dsr_load:
            if t.validity(RESERVE_ROLES):
                return
            part.actual -= rrs_deployed(t) + nonspin_deployed(t)
        elif t.status in DSR and not self._is_load:
            self._join_portfolio()
            part.active += 1
            governor = self._response(tick, t)
            dbpos = nan if t.output_schedule is None else ramped - t.output_schedule
            if isnan(dbpos + governor) or t.validity(("net_mw", "reg_deployed", "output_schedule")):
                return
            part.actual += t.net_mw - dbpos
            part.regulation += t.reg_deployed
            part.governor += governor
            self._sums.last = tick, ramped + t.reg_deployed, ramped, t
            self._sums.first = self._sums.first or self._sums.last
        part.known += 1

    def _close(self, start_ms: int) -> None:
        sums, self._sums = self._sums, Sums()
        if sums.last and sums.last[0] == self._tick - 1:
            # The next interval's ramp is measured from where this one ended.
            self._sums.first = sums.last
        if part := self._part:
            if part.active:
                part.regulating, part.ramp_sharing = sums.regulating, sums.shares_ramp()
            self._fleet.portfolio(self._resource.qse).add(start_ms, self._resource.name, part)
            self._part = Contribution()
        if group := self._fleet.groups.get(self._resource.irr_group or ""):
            group.add(start_ms, sums)
        elif self._form:
            self._fleet.finished.append(self._judge(start_ms, self._form, sums))

    def _judge(self, start_ms: int, form: Form, sums: Sums) -> Interval:
        name = self._resource.name
        deployments = self._deployments.during(start_ms) if self._deployments else []
        released = sums.with_status >= ENOUGH_TICKS and not sums.outside_sced
        result = Interval(start_ms, name, form, released=released, regulating=sums.regulating)
        if unscored := sums.unscored():
            return result._replace(excluded=unscored)

        events = self._fleet.calendar.concerning(start_ms, form, (name,), self._resource.qse)
        excluded = exclusion_by(events + deployments) or self._scoring.exclusion(form, sums)
        if form is Form.GENERATION and (sums.shares_ramp() or ramp_sharing_by(events)):
            result = result._replace(ramp_sharing=True)
        return formulas.score(result, sums.means(), self._fleet.thresholds, excluded)
