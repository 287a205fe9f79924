"""Giving each member of an IRR Group or a train the input that it takes from the others."""

from collections.abc import Callable, Sequence

from gateway.engine.state import State
from gateway.rules.groups import Shared, group_capable, members_by, others_online
from gateway.rules.telemetry import Telemetry

_Rule = Callable[[Telemetry, Sequence[Telemetry]], Shared]
_RULES: dict[str, tuple[str, _Rule]] = {
    "irr_group": ("group_capable", group_capable),
    "train": ("others_online", others_online),
}


class Groups:
    def __init__(self, states: Sequence[State]) -> None:
        by_name = {state.resource.name: state for state in states if state.resource}
        resources = [state.resource for state in states if state.resource]
        # Each group's role and rule, its members, and those whose map does not give that role.
        self._groups: list[tuple[str, _Rule, list[State], list[State]]] = []
        for setting, (role, rule) in _RULES.items():
            for names in members_by(setting, resources).values():
                members = [by_name[name] for name in names]
                if members[1:]:
                    takers = [state for state in members if role not in state.values]
                    self._groups.append((role, rule, members, takers))

    def update(self, changed: list[State]) -> list[State]:
        """The changed subjects, and any members whose shared input has changed as a result."""
        if not self._groups:
            return changed
        touched = set(changed)
        for role, rule, members, takers in self._groups:
            if touched.isdisjoint(members):
                continue
            telemetry = {state: state.for_the_rules() for state in members}
            for state in takers:
                others = [t for other, t in telemetry.items() if other is not state]
                value, validity, cause = rule(telemetry[state], others)
                before = state.values.get(role), state.impaired.pop(role, None)
                state.values[role] = value
                if validity:
                    state.impaired[role] = validity, cause
                # A member that has not been read yet waits for its own first scan.
                if state.time_ms and before != (value, state.impaired.get(role)):
                    touched.add(state)
        return sorted(touched, key=lambda state: state.number)
