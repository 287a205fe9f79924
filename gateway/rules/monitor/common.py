"""The items that RTC+B left as they were."""

from collections.abc import Callable
from functools import partial

from gateway.rules.formulas import plus
from gateway.rules.model import Kind, Technology
from gateway.rules.monitor.item import Category, Item, Member


def up_in_sced(m: Member) -> float:
    return plus(m.high - m.t.net_mw)


def down_in_sced(m: Member) -> float:
    return plus(m.t.net_mw - m.low)


def deployed(service: str, m: Member) -> float:
    """The MW of Reg-Up or Reg-Down that are deployed. It is 0 for any other service."""
    if service == "regup":
        return min(plus(m.t.reg_deployed), m.t.regup)
    return min(plus(-m.t.reg_deployed), m.t.regdown) if service == "regdown" else 0.0


def _online(s: Category) -> bool:
    return s.online


def _generation_in_sced(s: Category) -> bool:
    return s.generation and s.in_sced


def _dispatched(s: Category) -> bool:
    return s.in_sced and (s.generation or s.esr)


def _holds_reserve(s: Category) -> bool:
    dispatchable = s.in_sced and s.online and s.technology is not Technology.NUCLEAR
    return dispatchable or s.load


def _starts_in_30_min(s: Category) -> bool:
    return s.startable and (s.status != "OFF" or s.starts_in_30_min)


def reserves(
    nonspin_schedule: Callable[[Member], float], rrs_schedule: Callable[[Member], float]
) -> tuple[Item, Item]:
    """The two reserve totals, given what stands for the schedules in an edition."""

    def online(m: Member) -> float:
        if m.resource.kind is Kind.LOAD:
            return m.room if rrs_schedule(m) > 0 else 0.0
        return plus(m.room - nonspin_schedule(m))

    def online_and_offline(m: Member) -> float:
        # On-Line Non-Spin, which `online` holds back, comes within 30 minutes too.
        return online(m) if m.resource.kind is Kind.LOAD else m.room

    return (
        Item("reserve_online", "On-Line", _holds_reserve, online),
        Item("reserve_online_offline", "On-Line and Off-Line within 30 minutes",
             lambda s: _holds_reserve(s) or _starts_in_30_min(s), online_and_offline),
    )  # fmt: skip


# fmt: off
REGULATION_USE = (
    Item("regup_undeployed", "Undeployed Reg-Up",
         _online, lambda m: m.t.regup - deployed("regup", m)),
    Item("regdown_undeployed", "Undeployed Reg-Down",
         _online, lambda m: m.t.regdown - deployed("regdown", m)),
    Item("regup_deployed", "Deployed Reg-Up", _online, partial(deployed, "regup")),
    Item("regdown_deployed", "Deployed Reg-Down", _online, partial(deployed, "regdown")),
)
REGULATION_CARRIED = (
    Item("regup_responsibility", "Reg-Up", _online, lambda m: m.t.regup),
    Item("regdown_responsibility", "Reg-Down", _online, lambda m: m.t.regdown),
)
RRS_CARRIED = (
    Item("rrs_responsibility_gen", "Generation and storage",
         lambda s: s.gen or s.esr, lambda m: m.t.rrs),
    Item("rrs_responsibility_load", "Loads on relays", lambda s: s.load, lambda m: m.t.rrs),
    Item("rrs_responsibility_clr", "Controllable loads", lambda s: s.clr, lambda m: m.t.rrs),
)
NONSPIN_CARRIED = (
    Item("nonspin_responsibility_offer", "On-Line with offer curves",
         lambda s: s.gen and s.offers and not s.quick_start, lambda m: m.t.nonspin),
    Item("nonspin_responsibility_schedule", "On-Line with Output Schedules",
         lambda s: s.gen and not s.offers and not s.quick_start, lambda m: m.t.nonspin),
    Item("nonspin_responsibility_load", "Loads",
         lambda s: s.load or s.clr, lambda m: m.t.nonspin),
    Item("nonspin_responsibility_offline", "Off-Line generation",
         lambda s: s.startable and not s.quick_start, lambda m: m.t.nonspin),
    Item("nonspin_responsibility_quick_start", "Quick Start generation",
         lambda s: s.quick_start, lambda m: m.t.nonspin),
)
SCED_CAPACITY = (
    Item("sced_down_clr", "Controllable loads, to consume less",
         lambda s: s.clr and s.in_sced, down_in_sced),
    Item("sced_up_clr", "Controllable loads, to consume more",
         lambda s: s.clr and s.in_sced, up_in_sced),
    Item("sced_up_offer", "Generation up, with offer curves",
         lambda s: _generation_in_sced(s) and s.offers, up_in_sced),
    Item("sced_down_offer", "Generation down, with offer curves",
         lambda s: _generation_in_sced(s) and s.offers, down_in_sced),
    Item("sced_up_no_offer", "Generation up, without",
         lambda s: _generation_in_sced(s) and not s.offers, up_in_sced),
    Item("sced_down_no_offer", "Generation down, without",
         lambda s: _generation_in_sced(s) and not s.offers, down_in_sced),
)
FIVE_MINUTES = (
    Item("sced_up_5min", "Up in the next five minutes",
         _dispatched, lambda m: 0 if m.limits.hdl is None else plus(m.limits.hdl - m.t.net_mw)),
    Item("sced_down_5min", "Down in the next five minutes",
         _dispatched, lambda m: 0 if m.limits.ldl is None else plus(m.t.net_mw - m.limits.ldl)),
)
UNAVAILABLE = (
    Item("hsl_emr", "HSL with status EMR",
         lambda s: s.status == "EMR", lambda m: plus(m.t.hsl), "text"),
    Item("hsl_out", "HSL with status OUT",
         lambda s: s.status == "OUT", lambda m: plus(m.t.hsl), "text"),
    Item("consumption_outl", "Consumption with status OUTL",
         lambda s: s.status == "OUTL", lambda m: plus(m.t.net_mw), "text"),
)
# fmt: on
