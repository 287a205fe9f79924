"""Live deployment performance: each Resource's last interval, and its month so far."""

from collections.abc import Callable, Iterable
from itertools import chain
from operator import attrgetter
from typing import Any, ClassVar, NamedTuple

from gateway.audit.history import Score
from gateway.rules.deployment import Form
from gateway.rules.deployment.dsr import portfolio_name
from gateway.times import iso
from gateway.web import schemas
from gateway.web.tables import Sorts, Table


class _Scored(NamedTuple):
    name: str
    qse: str | None
    form: Form
    score: Score | None


def _of_score(path: str) -> Callable[[_Scored], Any]:
    get = attrgetter(path)
    return lambda scored: scored.score and get(scored.score)


class Scores(Table[_Scored]):
    """Any DSR portfolio, then every Resource of a kind that ERCOT scores."""

    sorts: ClassVar[Sorts] = {
        "resource": attrgetter("name"),
        "percent": _of_score("percent"),
        "mw": _of_score("mw"),
        "month_passed_percent": _of_score("month.passed_percent"),
    }

    async def items(self) -> Iterable[_Scored]:
        point_map, latest = self.snapshot.point_map, self.snapshot.scores
        portfolios = (
            _Scored(name, qse, Form.DSR_PORTFOLIO, latest[name])
            for qse in (None, *point_map.qses)
            if (name := portfolio_name(qse)) in latest
        )
        resources = (
            _Scored(name, resource.qse, form, latest.get(name))
            for name, resource in point_map.resources.items()
            if (form := Form.of(resource))
        )
        return chain(portfolios, resources)

    def row(self, item: _Scored) -> schemas.ScoreRow:
        name, qse, form, score = item
        month = score.month if score else None
        return {
            "resource": name,
            "qse": qse,
            "measure": form.measure,
            "start": iso(score.start_ms) if score else None,
            "percent": score.percent if score else None,
            "mw": score.mw if score else None,
            "passed": score.passed if score else None,
            "excluded": score.excluded if score else None,
            "month": month.month if month else None,
            "month_scored": month.scored if month else None,
            "month_no_data": month.no_data if month else None,
            "month_passed_percent": month.passed_percent if month else None,
            "required_percent": form.required_percent,
            "compliant": month.verdict(month.no_data) if month else None,
            "obstacles": self.snapshot.obstacles.get(name, []),
        }

    def text(self, item: _Scored) -> str:
        return f"{item.name} {item.qse or ''} {item.form.measure}"

    def abnormality(self, item: _Scored) -> int:
        score = item.score
        return 0 if score is None else 2 if score.month.at_risk else int(score.passed is False)

    def qse(self, item: _Scored) -> str | None:
        return item.qse
