"""Where devices may still hold what we wrote. The audit log carries that across a restart."""

from gateway.audit.history import History
from gateway.audit.stored_map import FLAGS_SUFFIX
from gateway.door import Former
from gateway.engine.engine import Engine
from gateway.engine.recorder import Recorder
from gateway.points.point import DROPPED
from gateway.points.point_map import PointMap
from gateway.points.settings import device_model

_KEY = "footprint"


def footprint_of(engine: Engine) -> list[Former]:
    """The targets of a running map, and those of earlier ones that it has yet to flag."""
    devices = engine.point_map.settings.devices
    return [
        Former(p.name, p.role, is_flags, where, p.device, devices[p.device])
        for p, is_flags, where, how in engine.writes.targets
        if how != DROPPED
    ] + [former for driver in engine.drivers.values() for former in driver.unflagged()]


def remember_footprint(engine: Engine, recorder: Recorder, *, at_stop: bool = False) -> None:
    """The log has the map's own targets already. This adds what the map cannot say.

    Only a stop can say that a device was never written: a kill may lose the news that it was.
    """
    unflagged = [
        [*former[:-1], former.device.model_dump(mode="json")]
        for driver in engine.drivers.values()
        for former in driver.unflagged()
    ]
    unwritten = [name for d in engine.drivers.values() if at_stop for name in d.unwritten()]
    footprint = {"unwritten": unwritten, "unflagged": unflagged}
    recorder.remember(_KEY, footprint if any(footprint.values()) else None)


def recall_footprint(history: History, point_map: PointMap) -> list[Former]:
    """The targets of the last run, and those of earlier ones that it could not flag.

    A device that keeps its name and has a new address is left out. No heartbeat goes on at the old
    address, which may well have been given to another device while the gateway was stopped.
    """
    footprint = history.recall(_KEY) or {"unwritten": [], "unflagged": []}
    former = [
        Former(name, role, is_flags, where, device_name, device_model(given).model_validate(given))
        for name, role, is_flags, where, device_name, given in footprint["unflagged"]
    ]
    if last := history.last_targets():
        devices, now = last[0].settings.devices, point_map.settings.devices
        kept = {n: d for n, d in devices.items() if now.get(n, d).identity == d.identity}
        for name in footprint["unwritten"]:
            kept.pop(name, None)
        for role, point, device, where, how, _ in last[1]:
            if how != DROPPED and device in kept:
                of_value = role.removesuffix(FLAGS_SUFFIX) if how == "flags" else role
                former.append(Former(point, of_value, how == "flags", where, device, kept[device]))
    return former
