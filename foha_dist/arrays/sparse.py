"""Second-order sparse arrays that papers compare with. docs/arrays.md says how each is checked.

N is the number of sensors. Some arrays are given by the gaps between neighbours, where `g^n` is the
gap g, n times.
"""

import itertools
import math

from foha_dist.arrays.classic import choose_coprime
from foha_dist.arrays.coarray import Positions
from foha_dist.options import one_of

# The values of N at which an array with no hole in its differences is longer than Wichmann's.
_LONGER_THAN_WICHMANN = {
    2: (0, 1),
    6: (0, 1, 6, 9, 11, 13),
    7: (0, 1, 8, 11, 13, 15, 17),
    8: (0, 1, 4, 10, 16, 18, 21, 23),
    13: (0, 1, 2, 3, 27, 32, 36, 40, 44, 48, 52, 55, 58),
}
# Each of a super nested array's four runs has floor(N1 / 4) sensors, plus these, by N1 mod 4.
_SUPER_NESTED_EXTRAS = ((1, 0, 0, -1), (1, 0, 0, 0), (2, 0, 1, -1), (1, 1, 1, 0))


def _from_gaps(*runs: tuple[int, int]) -> Positions:
    """Return the array that starts at 0 and has the gaps g^n, for each (g, n) in turn."""
    return (0, *itertools.accumulate(gap for gap, count in runs for _ in range(count)))


def _wichmann(r: int, s: int) -> Positions:
    """Return the Wichmann ruler 1^r, r+1, (2r+1)^r, (4r+3)^s, (2r+2)^(r+1), 1^r; N = 4r + s + 3."""
    return _from_gaps(
        (1, r), (r + 1, 1), (2 * r + 1, r), (4 * r + 3, s), (2 * r + 2, r + 1), (1, r)
    )


def mra(sensors: int) -> Positions:
    """Return the minimum-redundancy array: the longest known whose differences have no hole."""
    if sensors in _LONGER_THAN_WICHMANN:
        return _LONGER_THAN_WICHMANN[sensors]
    largest_r = (sensors - 3) // 4
    rulers = (_wichmann(r, sensors - 4 * r - 3) for r in range(largest_r + 1))
    return max(rulers, key=lambda positions: positions[-1])


def super_nested(sensors: int, dense: int | None = None) -> Positions:
    """Return the second-order super nested array, by default with N1 = max(floor(N/2), 4).

    It has the differences of the nested array with N1 = `dense` and N2 = N - N1, but fewer sensors
    close together. Count positions from 1, and let S = N1 + 1. Four runs of sensors 2 apart go up
    from 1, down from S - 1, up from S + 2 and down from 2S - 2. The other sensors are at
    2S, 3S, ..., N2 S and at N2 S - 1.
    """
    n1 = max(sensors // 2, 4) if dense is None else one_of("dense", dense, range(4, sensors - 2))
    n2 = sensors - n1
    step = n1 + 1
    runs = ((1, 2), (step - 1, -2), (step + 2, 2), (2 * step - 2, -2))  # each a start and a gap
    positions = {*range(2 * step, n2 * step + 1, step), n2 * step - 1}
    for (start, gap), extra in zip(runs, _SUPER_NESTED_EXTRAS[n1 % 4], strict=True):
        positions.update(start + gap * k for k in range(n1 // 4 + extra))
    return tuple(sorted(position - 1 for position in positions))


def misc(sensors: int) -> Positions:
    """Return the array of the maximum inter-element spacing constraint (MISC).

    Its gaps are 1, P-3, P^(N-P), 2^((P-4)/2), 3, 2^((P-4)/2), with P = 2 floor(N/4) + 2.
    """
    p = 2 * (sensors // 4) + 2
    twos = (2, (p - 4) // 2)
    return _from_gaps((1, 1), (p - 3, 1), (p, sensors - p), twos, (3, 1), twos)


def _thinned_coprime_positions(m: int, q: int) -> Positions:
    multiples_of_q = (k * q for k in (*range(1, m // 2 + 1), *range(m + 1, 2 * m)))
    return tuple(sorted({*range(0, m * q, m), *multiples_of_q}))


def thinned_coprime(sensors: int, m: int | None = None) -> Positions:
    """Return the thinned coprime array, N = M + floor(M/2) + Q - 1.

    It is {n M : n < Q}, {k Q : k = 1..floor(M/2)} and {k Q : k = M+1..2M-1}, for coprime M >= 4
    and Q > 1.
    """
    designs = {}
    for each_m in range(4, sensors):
        q = sensors + 1 - each_m - each_m // 2
        if q > 1 and math.gcd(each_m, q) == 1:
            designs[each_m] = _thinned_coprime_positions(each_m, q)
    return choose_coprime(designs, m)
