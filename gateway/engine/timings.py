"""How long things take, counted cheaply enough for the scan path."""

from bisect import bisect_left
from dataclasses import dataclass, field

# ERCOT allows 4 s from a change of telemetry to new limits, so the bounds are close around that.
BOUNDS_S = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 3.0, 4.0, 10.0)


class Histogram:
    """`counts` has one for each bound, not cumulative, and a last one for all beyond."""

    __slots__ = ("counts", "total_s")

    def __init__(self) -> None:
        self.counts = [0] * (len(BOUNDS_S) + 1)
        self.total_s = 0.0

    def add(self, seconds: float) -> None:
        self.counts[bisect_left(BOUNDS_S, seconds)] += 1
        self.total_s += seconds


@dataclass(frozen=True, slots=True)
class Timings:
    # All the reads of one device.
    scan: Histogram = field(default_factory=Histogram)
    # One step of the engine, with its commit.
    step: Histogram = field(default_factory=Histogram)
    # From the reading that changed an input to the device's acknowledgement of the new limits.
    delay: Histogram = field(default_factory=Histogram)
