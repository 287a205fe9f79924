"""A stretch of the log as a telemetry file, which `calc`, `report` and `--replay` read."""

from collections.abc import Iterator

from gateway.audit.chain import Row
from gateway.audit.queries import Result
from gateway.audit.timeline import Timeline
from gateway.files.telemetry import INPUTS
from gateway.progress import Progress, unreported
from gateway.rules.model import Validity
from gateway.times import iso


def as_telemetry(
    timeline: Timeline,
    from_ms: int | None,
    to_ms: int | None,
    resource: str | None,
    progress: Progress = unreported,
) -> Result:
    """A blank cell is an input that is not mapped. A row with no Resource gives the frequency."""
    present: set[str] = set()
    for log in timeline.logs:
        present.update(role for (role,) in log.db.execute("SELECT DISTINCT role FROM map_inputs"))
        for (map_id,) in log.db.execute("SELECT id FROM maps").fetchall():
            present.update(*log.map(map_id).constants.values())
    roles = [role for role in INPUTS if role in present]

    def rows() -> Iterator[Row]:
        for _, time_ms, who, values, validities, _ in timeline.samples(
            from_ms, to_ms, resource, progress
        ):
            about = (who.name, who.kind, who.technology, who.qse) if who else (None,) * 4
            cells = (
                Validity.NOTVALID.name if values.get(r, 0) is None else values.get(r) for r in roles
            )
            marks = (f"{r}={v.name}" for r, v in validities.items() if v is not Validity.NOTVALID)
            yield iso(time_ms), *about, *cells, " ".join(marks)

    return Result(["time", "resource", "kind", "technology", "qse", *roles, "quality"], rows())
