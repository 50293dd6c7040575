"""Sum, difference and fourth-order co-arrays of integer positions.

For sensors at the positions p, these are the sets of all p_a + p_b, all p_a - p_b and all
p_a + p_b - p_c - p_d. A member of a co-array is a lag. A co-array's "reach" is the largest integer
such that it holds every lag from 0 to there. U is the reach of the fourth-order co-array.

Sets of integers are held as the bits of a Python integer, so adding a position to every member
is a shift to the left. Subtracting one is a shift to the right, which drops negative results.
"""

import math
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from numbers import Real

import numpy as np

from foha_dist import limits
from foha_dist.errors import InputError

Positions = tuple[int, ...]
"""Distinct sensor positions in rising order from 0, in units of the spacing."""


def normalise(positions: Iterable[int]) -> Positions:
    """Sort positions and shift them to start at 0, refusing what cannot be an array."""
    given = list(positions)
    if not all(isinstance(each, Real) and float(each).is_integer() for each in given):
        raise InputError("positions are whole numbers, in units of `spacing`")
    given = list(map(int, given))
    if not 2 <= len(given) <= limits.SENSORS:
        raise InputError(
            f"an array has 2 to {limits.SENSORS} sensors (the limit), not {len(given)}"
        )
    for position, count in Counter(given).items():
        if count > 1:
            raise InputError(f"position {position} is repeated")
    first = min(given)
    aperture = max(given) - first
    if aperture > limits.APERTURE:
        raise InputError(f"the aperture is {aperture:,}; the limit is {limits.APERTURE:,}")
    return tuple(sorted(position - first for position in given))


def min_spacing(positions: Positions) -> int:
    """Return the smallest gap between two sensors."""
    return min(high - low for low, high in pairwise(positions))


def _run_from_zero(bits: int) -> int:
    """Return the largest n such that bits 0..n are all set."""
    # Adding 1 changes those n + 1 bits and the next one.
    return (bits ^ (bits + 1)).bit_length() - 2


def _position_bits(positions: Positions) -> int:
    return sum(1 << position for position in positions)


def _plus_positions(bits: int, positions: Positions) -> int:
    """Return the set of each member of `bits` plus each position."""
    result = 0
    for position in positions:
        result |= bits << position
    return result


def _minus_positions(bits: int, positions: Positions) -> int:
    """Return the set of each member of `bits` minus each position, where that is not negative."""
    result = 0
    for position in positions:
        result |= bits >> position
    return result


def sum_reach(positions: Positions) -> int:
    """Return the largest integer such that 0 up to it are all sums of two positions."""
    return _run_from_zero(_plus_positions(_position_bits(positions), positions))


@lru_cache(maxsize=4096)
def difference_reach(positions: Positions) -> int:
    """Return the largest integer such that 0 up to it are all differences of two positions."""
    return _run_from_zero(_minus_positions(_position_bits(positions), positions))


@lru_cache(maxsize=4096)
def consecutive_reach(positions: Positions) -> int:
    """Return U, the largest integer such that lags 0..U are all in the fourth-order co-array."""
    sums = _plus_positions(_position_bits(positions), positions)
    lags = _minus_positions(_minus_positions(sums, positions), positions)
    return _run_from_zero(lags)


def dof(positions: Positions) -> int:
    """Return the degrees of freedom (DOF), 2U + 1: the number of lags from -U to U."""
    return 2 * consecutive_reach(positions) + 1


def dof2(positions: Positions) -> int:
    """Return the second-order degrees of freedom: twice the reach of the differences, plus 1."""
    return 2 * difference_reach(positions) + 1


def dof_after_failure(positions: Positions) -> int:
    """Return the least DOF that the loss of one sensor leaves."""
    dofs = []
    for failed in range(len(positions)):
        working = positions[:failed] + positions[failed + 1 :]
        dofs.append(dof(tuple(position - working[0] for position in working)))
    return min(dofs)


def difference_weights(positions: Positions) -> np.ndarray:
    """Count the ordered pairs with p_a - p_b = l, for l = 0..aperture."""
    lags = np.subtract.outer(positions, positions)
    return np.bincount(lags[lags >= 0])


def lag_weights(positions: Positions) -> np.ndarray:
    """Count the ordered quadruples with p_a + p_b - p_c - p_d = l, for l = 0..2 aperture."""
    sums, counts = np.unique(np.add.outer(positions, positions), return_counts=True)
    weights = np.zeros(2 * positions[-1] + 1, dtype=np.int64)
    for index, (low, count) in enumerate(zip(sums, counts, strict=True)):
        weights[sums[index:] - low] += count * counts[index:]
    return weights


def redundancy(positions: Positions) -> float | None:
    """Return R4 = (N^4 - 2N^3 + 7N^2 - 6N) / 8U for N sensors, or None where U is 0."""
    n = len(positions)
    reach = consecutive_reach(positions)
    return (n**4 - 2 * n**3 + 7 * n**2 - 6 * n) / (8 * reach) if reach else None


def redundancy_bound(sensors: int) -> float:
    """Return L4(N), which the redundancy of every array of N sensors exceeds.

    L4 = (1 + 2 / (3 pi)) (N - 1) (N^2 - N + 6) / (N (N + 1)^2). Both it and R4 are from Wang and
    Xiao (arXiv:2508.19522, section VI).
    """
    n = sensors
    return (1 + 2 / (3 * math.pi)) * (n - 1) * (n * n - n + 6) / (n * (n + 1) ** 2)
