"""Resource Status codes, and the sets of them that the rules ask about."""

from gateway.rules.model import Kind

OUTPUT_SCHEDULE = frozenset({"ONOS", "ONOSREG", "ONDSR", "ONDSRREG"})
DSR = frozenset({"ONDSR", "ONDSRREG"})
REGULATING = frozenset({"ONREG", "ONOSREG", "ONDSRREG"})
CONDENSER = frozenset({"ONRR", "ONECRS", "ONSC"})
OFFLINE = frozenset({"OFF", "OFFNS", "OFFQS", "OUT", "EMR", "EMRSWGR", "OUTL"})

IN_SCED = {
    Kind.GENERATION: OUTPUT_SCHEDULE | {"ON", "ONRUC", "ONREG", "ONOPTOUT", "ONEMR", "OFFQS"},
    Kind.CONTROLLABLE_LOAD: frozenset({"ONRGL", "ONCLR", "ONRRCLR", "ONL"}),
    Kind.STORAGE: frozenset({"ON", "ONOS", "ONEMR"}),
    Kind.LOAD: frozenset[str](),
}
GENERATING = IN_SCED[Kind.GENERATION] - OFFLINE

# What each kind of Resource may telemeter since RTC+B. 3.9.1(5)(b).
_OF_STORAGE = frozenset({"ON", "ONOS", "ONTEST", "ONEMR", "ONHOLD", "OUT"})
RTCB_STATUSES = {
    Kind.GENERATION: _OF_STORAGE | {
        "ONRUC", "ONOPTOUT", "SHUTDOWN", "STARTUP", "OFFQS", "ONSC", "OFF", "EMR", "EMRSWGR"
    },
    Kind.LOAD: frozenset({"ONL", "OUTL"}),
    Kind.CONTROLLABLE_LOAD: frozenset({"ONL", "OUTL"}),
    Kind.STORAGE: _OF_STORAGE,
}  # fmt: skip

# The numbering is ours and is part of the map format: add to it, never renumber.
DEFAULT_CODES = {
    "ONRUC": 1, "ONREG": 2, "ON": 3, "ONDSR": 4, "ONOS": 5, "ONOSREG": 6, "ONDSRREG": 7,
    "ONTEST": 8, "ONEMR": 9, "ONRR": 10, "OUT": 11, "OFFNS": 12, "OFF": 13, "EMR": 14,
    "ONOPTOUT": 15, "SHUTDOWN": 16, "STARTUP": 17, "OFFQS": 18, "EMRSWGR": 19, "ONECRS": 20,
    "ONSC": 21, "ONHOLD": 22, "ONFFRRRS": 23, "FRRSUP": 24, "FRRSDN": 25, "ONRGL": 26,
    "ONCLR": 27, "ONRRCLR": 28, "ONRL": 29, "ONECL": 30, "ONL": 31, "ONFFRRRSL": 32, "OUTL": 33,
}  # fmt: skip

STATUSES = frozenset(DEFAULT_CODES)
ONLINE = STATUSES - OFFLINE
