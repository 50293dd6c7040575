"""The six arrays that the paper compares with.

The paper defines none of them, so these are reconstructions or stand-ins: see docs/arrays.md.
"""

from collections.abc import Callable, Iterable

from foha_dist.arrays.classic import cna, nested
from foha_dist.arrays.coarray import Positions, consecutive_reach, sum_reach

_Expansion = tuple[Positions, int, int, Positions]  # G1, delta, eta, G2


def _balanced(total: int) -> list[int]:
    return [(total + 3 - part) // 4 for part in range(4)]


def _levels(*levels: tuple[int, int]) -> Positions:
    """Join levels {step, 2 step, ..., count step} and shift them to start at 0."""
    return tuple(sorted({step * k - 1 for step, count in levels for k in range(1, count + 1)}))


def fl_na(sensors: int) -> Positions:
    """Return the four-level nested array."""
    a, b, c, d = _balanced(sensors + 3)
    return _levels((1, a - 1), (a, b - 1), (a * b, c - 1), (a * b * c, d))


def se_fl_na(sensors: int) -> Positions:
    """Return the simplified and enhanced four-level nested array."""
    a, b, c, d = _balanced(sensors + 2)
    return _levels((1, a - 1), (a, b), (2 * a * b, c - 1), (2 * a * b * c, d))


def _expand(expansion: _Expansion) -> Positions:
    first, delta, eta, second = expansion
    return tuple(sorted({*first, *(delta + eta * position for position in second)}))


def _most_dof(expansions: Iterable[_Expansion], sensors: int) -> _Expansion:
    whole = (each for each in expansions if len(_expand(each)) == sensors)
    return max(whole, key=lambda each: consecutive_reach(_expand(each)))


def fo_fractal_na(sensors: int) -> Positions:
    """Return G1 and L1 + (2 L1 + 1) G2, two nested arrays that share one sensor."""
    generators = [nested((sensors + 2) // 2), nested((sensors + 1) // 2)]
    expansions = [(g1, g1[-1], 2 * g1[-1] + 1, g2) for g1, g2 in (generators, generators[::-1])]
    return _expand(_most_dof(expansions, sensors))


def _sum_difference(sensors: int, generator: Callable[[int], Positions]) -> _Expansion:
    expansions = []
    for size in range(2, sensors - 1):
        first, second = generator(size), nested(sensors - size)
        sums = sum_reach(first) + 1
        eta = min(2 * first[-1] + 1, sums)
        expansions.append((first, (eta * second[-1] + first[-1] + sums) // 2, eta, second))
    return _most_dof(expansions, sensors)


def sd_fosa_na(sensors: int) -> Positions:
    """Return the sum-difference array on two nested generators."""
    return _expand(_sum_difference(sensors, nested))


def sd_fosa_cna_na(sensors: int) -> Positions:
    """Return the sum-difference array on CNA and nested generators, at its best offset."""
    first, delta, eta, second = _sum_difference(sensors, cna)
    shifted = ((first, delta + extra, eta, second) for extra in range(3 * first[-1]))
    return _expand(_most_dof(shifted, sensors))


def fo_sde_na(sensors: int) -> Positions:
    """Return the sum-difference expansion of two nested generators."""
    expansions = []
    for size in range(2, sensors - 1):
        first = nested(size)
        sums = sum_reach(first) + 1
        eta, twice_delta = 2 * first[-1] + 1 + sums, first[-1] + sums
        if twice_delta % 2 and eta % 2:
            twice_delta += eta
        elif twice_delta % 2:
            eta, twice_delta = eta - 1, twice_delta - 1
        if twice_delta // 2 > first[-1]:
            expansions.append((first, twice_delta // 2, eta, nested(sensors - size)))
    return _expand(_most_dof(expansions, sensors))
