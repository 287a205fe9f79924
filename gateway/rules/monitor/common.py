"""The items that RTC+B left as they were."""

from collections.abc import Callable
from operator import methodcaller

from gateway.rules.formulas import plus
from gateway.rules.model import Kind, Technology
from gateway.rules.monitor.item import Category, Item, Member
from gateway.rules.status import OFFLINE


def up_in_sced(m: Member) -> float:
    return plus(min(m.high, m.most) - m.t.net_mw)


def down_in_sced(m: Member) -> float:
    return plus(m.t.net_mw - max(m.low, m.least))


def capacity(service: str) -> Callable[[Member], float]:
    return methodcaller("capacity", service)


def _up_in_5_minutes(m: Member) -> float:
    return 0.0 if m.limits.hdl is None else plus(min(m.limits.hdl, m.most) - m.t.net_mw)


def _down_in_5_minutes(m: Member) -> float:
    return 0.0 if m.limits.ldl is None else plus(m.t.net_mw - max(m.limits.ldl, m.least))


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


def off_line_nonspin(s: Category) -> bool:
    return (s.startable or s.gen) and not s.quick_start


def _nonspin_online(m: Member) -> float:
    return m.t.nonspin and m.t.nonspin - m.augmented()


def _nonspin_offline(m: Member) -> float:
    return m.t.nonspin if m.t.status in OFFLINE else m.augmented()


def _reserve(m: Member) -> float:
    if m.resource.kind is Kind.LOAD:
        return m.room if m.on_relay() > 0 else 0.0
    return min(m.room, plus(m.most - m.t.net_mw))


def _reserve_online(m: Member) -> float:
    """On-Line Non-Spin is held back here, and counts with what comes within 30 minutes."""
    return _reserve(m) if m.resource.kind is Kind.LOAD else plus(_reserve(m) - m.nonspin_held())


# fmt: off
RESERVES = (
    Item("reserve_online", "On-Line", _holds_reserve, _reserve_online),
    Item("reserve_online_offline", "On-Line and Off-Line within 30 minutes",
         lambda s: _holds_reserve(s) or _starts_in_30_min(s), _reserve),
)
REGULATION_USE = (
    Item("regup_undeployed", "Undeployed Reg-Up",
         _online, lambda m: m.t.regup - m.deployed("regup")),
    Item("regdown_undeployed", "Undeployed Reg-Down",
         _online, lambda m: m.t.regdown - m.deployed("regdown")),
    Item("regup_deployed", "Deployed Reg-Up", _online, lambda m: m.deployed("regup")),
    Item("regdown_deployed", "Deployed Reg-Down", _online, lambda m: m.deployed("regdown")),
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
         lambda s: s.gen and s.offers and not s.quick_start, _nonspin_online),
    Item("nonspin_responsibility_schedule", "On-Line with Output Schedules",
         lambda s: s.gen and not s.offers and not s.quick_start, _nonspin_online),
    Item("nonspin_responsibility_load", "Loads",
         lambda s: s.load or s.clr, lambda m: m.t.nonspin),
    Item("nonspin_responsibility_offline", "Off-Line generation",
         off_line_nonspin, _nonspin_offline),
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
    Item("sced_up_5min", "Up in the next five minutes", _dispatched, _up_in_5_minutes),
    Item("sced_down_5min", "Down in the next five minutes", _dispatched, _down_in_5_minutes),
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
