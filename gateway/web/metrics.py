"""Prometheus metrics. Nothing is counted here: they are read from a snapshot."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import accumulate
from math import nan
from operator import attrgetter
from typing import Any

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    InfoMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from gateway.door import Health
from gateway.engine.snapshot import Snapshot
from gateway.engine.timings import BOUNDS_S, Histogram
from gateway.rules.model import Validity
from gateway.web.alarms import priority_of
from gateway.web.context import Context
from gateway.web.health import VERSION, health_of
from gateway.web.plants import Plants

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_DEVICES_PER_TURN = 500
_Family = type[GaugeMetricFamily | CounterMetricFamily]
_OF_A_DEVICE: tuple[tuple[_Family, str, str, Callable[[Health[Any]], float]], ...] = (
    (GaugeMetricFamily, "up", "Whether the device answers.", lambda health: bool(health.up)),
    (CounterMetricFamily, "requests", "Requests sent.", attrgetter("requests")),
    (CounterMetricFamily, "errors", "Requests that failed.", lambda health: health.errors.total()),
    (CounterMetricFamily, "overruns", "Scans skipped for being late.", attrgetter("overruns")),
)  # fmt: skip


class _Ready(Collector):
    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = families

    def collect(self) -> Iterable[Metric]:
        return self._families


async def scrape(snapshot: Snapshot, context: Context) -> bytes:
    parts = [generate_latest(_Ready(_of_the_gateway(snapshot, context)))]

    points = GaugeMetricFamily("rlc_points", "Points by quality.", labels=("direction", "validity"))
    for direction, counts in snapshot.validities().items():
        for validity in Validity:
            points.add_metric((direction, validity.name), counts[validity])

    errors = Counter[str]()
    for health in snapshot.devices:
        if health.errors:
            errors.update(health.errors)
    by_kind = _by(CounterMetricFamily, "rlc_errors", "Failed requests by kind.", "kind", errors)
    states = await Plants(snapshot, context).count()
    plants = _by(GaugeMetricFamily, "rlc_plants", "Resources by their limits.", "state", states)
    parts.append(generate_latest(_Ready([points, by_kind, plants])))

    # A device that a standby leaves alone is not down, so it has no series there.
    is_active = snapshot.standing.role == "active"
    in_use = [health for health in snapshot.devices if is_active or health.up is not None]
    for family, name, meaning, read in _OF_A_DEVICE:
        comment_lines = 0
        async for devices in context.slices(in_use, _DEVICES_PER_TURN):
            values = {health.name: read(health) for health in devices}
            text = generate_latest(
                _Ready([_by(family, f"rlc_device_{name}", meaning, "device", values)])
            )
            # Only a family's first slice keeps its HELP and TYPE.
            parts.append(text.split(b"\n", comment_lines)[-1])
            comment_lines = 2
    return b"".join(parts)


def _of_the_gateway(snapshot: Snapshot, context: Context) -> Iterator[Metric]:
    gateway, run, timings = context.gateway, snapshot.monitor, snapshot.timings
    about = {"version": VERSION, "rules": snapshot.point_map.rules.edition.value}
    yield InfoMetricFamily("rlc_gateway", "The release, and the rules in force.", about)
    yield GaugeMetricFamily("rlc_healthy", "Whether /healthz gives 200.", health_of(gateway)["ok"])
    is_active = snapshot.standing.role == "active"
    yield GaugeMetricFamily("rlc_active", "0 on the standby node of a pair.", is_active)
    if term := snapshot.standing.term:
        yield GaugeMetricFamily("rlc_term", "The term of this node's lease.", term)
    yield GaugeMetricFamily("rlc_entries", "Operators' entries in force.", len(snapshot.entries))
    peers = {h.name: len(h.associations) for h in snapshot.devices if h.associations is not None}
    yield _by(GaugeMetricFamily, "rlc_associations", "Open ICCP associations.", "device", peers)
    counts = snapshot.signal_validities()
    signals = {validity.name: counts[validity] for validity in Validity}
    yield _by(GaugeMetricFamily, "rlc_signals", "Signals and formulas.", "validity", signals)
    yield _histogram("rlc_scan_seconds", "All the reads of one device.", timings.scan)
    yield _histogram("rlc_step_seconds", "One step of the engine, with its commit.", timings.step)
    yield _histogram(
        "rlc_write_delay_seconds",
        "From the reading that changed an input to the acknowledgement of the new limits.",
        timings.delay,
    )
    yield GaugeMetricFamily(
        "rlc_audit_backlog_rows", "Rows that wait to be committed.", snapshot.audit_backlog
    )
    yield CounterMetricFamily(
        "rlc_http_cpu_seconds", "Processor time spent on HTTP clients.", context.throttle.spent_s
    )

    kinds, priorities = Counter(map(attrgetter("kind"), snapshot.alarms)), {"high": 0, "low": 0}
    for kind, count in kinds.items():
        priorities[priority_of(kind)] += count
    yield _by(GaugeMetricFamily, "rlc_alarms", "Active alarms.", "priority", priorities)
    yield _by(GaugeMetricFamily, "rlc_alarms_by_kind", "Active alarms.", "kind", kinds)

    summary = run.summaries[None] if run else None
    prc = summary.items["prc"] if summary else None
    yield GaugeMetricFamily(
        "rlc_prc_megawatts", "The fleet's PRC. NaN while NOTVALID.", nan if prc is None else prc
    )
    yield GaugeMetricFamily(
        "rlc_prc_validity",
        "0 VALID, 1 HELD, 2 SUSPECT, 3 NOTVALID.",
        summary.validity if summary else Validity.NOTVALID,
    )
    yield from ProcessCollector(registry=None).collect()


def _by(kind: _Family, name: str, meaning: str, label: str, values: Mapping[Any, float]) -> Metric:
    family = kind(name, meaning, labels=(label,))
    for key, value in values.items():
        family.add_metric((key,), value)
    return family


def _histogram(name: str, meaning: str, histogram: Histogram) -> Metric:
    bounds = (*map(str, BOUNDS_S), "+Inf")
    buckets = list(zip(bounds, accumulate(histogram.counts), strict=True))
    return HistogramMetricFamily(name, meaning, buckets, histogram.total_s)
