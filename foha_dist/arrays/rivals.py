"""The six arrays that Wang and Xiao (arXiv:2508.19522) compare their FOHA with.

That paper defines none of them, so these are reconstructions or stand-ins: see docs/arrays.md.

Four of them are made of two small arrays, the generators G1 and G2. Generator Gi ends at Li, and
s1 counts the unbroken sums of two positions of G1, from 0. A CNA is a concatenated nested array.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from foha_dist.arrays.classic import cna, nested
from foha_dist.arrays.coarray import Positions, consecutive_reach, sum_reach
from foha_dist.arrays.two_generator import assemble


class _TwoGenerators(NamedTuple):
    """The design of an array that is G1 together with delta + eta G2."""

    first: Positions
    second: Positions
    eta: int
    delta: int

    @property
    def positions(self) -> Positions:
        return assemble(self.first, self.second, self.eta, self.delta)


def _four_equal_parts(total: int) -> list[int]:
    """Return a >= b >= c >= d, as nearly equal as can be, whose sum is `total`."""
    return [(total + 3 - part) // 4 for part in range(4)]


def _from_levels(*levels: tuple[int, int]) -> Positions:
    """Join the sets step {1..count}, one for each (step, count), and shift them to start at 0."""
    return tuple(sorted({step * k - 1 for step, count in levels for k in range(1, count + 1)}))


def fl_na(sensors: int) -> Positions:
    """Return the four-level nested array: {1..a-1}, a{1..b-1}, ab{1..c-1} and abc{1..d}."""
    a, b, c, d = _four_equal_parts(sensors + 3)
    return _from_levels((1, a - 1), (a, b - 1), (a * b, c - 1), (a * b * c, d))


def se_fl_na(sensors: int) -> Positions:
    """Return the simplified and enhanced four-level nested array.

    Its levels are {1..a-1}, a{1..b}, 2ab{1..c-1} and 2abc{1..d}.
    """
    a, b, c, d = _four_equal_parts(sensors + 2)
    return _from_levels((1, a - 1), (a, b), (2 * a * b, c - 1), (2 * a * b * c, d))


def _with_most_dof(designs: Iterable[_TwoGenerators], sensors: int) -> _TwoGenerators:
    """Return the design with the largest U, of those with exactly this many distinct sensors."""
    of_right_size = (design for design in designs if len(design.positions) == sensors)
    return max(of_right_size, key=lambda design: consecutive_reach(design.positions))


def fo_fractal_na(sensors: int) -> Positions:
    """Return G1 and L1 + (2 L1 + 1) G2, two nested arrays that share one sensor."""
    larger, smaller = nested((sensors + 2) // 2), nested((sensors + 1) // 2)
    designs = [
        _TwoGenerators(first, second, eta=2 * first[-1] + 1, delta=first[-1])
        for first, second in ((larger, smaller), (smaller, larger))
    ]
    return _with_most_dof(designs, sensors).positions


def _sum_difference(sensors: int, build_first: Callable[[int], Positions]) -> _TwoGenerators:
    """Return the best division of the sensors between G1 and a nested G2.

    Each has eta = min(2 L1 + 1, s1) and delta = floor((eta L2 + L1 + s1) / 2).
    """
    designs = []
    for first_size in range(2, sensors - 1):
        first, second = build_first(first_size), nested(sensors - first_size)
        unbroken_sums = sum_reach(first) + 1
        eta = min(2 * first[-1] + 1, unbroken_sums)
        delta = (eta * second[-1] + first[-1] + unbroken_sums) // 2
        designs.append(_TwoGenerators(first, second, eta, delta))
    return _with_most_dof(designs, sensors)


def sd_fosa_na(sensors: int) -> Positions:
    """Return the sum-difference array on two nested generators."""
    return _sum_difference(sensors, nested).positions


def sd_fosa_cna_na(sensors: int) -> Positions:
    """Return the sum-difference array on CNA and nested generators.

    Its delta is raised by the amount under 3 L1 that gives the most DOF.
    """
    design = _sum_difference(sensors, cna)
    shifted = (design._replace(delta=design.delta + extra) for extra in range(3 * design.first[-1]))
    return _with_most_dof(shifted, sensors).positions


def fo_sde_na(sensors: int) -> Positions:
    """Return the sum-difference expansion of two nested generators.

    It has eta = 2 L1 + 1 + s1 and 2 delta = L1 + s1, adjusted where delta would not be whole.
    """
    designs = []
    for first_size in range(2, sensors - 1):
        first = nested(first_size)
        unbroken_sums = sum_reach(first) + 1
        eta = 2 * first[-1] + 1 + unbroken_sums
        twice_delta = first[-1] + unbroken_sums
        if twice_delta % 2 and eta % 2:
            twice_delta += eta
        elif twice_delta % 2:
            eta -= 1
            twice_delta -= 1
        delta = twice_delta // 2
        if delta > first[-1]:
            designs.append(_TwoGenerators(first, nested(sensors - first_size), eta, delta))
    return _with_most_dof(designs, sensors).positions
