"""The paper's condition for signal reconstruction, in exact arithmetic."""

import math
from fractions import Fraction
from functools import lru_cache

from foha_dist.arrays.coarray import Positions
from foha_dist.errors import InputError


def position_lcm(positions: Positions) -> int:
    """Return the least common multiple of the non-zero positions (1 if there are none)."""
    return math.lcm(*(position for position in positions if position))


def ambiguity_period(positions: Positions, spacing: float) -> Fraction:
    """Return LCM(wavelength / position), the period of the steering vector in sin(theta).

    The LCM of fractions with one numerator is that numerator over the gcd of the denominators.
    """
    if not 0 < spacing < math.inf:
        raise InputError(f"the spacing is a number of wavelengths above 0, not {spacing}")
    return 1 / (Fraction(str(spacing)) * math.gcd(*positions))


@lru_cache(maxsize=4096)
def ambiguity(positions: Positions, spacing: float) -> str | None:
    """Say why two directions share a steering vector, or return None if none do."""
    period = ambiguity_period(positions, spacing)
    if period >= 2:
        return None
    return (
        f"directions are ambiguous: spacing x gcd(positions) is {float(1 / period):g} "
        "wavelengths, and reconstruction needs at most 0.5"
    )
