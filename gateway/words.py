"""Counts and lists, as messages give them."""

from collections.abc import Mapping, Sequence


def counted(count: int, one: str, many: str | None = None) -> str:
    """1 device, or 2,184 devices."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def each_counted(counts: Mapping[str, int]) -> str:
    """1 device, 2,184 Resources."""
    return ", ".join(counted(count, noun) for noun, count in counts.items())


def first_few(names: Sequence[str], most: int = 3) -> str:
    """A, B, C and 12 more."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")
