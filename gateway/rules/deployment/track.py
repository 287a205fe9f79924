"""One Resource through time: its telemetry held, sampled every four seconds, and judged."""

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
from gateway.rules.deployment.dsr import Portfolio, Share
from gateway.rules.deployment.events import Calendar, exclusion_by, ramp_sharing_by
from gateway.rules.deployment.frequency import Frequency
from gateway.rules.deployment.group import IrrGroup
from gateway.rules.deployment.model import Exclusion, Form, Interval, Thresholds
from gateway.rules.deployment.scoring import RESERVE_ROLES, Scoring
from gateway.rules.deployment.sums import Sums
from gateway.rules.model import TOLERANCE_MW, Resource
from gateway.rules.status import DSR, OFFLINE
from gateway.rules.telemetry import Telemetry

_WHY_IDLE = {
    **dict.fromkeys(OFFLINE, Exclusion.OFFLINE),
    **dict.fromkeys(DSR, Exclusion.DSR_PORTFOLIO),
    "ONTEST": Exclusion.ONTEST,
    "STARTUP": Exclusion.STARTUP,
}


@dataclass(slots=True)
class Fleet:
    """What all Resources' tracks share."""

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


class Track:
    def __init__(self, fleet: Fleet, resource: Resource, time_ms: int, t: Telemetry) -> None:
        scoring = self._scoring = fleet.scoring
        self._fleet, self._resource, self._from_schedules = fleet, resource, scoring.from_schedules
        self._form, self._is_load = Form.of(resource), resource.is_load
        self._released = scoring.released(resource)
        self._inputs = frozenset(scoring.inputs(resource))
        self._gain, self._deadband_hz = scoring.gain(resource), resource.deadband_hz
        self._base_points = BasePoints()
        watches = self._form is Form.CONTROLLABLE_LOAD and self._from_schedules
        self._deployments = Deployments() if watches else None
        # The next tick to sample, and the first one for which the held telemetry is too old.
        self._tick = self._expiry = time_ms // INTERVAL_MS * TICKS
        self._held = t
        self._sums = Sums()
        self._share: Share | None = None
        self._ever_seen = False
        if resource.in_dsr_load and resource.is_load and self._from_schedules:
            self._join_portfolio()

    def hold(self, time_ms: int, t: Telemetry) -> None:
        # This runs for every row, so `next_tick` and the usual case of `run_to` are written out.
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
        """Sample every tick before this one."""
        while (tick := self._tick) < end:
            if tick < self._expiry:
                self._sample(tick, self._held)
                self._tick = tick + 1
            elif tick % TICKS == 0 and end - tick >= 2 * TICKS:
                # Skip to the last interval of a silence, so that a clock's jump costs nothing.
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
        sums.seen += 1
        if not sums.regulating:
            sums.regulating = is_regulating(t)
        if status not in self._released:
            sums.idle += 1
            sums.why_idle = sums.why_idle or _WHY_IDLE.get(status, Exclusion.NOT_RELEASED)
        elif not impaired or self._inputs.isdisjoint(impaired):
            self._add(tick, t, ramped)
        if self._from_schedules and (self._share or status in DSR or t.dsr_load_mw is not None):
            self._add_share(tick, t, ramped)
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
            sums.capped = True
        sums.closing = tick, instructed, ramped, t
        sums.opening = sums.opening or sums.closing
        if self._base_points.unread and t.base_point is not None and not isnan(ramped):
            self._base_points.unread = False
            sums.received += 1
            sums.curtailing += formulas.curtails(t.base_point, t.hsl)
            sums.echoing += abs(t.base_point - t.net_mw) <= TOLERANCE_MW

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
        self._share = self._share or Share()

    def _add_share(self, tick: int, t: Telemetry, ramped: float) -> None:
        share = self._share = self._share or Share(known=self._sums.seen - 1)
        if t.dsr_load_mw is not None and "dsr_load_mw" not in t.impaired:
            share.load += t.dsr_load_mw
            share.load_samples += 1
        if self._is_load and self._resource.in_dsr_load:
            if t.validity(RESERVE_ROLES):
                return
            share.actual -= rrs_deployed(t) + nonspin_deployed(t)
        elif t.status in DSR and not self._is_load:
            self._join_portfolio()
            share.active += 1
            governor = self._response(tick, t)
            dbpos = nan if t.output_schedule is None else ramped - t.output_schedule
            if isnan(dbpos + governor) or t.validity(("net_mw", "reg_deployed", "output_schedule")):
                return
            share.actual += t.net_mw - dbpos
            share.regulation += t.reg_deployed
            share.governor += governor
            self._sums.closing = tick, ramped + t.reg_deployed, ramped, t
            self._sums.opening = self._sums.opening or self._sums.closing
        share.known += 1

    def _close(self, start_ms: int) -> None:
        sums, self._sums = self._sums, Sums()
        if sums.closing and sums.closing[0] == self._tick - 1:
            self._sums.opening = sums.closing
        if share := self._share:
            if share.active:
                share.regulating, share.ramp_sharing = sums.regulating, sums.shared_ramp()
            self._fleet.portfolio(self._resource.qse).add(start_ms, self._resource.name, share)
            self._share = Share()
        if group := self._fleet.groups.get(self._resource.irr_group or ""):
            group.add(start_ms, sums, sums.unscored())
        elif self._form:
            self._fleet.finished.append(self._judge(start_ms, self._form, sums))

    def _judge(self, start_ms: int, form: Form, sums: Sums) -> Interval:
        name = self._resource.name
        deployments = self._deployments.during(start_ms) if self._deployments else []
        released = sums.seen >= ENOUGH_TICKS and not sums.idle
        blank = Interval(start_ms, name, form, released=released, regulating=sums.regulating)
        if unscored := sums.unscored():
            return blank._replace(excluded=unscored)

        events = self._fleet.calendar.concerning(start_ms, form, (name,), self._resource.qse)
        excluded = exclusion_by(events + deployments) or self._scoring.exclusion(form, sums)
        if form is Form.GENERATION and (sums.shared_ramp() or ramp_sharing_by(events)):
            blank = blank._replace(ramp_sharing=True)
        return formulas.score(blank, sums.means(), self._fleet.thresholds, excluded)
