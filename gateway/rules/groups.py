"""The two inputs that a Resource takes from the other members of its IRR Group or its train.

They are logged like any other input, so each Resource's limits still follow from its own record.
Neither is ever worse than SUSPECT: one member's lost RTU must not take away the others' limits.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from gateway.rules.model import Kind, Resource, Technology, Validity
from gateway.rules.status import ONLINE
from gateway.rules.telemetry import CAPABILITIES, Telemetry

SOURCES = {
    "group_capable": "the capabilities of the rest of its IRR Group",
    "others_online": "the statuses of the rest of its train",
}


class Shared(NamedTuple):
    """An input's value, with its validity and the cause where that is not VALID."""

    value: float
    validity: Validity = Validity.VALID
    cause: str = ""


def group_capable(_own: Telemetry, others: Sequence[Telemetry]) -> Shared:
    """1 if another IRR of the group telemeters a capability above 0. 6.5.7.2(2)."""
    capable = [t.validity([r]) for t in others for r in CAPABILITIES if getattr(t, r) > 0]
    return _any(capable, (t.validity(CAPABILITIES) for t in others), "capability")


def others_online(own: Telemetry, others: Sequence[Telemetry]) -> Shared:
    """1 if another configuration of the train is On-Line, as only one may be. 3.9.1(6)."""
    online = [t.validity(["status"]) for t in others if t.status in ONLINE]
    if own.status not in ONLINE:
        return _any(online, (t.validity(["status"]) for t in others), "status")
    return (
        Shared(1.0, Validity.SUSPECT, "two configurations are On-Line") if online else Shared(0.0)
    )


def _any(witnesses: list[Validity], everyone: Iterable[Validity], what: str) -> Shared:
    """A yes is as good as its best witness, and a no as its worst."""
    validity = min(min(witnesses) if witnesses else max(everyone), Validity.SUSPECT)
    cause = f"another member's {what} is not VALID" if validity else ""
    return Shared(float(bool(witnesses)), validity, cause)


def members_by(setting: str, resources: Iterable[Resource]) -> dict[str, list[str]]:
    """The names of the Resources in each `irr_group`, or in each `train`."""
    members = defaultdict(list)
    for resource in resources:
        if group := getattr(resource, setting):
            members[group].append(resource.name)
    return dict(members)


def membership_faults(resources: dict[str, Resource]) -> Iterator[tuple[str, str, str]]:
    """A Resource, its setting, and why that cannot be meant."""
    for setting in ("irr_group", "train"):
        for group, names in members_by(setting, resources.values()).items():
            for r in map(resources.__getitem__, names):
                fits = r.technology is Technology.COMBINED_CYCLE if setting == "train" else r.is_irr
                if not fits or r.kind is not Kind.GENERATION:
                    wanted = "combined_cycle" if setting == "train" else "wind or solar"
                    yield (
                        r.name,
                        setting,
                        f"{setting} is for generation whose technology is {wanted}",
                    )
                elif r.qse != resources[names[0]].qse:
                    yield r.name, setting, f"{names[0]}, also of {group}, has another qse"
            if setting == "irr_group" and group in resources:
                yield names[0], setting, f"the group is scored under its name, and {group} is taken"
