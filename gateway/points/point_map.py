"""A map that has been read and found sound."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from gateway.errors import Problem
from gateway.points.calculated import in_order_of_use
from gateway.points.point import FLEET, Point, Subject
from gateway.points.protocols import DEFAULT, protocol_named
from gateway.points.settings import Settings
from gateway.points.vendor_columns import Doubt
from gateway.rules.model import REVISION, Resource, Rules
from gateway.rules.telemetry import Value

if TYPE_CHECKING:
    from gateway.door import Protocol


@dataclass(frozen=True)
class PointMap:
    settings: Settings
    points: Sequence[Point] = ()
    warnings: Sequence[Problem] = ()
    # Of the rules. A map that is read back from an audit log has the revision of its time.
    revision: int = REVISION
    # The undeclared columns that may change what values mean, and how many rows had no role.
    doubts: Sequence[Doubt] = ()
    skipped: int = 0

    @cached_property
    def rules(self) -> Rules:
        return replace(self.settings.in_force, revision=self.revision)

    @cached_property
    def resources(self) -> dict[str, Resource]:
        return {name: given.registered(name) for name, given in self.settings.resources.items()}

    @cached_property
    def constants(self) -> dict[str, dict[str, Value]]:
        """Each Resource's inputs that the map itself gives."""
        return {name: dict(given.constants) for name, given in self.settings.resources.items()}

    @cached_property
    def qses(self) -> list[str]:
        named = (resource.qse for resource in self.resources.values() if resource.qse)
        return list(dict.fromkeys(named))

    @cached_property
    def subjects(self) -> list[Subject]:
        """The audit log refers to a subject by its place in this list."""
        qses = (Subject(qse=qse) for qse in self.qses)
        return [FLEET, *map(Subject, self.resources), *qses]

    @cached_property
    def calculated(self) -> dict[Subject, list[Point]]:
        """The points that have a formula, each after those that it uses."""
        return in_order_of_use(self.points)

    @cached_property
    def protocols(self) -> dict[str, "Protocol"]:
        """Those that its devices and its server speak, by name."""
        names = [device.protocol for device in self.settings.devices.values()]
        names += [DEFAULT] if self.settings.server else []
        return {name: protocol_named(name) for name in dict.fromkeys(names)}

    def constants_of(self, subject: Subject) -> dict[str, Value]:
        if subject.resource:
            return self.constants[subject.resource]
        qse = self.settings.qses.get(subject.qse or "")
        return dict(qse.constants) if qse else {}

    def domain_of(self, subject: Subject) -> str | None:
        """The ICCP domain of a subject's points: its QSE, or None for VCC scope."""
        return self.resources[subject.resource].qse if subject.resource else subject.qse
