"""The classic second-order arrays, which are also the generators of the fourth-order ones."""

import math

from foha_dist.arrays.coarray import Positions, difference_reach
from foha_dist.options import one_of


def ula(sensors: int) -> Positions:
    """Return the uniform linear array."""
    return tuple(range(sensors))


def nested(sensors: int, dense: int | None = None) -> Positions:
    """Return the two-level nested array, by default with floor(N/2) sensors in its dense level."""
    dense = sensors // 2 if dense is None else one_of("dense", dense, range(1, sensors))
    return (*range(dense), *((dense + 1) * k - 1 for k in range(1, sensors - dense + 1)))


def coprime(sensors: int, m: int | None = None) -> Positions:
    """Return the extended coprime array {M n : n < Q} and {Q m : m < 2M}, N = 2M + Q - 1.

    Of the coprime pairs M, Q > 1 that give N sensors it takes, unless told M, the one with most
    consecutive differences. One exists for every N from 6.
    """
    pairs = [(m, sensors + 1 - 2 * m) for m in range(2, sensors)]
    choices = {
        m: tuple(sorted({*range(0, m * q, m), *range(0, 2 * m * q, q)}))
        for m, q in pairs
        if q > 1 and math.gcd(m, q) == 1
    }
    return chosen_pair(choices, m)


def chosen_pair(choices: dict[int, Positions], m: int | None) -> Positions:
    """Return the coprime design with this M, or else that with most consecutive differences."""
    if m is None:
        return max(choices.values(), key=difference_reach)
    return choices[one_of("m", m, list(choices))]


def concatenated(dense: int, sparse: int) -> Positions:
    """Return the concatenated nested array: M1 dense sensors either side of M2 sparse ones."""
    middle = [dense + (dense + 1) * k for k in range(sparse)]
    return (*range(dense), *middle, *range(middle[-1] + 1, middle[-1] + 1 + dense))


def cna(sensors: int) -> Positions:
    """Return the concatenated nested array of largest aperture (smallest M1 on a tie)."""
    choices = (concatenated(dense, sensors - 2 * dense) for dense in range((sensors + 1) // 2))
    return max(choices, key=lambda positions: positions[-1])
