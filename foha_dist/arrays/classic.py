"""The classic second-order arrays, which are also the generators of the fourth-order ones.

N is the number of sensors. docs/arrays.md says how the arrays are checked.
"""

import math

from foha_dist.arrays.coarray import Positions, difference_reach
from foha_dist.options import one_of


def ula(sensors: int) -> Positions:
    """Return the uniform linear array."""
    return tuple(range(sensors))


def nested(sensors: int, dense: int | None = None) -> Positions:
    """Return the two-level nested array: N1 sensors 1 apart, and then the rest N1 + 1 apart.

    `dense` is N1, by default floor(N/2).
    """
    dense = sensors // 2 if dense is None else one_of("dense", dense, range(1, sensors))
    return (*range(dense), *((dense + 1) * k - 1 for k in range(1, sensors - dense + 1)))


def coprime(sensors: int, m: int | None = None) -> Positions:
    """Return the extended coprime array {M k : k < Q} and {Q k : k < 2M}, N = 2M + Q - 1.

    Of the coprime pairs M, Q > 1 that give N sensors it takes, unless told M, the one with most
    consecutive differences. One exists for every N from 6.
    """
    designs = {}
    for each_m in range(2, sensors):
        q = sensors + 1 - 2 * each_m
        if q > 1 and math.gcd(each_m, q) == 1:
            multiples = {*range(0, each_m * q, each_m), *range(0, 2 * each_m * q, q)}
            designs[each_m] = tuple(sorted(multiples))
    return choose_coprime(designs, m)


def choose_coprime(designs: dict[int, Positions], m: int | None) -> Positions:
    """Return designs[m], or if `m` is None, the design with most consecutive differences."""
    if m is None:
        return max(designs.values(), key=difference_reach)
    return designs[one_of("m", m, list(designs))]


def concatenated(dense: int, sparse: int) -> Positions:
    """Return the concatenated nested array: M1 dense sensors either side of M2 sparse ones.

    `dense` is M1 and `sparse` is M2. The sparse sensors are M1 + 1 apart, and all other gaps are 1.
    """
    middle = [dense + (dense + 1) * k for k in range(sparse)]
    return (*range(dense), *middle, *range(middle[-1] + 1, middle[-1] + 1 + dense))


def cna(sensors: int) -> Positions:
    """Return the concatenated nested array of largest aperture (smallest M1 on a tie)."""
    choices = (concatenated(dense, sensors - 2 * dense) for dense in range((sensors + 1) // 2))
    return max(choices, key=lambda positions: positions[-1])
