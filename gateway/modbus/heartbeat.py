"""Reading a heartbeat before it is written: to go on from it, and to notice another writer."""

from collections import deque

from gateway.door import Door
from gateway.modbus.commands import Command
from gateway.modbus.setpoints import Setpoint

# With two writers, a check can find our own count by chance. So one clean check clears nothing.
_CHECKS_TO_CLEAR = 3


class HeartbeatCheck:
    """One device's. The writer makes it due at each refresh, and the outbox carries it out."""

    def __init__(self, setpoint: Setpoint, door: Door) -> None:
        self.setpoint, self._door = setpoint, door
        self.is_due = True
        # Set when the count has been moved on, so that the beat that was withheld is made good.
        self.owes_a_beat = False
        # What the device may hold of ours: the last confirmed count, and any sent after it.
        self._ours: deque[bytes] = deque(maxlen=16)
        # Until a count is confirmed, the device may well hold that of the run before.
        self._is_confirmed = False
        self._clean_checks = _CHECKS_TO_CLEAR
        self._skips_a_check = False
        # The last two beats that were planned: one may wait its turn, and one its commit.
        self.planned: deque[Command] = deque(maxlen=2)
        # Those that were planned before the count was moved on. They would set it back.
        self.void: tuple[Command, ...] = ()
        # After a take-over, so many beats wait for a read that fails.
        self._patience = 2 if door.point_map.settings.standby else 0

    def allows_unread_beat(self) -> bool:
        """A heartbeat that cannot be read is written unchecked."""
        if self._ours or not self._patience:
            return True
        self.is_due, self._patience = True, self._patience - 1
        return False

    def refresh(self) -> None:
        # Two writers in step check together, and the one that withholds its beat is then never
        # seen by the other. So the check after a finding is left out.
        self.is_due |= not self._skips_a_check
        self._skips_a_check = False

    def sent(self, registers: bytes, is_confirmed: bool) -> None:
        if is_confirmed:
            self._is_confirmed = True
            self._ours.clear()
        self._ours.append(registers)

    def is_foreign(self, held: bytes) -> bool:
        """Whether a count of ours was confirmed, and the device now holds something else."""
        return self._is_confirmed and held not in self._ours

    def allows_beat(self, held: bytes, planned: float | None) -> bool:
        """Whether the planned count may follow what the device holds. If not, a new one does."""
        count, output = self.setpoint.held(held), self.setpoint.output
        device = self.setpoint.point.device
        # A 0 is no writer's mark: the device has restarted, or its logic clears each beat.
        if not count or held in self._ours:
            self._clean_checks += 1
            if self._clean_checks >= _CHECKS_TO_CLEAR:
                self._door.alarm(("writer", device), device, {})
            return True
        if self._is_confirmed:
            detail = (
                f"its heartbeat at {self.setpoint.point.address.place} reads {count:g}, which"
                " this gateway did not write: another one writes to it too"
            )
            self._door.alarm(("writer", device), device, {"other_writer": detail})
            # Skip a count, so that the two cannot run in step and the other one notices as well.
            self._clean_checks, count = 0, max(count, output.value or 0) + 1
            self._skips_a_check = True
        elif planned == count + 1:
            return True
        output.value, self.owes_a_beat, self.void = int(count), True, tuple(self.planned)
        self.sent(held, is_confirmed=True)
        return False
