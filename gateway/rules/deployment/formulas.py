"""The equations and criteria of 8.1.1.4.1."""

from math import copysign

from gateway.rules.deployment.clock import TICKS
from gateway.rules.deployment.model import Exclusion, Form, Interval, Thresholds

NOMINAL_HZ = 60.0
COMBINED_CYCLE_DROOP = 0.0578
CURTAILMENT_MW = 2.0
# Scores are rounded before judging, so that float32 noise cannot tip one over a threshold.
DECIMALS = 4


def frequency_deviation(hz: float) -> float:
    """Rounded to 0.01 mHz, so that a float32 of 60.036 lies exactly on a 0.036 Hz dead-band."""
    return round(hz - NOMINAL_HZ, 5)


def estimated_governor_response(deviation_hz: float, bias: float, deadband_hz: float) -> float:
    """EGR = bias * deviation * 10 from the dead-band outward, positive for under-frequency. (2)."""
    return 0.0 if abs(deviation_hz) < deadband_hz else -abs(bias) * deviation_hz * 10


def estimated_primary_frequency_response(
    deviation_hz: float, droop: float, deadband_hz: float, range_mw: float
) -> float:
    """EPFR = -(deviation beyond the dead-band) / (60 * droop - dead-band) * range. RTC+B."""
    if abs(deviation_hz) <= deadband_hz:
        return 0.0
    beyond = deviation_hz - copysign(deadband_hz, deviation_hz)
    return -beyond / (NOMINAL_HZ * droop - deadband_hz) * range_mw


def ramped_base_point(initial: float, base_point: float, ticks: int) -> float:
    """The ramp reaches the SCED Base Point in five minutes, and then stays there. (2)."""
    return base_point if ticks >= TICKS else initial + (base_point - initial) * ticks / TICKS


def curtails(base_point: float, hsl: float) -> bool:
    """Whether a Base Point is two MW or more below the HSL used by SCED. (8)."""
    return round(hsl - base_point, DECIMALS) >= CURTAILMENT_MW


def regulation_deployment_limit(system_regulation_mw: float) -> float:
    """The most MW per QSE and LFC cycle: 125% of ERCOT's Regulation over 75 cycles. (1)."""
    return 1.25 * system_regulation_mw / TICKS


def score(
    result: Interval, means: tuple[float, ...], thresholds: Thresholds, excluded: Exclusion | None
) -> Interval:
    """Fill in `result` with GREDP, CLREDP or ESREDP, (2) to (4), and judge it by (7) to (9).

    % = |(actual - governor) / instructed - 1| * 100,  MW = |actual - governor - instructed|

    A load answers under-frequency by consuming less, so its governor response is added.
    """
    form, (actual, instructed, governor) = result.form, means
    delivered = actual + governor if form is Form.CONTROLLABLE_LOAD else actual - governor
    error = round(delivered - instructed, DECIMALS)
    percent = None
    if round(instructed, DECIMALS):
        percent = round(abs(delivered / instructed - 1) * 100, DECIMALS)
    passed = None if excluded else _passes(form, percent, error, thresholds)
    return result._replace(
        passed=passed, excluded=excluded, percent=percent, mw=abs(error),
        actual_mw=actual, instructed_mw=instructed, governor_mw=governor,
    )  # fmt: skip


def _passes(form: Form, percent: float | None, error: float, thresholds: Thresholds) -> bool:
    if form is Form.IRR:
        if percent is None:  # Ours: with nothing instructed there is no percentage, so Y applies.
            return error < thresholds.y_mw
        return error < 0 or percent < thresholds.z_percent
    if form is Form.STORAGE:
        percent_limit, mw_limit = thresholds.v_percent, thresholds.w_mw
    else:
        percent_limit, mw_limit = thresholds.x_percent, thresholds.y_mw
    return abs(error) < mw_limit or (percent is not None and percent < percent_limit)


def criterion(form: Form, thresholds: Thresholds) -> str:
    """What an interval must do to pass, in words."""
    if form is Form.IRR:
        return f"GREDP < {thresholds.z_percent:g}% or output below expected"
    if form is Form.STORAGE:
        return f"ESREDP < {thresholds.v_percent:g}% or < {thresholds.w_mw:g} MW"
    return f"{form.measure} < {thresholds.x_percent:g}% or < {thresholds.y_mw:g} MW"


def band(value: float) -> int:
    """The posting band of a score in percent or MW, numbered from 0. (5)(d) to (o)."""
    return 0 if value < 2.5 else 1 if value <= 5.0 else 2
