"""How a long job tells a command how far it has come."""

from collections.abc import Callable

# It takes the fraction that is done.
Progress = Callable[[float], None]

ROWS_PER_UPDATE = 4096


def unreported(_fraction: float) -> None:
    """The progress of a job that nobody watches."""


def share(progress: Progress, n: int, of: int) -> Progress:
    """The progress of one among several equal parts of a job."""
    return lambda fraction: progress((n + fraction) / of)
