"""Noting which outputs go without a confirmed write, so that their last one is quick to find."""

from itertools import groupby

from gateway.audit.step import Step
from gateway.points.outcome import Outcome


class Lulls:
    """One for each map, and a new one after a gap. It must see every step from `first` on."""

    def __init__(self, first: Step) -> None:
        self._first = first.id
        # By output, the checkpoint since which none of its writes was confirmed.
        self._since = [first.id] * first.map.output_count
        # The first and last outputs of the writes that were confirmed since the last checkpoint.
        self._confirmed: set[tuple[int, int]] = set()

    def observe(self, step: Step) -> None:
        """Call it when the step has all its outcomes. A checkpoint is given its lulls."""
        if step.is_checkpoint and step.id is not self._first:
            self._close_interval(step)
        ok = Outcome.OK
        self._confirmed.update([id[1:] for id, outcome in step.outcomes if outcome == ok])

    def _close_interval(self, checkpoint: Step) -> None:
        since = self._since
        for first, last in self._confirmed:
            if last < len(since):  # A late outcome may be numbered as in the map before.
                since[first : last + 1] = [checkpoint.id] * (last + 1 - first)
        self._confirmed.clear()
        first = 0
        for step_id, outputs in groupby(since):
            count = len(list(outputs))
            if step_id is not checkpoint.id:
                checkpoint.lulls.append((first, first + count - 1, step_id))
            first += count
