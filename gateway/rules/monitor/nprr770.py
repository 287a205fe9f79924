"""The monitor before RTC+B: 6.5.7.5(1) in NPRR770's boxed text."""

from gateway.rules.formulas import plus
from gateway.rules.monitor import common, prc
from gateway.rules.monitor.item import Item, Monitor, Total
from gateway.rules.status import CONDENSER

_rrs, _nonspin = common.capacity("rrs"), common.capacity("nonspin")

# fmt: off
_PRC_TERMS = (
    Item("prc_gen", "Generation", prc.has_governor,
         lambda m: prc.generation_response(m, m.t.hsl - m.t.nfrc, m.t.net_mw), "text"),
    prc.WIND,
    Item("prc_condenser", "Hydro synchronous condensers",
         lambda s: s.gen and s.status in CONDENSER, lambda m: m.t.rrs_schedule),
    Item("prc_relay_load", "Loads on relays", lambda s: s.load, _rrs),
    prc.CLR_WITH_AS,
    prc.CLR_WITHOUT_AS,
)

MONITOR: Monitor = {
    "Responsive Reserve capacity": (
        Item("rrs_capacity_gen", "Generation", lambda s: s.gen, _rrs),
        Item("rrs_capacity_load", "Loads on relays", lambda s: s.load, _rrs),
        Item("rrs_capacity_clr", "Controllable loads", lambda s: s.clr, _rrs),
        Item("rrs_deployed", "Deployed to generation and controllable loads",
             lambda s: s.gen or s.clr, lambda m: plus(m.t.rrs - m.t.rrs_schedule)),
    ),
    "Responsive Reserve responsibility": common.RRS_CARRIED,
    "Non-Spin available": (
        Item("nonspin_available_offer", "On-Line with offer curves",
             lambda s: s.gen and s.offers, _nonspin),
        Item("nonspin_available_schedule", "On-Line with Output Schedules",
             lambda s: s.gen and not s.offers, _nonspin),
        Item("nonspin_available_load", "Undeployed loads", lambda s: s.load or s.clr, _nonspin),
        Item("nonspin_available_offline", "Off-Line generation", lambda s: s.startable, _nonspin),
    ),
    "Non-Spin responsibility": common.NONSPIN_CARRIED,
    "Regulation": common.REGULATION_USE,
    "Regulation responsibility": common.REGULATION_CARRIED,
    "Capacity available to SCED": common.SCED_CAPACITY + common.FIVE_MINUTES,
    "Physical Responsive Capability": (
        Total("prc", "PRC", _PRC_TERMS),
        # NPRR770's baseline text has no wind term.
        Total("prc_without_wind", "PRC without wind",
              tuple(term for term in _PRC_TERMS if term is not prc.WIND)),
        *_PRC_TERMS,
    ),
    "Real-Time reserve": common.RESERVES,
    "EMR, OUT and OUTL": common.UNAVAILABLE,
}
# fmt: on
