"""A plant's size, ramp rates and Ancillary Services: typical ones, fitted to what its map says."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from gateway.modbus.address import ModbusAddress
from gateway.points.point import Address
from gateway.rules.model import Kind, Resource, Technology
from gateway.rules.telemetry import SERVICES, Value


class Typical(NamedTuple):
    hsl: float
    lsl: float
    ramp: float
    # In the order of SERVICES: Reg-Up, Reg-Down, RRS, Non-Spin, ECRS, FFR.
    services: tuple[float, ...] = (0, 0, 0, 0, 0, 0)


TYPICAL: dict[Kind | Technology, Typical] = {
    Technology.CONVENTIONAL: Typical(300, 100, 10, (20, 10, 30, 20, 10, 0)),
    Technology.COMBINED_CYCLE: Typical(600, 240, 20, (30, 30, 50, 20, 30, 0)),
    Technology.NUCLEAR: Typical(1250, 1000, 2),
    Technology.HYDRO: Typical(80, 0, 40, (5, 5, 40, 0, 10, 0)),
    Technology.WIND: Typical(250, 0, 50),
    Technology.SOLAR: Typical(180, 0, 36),
    Kind.LOAD: Typical(90, 5, 20, (0, 0, 50, 0, 10, 0)),
    Kind.CONTROLLABLE_LOAD: Typical(120, 20, 20, (10, 10, 20, 10, 10, 0)),
    Kind.STORAGE: Typical(100, -100, 100, (15, 15, 20, 5, 10, 10)),
}
# The second plant of a type is smaller than the first, the third larger, and so on.
_SIZES = (1.0, 0.6, 1.3, 0.8, 0.4, 1.1)
# No more of the range than this is reserved, so that SCED has some left to use.
_RESERVABLE = 0.7


def type_of(resource: Resource) -> Kind | Technology:
    return resource.technology if resource.kind is Kind.GENERATION else resource.kind


def nameplate(
    resource: Resource,
    rank: int,
    constants: Mapping[str, Value],
    points: Mapping[str, Address],
) -> dict[str, float]:
    """HSL, LSL, ramp rates and services. A plant carries only the services that are mapped."""
    typical = TYPICAL[type_of(resource)]
    fixed = {role: value for role, value in constants.items() if isinstance(value, float)}
    largest = min((_largest(points[r]) for r in ("hsl", "net_mw") if r in points), default=inf)
    usual = max(typical.hsl * _SIZES[rank % len(_SIZES)], 1.5 * fixed.get("lsl", 0))
    hsl = fixed.get("hsl", min(usual, 0.95 * largest))
    size = max(hsl, 0) / typical.hsl
    lsl = fixed.get("lsl", _rounded(typical.lsl * size))

    regulation = max(fixed.get("regup", 0), fixed.get("regdown", 0))
    ramp = fixed.get("ramp_up", max(_rounded(typical.ramp * size), regulation / 2, 0.1))
    has = {*fixed, *points}
    ramps = {
        "ramp_up": ramp,
        "ramp_down": fixed.get("ramp_down", ramp),
        "emergency_ramp": fixed.get("emergency_ramp", ramp * (1 + 0.5 * ("emergency_ramp" in has))),
    }

    given = {s: fixed[r] for s in SERVICES for r in (f"{s}_schedule", s) if r in fixed}
    chosen = {
        service: mw * size
        for service, mw in zip(SERVICES, typical.services, strict=True)
        if service not in given and has & {service, f"{service}_schedule"}
    }
    for service, rate in (("regup", "ramp_up"), ("regdown", "ramp_down")):
        if service in chosen:
            chosen[service] = min(chosen[service], 2 * ramps[rate])
    room = max(_RESERVABLE * (hsl - lsl) - sum(given.values()), 0)
    share = min(room / (sum(chosen.values()) or 1), 1)
    services = dict.fromkeys(SERVICES, 0.0) | {s: _rounded(mw * share) for s, mw in chosen.items()}
    return {"hsl": hsl, "lsl": lsl, **ramps, **services, **given}


def _rounded(mw: float) -> float:
    return round(float(mw), 0 if abs(mw) >= 10 else 2)


def _largest(address: Address) -> float:
    """The largest value that a point's registers can hold."""
    if not isinstance(address, ModbusAddress):
        return inf
    encoding, type = address.encoding, address.encoding.type
    counts = 10 ** (type.bits // 4) if type.startswith("bcd") else 2 ** (type.bits - type.is_signed)
    if "mod10k" in type:
        counts = 10_000 * 2 ** (16 - type.is_signed)
    held = inf if type.is_float or address.exponent else counts * abs(encoding.scale)
    return min(held + encoding.offset, inf if encoding.max is None else encoding.max)
