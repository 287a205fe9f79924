"""The monitor since RTC+B, where responsibilities are awards and there are no schedules."""

from functools import partial

from gateway.rules.formulas import plus
from gateway.rules.monitor import common, prc
from gateway.rules.monitor.item import Item, Member, Monitor, Total
from gateway.rules.status import CONDENSER, OFFLINE

PRC_DURATION_H = 0.75
# Three capabilities are telemetered as ramp rates, to be taken over the service's response time.
REGULATION_MINUTES, ECRS_MINUTES, NONSPIN_MINUTES = 5, 10, 30


def relay_load_response(m: Member) -> float:
    """PRC4 = min((P - LPC)+, 1.5 * (RRS + ECRS))."""
    return min(m.room, 1.5 * (m.t.rrs + m.t.ecrs))


def storage_response(m: Member) -> float:
    """PRC8 = (min(X * (HSL - LSL), HSL - P, MW sustained for 45 minutes) - FFR capacity)+."""
    droop = m.factors.esr_prc_share * (m.t.hsl - m.t.lsl)
    return plus(min(droop, m.room, m.sustainable(PRC_DURATION_H)) - m.capacity("ffr"))


def capability(minutes_of_ecrs: int, minutes_of_nonspin: int, m: Member) -> float:
    """Reg-Up and RRS, with or without ECRS and Non-Spin, up to the room."""
    t = m.t
    mw = REGULATION_MINUTES * t.regup_capability + t.rrs_capability + t.ffr_capability
    mw += minutes_of_ecrs * t.ecrs_capability
    return min(mw + minutes_of_nonspin * t.nonspin_capability, m.room)


def _nonspin_online(m: Member) -> float:
    return m.t.nonspin and plus(m.capacity("nonspin") - m.augmented())


def _nonspin_offline(m: Member) -> float:
    mw = m.capacity("nonspin")
    return mw if not mw or m.t.status in OFFLINE else min(mw, m.augmented())


_rrs, _ffr, _ecrs, _nonspin = map(common.capacity, ("rrs", "ffr", "ecrs", "nonspin"))

# fmt: off
_PRC_TERMS = (
    Item("prc_gen", "Generation", lambda s: prc.has_governor(s) and s.status != "ONHOLD",
         lambda m: prc.generation_response(m, m.t.frc_high, m.t.frc_output), "text"),
    prc.WIND,
    Item("prc_condenser", "Synchronous condensers",
         lambda s: s.gen and s.status in CONDENSER, lambda m: m.t.rrs),
    Item("prc_relay_load", "Loads on relays", lambda s: s.load, relay_load_response, "text"),
    prc.CLR_WITH_AS,
    prc.CLR_WITHOUT_AS,
    Item("prc_ffr", "Fast Frequency Response", lambda s: s.online, _ffr),
    Item("prc_storage", "Storage", lambda s: s.esr, storage_response),
)

MONITOR: Monitor = {
    "Responsive Reserve capability": (
        Item("rrs_capacity_gen", "Generation and storage", lambda s: s.gen or s.esr, _rrs),
        Item("rrs_capacity_load", "Loads on relays", lambda s: s.load, _rrs),
        Item("rrs_capacity_clr", "Controllable loads", lambda s: s.clr, _rrs),
        Item("ffr_capacity", "FFR, other than storage", lambda s: s.online and not s.esr, _ffr),
        Item("ffr_capacity_storage", "FFR from storage", lambda s: s.esr, _ffr),
    ),
    "Responsive Reserve awards": (
        *common.RRS_CARRIED,
        Item("ffr_responsibility", "FFR", lambda s: s.online, lambda m: m.t.ffr),
    ),
    "ECRS capability": (
        Item("ecrs_capacity_gen", "Generation", lambda s: s.gen and not s.quick_start, _ecrs),
        Item("ecrs_capacity_load", "Loads", lambda s: s.load, _ecrs),
        Item("ecrs_capacity_clr", "Controllable loads", lambda s: s.clr, _ecrs),
        Item("ecrs_capacity_quick_start", "Quick Start generation", lambda s: s.quick_start, _ecrs),
        Item("ecrs_capacity_storage", "Storage", lambda s: s.esr, _ecrs),
        Item("ecrs_deployed", "Deployed by condensers (ONSC)",
             lambda s: s.status == "ONSC", lambda m: min(m.t.ecrs, plus(m.t.net_mw))),
    ),
    "ECRS awards": (
        Item("ecrs_responsibility_gen", "Generation",
             lambda s: s.gen and not s.quick_start, lambda m: m.t.ecrs),
        Item("ecrs_responsibility_load", "Loads", lambda s: s.load, lambda m: m.t.ecrs),
        Item("ecrs_responsibility_clr", "Controllable loads", lambda s: s.clr, lambda m: m.t.ecrs),
        Item("ecrs_responsibility_quick_start", "Quick Start generation",
             lambda s: s.quick_start, lambda m: m.t.ecrs),
        Item("ecrs_responsibility_storage", "Storage", lambda s: s.esr, lambda m: m.t.ecrs),
    ),
    "Non-Spin capability": (
        Item("nonspin_available_offer", "On-Line with offer curves",
             lambda s: s.gen and s.offers, _nonspin_online),
        Item("nonspin_available_schedule", "On-Line with Output Schedules",
             lambda s: s.gen and not s.offers, _nonspin_online),
        Item("nonspin_available_load", "Undeployed loads", lambda s: s.load or s.clr, _nonspin),
        Item("nonspin_available_offline", "Off-Line generation",
             common.off_line_nonspin, _nonspin_offline),
        Item("nonspin_available_storage", "Storage", lambda s: s.esr, _nonspin),
    ),
    "Non-Spin awards": (
        *common.NONSPIN_CARRIED,
        Item("nonspin_responsibility_storage", "Storage", lambda s: s.esr, lambda m: m.t.nonspin),
    ),
    "Regulation capability": (
        Item("regup_capacity", "Reg-Up", lambda s: s.online, common.capacity("regup")),
        Item("regdown_capacity", "Reg-Down", lambda s: s.online, common.capacity("regdown")),
        *common.REGULATION_USE,
    ),
    "Regulation awards": common.REGULATION_CARRIED,
    "Capacity available to SCED": (
        *common.SCED_CAPACITY,
        Item("sced_up_storage_offer", "Storage up, with offer curves",
             lambda s: s.esr and s.in_sced and s.offers, common.up_in_sced),
        Item("sced_down_storage_offer", "Storage down, with offer curves",
             lambda s: s.esr and s.in_sced and s.offers, common.down_in_sced),
        Item("sced_up_storage_no_offer", "Storage up, without",
             lambda s: s.esr and s.in_sced and not s.offers, common.up_in_sced),
        Item("sced_down_storage_no_offer", "Storage down, without",
             lambda s: s.esr and s.in_sced and not s.offers, common.down_in_sced),
        *common.FIVE_MINUTES,
        Item("capability_regup_rrs", "Reg-Up and RRS together",
             lambda s: s.online, partial(capability, 0, 0)),
        Item("capability_regup_rrs_ecrs", "Those and ECRS",
             lambda s: s.online, partial(capability, ECRS_MINUTES, 0)),
        Item("capability_regup_rrs_ecrs_nonspin", "Those and Non-Spin",
             lambda s: s.online, partial(capability, ECRS_MINUTES, NONSPIN_MINUTES)),
    ),
    "Physical Responsive Capability": (
        Total("prc", "PRC", _PRC_TERMS),
        Total("prc_without_wind", "PRC without wind",
              tuple(term for term in _PRC_TERMS if term is not prc.WIND), "ours"),
        *_PRC_TERMS,
    ),
    "Real-Time reserve": common.RESERVES,
    "EMR, OUT and OUTL": common.UNAVAILABLE,
}
# fmt: on
