"""One Resource's samples over one interval, as running sums."""

from dataclasses import dataclass

from gateway.rules.deployment.clock import ENOUGH_TICKS, MINUTE_MS, TICK_MS
from gateway.rules.deployment.formulas import curtails
from gateway.rules.deployment.model import Exclusion
from gateway.rules.formulas import deploying_rrs
from gateway.rules.model import TOLERANCE_MW
from gateway.rules.telemetry import Telemetry

# A tick, the whole instruction then, the part of it that is energy, and the telemetry.
Instruction = tuple[int, float, float, Telemetry]


@dataclass(slots=True)
class Sums:
    # Samples with a known status; those of them outside SCED; those inside with every input.
    seen: int = 0
    idle: int = 0
    usable: int = 0
    why_idle: Exclusion | None = None
    actual: float = 0.0
    instructed: float = 0.0
    governor: float = 0.0
    hsl: float = 0.0
    lsl: float = 0.0
    regulating: bool = False
    # Whether wind or solar was instructed not to exceed its Base Point.
    capped: bool = False
    # Base Points received; those that curtailed; those that only echoed the Resource's own MW.
    received: int = 0
    curtailing: int = 0
    echoing: int = 0
    opening: Instruction | None = None
    closing: Instruction | None = None

    def unscored(self) -> Exclusion | None:
        """Why the interval has no figures, if it has none."""
        if self.idle and self.seen >= ENOUGH_TICKS:
            return self.why_idle
        return Exclusion.NO_DATA if self.usable < ENOUGH_TICKS else None

    def means(self) -> tuple[float, float, float]:
        return self.actual / self.usable, self.instructed / self.usable, self.governor / self.usable

    def curtailed(self) -> bool:
        """(8). Under RTC+B a set point may be all that a plant is told, and then it stands in."""
        if self.capped:
            return True
        if self.received:
            return self.curtailing > 0
        return curtails(self.instructed / self.usable, self.hsl / self.usable)

    def shared_ramp(self) -> bool:
        """Whether energy and Regulation together outran a ramp rate that energy alone kept to.

        (11) leaves the proof to the QSE. This test, over the whole interval, is ours.
        """
        if not self.regulating or self.opening is None or self.closing is None:
            return False
        tick, total, energy, t = self.closing
        first_tick, first_total, first_energy, _ = self.opening
        ticks, total, energy = tick - first_tick, total - first_total, energy - first_energy
        role = "ramp_down" if total < 0 else "emergency_ramp" if deploying_rrs(t) else "ramp_up"
        if role in t.impaired:
            return False
        reach: float = getattr(t, role) * ticks * TICK_MS / MINUTE_MS + TOLERANCE_MW
        # An unknown Base Point is NaN, and proves nothing.
        return abs(energy) <= reach < abs(total)
