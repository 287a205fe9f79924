"""The Capacity Monitor: the fleet's and each QSE's summary, the posting, and the obligations."""

import io
from collections.abc import Iterable
from typing import ClassVar

from gateway.engine.monitor import Run
from gateway.engine.snapshot import Snapshot
from gateway.files.output import write_rows
from gateway.rules.model import Edition, Validity
from gateway.rules.monitor.obligations import Cover
from gateway.rules.monitor.summary import Summary, items_of, monitor_of
from gateway.times import iso
from gateway.web import schemas
from gateway.web.context import Context
from gateway.web.schemas import VALIDITIES
from gateway.web.tables import Sorts, Table, check_qse


def summary_of(snapshot: Snapshot, run: Run | None, qse: str | None) -> schemas.Summary:
    """Before the first run it is NOTVALID, with no time."""
    check_qse(snapshot, qse)
    edition = snapshot.point_map.rules.edition
    nothing = Summary(dict.fromkeys(items_of(edition)), Validity.NOTVALID, ())
    summary = run.summaries[qse] if run else nothing
    return {
        "time": iso(run.time_ms) if run else None,
        "time_ms": run.time_ms if run else None,
        "rules": edition,
        "qse": qse,
        "validity": VALIDITIES[summary.validity],
        "left_out": list(summary.left_out),
        "items": summary.items,
    }


def as_csv(summary: schemas.Summary) -> str:
    """With the columns of the audit log's `postings` view."""
    time, time_ms, validity = summary["time"], summary["time_ms"], summary["validity"]
    rows = (
        (time, time_ms, item, mw, validity, len(summary["left_out"]))
        for item, mw in summary["items"].items()
    )
    out = io.StringIO()
    write_rows(("time", "time_ms", "item", "mw", "validity", "left_out"), rows, "csv", out)
    return out.getvalue()


def item_rows(edition: Edition) -> list[schemas.ItemRow]:
    return [
        {"group": group, "item": item.name, "label": item.label, "source": item.source}
        for group, items in monitor_of(edition).items()
        for item in items
    ]


class Qses(Table[str]):
    sorts: ClassVar[Sorts] = {"qse": str}

    def __init__(self, snapshot: Snapshot, context: Context) -> None:
        super().__init__(snapshot, context)
        self._run = snapshot.monitor

    async def items(self) -> Iterable[str]:
        return self.snapshot.point_map.qses

    def row(self, item: str) -> schemas.QseRow:
        summary = summary_of(self.snapshot, self._run, item)
        return {
            "qse": item,
            "time": summary["time"],
            "validity": summary["validity"],
            "left_out": len(summary["left_out"]),
            "prc": summary["items"]["prc"],
            "obligations": {s: _obligation(cover) for s, cover in self._covers(item).items()},
        }

    def text(self, item: str) -> str:
        return item

    def abnormality(self, item: str) -> int:
        run, covers = self._run, self._covers(item).values()
        short = [cover.short if cover else None for cover in covers]
        if any(short):
            return 2
        return int(run is None or None in short or bool(run.summaries[item].validity))

    def qse(self, item: str) -> str:
        return item

    def _covers(self, qse: str) -> dict[str, Cover | None]:
        return self._run.covers.get(qse, {}) if self._run else {}


def _obligation(cover: Cover | None) -> schemas.Obligation:
    if cover is None:
        return {"obligation": None, "carried": None, "deliverable": None, "short": None}
    owed, carried, deliverable = cover
    return {
        "obligation": owed,
        "carried": carried,
        "deliverable": deliverable,
        "short": cover.short,
    }
