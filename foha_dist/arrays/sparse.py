"""Second-order sparse arrays that papers compare with. `g^n` is the gap g, n times."""

import itertools
import math

from foha_dist.arrays.classic import chosen_pair
from foha_dist.arrays.coarray import Positions
from foha_dist.options import one_of

# The sizes at which a hole-free ruler is longer than any of Wichmann's.
_LONGER = {
    2: (0, 1),
    6: (0, 1, 6, 9, 11, 13),
    7: (0, 1, 8, 11, 13, 15, 17),
    8: (0, 1, 4, 10, 16, 18, 21, 23),
    13: (0, 1, 2, 3, 27, 32, 36, 40, 44, 48, 52, 55, 58),
}


def _from_gaps(*runs: tuple[int, int]) -> Positions:
    return (0, *itertools.accumulate(gap for gap, count in runs for _ in range(count)))


def mra(sensors: int) -> Positions:
    """Return the longest array known whose differences have no hole.

    That is mostly a Wichmann ruler: 1^r, r+1, (2r+1)^r, (4r+3)^s, (2r+2)^(r+1), 1^r, N = 4r+s+3.
    """
    rulers = (
        _from_gaps((1, r), (r + 1, 1), (2 * r + 1, r), (4 * r + 3, s), (2 * r + 2, r + 1), (1, r))
        for r in range(sensors)
        if (s := sensors - 4 * r - 3) >= 0
    )
    return _LONGER.get(sensors) or max(rulers, key=lambda positions: positions[-1])


def super_nested(sensors: int, dense: int | None = None) -> Positions:
    """Return the second-order super nested array, by default with N1 = floor(N/2) or 4.

    It has the differences of the nested array (N1, N2), with fewer sensors close together.
    """
    first = max(sensors // 2, 4) if dense is None else one_of("dense", dense, range(4, sensors - 2))
    (r, m), step, second = divmod(first, 4), first + 1, sensors - first
    shifts = [(0, -1, -1, -2), (0, -1, -1, -1), (1, -1, 0, -2), (0, 0, 0, -1)][m]
    runs = zip((1, step - 1, step + 2, 2 * step - 2), (2, -2, 2, -2), shifts, strict=True)
    close = {start + gap * k for start, gap, shift in runs for k in range(r + shift + 1)}
    sparse = {*range(2 * step, second * step + 1, step), second * step - 1}
    return tuple(sorted(position - 1 for position in close | sparse))


def misc(sensors: int) -> Positions:
    """Return the array of the maximum inter-element spacing constraint, P = 2 floor(N/4) + 2."""
    p = 2 * (sensors // 4) + 2
    return _from_gaps(
        (1, 1), (p - 3, 1), (p, sensors - p), (2, p // 2 - 2), (3, 1), (2, p // 2 - 2)
    )


def thinned_coprime(sensors: int, m: int | None = None) -> Positions:
    """Return the thinned coprime array, N = M + floor(M/2) + Q - 1.

    It is {n M : n < Q}, {k Q : k = 1..floor(M/2)} and {k Q : k = M+1..2M-1}, for coprime M >= 4, Q.
    """
    pairs = [(m, sensors + 1 - m - m // 2) for m in range(4, sensors)]
    choices = {
        m: {*range(0, m * q, m), *(k * q for k in range(1, 2 * m) if not m // 2 < k <= m)}
        for m, q in pairs
        if q > 1 and math.gcd(m, q) == 1
    }
    return chosen_pair({key: tuple(sorted(each)) for key, each in choices.items()}, m)
