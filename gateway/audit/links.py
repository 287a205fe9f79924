"""Which devices are down. Each checkpoint states it, so that no prune or gap can lose that."""

import json
from collections.abc import Iterable

from gateway.audit.step import Step

# The key in the table `states`. Its value gives the cause for each device that is not up.
LINKS_DOWN = "links_down"
NOT_TRIED = "has not answered yet"


class Links:
    def __init__(self) -> None:
        self._causes: dict[str, str | None] = {}

    def note(self, kind: str, subject: str, detail: str) -> None:
        """Take in an event of any kind."""
        if kind == "start":
            self._causes.clear()
        elif kind in ("device_up", "device_down"):
            self._causes[subject] = detail if kind == "device_down" else None

    def down(self, devices: Iterable[str]) -> dict[str, str]:
        return {name: cause for name in devices if (cause := self._causes.get(name, NOT_TRIED))}

    def observe(self, step: Step) -> None:
        """Call it when the step has all its events. A checkpoint is given the state."""
        for _, *event in step.rows["notes"]:
            self.note(*event)
        if step.is_checkpoint:
            down = json.dumps(self.down(step.map.devices), separators=(",", ":"))
            step.rows["states"].append((LINKS_DOWN, down))
