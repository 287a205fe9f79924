"""Each point's and each link's availability, from the audit log."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from gateway.audit.outages import Uptime, uptimes
from gateway.audit.timeline import Timeline
from gateway.clock import now_ms
from gateway.errors import bad_input, unknown
from gateway.progress import Progress
from gateway.times import iso

# 3.10.7.5.4(1)(b)(i) and 3.10.7.5.5(4): this share of the points must reach their percentage.
SHARE_OF_POINTS = 92
POINT_PERCENT, IMPORTANT_PERCENT = 80, 90
# 3.10.7.5.8.2(1), for each ICCP association.
LINK_PERCENT = 98


class Result(NamedTuple):
    kind: str
    name: str
    available_percent: float
    required_percent: int
    passed: bool
    device: str | None
    unavailable_s: float
    # The cause of most of the lost time.
    cause: str | None


class Criterion(NamedTuple):
    about: str
    paragraph: str
    required_percent: int
    # How many points or links were judged, how many reach the percentage, and what share must.
    judged: int
    reached: int
    required_share: int

    @property
    def passed(self) -> bool:
        return 100 * self.reached >= self.required_share * self.judged

    def __str__(self) -> str:
        must = "all" if self.required_share == 100 else f"{self.required_share}%"
        found = f"{self.reached:,} of {self.judged:,} {self.about}"
        return f"{found} reach {self.required_percent}%, and {must} must"


@dataclass(frozen=True)
class Report:
    sources: list[Path]
    from_ms: int
    to_ms: int
    # Links and then points, each with the worst first.
    results: list[Result]
    criteria: list[Criterion]
    # The time that each cause cost, summed over the points.
    causes_ms: Counter[str]

    @property
    def passed(self) -> bool:
        return all(criterion.passed for criterion in self.criteria)


def measure(
    timeline: Timeline,
    from_ms: int | None,
    to_ms: int | None,
    important: Collection[str],
    progress: Progress,
) -> Report:
    """The period defaults to the log's first and last records. The future is never counted."""
    path, *_ = paths = [log.path for log in timeline.logs]
    terms = [timeline.last_term(), *timeline.terms]
    first_ms, last_ms = min(t.first_ms for t in terms), max(t.last_ms for t in terms)
    from_ms = first_ms if from_ms is None else from_ms
    to_ms = last_ms if to_ms is None else min(to_ms, max(now_ms(), last_ms))
    if not (found := uptimes(timeline, from_ms, to_ms, progress)):
        held = f"it runs from {iso(first_ms)} to {iso(last_ms)}"
        raise bad_input(f"has no record from {iso(from_ms)} to {iso(to_ms)}: {held}", path)

    points = [uptime for uptime in found if uptime.kind == "point"]
    names = {point.name.casefold(): point.name for point in points}
    for name in important:
        if name.casefold() not in names:
            raise bad_input(unknown("point", name, names.values()), path)
    chosen = {names[name.casefold()] for name in important}
    links = [uptime for uptime in found if uptime.kind == "link"]
    criteria = [
        _criterion("points", "3.10.7.5.4", points, POINT_PERCENT, SHARE_OF_POINTS),
        _criterion(
            "important points", "3.10.7.5.5", [point for point in points if point.name in chosen],
            IMPORTANT_PERCENT, SHARE_OF_POINTS,
        ),
        _criterion("links", "3.10.7.5.8.2", links, LINK_PERCENT, 100),
    ]  # fmt: skip
    results = [_result(link, LINK_PERCENT) for link in links]
    results += [
        _result(p, IMPORTANT_PERCENT if p.name in chosen else POINT_PERCENT) for p in points
    ]
    results.sort(key=lambda result: (result.kind, result.available_percent, result.name))
    causes = Counter[str]()
    for point in points:
        causes.update(point.lost_ms)
    return Report(paths, from_ms, to_ms, results, [c for c in criteria if c.judged], causes)


def _criterion(about: str, paragraph: str, of: list[Uptime], percent: int, share: int) -> Criterion:
    reached = sum(_result(uptime, percent).passed for uptime in of)
    return Criterion(about, paragraph, percent, len(of), reached, share)


def _result(uptime: Uptime, required: int) -> Result:
    lost_ms, total_ms = uptime.lost_ms.total(), uptime.total_ms
    # Rounded down, so that a figure that fails never prints as one that passes.
    percent = 100_000 * (total_ms - lost_ms) // total_ms / 1000
    cause = uptime.lost_ms.most_common(1)[0][0] if lost_ms else None
    return Result(
        uptime.kind, uptime.name, percent, required, percent >= required,
        uptime.device, lost_ms / 1000, cause,
    )  # fmt: skip
