"""What can become of a value that is ordered written to a device."""

from enum import StrEnum


class Outcome(StrEnum):
    OK = "ok"
    # It may have reached the device, and nothing shows whether it did.
    UNCONFIRMED = "unconfirmed"
    # The device has taken it and is still working on it: reading back does not show it yet.
    ACCEPTED = "accepted"
    NO_CONNECTION = "no_connection"
    BAD_ECHO = "bad_echo"
    NOT_APPLIED = "not_applied"
    DOES_NOT_FIT = "does_not_fit"
    # Overtaken by a newer value, or held back after a failure. It never left the gateway.
    UNSENT = "unsent"

    @staticmethod
    def refused(code: int) -> str:
        return f"exception_{code}"


NEVER_LEFT = frozenset({Outcome.UNSENT, Outcome.NO_CONNECTION, Outcome.DOES_NOT_FIT})
