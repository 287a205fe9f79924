"""Physical Responsive Capability, term by term. 6.5.7.5(1)(m) in NPRR770's boxed text."""

from gateway.rules.formulas import plus
from gateway.rules.model import Technology
from gateway.rules.monitor.item import Category, Item, Member
from gateway.rules.status import CONDENSER

RESPONSIVE_SHARE = 0.2


def headroom(rdf: float, high: float, output: float) -> float:
    """min((RDF * high - output)+, 0.2 * RDF * high), in MW. PRC1, PRC2, PRC5 and PRC6."""
    return min(plus(rdf * high - output), RESPONSIVE_SHARE * plus(rdf * high))


def has_governor(s: Category) -> bool:
    """On-Line generation in PRC1. A condenser has a term of its own, and is not counted twice."""
    return (
        s.gen
        and s.technology not in (Technology.WIND, Technology.NUCLEAR)
        and s.status not in CONDENSER | {"ONTEST", "STARTUP", "SHUTDOWN"}
    )


def generation_response(m: Member, high: float, output: float) -> float:
    """PRC1 leaves out a unit at or below 0 MW, or at or below 95% of its LSL."""
    generating = m.t.net_mw > max(0.0, 0.95 * m.t.lsl)
    return headroom(m.factors.rdf, high, output) if generating else 0.0


def _carries_a_service(m: Member) -> bool:
    t = m.t
    return t.regup + t.regdown + t.rrs + t.nonspin + t.ecrs + t.ffr > 0


WIND = Item(
    "prc_wind",
    "Frequency-responsive wind",
    lambda s: s.gen and s.technology is Technology.WIND and s.frequency_responsive,
    lambda m: headroom(m.factors.rdfw, m.t.hsl, m.t.net_mw) if m.t.net_mw > 0 else 0.0,
    "text",
)
CLR_WITH_AS = Item(
    "prc_clr_with_as",
    "Controllable loads carrying a service",
    lambda s: s.clr and s.in_sced,
    lambda m: headroom(m.factors.lrdf_1, m.t.net_mw, m.t.lsl) if _carries_a_service(m) else 0,
    "text",
)
CLR_WITHOUT_AS = Item(
    "prc_clr_without_as",
    "Controllable loads carrying none",
    lambda s: s.clr and s.in_sced,
    lambda m: 0 if _carries_a_service(m) else headroom(m.factors.lrdf_2, m.t.net_mw, m.t.lsl),
    "text",
)
