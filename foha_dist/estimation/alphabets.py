"""Alphabets whose real and imaginary parts are chosen apart, from the same levels."""

from typing import NamedTuple


class Alphabet(NamedTuple):
    """Symbols of unit mean energy."""

    levels: tuple[float, ...]
    parts: int
    """1 for real-valued symbols, 2 for square constellations."""


ALPHABETS = {
    "bpsk": Alphabet((-1.0, 1.0), 1),
    "qpsk": Alphabet((-(0.5**0.5), 0.5**0.5), 2),
    "16qam": Alphabet(tuple(level / 10**0.5 for level in (-3, -1, 1, 3)), 2),
}
