"""Our Capacity Monitor in the layout of the JSON behind ERCOT's public one, under RTC+B."""

from math import floor

from fastapi import HTTPException

from gateway.times import central
from gateway.web import schemas

# ERCOT's groups and keys, in its order, each with our item.
GROUPS = {
    "responsiveReserveCapabilityGroup": {
        "rrcCapPfrGenEsr": "rrs_capacity_gen",
        "rrcCapLrWoClr": "rrs_capacity_load",
        "rrcCapLr": "rrs_capacity_clr",
        "rrcCapFfr": "ffr_capacity",
        "rrcCapFfrEsr": "ffr_capacity_storage",
    },
    "responsiveReserveAwardsGroup": {
        "rrAwdGen": "rrs_responsibility_gen",
        "rrAwdNonClr": "rrs_responsibility_load",
        "rrAwdClr": "rrs_responsibility_clr",
        "rrAwdFfr": "ffr_responsibility",
    },
    "ercotContingencyReserveCapabilityGroup": {
        "ecrsCapGen": "ecrs_capacity_gen",
        "ecrsCapNclr": "ecrs_capacity_load",
        "ecrsCapClr": "ecrs_capacity_clr",
        "ecrsCapQs": "ecrs_capacity_quick_start",
        "ecrsCapEsr": "ecrs_capacity_storage",
        "ecrsCapDeployedGenLr": "ecrs_deployed",
    },
    "ercotContingencyReserveAwardsGroup": {
        "ecrsAwdGen": "ecrs_responsibility_gen",
        "ecrsAwdNonClr": "ecrs_responsibility_load",
        "ecrsAwdClr": "ecrs_responsibility_clr",
        "ecrsAwdQs": "ecrs_responsibility_quick_start",
        "ecrsAwdEsr": "ecrs_responsibility_storage",
    },
    # Three Non-Spin keys do not spell what they hold. They are placed as ERCOT's rows are.
    "nonSpinReserveCapabilityGroup": {
        "nsrCapOnGenWoEo": "nonspin_available_offer",
        "nsrCapOffResWOs": "nonspin_available_schedule",
        "nsrCapUndeployedLr": "nonspin_available_load",
        "nsrCapOffGen": "nonspin_available_offline",
        "nsrCapEsr": "nonspin_available_storage",
    },
    "nonSpinReserveAwardsGroup": {
        "nsrAwdGenWEo": "nonspin_responsibility_offer",
        "nsrAwdGenWOs": "nonspin_responsibility_schedule",
        "nsrAwdLr": "nonspin_responsibility_load",
        "nsrAwdOffGen": "nonspin_responsibility_offline",
        "nsrAwdQs": "nonspin_responsibility_quick_start",
        "nsrAwdAs": "nonspin_responsibility_storage",
    },
    "regulationCapacityGroup": {
        "regUpCap": "regup_capacity",
        "regDownCap": "regdown_capacity",
        "regUpUndeployed": "regup_undeployed",
        "regDownUndeployed": "regdown_undeployed",
        "regUpDeployed": "regup_deployed",
        "regDownDeployed": "regdown_deployed",
    },
    "regulationAwardsGroup": {
        "regUpAwd": "regup_responsibility",
        "regDownAwd": "regdown_responsibility",
    },
    "systemAvailableCapacityGroup": {
        "capClrDecreaseBp": "sced_down_clr",
        "capClrIncreaseBp": "sced_up_clr",
        "capWEoIncreaseBp": "sced_up_offer",
        "capWEoDecreaseBp": "sced_down_offer",
        "capWoEoIncreaseBp": "sced_up_no_offer",
        "capWoEoDecreaseBp": "sced_down_no_offer",
        "esrCapWEoIncreaseBp": "sced_up_storage_offer",
        "esrCapWEoDecreaseBp": "sced_down_storage_offer",
        "esrCapWoEoIncreaseBp": "sced_up_storage_no_offer",
        "esrCapWoEoDecreaseBp": "sced_down_storage_no_offer",
        "capIncreaseGenBp": "sced_up_5min",
        "capDecreaseGenBp": "sced_down_5min",
        "sumCapResRegUpRrs": "capability_regup_rrs",
        "sumCapResRegUpRrsEcrs": "capability_regup_rrs_ecrs",
        "sumCapResRegUpRrsEcrsNsr": "capability_regup_rrs_ecrs_nonspin",
    },
    "ercotWidePhysicalResponsiveCapabilityGroup": {"prc": "prc"},
    # ERCOT prints 0 for these two. We give what we calculate.
    "realTimeOperatingReserveDemandCurveCapacityGroup": {
        "rtReserveOnline": "reserve_online",
        "rtReserveOnOffline": "reserve_online_offline",
    },
    "emrOutAndOutLCapacityGroup": {
        "telemHslEmr": "hsl_emr",
        "telemHslOut": "hsl_out",
        "telemHslOutl": "consumption_outl",
    },
}


def feed_of(summary: schemas.Summary) -> schemas.ErcotFeed:
    """The layout cannot say "no value", so a NOTVALID summary is an error and not a row of 0."""
    if "ecrs_capacity_gen" not in summary["items"]:
        raise HTTPException(404, f"ERCOT's layout is for rtcb, and the map has {summary['rules']}")
    mw = {item: value for item, value in summary["items"].items() if value is not None}
    if summary["time_ms"] is None or not mw:
        raise HTTPException(503, "the summary is NOTVALID")
    moment = central(summary["time_ms"])
    return {
        "lastUpdated": f"{moment:%Y-%m-%d %H:%M:%S%z}",
        "epoch": str(summary["time_ms"] // 1000),
        "interval": f"{moment:%H:%M:%S}",
        # As in ERCOT's other data it marks November's repeated hour: in September it is N.
        "dstFlag": "Y" if moment.fold else "N",
        "data": {
            group: [("key", "value"), *((key, _printed(key, mw[i])) for key, i in items.items())]
            for group, items in GROUPS.items()
        },
        "validity": summary["validity"],
    }


def _printed(key: str, mw: float) -> int:
    """Whole MW, and negative for room to decrease."""
    whole = floor(mw + 0.5)
    return -whole if "Decrease" in key else whole
