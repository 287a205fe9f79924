"""One Resource through time: its telemetry held, sampled every four seconds, and judged."""

from dataclasses import dataclass, field
from math import isnan, nan

from gateway.rules.deployment import formulas, needs
from gateway.rules.deployment.clock import ENOUGH_TICKS, INTERVAL_MS, TICK_MS, TICKS
from gateway.rules.deployment.dispatch import (
    BasePoints,
    Deployments,
    nonspin_deployed,
    rrs_deployed,
)
from gateway.rules.deployment.dsr import Portfolio, Share
from gateway.rules.deployment.events import Calendar, exclusion_by, ramp_sharing_by
from gateway.rules.deployment.frequency import Frequency
from gateway.rules.deployment.model import Exclusion, Form, Interval, Thresholds, form_of
from gateway.rules.deployment.sums import Sums
from gateway.rules.model import TOLERANCE_MW, Edition, Resource
from gateway.rules.status import OFFLINE
from gateway.rules.telemetry import Telemetry

_WHY_IDLE = {
    **dict.fromkeys(OFFLINE, Exclusion.OFFLINE),
    **dict.fromkeys(needs.DSR_STATUSES, Exclusion.DSR_PORTFOLIO),
    "ONTEST": Exclusion.ONTEST,
    "STARTUP": Exclusion.STARTUP,
}


@dataclass(slots=True)
class Fleet:
    """What all Resources' tracks share."""

    edition: Edition
    thresholds: Thresholds
    calendar: Calendar
    frequency: Frequency
    hold_ms: int
    portfolios: dict[str | None, Portfolio] = field(default_factory=dict)
    finished: list[Interval] = field(default_factory=list)

    def portfolio(self, qse: str | None) -> Portfolio:
        if qse not in self.portfolios:
            self.portfolios[qse] = Portfolio(qse, self.thresholds, self.calendar)
        return self.portfolios[qse]


class Track:
    def __init__(self, fleet: Fleet, resource: Resource, time_ms: int, t: Telemetry) -> None:
        edition = fleet.edition
        self._fleet, self._resource = fleet, resource
        self._rtcb = edition is Edition.RTCB
        self._form = form_of(edition, resource)
        self._is_load = resource.is_load
        self._released = needs.released_statuses(edition, resource)
        self._inputs = frozenset(needs.inputs_scored(edition, resource))
        self._governor = needs.governor_of(edition, resource)
        # Most samples lie inside the dead-band, and need no formula.
        self._deadband_hz = (
            0 if needs.missing_settings(edition, resource) else resource.deadband_hz or 0
        )
        self._base_points = BasePoints()
        watches = self._form is Form.CONTROLLABLE_LOAD and not self._rtcb
        self._deployments = Deployments() if watches else None
        # The next tick to sample, and the first one for which the held telemetry is too old.
        self._tick = self._expiry = time_ms // INTERVAL_MS * TICKS
        self._held = t
        self._sums = Sums()
        self._share: Share | None = None
        self._ever_seen = False
        if resource.in_dsr_load and resource.is_load and not self._rtcb:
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
                # Of a silence only the last interval is reported, however far the clock jumped.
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
            sums.regulating = needs.is_regulating(t)
        if status not in self._released:
            sums.idle += 1
            sums.why_idle = sums.why_idle or _WHY_IDLE.get(status, Exclusion.NOT_RELEASED)
        elif not impaired or self._inputs.isdisjoint(impaired):
            self._add(tick, t, ramped)
        if not self._rtcb and (
            self._share or status in needs.DSR_STATUSES or t.dsr_load_mw is not None
        ):
            self._add_share(tick, t, ramped)
        self._ever_seen = True

    def _add(self, tick: int, t: Telemetry, ramped: float) -> None:
        instructed, governor = self._instructed(t, ramped), self._response(tick, t)
        if isnan(instructed + governor):
            return
        sums = self._sums
        sums.usable += 1
        sums.actual += t.net_mw
        sums.instructed += instructed
        sums.governor += governor
        sums.hsl += t.hsl
        sums.lsl += t.lsl
        sums.closing = tick, instructed, ramped, t
        sums.opening = sums.opening or sums.closing
        if self._base_points.unread and t.base_point is not None and not isnan(ramped):
            self._base_points.unread = False
            sums.received += 1
            sums.curtailing += formulas.curtails(t.base_point, t.hsl)
            sums.echoing += abs(t.base_point - t.net_mw) <= TOLERANCE_MW

    def _instructed(self, t: Telemetry, ramped: float) -> float:
        """The denominator of each form, at one tick."""
        if self._rtcb:
            return nan if t.set_point is None else t.set_point
        if not self._is_load:
            return ramped + t.reg_deployed
        if t.scheduled_mw is None:
            return nan
        return t.scheduled_mw - nonspin_deployed(t) - rrs_deployed(t) - t.reg_deployed

    def _response(self, tick: int, t: Telemetry) -> float:
        if self._governor is None:
            return 0.0
        deviation = self._fleet.frequency.deviation(tick)
        if -self._deadband_hz < deviation < self._deadband_hz:
            return 0.0
        return nan if isnan(deviation) else self._governor(deviation, t)

    def _join_portfolio(self) -> None:
        # A member from its first sample was most likely one before it too, and is missed there.
        since_ms = self._tick // TICKS * INTERVAL_MS if self._ever_seen else 0
        self._fleet.portfolio(self._resource.qse).join(self._resource.name, since_ms)
        self._share = self._share or Share()

    def _add_share(self, tick: int, t: Telemetry, ramped: float) -> None:
        share = self._share = self._share or Share(known=self._sums.seen - 1)
        if t.dsr_load_mw is not None and "dsr_load_mw" not in t.impaired:
            share.load += t.dsr_load_mw
            share.load_samples += 1
        if self._is_load and self._resource.in_dsr_load:
            if t.validity(needs.RESERVE_ROLES):
                return
            share.actual -= rrs_deployed(t) + nonspin_deployed(t)
        elif t.status in needs.DSR_STATUSES and not self._is_load:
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
        if self._form:
            self._fleet.finished.append(self._judge(start_ms, self._form, sums))

    def _judge(self, start_ms: int, form: Form, sums: Sums) -> Interval:
        name = self._resource.name
        deployments = self._deployments.during(start_ms) if self._deployments else []
        released = sums.seen >= ENOUGH_TICKS and not sums.idle
        blank = Interval(start_ms, name, form, released=released, regulating=sums.regulating)
        if sums.idle and sums.seen >= ENOUGH_TICKS:
            return blank._replace(excluded=sums.why_idle)
        if sums.usable < ENOUGH_TICKS:
            return blank._replace(excluded=Exclusion.NO_DATA)

        events = self._fleet.calendar.concerning(start_ms, form, (name,), self._resource.qse)
        excluded = exclusion_by(events + deployments) or self._own_exclusion(form, sums)
        means = sums.means()
        score = formulas.score(form, *means, self._fleet.thresholds)
        return blank._replace(
            passed=None if excluded else score.passed,
            excluded=excluded,
            percent=score.percent,
            mw=score.mw,
            actual_mw=means.actual,
            instructed_mw=means.instructed,
            governor_mw=means.governor,
            ramp_sharing=form is Form.GENERATION
            and (sums.shared_ramp() or ramp_sharing_by(events)),
        )

    def _own_exclusion(self, form: Form, sums: Sums) -> Exclusion | None:
        """The exclusions that the Resource's own telemetry shows."""
        if self._rtcb and form in (Form.GENERATION, Form.IRR):
            if (sums.lsl - sums.instructed) / sums.usable > TOLERANCE_MW:
                return Exclusion.BELOW_LSL
        elif self._rtcb and form is Form.CONTROLLABLE_LOAD and 0 < sums.received == sums.echoing:
            return Exclusion.OWN_CONSUMPTION
        return Exclusion.NOT_CURTAILED if form is Form.IRR and not sums.curtailed() else None
