"""The symbol alphabets that `symbol-fit` can decode.

In each, a symbol's real part is one of a few equally likely levels. Its imaginary part is either
zero or an independent choice from the same levels, so the two parts can be decoded separately.
"""

from typing import NamedTuple


class Alphabet(NamedTuple):
    """A constellation, scaled to unit mean energy: parts * mean(levels^2) = 1."""

    levels: tuple[float, ...]
    """The values that one part of a symbol can take."""
    parts: int
    """1 for real-valued symbols, 2 for square constellations."""


ALPHABETS = {
    "bpsk": Alphabet(levels=(-1.0, 1.0), parts=1),
    "qpsk": Alphabet(levels=(-(0.5**0.5), 0.5**0.5), parts=2),
    "16qam": Alphabet(levels=tuple(level / 10**0.5 for level in (-3, -1, 1, 3)), parts=2),
}
