"""Whether two directions share a steering vector, decided in exact arithmetic.

This is the condition for signal reconstruction of Wang and Xiao (arXiv:2508.19522, section V). The
steering vector is periodic in sin(theta), which spans -1 to 1, so the period must be at least 2.
"""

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

    The LCM of fractions with one numerator is that numerator over the gcd of the denominators. So
    the period is 1 / (spacing gcd(positions)), for a `spacing` in wavelengths. That is read as the
    decimal that it prints as, so 0.1 is exactly a tenth.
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
