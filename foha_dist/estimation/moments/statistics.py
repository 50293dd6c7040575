"""What estimators measure before they solve: the covariance, or a virtual signal.

Snapshots are N sensors x K, and sensor i is at position p_i. A virtual signal z[0..L] has the mean
of a statistic at each lag of a co-array (see arrays/coarray.py). It looks like one snapshot of a
uniform array, with z[-l] = conj(z[l]).

estimation/method.py looks up `covariance`, `all_differences`, `second_order` and `fourth_order` by
their names.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from foha_dist.arrays.coarray import Positions, difference_reach, difference_weights
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.moments import cumulants, virtual


class _DifferenceLags(NamedTuple):
    """Where the differences p_i - p_j >= 0 lie in an N x N matrix."""

    lower_triangle: np.ndarray
    """N x N: a mask of those entries."""
    lags: np.ndarray
    """The difference at each of them, row by row."""
    weights: np.ndarray
    """How many of them have each difference 0..aperture."""


@lru_cache(maxsize=64)
def _difference_lags(positions: Positions) -> _DifferenceLags:
    lags = np.subtract.outer(positions, positions)
    return _DifferenceLags(lags >= 0, lags[lags >= 0], difference_weights(positions))


def sums_by_lag(matrix: np.ndarray, positions: Positions) -> np.ndarray:
    """Sum the entries [i, j] of an N x N matrix at each difference p_i - p_j = 0..aperture."""
    lower_triangle, lags, weights = _difference_lags(positions)
    total = np.zeros(len(weights), complex)
    np.add.at(total, lags, matrix[lower_triangle])
    return total


def beam_polynomial(matrix: np.ndarray, positions: Positions) -> np.ndarray:
    """Return c[0..aperture] such that a^H M a = Re sum_l c[l] exp(-j omega l).

    `matrix` is M, N x N and Hermitian, and a_i = exp(j omega p_i) is the steering vector. This is
    the form of polynomial that estimation/solvers/spectrum.py takes.
    """
    coefficients = sums_by_lag(matrix, positions)
    coefficients[1:] *= 2  # lag -l adds the conjugate of what lag l does
    return coefficients


def decoupled(matrix: np.ndarray, array: SensorArray) -> np.ndarray:
    """Return C^-1 R C^-H for a covariance R, or R itself if the coupling C is not known.

    This undoes the coupling, but colours the noise.
    """
    if array.coupling is None:
        return matrix
    inverse = np.linalg.inv(array.coupling)
    return inverse @ matrix @ inverse.conj().T


def covariance(snapshots: np.ndarray, _: SensorArray) -> np.ndarray:
    """Return the N x N sample covariance X X^H / K. Any coupling stays in it."""
    return cumulants.covariance(snapshots)


def all_differences(snapshots: np.ndarray, array: SensorArray) -> np.ndarray:
    """Return the mean decoupled covariance at each difference 0..aperture.

    A hole, which is a difference that no two sensors have, gets NaN.
    """
    sums = sums_by_lag(decoupled(cumulants.covariance(snapshots), array), array.positions)
    weights = _difference_lags(array.positions).weights
    return np.divide(sums, weights, out=np.full_like(sums, np.nan), where=weights > 0)


def second_order(snapshots: np.ndarray, array: SensorArray) -> np.ndarray:
    """Return the mean decoupled covariance at each difference before the first hole."""
    return all_differences(snapshots, array)[: difference_reach(array.positions) + 1]


def fourth_order(
    snapshots: np.ndarray, array: SensorArray, shared: virtual.PrefixSums | None = None
) -> np.ndarray:
    """Return z[0..U], the mean fourth-order cumulant at each lag before the first hole.

    Known coupling is undone in the snapshots, and then `shared` is not used. That colours the
    noise, but Gaussian noise of any colour has no fourth-order cumulant.
    """
    if array.coupling is None:
        return virtual.virtual_signal(snapshots, array.positions, shared)
    uncoupled = np.linalg.inv(array.coupling).astype(snapshots.dtype) @ snapshots
    return virtual.virtual_signal(uncoupled, array.positions)
