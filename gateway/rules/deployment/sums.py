"""One Resource's samples over one interval, as running sums."""

from dataclasses import dataclass

from gateway.rules.deployment.clock import ENOUGH_TICKS, MINUTE_MS, TICK_MS
from gateway.rules.deployment.formulas import curtails
from gateway.rules.deployment.model import Exclusion
from gateway.rules.formulas import deploying_rrs
from gateway.rules.model import TOLERANCE_MW
from gateway.rules.telemetry import Telemetry

# One sample's tick, instructed MW, ramped Base Point and telemetry.
Instruction = tuple[int, float, float, Telemetry]


@dataclass(slots=True)
class Sums:
    # Counts of samples. A usable one is in SCED, and has every input that the score needs.
    with_status: int = 0
    outside_sced: int = 0
    offline: int = 0
    usable: int = 0
    why_outside: Exclusion | None = None
    # MW, summed over the usable samples.
    actual: float = 0.0
    instructed: float = 0.0
    governor: float = 0.0
    hsl: float = 0.0
    lsl: float = 0.0
    regulating: bool = False
    # Whether the input `curtailed` was set in any sample.
    flagged_curtailed: bool = False
    # Counts of new Base Points: all, those 2 MW or more below HSL, and those equal to net MW.
    base_points: int = 0
    curtailing: int = 0
    at_net_mw: int = 0
    # The ends of the interval, between which `shares_ramp` measures.
    first: Instruction | None = None
    last: Instruction | None = None

    def unscored(self) -> Exclusion | None:
        """Why the interval has no figures, if it has none."""
        if self.outside_sced and self.with_status >= ENOUGH_TICKS:
            return self.why_outside
        return Exclusion.NO_DATA if self.usable < ENOUGH_TICKS else None

    def means(self) -> tuple[float, float, float]:
        return self.actual / self.usable, self.instructed / self.usable, self.governor / self.usable

    def curtailed(self) -> bool:
        """Paragraph (8). Ours: a plant that gets no Base Point is judged by its mean set point."""
        if self.flagged_curtailed:
            return True
        if self.base_points:
            return self.curtailing > 0
        return curtails(self.instructed / self.usable, self.hsl / self.usable)

    def shares_ramp(self) -> bool:
        """Whether energy and Regulation together outran a ramp rate that energy alone kept to.

        Paragraph (11) leaves the proof to the QSE. This test, over the whole interval, is ours.
        """
        if not self.regulating or self.first is None or self.last is None:
            return False
        tick, total, energy, t = self.last
        first_tick, first_total, first_energy, _ = self.first
        ticks, total, energy = tick - first_tick, total - first_total, energy - first_energy
        role = "ramp_down" if total < 0 else "emergency_ramp" if deploying_rrs(t) else "ramp_up"
        if role in t.impaired:
            return False
        reach: float = getattr(t, role) * ticks * TICK_MS / MINUTE_MS + TOLERANCE_MW
        # An unknown Base Point makes `energy` NaN, so the comparison is false.
        return abs(energy) <= reach < abs(total)
