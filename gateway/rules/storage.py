"""What a battery's charge allows. The Protocols give the durations, and ERCOT's awards the rest."""

from gateway.rules.formulas import SCED_MINUTES, plus
from gateway.rules.telemetry import Telemetry

SOC_MARGIN = "soc_margin"
SCED_HOURS = SCED_MINUTES / 60
# How long storage must be able to sustain each service, in hours. 8.1.1.3.1 to 8.1.1.3.4.
DURATION_H = {"regup": 0.5, "regdown": 0.5, "rrs": 0.5, "ffr": 0.25, "ecrs": 1.0, "nonspin": 4.0}
# ERCOT prints the state of charge to 0.01 MWh.
TOLERANCE_MWH = 0.01


def dispatched_mwh(t: Telemetry) -> float:
    """What five minutes at the Base Point add to the charge. Discharging makes it negative."""
    mw = t.net_mw if t.base_point is None else t.base_point
    return -mw * SCED_HOURS * (t.efficiency if mw < 0 else 1.0)


def reserved_mwh(t: Telemetry) -> float:
    """The charge that the upward awards need together, each for its duration."""
    return 0.5 * (t.regup + t.rrs) + 0.25 * t.ffr + t.ecrs + 4 * t.nonspin


def soc_margin(soc: float, t: Telemetry) -> float:
    """The MWh left above MinSOC after the Base Point and the awards. SCED keeps it from below 0."""
    return soc - t.min_soc + dispatched_mwh(t) - reserved_mwh(t)


def base_point_range(soc: float, t: Telemetry) -> tuple[float, float]:
    """The lowest and the highest MW that the charge sustains for five minutes."""
    return -plus(t.max_soc - soc) / t.efficiency / SCED_HOURS, plus(soc - t.min_soc) / SCED_HOURS


def margin_inputs(t: Telemetry) -> tuple[str, ...]:
    awards = ("regup", "rrs", "ffr", "ecrs", "nonspin")
    return ("soc", "min_soc", _dispatch_role(t), "efficiency", *awards)


def margin_formula(t: Telemetry) -> str:
    mw = _dispatch_role(t).replace("net_mw", "P")
    return (
        f"soc - min_soc - max({mw}, 0) * 5 / 60 - efficiency * min({mw}, 0) * 5 / 60"
        " - (0.5 * (regup + rrs) + 0.25 * ffr + ecrs + 4 * nonspin)"
    )


def _dispatch_role(t: Telemetry) -> str:
    return "net_mw" if t.base_point is None else "base_point"
