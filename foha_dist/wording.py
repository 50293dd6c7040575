"""Small pieces of English that messages share."""

from collections.abc import Sequence


def plural(count: int, noun: str) -> str:
    """Return `1 trial`, `0 trials` or `1,200 trials`."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def in_words(items: Sequence[str]) -> str:
    """Return a list that is not empty as `a`, `a and b` or `a, b and c`."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last
