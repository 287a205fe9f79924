"""A digest of all that the two nodes' maps should share."""

import json
from hashlib import sha256
from pathlib import Path

from gateway.points.point import Point
from gateway.points.point_map import PointMap

# Where a node listens, keeps its log and finds etcd is its own affair. So are the names of files.
_OWN_TABLES = {"audit", "iccp", "server", "standby", "web"}
_OWN_KEYS = {"standby_polls", "tls"}


def map_digest(point_map: PointMap) -> str:
    """Defaults are left out, so that a release with a new setting agrees with the one before."""
    settings = point_map.settings.model_dump(exclude=_OWN_TABLES, exclude_defaults=True)
    points = sorted(
        f"{p.subject} {p.role} {p.name} {p.device} {p.deadband} {p.scan_s} {p.frozen_s}"
        f" {p.where} {p.how} {_cells(p)}"
        for p in point_map.points
    )
    text = json.dumps(_shared(settings), sort_keys=True, default=str)
    return sha256("\n".join([text, *points]).encode(errors="replace")).hexdigest()[:12]


def _cells(point: Point) -> str:
    return " ".join(f"{k}={v}" for k, v in sorted(point.address.cells.items()) if v is not None)


def _shared(value: object) -> object:
    if isinstance(value, dict):
        return {key: _shared(inner) for key, inner in value.items() if key not in _OWN_KEYS}
    if isinstance(value, tuple | list):
        return list(map(_shared, value))
    return None if isinstance(value, Path) else value
