"""Adding the Resources up: who is left out, each one's shares, and the sums."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from gateway.rules.editions import RULEBOOKS, rulebook
from gateway.rules.editions.base import Rulebook
from gateway.rules.evaluation import Limits
from gateway.rules.model import Edition, Resource, Rules, Validity
from gateway.rules.monitor.item import Category, Item, Monitor, Total, category_of
from gateway.rules.status import IN_SCED
from gateway.rules.telemetry import Telemetry

Evaluated = tuple[Resource, Telemetry, Limits]


class Contribution(NamedTuple):
    """What one Resource brings to the monitor: its shares that are not 0, or why it has none."""

    resource: Resource
    shares: dict[str, float]
    validity: Validity
    unusable: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Summary:
    """Every item in MW. When no Resource could be counted it is NOTVALID, and each is None."""

    items: dict[str, float | None]
    validity: Validity
    left_out: tuple[str, ...]


def monitor_of(edition: Edition) -> Monitor:
    return RULEBOOKS[edition].monitor


@cache
def items_of(edition: Edition) -> dict[str, Item | Total]:
    return {item.name: item for group in monitor_of(edition).values() for item in group}


def monitor_inputs(resource: Resource, t: Telemetry, rules: Rules) -> tuple[str, ...]:
    """The inputs on which a Resource's shares rest."""
    book = rulebook(rules)
    used: tuple[str, ...] = (*t.required, "reg_deployed", *book.monitor_inputs(resource))
    if not resource.is_load:
        used += ("has_offer",)
        if t.status in IN_SCED[resource.kind]:
            used += book.inputs_of("hdl", resource, t, rules)
    return used


def contribute(resource: Resource, t: Telemetry, limits: Limits, rules: Rules) -> Contribution:
    validity = Validity.VALID
    if t.impaired:
        used = dict.fromkeys(monitor_inputs(resource, t, rules))
        validity = t.validity(used)
        if validity is Validity.NOTVALID:
            return Contribution(resource, {}, validity, tuple(t.lost(used)))
    book = rulebook(rules)
    member = book.member(resource, t, limits, rules.factors)
    shares: dict[str, float] = {}
    for item, names in _counted_in(book, category_of(resource, t)):
        if mw := item.share(member):
            for name in names:
                shares[name] = shares.get(name, 0.0) + mw
    return Contribution(resource, shares, validity)


def add_up(contributions: Iterable[Contribution], edition: Edition) -> Summary:
    sums = dict.fromkeys(items_of(edition), 0.0)
    counted, worst, left_out = 0, Validity.VALID, []
    for resource, shares, validity, unusable in contributions:
        if unusable:
            left_out.append(resource.name)
            continue
        counted += 1
        worst = max(worst, validity)
        for name, mw in shares.items():
            sums[name] += mw
    if not counted:
        return Summary(dict.fromkeys(sums), Validity.NOTVALID, tuple(left_out))
    # A watt is finer than any meter, and rounding to it keeps the audit log small.
    items: dict[str, float | None] = {name: mw and round(mw, 6) for name, mw in sums.items()}
    return Summary(items, Validity.SUSPECT if left_out else worst, tuple(left_out))


def summarize(fleet: Iterable[Evaluated], rules: Rules) -> Summary:
    """The Capacity Monitor over Resources, each with its telemetry and its evaluated limits."""
    return add_up((contribute(*evaluated, rules) for evaluated in fleet), rules.edition)


def summarize_by_qse(fleet: Iterable[Evaluated], rules: Rules) -> dict[str | None, Summary]:
    """A summary for each QSE, and under None the whole fleet's."""
    groups: dict[str | None, list[Contribution]] = {None: []}
    for evaluated in fleet:
        contribution = contribute(*evaluated, rules)
        groups[None].append(contribution)
        if qse := contribution.resource.qse:
            groups.setdefault(qse, []).append(contribution)
    return {qse: add_up(group, rules.edition) for qse, group in groups.items()}


@cache
def _counted_in(book: Rulebook, category: Category) -> list[tuple[Item, list[str]]]:
    """The items that a Resource counts in, each with its name and those of its totals."""
    lines = [line for group in book.monitor.values() for line in group]
    totals = [line for line in lines if isinstance(line, Total)]
    return [
        (item, [item.name, *(total.name for total in totals if item in total.parts)])
        for item in lines
        if isinstance(item, Item) and item.among(category)
    ]
