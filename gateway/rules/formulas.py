"""The formulas of the Resource Limit Calculator, Protocols 6.5.7.2, letter for letter.

Paragraph numbers are NPRR277's. Power is in MW and ramp rates in MW per minute. Each edition
chooses among these formulas; `guards` and `evaluation` deal with quality and implausible values.
"""

from gateway.rules.model import TOLERANCE_MW
from gateway.rules.telemetry import Telemetry

SCED_MINUTES = 5


def plus(mw: float) -> float:
    """Written x+ in the formulas."""
    return mw if mw > 0 else 0.0


def high_ancillary_service_limit(hsl: float, reserved_up: float, lasl: float) -> float:
    """HASL = max(LASL, HSL - (RRS schedule + Reg-Up + Non-Spin schedule)). 6.5.7.2(3)."""
    return max(lasl, hsl - reserved_up)


def low_ancillary_service_limit(lsl: float, regdown: float) -> float:
    """LASL = LSL + Reg-Down. 6.5.7.2(4)."""
    return lsl + regdown


def sced_ramp_rate(ramp_rate: float, regulation: float, regp: float) -> float:
    """SURAMP or SDRAMP = ramp rate - Regulation * REGP / 5. 6.5.7.2(5) and (6)."""
    return ramp_rate - regulation * regp / SCED_MINUTES


def high_dispatch_limit(net_mw: float, suramp: float, hasl: float) -> float:
    """HDL = min(P + 5 * SURAMP, HASL). 6.5.7.2(7)."""
    return min(net_mw + SCED_MINUTES * suramp, hasl)


def low_dispatch_limit(net_mw: float, sdramp: float, lasl: float) -> float:
    """LDL = max(P - 5 * SDRAMP, LASL). 6.5.7.2(8)."""
    return max(net_mw - SCED_MINUTES * sdramp, lasl)


def load_high_ancillary_service_limit(mpc: float, lpc: float, regdown: float) -> float:
    """A load's HASL = max(LPC, MPC - Reg-Down). 6.5.7.2(9)."""
    return max(lpc, mpc - regdown)


def load_low_ancillary_service_limit(lpc: float, reserved_up: float, hasl: float) -> float:
    """A load's LASL = min(HASL, LPC + RRS schedule + Reg-Up + Non-Spin schedule). 6.5.7.2(10)."""
    return min(hasl, lpc + reserved_up)


def deploying_rrs(t: Telemetry) -> bool:
    return t.rrs - t.rrs_schedule > TOLERANCE_MW
