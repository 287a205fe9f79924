"""The headings and codes of ERCOT's 60-day SCED disclosure files, and what we call them."""

from gateway.rules.model import Kind, Technology

TIME_HEADING = "SCED Time Stamp"
LOAD_HEADING = "Real Power Consumption"

ALIASES = {
    TIME_HEADING: "time",
    "Repeated Hour Flag": "repeated_hour",
    "Resource Name": "resource",
    "Telemetered Resource Status": "status",
    "Telemetered Net Output": "net_mw",
    LOAD_HEADING: "net_mw",
    "Max Power Consumption": "hsl",
    "Low Power Consumption": "lsl",
    "Ramp Rate Up": "ramp_up",
    "Ramp Rate Down": "ramp_down",
    "State of Charge": "soc",
    "Minimum SOC": "min_soc",
    "Maximum SOC": "max_soc",
    "SCED Bid to Buy Curve-MW1": "bid_mw",
}
_AWARDS = {
    "REGUP": "regup", "REGDN": "regdown", "RegDown": "regdown", "ECRS": "ecrs",
    "NSPIN": "nonspin", "NSRS": "nonspin", "NonSpin": "nonspin",
    "RRS": "rrs", "RRSPF": "rrs", "RRSPFR": "rrs", "RRSFF": "ffr", "RRSFFR": "ffr",
    "RRSUF": "rrs_ufr", "RRSUFR": "rrs_ufr",
}  # fmt: skip
for _code, _role in _AWARDS.items():
    for _prefix in ("Ancillary Service", "AS Responsibility for", "AS Awards"):
        ALIASES[f"{_prefix} {_code}"] = _role
    ALIASES[f"AS Capability {_code}"] = f"{_role}_capability"

# ERCOT splits RRS by how it is provided. These columns are added to the role on the right.
PARTS = {"rrs_ufr": "rrs", "rrs_ufr_capability": "rrs_capability"}

# Offer curves, self-provision and the like, which must not be taken for misspelt columns.
UNRELATED = r"(sced[12]?(bid|curve)|submittedtpo|selfprovided|asschedule|startup|mingen|bid).*|dme"

_CONTROLLABLE = frozenset({"ONRGL", "ONCLR", "ONRRCLR"})
_TECHNOLOGIES = {
    "WIND": Technology.WIND,
    "PVGR": Technology.SOLAR,
    "NUC": Technology.NUCLEAR,
    "HYDRO": Technology.HYDRO,
    "CCGT90": Technology.COMBINED_CYCLE,
    "CCLE90": Technology.COMBINED_CYCLE,
}


def technology_of(resource_type: str) -> Technology:
    return _TECHNOLOGIES.get(resource_type.upper(), Technology.CONVENTIONAL)


def kind_of_load(status: object, *, bids: bool) -> Kind:
    """The load file does not say which loads are controllable, but only those bid into SCED."""
    return Kind.CONTROLLABLE_LOAD if bids or status in _CONTROLLABLE else Kind.LOAD
